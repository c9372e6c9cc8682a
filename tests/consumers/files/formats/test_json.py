import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumers.decode.columns import Columns, choose_fields
from consumers.decode.json_rows import JsonDecoder
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files import text
from tests.support.reading import unpack

FIELDS = Columns(("u",), ("v",), ("weight",))
OBJECTS = [{"u": "é", "v": 1, "weight": 2.5}, {"weight": 3, "v": 2, "u": "b"}]
LINES = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in OBJECTS)


@pytest.mark.parametrize("chunk", [3, 2**20])
@pytest.mark.parametrize(
    "content",
    [
        LINES,
        LINES.encode("utf-8-sig"),
        LINES.encode("utf-16"),
        LINES.replace("\n", " \r\n\r\n"),
        LINES.replace('"u"', '"U"').replace("weight", "Weight"),
        LINES.replace('"u"', '"from"').replace('"v"', '"to"').replace("weight", "fit"),
        LINES.replace("weight", "w"),
        json.dumps(OBJECTS),
        json.dumps(OBJECTS, indent=2).encode("utf-8-sig"),
    ],
)
def test_every_form_gives_the_clean_edges(read, monkeypatch, content, chunk):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk)
    assert read(content)[:2] == ([("é", 1, 2.5), ("b", 2, 3)], [])


def test_nested_fields(read):
    content = '{"a": {"id": 1}, "b.id": 2, "w": 3}\n{"a": null, "b.id": 2, "w": 3}\n'
    found = read(content, columns=("A.id", "b.id", "w"))
    assert found[:2] == ([(1, 2, 3)], ["edges line 2: the first id is missing"])


@pytest.mark.parametrize(
    "ids", [[7, "7"], [2**53 + 1, 1], ["2020-01-01", "2020-01-01T00:00:00"], ["007", "null"], [-(2**63), 0]]
)
def test_ids_survive(read, ids):
    assert [u for u, _, _ in read("".join(json.dumps({"u": u, "v": 1}) + "\n" for u in ids)).edges] == ids


def test_other_numbers_as_ids(read):
    found = read("".join(f'{{"u": {u}, "v": 1}}\n' for u in (2**64, "7.0", 2**53 + 1, "7.5", "true")))
    assert [u for u, _, _ in found.edges] == [str(2**64), 7, 2**53 + 1]
    assert found.tally.skipped == 2


def test_bad_records_name_their_lines(read):
    found = read("junk\n" + LINES + '\n{"u": 1, "v": 2, "weight": NaN}\n[1]\n' + "[" * 10**5 + "\n")
    assert len(found.edges) == 2
    assert [bad.split(":")[0] for bad in found.bad] == [f"edges line {line}" for line in (1, 5, 6, 7)]


def test_an_array_below_a_comment_is_not_taken_for_delimited_text(read):
    assert "line 1: '// made today' is not valid JSON" in read("// made today\n" + json.dumps(OBJECTS)).bad[0]


def test_a_weight_that_starts_late_is_not_ignored(read):
    content = '{"u": 1, "v": 2}\n' * 200 + '{"u": 1, "v": 2, "weight": 5}\n'
    assert "line 201: it has a weight" in read(content).bad[0]
    assert read(content, unweighted=True).bad == []


@pytest.mark.parametrize(
    "content", [json.dumps(OBJECTS)[:-1], json.dumps(OBJECTS) + "x", json.dumps(OBJECTS) + "\n[3, 4]\n"]
)
def test_a_broken_array_is_refused(read, content):
    with pytest.raises(InputError, match="JSON array is cut short or not valid"):
        read(content)


def test_key_order_means_nothing_outside_files():
    assert choose_fields([{"b": 1, "a": 2, "c": 3}], ReadOptions(), "topic").columns == FIELDS


VALUES = st.sampled_from(
    [
        *(
            "7",
            '"7"',
            "7.0",
            "-0",
            "0.1",
            "1e400",
            "NaN",
            "Inf",
            "-Infinity",
            "null",
            "true",
            "[]",
            "{}",
            '""',
        ),
        *('"a"', '"2020-01-01"', '"\\ud800"', '"\\u0000"', '"\udcff"', str(2**53 + 1), str(2**63), "9" * 400),
    ]
)
SHAPES = st.sampled_from(
    [
        *['{"u":%s,"v":1,"weight":%s}'] * 6,
        '{"u":1,"v":%s,"weight":2,"x":%s}',
        '{"u":%s,"u":%s,"v":1,"weight":2}',
        '{"u":%s,"v":1,"weight":2}{"u":%s,"v":1,"weight":2}',
        '{"u":%s,\n"v":1,"weight":%s}\n',
        '{"u":%s,"v":1,"weight":%s,"x":[{}',
        '{"u":%s,"v":1,"weight":%s}]}',
    ]
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.tuples(SHAPES, VALUES, VALUES), min_size=1, max_size=4))
def test_batching_never_changes_the_result(parts):
    records = [(shape % (a, b)).encode(errors="surrogateescape") for shape, a, b in parts]
    decoder = JsonDecoder(FIELDS, ReadOptions())

    def outcome(groups):
        found = unpack(decoder.decode_records(group, 0, lambda _: "here") for group in groups)
        return found.edges, found.tally

    # A record that is no object keeps PyArrow out, so this is what Python's parser reads.
    exact = decoder.decode_records([*records, b"x"], 0, str)
    edges, tally = outcome([records])
    assert (edges, tally.digest, tally.skipped + 1) == (unpack([exact]).edges, exact.digest, exact.skipped)
    assert outcome([record] for record in records) == (edges, tally)
