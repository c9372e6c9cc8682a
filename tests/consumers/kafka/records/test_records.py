"""The record formats, without a broker."""

import json
import struct
from pathlib import Path

import msgpack
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from consumers.batch import Batch
from consumers.decode.options import ReadOptions
from consumers.ids import Ids
from consumers.kafka.client.chunk import Chunk
from consumers.kafka.records.decode import RecordDecoder
from consumers.kafka.records.layout import choose_layout
from consumers.kafka.write.encode import ENCODERS
from tests.support.topics import edge, rows_of

FIXTURE = (Path(__file__).parents[3] / "fixtures" / "packed-record-v1.bin").read_bytes()
FIXTURE_ROWS = [("ann", 1, 0.1, 1), (7, -2, 2.5, 0), ("7", 2**31 - 1, -3.0, 2**40), ("Zoë", 4, 1e-300, 5)]

ids = st.integers(-(2**63), 2**63 - 1) | st.integers(0, 9).map(str) | st.text(min_size=1, max_size=5)
edges = st.lists(st.tuples(ids, ids, st.floats(-1e305, 1e305), st.integers(0, 2**40)), min_size=1, max_size=8)


def batch_of(rows):
    u, v, weight, capacity = zip(*rows, strict=True)
    u, v = (
        Ids.from_text(pa.array(map(str, side), pa.string()), np.array([isinstance(x, str) for x in side]))
        for side in (u, v)
    )
    return Batch(u, v, np.array(weight), 0, np.array(capacity))


def decode(values, sample=None, **options):
    options = ReadOptions(**options)
    layout, _ = choose_layout(values if sample is None else sample, options, "t")
    end = 2 * len(values)
    return RecordDecoder(layout, options).decode(Chunk.of(end, values, list(range(0, end, 2))), "t")


def bad_of(batches):
    return [str(record) for batch in batches for record in batch.bad]


def packed(**changes):
    body = {
        "count": 2,
        "u": {"int32": struct.pack("<2i", 1, 2)},
        "v": {"text": b"abc", "lengths": struct.pack("<2I", 1, 2)},
        "weight": {"float64": struct.pack("<2d", 0.5, 4)},
    }
    return b"\xd4M\x01" + msgpack.packb({k: v for k, v in (body | changes).items() if v is not None})


def test_version_1_is_still_read_and_written():
    assert rows_of(decode([FIXTURE], capacity_column="capacity")) == FIXTURE_ROWS
    assert ENCODERS["packed"](batch_of(FIXTURE_ROWS), True) == [FIXTURE]


@pytest.mark.parametrize("encoding", ENCODERS)
@given(edges)
def test_an_encoding_keeps_ids_and_weights_exactly(encoding, rows):
    assert rows_of(decode(ENCODERS[encoding](batch_of(rows), True), capacity_column="capacity")) == rows


@pytest.mark.parametrize(("encoding", "parse"), [("json", json.loads), ("msgpack", msgpack.unpackb)])
@given(edges)
def test_other_programs_read_what_is_written(encoding, parse, rows):
    records = map(parse, ENCODERS[encoding](batch_of(rows), True))
    assert [(r["u"], r["v"], float(r["weight"]), r["capacity"]) for r in records] == rows


def test_long_ids_are_split_over_records_that_kafka_accepts():
    rows = [("u" * 65_000 + str(at), "v" * 65_000, 1.0, 1) for at in range(20)]
    values = ENCODERS["packed"](batch_of(rows), True)
    assert max(map(len, values)) < 1_000_000
    assert rows_of(decode(values, capacity_column="capacity")) == rows


