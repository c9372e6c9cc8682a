"""Removals and stamps, from files, arrays and undecoded Kafka records."""

import asyncio
import json

import msgpack
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumers.arrays.log import ArrayLog
from consumers.batch import Batch
from consumers.decode.columns import Columns
from consumers.decode.events import Reading
from consumers.decode.json_rows import JsonDecoder
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files import FileLog
from consumers.ids import Ids
from consumers.kafka.client.chunk import Chunk
from consumers.kafka.records.decode import RecordDecoder
from consumers.kafka.records.layout import choose_layout
from consumers.kafka.records.packed import pack
from tests.support.events import events_of, read_events

RECORDS = [
    {"op": "remove", "u": "ann", "time": 1},
    {"u": "ann", "v": "x", "weight": 2.5, "time": 2},
    {"op": "add", "u": "bob", "v": "y", "weight": 1.5, "time": 3},
    {"op": "remove", "v": "y", "time": 4},
    {"op": "delete", "u": "bob", "v": "x", "weight": 1.5, "time": 5},
    {"op": "remove", "u": "ann", "v": "x", "weight": 2.5, "time": 6},
    {"op": "update", "u": "cy", "v": "x", "weight": 3.5, "time": 7},
    {"op": "remove", "time": 8},
]
EVENTS = [
    (1000, "u", "ann", "ann"),
    (2000, 2.5, "ann", "x"),
    (3000, 1.5, "bob", "y"),
    (4000, "v", "y", "y"),
    (6000, "pair", "ann", "x"),
    (7000, 3.5, "cy", "x"),
]
FRAME = pd.DataFrame(RECORDS)[["op", "time", "u", "v", "weight"]].set_axis(
    ["op", "time", "a", "b", "c"], axis=1
)
WRITERS = {
    "csv": lambda path: FRAME.to_csv(path, index=False),
    "parquet": lambda path: pyarrow.parquet.write_table(pa.table(FRAME), path),
    "lines": lambda path: path.write_text("\n\n".join(map(json.dumps, RECORDS))),
    "array": lambda path: path.write_text(json.dumps(RECORDS)),
}


def log_of(form, folder, options):
    if form not in WRITERS:
        return ArrayLog(FRAME if form == "frame" else pa.table(FRAME), options)
    WRITERS[form](folder / "log")
    return FileLog([folder / "log"], options)


def decode(values, keys=None, stamped=True, **options):
    options = ReadOptions(**options)
    layout, _ = choose_layout(values, options, "t")
    count = len(values)
    keys = [(keys or {}).get(at) for at in range(count)]
    chunk = Chunk.of(2 * count, values, list(range(0, 2 * count, 2)), list(range(50, 50 + count)), keys)
    return RecordDecoder(layout, options).decode(chunk, "t", stamped)


@pytest.mark.parametrize("form", [*WRITERS, "frame", "table"])
def test_every_table_tells_edges_from_removals(form, tmp_path):
    options = ReadOptions(repeats="latest", window="1h")
    events, causes = asyncio.run(read_events(log_of(form, tmp_path, options)))
    assert events == EVENTS
    assert causes == [
        "the op 'delete' is not add, update or remove, nor lock, unlock or capacity",
        "the removal names neither id; see --columns",
    ]
    unstamped = asyncio.run(read_events(log_of(form, tmp_path, options), stamped=False))
    assert (set(unstamped[0]), unstamped[1]) == ({(None, *event[1:]) for event in EVENTS}, causes)


@pytest.mark.parametrize("encode", [lambda record: json.dumps(record).encode(), msgpack.packb])
def test_a_pair_removal_under_max_is_a_bad_record_with_its_offset_and_value(encode):
    values = list(map(encode, RECORDS))
    (batch,) = decode(values, time_column="time")
    assert events_of([batch]) == [event for event in EVENTS if event[1] != "pair"]
    assert [(bad.offset, bad.record) for bad in batch.bad] == [(2 * at, values[at]) for at in (4, 5, 7)]
    assert "--repeats" in batch.bad[1].cause


