import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from consumers.ids import Ids, canonical_id, read_only
from state.names import INTEGER, QUOTED, TEXT
from state.vertices import VertexTable

IDS = st.one_of(
    st.integers(-3, 20).map(str), st.integers(-(2**64), 2**64).map(str), st.text("07-+aé", max_size=3)
)


def column(texts):
    return Ids.from_text(pa.array(texts, pa.string())).column


def with_one_key(texts, key):
    return read_only(np.full(len(texts), key), np.int64), *column(texts)[1:]


@given(st.lists(st.tuples(st.integers(0, 1), st.lists(IDS, max_size=40)), max_size=6))
def test_numbers_agree_with_a_dictionary_and_sort_canonically(batches):
    table, known = VertexTable(), {}
    for side, texts in batches:
        expected = [known.setdefault((side, canonical_id(text)), len(known)) for text in texts]
        assert table.number(column(texts), side).tolist() == expected
    ordered = sorted(known, key=lambda vertex: (vertex[0], isinstance(vertex[1], str), vertex[1]))
    assert table.sort().tolist() == [known[vertex] for vertex in ordered]
    for number, (side, vertex_id) in enumerate(ordered):
        assert table.names.id_of(number) == vertex_id
        assert table.number(column([str(vertex_id)]), side, add=False).tolist() == [number]
    assert table.number(column(["unseen"]), 0, add=False).tolist() == [-1]


def test_ids_whose_hashes_collide_stay_apart():
    colliding = with_one_key(["ab", "ac", "a", "5", "ab"], 5)
    assert VertexTable().number(colliding, 0).tolist() == [0, 1, 2, 3, 0]


def test_colliding_ids_that_differ_in_any_one_byte_stay_apart():
    texts = ["a" * at + "b" + "a" * (length - at - 1) for length in range(1, 27) for at in range(length)]
    colliding = with_one_key(texts * 2, 0)
    assert VertexTable().number(colliding, 0).tolist() == [*range(len(texts))] * 2


def test_kinds_are_numbered_as_snapshots_and_certificates_store_them():
    assert (INTEGER, TEXT, QUOTED) == (0, 1, 2)


def test_forgetting_vertices_leaves_earlier_names_as_they_were():
    table = VertexTable()
    table.number(column(["ann", "4", "bo", "9"]), 0)
    before = table.names
    table.keep(np.array([3, 2], np.int32))
    assert table.number(column(["bo", "cy", "9", "4"]), 0).tolist() == [1, 2, 0, 3]
    assert [before.id_of(vertex) for vertex in range(4)] == ["ann", 4, "bo", 9]


@given(
    st.sampled_from([-(2**63), -4, 0, 10**12, 2**63 - 6]),
    st.lists(st.sets(st.integers(0, 5)), min_size=2, max_size=2),
    st.lists(st.integers(0, 5), max_size=4),
)
def test_consecutive_ids_are_told_from_those_with_gaps(first, sides, asked):
    table = VertexTable()
    for side, own in enumerate(sides):
        table.number(column([str(first + at) for at in own]), side)
    table.sort()
    ordered = [(side, at) for side, own in enumerate(sides) for at in sorted(own)]
    for side in (0, 1):
        expected = [ordered.index((side, at)) if at in sides[side] else -1 for at in asked]
        assert table.number(column([str(first + at) for at in asked]), side, add=False).tolist() == expected