@given(st.lists(st.sampled_from(range(7)), max_size=12), st.integers(0, 12))
def test_mixed_formats_keep_their_order_however_they_are_fetched(picks, cut):
    kinds = [
        (edge(1, "a", 2), [(1, "a", 2.0)]),
        (msgpack.packb({"weight": 3, "v": "7", "u": 2**64 - 1}), [(str(2**64 - 1), "7", 3.0)]),
        (msgpack.packb([5, 6, 0.25]), [(5, 6, 0.25)]),
        (packed(), [(1, "a", 0.5), (2, "bc", 4.0)]),
        (packed(v={"int64": struct.pack("<2q", 8, 9)}), [(1, 8, 0.5), (2, 9, 4.0)]),
        (b"\0\0\0\0\x07" + edge(3, 4), [(3, 4, 1.0)]),
        (None, []),
    ]
    values = [kinds[pick][0] for pick in picks]
    whole, pieces = decode(values), decode(values[:cut], values) + decode(values[cut:], values)
    assert rows_of(whole) == rows_of(pieces) == [row for pick in picks for row in kinds[pick][1]]
    assert sum(batch.skipped for batch in whole) == values.count(None)
    assert sum(b.digest for b in whole) % 2**64 == sum(b.digest for b in pieces) % 2**64
    assert whole[-1].position == 2 * len(values)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (None, "null"),
        (b"", "empty"),
        (b"1,2,3", "not valid JSON"),
        (b"\0\0\0\0\x2a\x02\x04", "Schema Registry framing (schema 42)"),
        (b'{"u": 1, "v": 2}', "weight is missing"),
        (msgpack.packb([1, 2]), "weight is missing"),
        (msgpack.packb([1, True, 2]), "second id is a bool"),
        (msgpack.packb({"u": 1, "v": 2, "weight": float("inf")}), "not a finite number"),
        (msgpack.packb([1, 2, 3]) * 2, "not valid msgpack"),
        (b"\xdd\xff\xff\xff\xff", "not valid msgpack"),
        (b"\x91" * 5000, "not valid msgpack"),
        (b"\xd4M\x02" + packed()[3:], "version 2"),
        (packed()[:-1], "not valid msgpack"),
        (packed(count=2**62), "8 bytes for"),
        (packed(count=-1), "count"),
        (packed(weight=None), "no column weight"),
        (packed(wieght={}), "not a map of"),
        (packed(u={"int16": b"abcd"}), "holds neither"),
        (packed(u=[1, 2]), "not a map of binary"),
        (packed(v={"text": b"abc", "lengths": struct.pack("<2I", 2**32 - 1, 4)}), "do not add up"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_record_is_named_and_spares_its_neighbours(value, cause):
    batches = decode([edge(1, 2), value, msgpack.packb([3, 4, 5])])
    assert rows_of(batches) == [(1, 2, 1.0), (3, 4, 5.0)]
    [bad] = bad_of(batches)
    assert bad.startswith("t offset 2: ") and cause in bad


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"weight": {"float64": struct.pack("<2d", 0.5, float("nan"))}}, "not a finite number"),
        ({"v": {"text": b"a\xc3\x28", "lengths": struct.pack("<2I", 1, 2)}}, "not UTF-8"),
        ({"v": {"text": b"a", "lengths": struct.pack("<2I", 1, 0)}}, "missing"),
    ],
)
def test_a_bad_edge_in_a_packed_record_spares_the_others(change, cause):
    batches = decode([packed(), packed(**change)])
    assert rows_of(batches) == [(1, "a", 0.5), (2, "bc", 4.0), (1, "a", 0.5)]
    [bad] = bad_of(batches)
    assert bad.startswith("t offset 2 edge 2: ") and cause in bad


def test_any_damaged_byte_gives_edges_or_bad_records():
    for at in range(len(FIXTURE)):
        for byte in (0, 0x7F, 0x91, 0xC0, 0xD6, 0xFF):
            batches = decode([FIXTURE[:at] + bytes([byte]) + FIXTURE[at + 1 :]], [FIXTURE])
            assert (len(rows_of(batches)) + len(bad_of(batches))) in (1, len(FIXTURE_ROWS))


@pytest.mark.parametrize("first", [b'{"u":1,"v":2}', msgpack.packb([1, 2]), packed(weight=None)])
@pytest.mark.parametrize(
    "later", [edge(1, 2, 9), msgpack.packb({"u": 1, "v": 2, "weight": 9}), msgpack.packb([1, 2, 9]), packed()]
)
def test_a_weight_in_an_unweighted_log_is_never_dropped_in_silence(first, later):
    batches = decode([later], sample=[first])
    assert rows_of(batches) == [] and "it has a weight" in bad_of(batches)[0]
    assert {row[2] for row in rows_of(decode([later], sample=[first], unweighted=True))} == {1.0}


def test_columns_name_fields_and_leave_other_formats_readable():
    record = {"rider": "r", "car": {"id": 4}, "fare": 2.5, "weight": 80}
    values = [json.dumps(record).encode(), msgpack.packb([1, 2, 3]), msgpack.packb(record)]
    rows = rows_of(decode(values, columns=("rider", "car.id", "fare")))
    assert rows == [("r", 4, 2.5), (1, 2, 3.0), ("r", 4, 2.5)]


@pytest.mark.parametrize("columns", [("v", "u", "weight"), ("2", "1", "3")])
def test_columns_can_swap_the_sides_of_arrays_and_packed_records(columns):
    rows = rows_of(decode([msgpack.packb([1, 2, 3]), packed()], columns=columns))
    assert rows == [(2, 1, 3.0), ("a", 1, 0.5), ("bc", 2, 4.0)]


@pytest.mark.parametrize("value", [b'{"u":1,"v":2,"score":3}', b'{"a":1,"b":2,"score":3}'])
def test_fields_that_suggest_other_columns_are_pointed_out(value):
    [warning] = choose_layout([value], ReadOptions(), "t")[1].warnings
    assert "'score'" in warning and "--columns" in warning
