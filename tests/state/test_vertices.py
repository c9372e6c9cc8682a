import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from consumers.ids import Ids, canonical_id, read_only
from pipeline.reading.intake import id_column
from state.vertices import VertexTable

IDS = st.one_of(
    st.integers(-3, 20).map(str), st.integers(-(2**64), 2**64).map(str), st.text("07-+aé", max_size=3)
)


def column(texts):
    return id_column(Ids.from_text(pa.array(texts, pa.string())))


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
    colliding = column(["ab", "ac", "a", "5", "ab"])._replace(keys=read_only(np.full(5, 5), np.int64))
    assert VertexTable().number(colliding, 0).tolist() == [0, 1, 2, 3, 0]


def test_colliding_ids_that_differ_in_any_one_byte_stay_apart():
    texts = ["a" * at + "b" + "a" * (length - at - 1) for length in range(1, 27) for at in range(length)]
    colliding = column(texts * 2)._replace(keys=read_only(np.zeros(2 * len(texts)), np.int64))
    assert VertexTable().number(colliding, 0).tolist() == [*range(len(texts))] * 2