def test_a_tombstone_needs_a_key_with_both_ids():
    good = [
        b'{"a": {"id": 1}, "b": "x"}',
        b"[2, 3]",
        msgpack.packb(["p", 4]),
        msgpack.packb({"a": {"id": 5}, "b": 6}),
    ]
    bad = [
        None,
        b"",
        b"7",
        b'{"b": 1}',
        b"[1, 2, 3]",
        b'[1, ""]',
        b"[1, NaN]",
        b"[1, null]",
        b"[true, 1]",
        b"[",
        b"\xff",
    ]
    keys = dict(enumerate(good + bad))
    batches = decode([None] * len(keys), keys, columns=("a.id", "b"), repeats="sum")
    assert events_of(batches) == [
        (50, "pair", 1, "x"),
        (51, "pair", 2, 3),
        (52, "pair", "p", 4),
        (53, "pair", 5, 6),
    ]
    assert [(each.offset, each.record) for each in batches[0].bad] == [(2 * at, None) for at in range(4, 15)]


def test_a_tombstone_takes_its_time_from_its_key_or_else_its_timestamp():
    keys = {0: b"[1, 2]", 1: b'{"u": 3, "v": 4, "at": 9}'}
    batches = decode([None, None], keys, time_column="at", repeats="latest")
    assert events_of(batches) == [(50, "pair", 1, 2), (9000, "pair", 3, 4)]


def test_the_rows_of_a_packed_record_share_its_stamp():
    (packed,) = pack(Batch(Ids(np.arange(2)), Ids(np.arange(5, 7)), np.ones(2), 0), True)
    batches = decode([packed, packed, packed[:-1], msgpack.packb([8, 9, 1.0])])
    assert np.concatenate([batch.stamps.sequence for batch in batches]).tolist() == [0, 0, 2, 2, 6]
    assert [event[0] for event in events_of(batches)] == [50, 50, 51, 51, 53]
    assert [(bad.offset, bad.record) for batch in batches for bad in batch.bad] == [(4, packed[:-1])]


def test_removals_do_not_decide_whether_a_log_is_weighted(tmp_path):
    records = [{"op": "remove", "u": 1, "v": 2}] * 150 + [{"u": 1, "v": 2, "weight": 3}]
    values = [json.dumps(record).encode() for record in records]
    assert choose_layout(values[:100], ReadOptions(), "t")[1].weighted
    (tmp_path / "log").write_bytes(b"\n".join(values))
    events, causes = asyncio.run(read_events(FileLog([tmp_path / "log"], ReadOptions(repeats="sum"))))
    assert (events[-1], causes) == ((0, 3.0, 1, 2), [])


def test_json_with_removals_is_decoded_in_bulk(monkeypatch):
    monkeypatch.delattr(JsonDecoder, "_one_by_one")
    values = [*(json.dumps(record).encode() for record in RECORDS), None]
    assert len(events_of(decode(values, {8: b'["a", "b"]'}, repeats="latest"))) == 7


def test_op_has_another_role_only_by_name():
    table = {"op": ["remove"], "b": ["x"]}
    assert asyncio.run(read_events(ArrayLog(table, ReadOptions(("op", "b")))))[0] == [(0, 1.0, "remove", "x")]
    with pytest.raises(InputError, match="marks removals"):
        asyncio.run(read_events(ArrayLog(table, ReadOptions(("1", "2")))))


IDS = st.sampled_from([None, 1, "1", "a", "", 2.0, 2.5, [1]])
FIELDS = {
    "op": st.sampled_from(["remove", "remove", "add", "", None, "x", 3]),
    "u": IDS,
    "v": IDS,
    "weight": st.sampled_from([1, 2.5, "x", None]),
    "t": st.sampled_from([5, 1.5, "7", "2020-01-01", "x", None, 1e300]),
}


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(st.fixed_dictionaries({}, optional=FIELDS), min_size=1, max_size=3))
def test_bulk_decoding_agrees_with_the_python_parser(records):
    decoder = JsonDecoder(Columns(("u",), ("v",), ("weight",), time=("t",)), ReadOptions())
    reading = Reading("latest", stamped=True).numbered(range(len(records)))
    bulk = decoder.decode_records([json.dumps(record).encode() for record in records], 0, str, reading)
    exact = decoder.decode_objects(records, 0, str, None, reading)
    assert (events_of([bulk]), bulk.skipped) == (events_of([exact]), exact.skipped)
    assert len(bulk) <= sum(record.get("op") != "remove" for record in records)
