"""Records that hold a list of candidates give the same edges from every source."""

import asyncio
import io
import json

import msgpack
import pyarrow as pa
import pyarrow.parquet
import pytest

from consumers.arrays.log import ArrayLog
from consumers.decode.columns import Columns
from consumers.decode.conversion import to_batch, values_to_batch
from consumers.decode.events import Reading
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files import FileLog
from consumers.kafka.client.chunk import Chunk
from consumers.kafka.records.decode import RecordDecoder
from consumers.kafka.records.layout import choose_layout
from tests.support.events import read_events

NESTED = ("offers.driver.id", "rider", "offers.fare")
PARALLEL = ("drivers", "rider", "fares")


def offer(driver, fare):
    return {"driver": {"id": driver}, "fare": fare}


RECORDS = [
    {"rider": "w", "t": 1, "offers": []},
    {"rider": "x", "t": 2, "offers": [offer("ann", 9), offer("bob", None), offer("cy", 3)]},
    {"rider": "y", "t": 3, "offers": None},
    {"rider": "z", "t": 4, "offers": [offer("ann", 4)]},
]
EVENTS = [(2000, 9, "ann", "x"), (2000, 3, "cy", "x"), (4000, 4, "ann", "z")]
CAUSES = ["the weight is missing", "the first id is missing"]


@pytest.fixture(params=["lines", "array", "parquet", "table", "stream", "delta"])
def events_of(request, tmp_path):
    def events_of(records, **options):
        path, options = tmp_path / f"log{len(list(tmp_path.iterdir()))}", ReadOptions(**options)
        if request.param == "table":
            table = pa.Table.from_pylist(records)
            log = ArrayLog(pa.concat_tables([table[:1], table[1:]]), options)
        elif request.param == "stream":
            log = ArrayLog(pa.Table.from_pylist(records).to_reader(1), options)
        else:
            if request.param == "delta":
                pytest.importorskip("deltalake").write_deltalake(path, pa.Table.from_pylist(records))
            elif request.param == "parquet":
                pyarrow.parquet.write_table(pa.Table.from_pylist(records), path)
            else:
                lines = "\n".join(map(json.dumps, records))
                path.write_text(lines if request.param == "lines" else json.dumps(records))
            log = FileLog([path], options)
        return asyncio.run(read_events(log, True))

    return events_of


def test_each_element_is_an_edge_at_the_time_of_its_record(events_of):
    assert events_of(RECORDS, columns=NESTED, time_column="t") == (EVENTS, CAUSES)
    assert events_of(RECORDS[:2], columns=NESTED[:2])[0] == [(0, 1, u, "x") for u in ("ann", "bob", "cy")]


def test_parallel_lists(events_of):
    records = [
        {"rider": "x", "drivers": [1, 2], "fares": [9.5, 3.0]},
        {"rider": "y", "drivers": [1, 2], "fares": [4.0]},
        {"rider": "z" * 300, "drivers": [1] * 65, "fares": [1.0] * 65},
        {"rider": "z", "drivers": [], "fares": []},
    ]
    events, causes = events_of(records, columns=PARALLEL)
    assert events == [(0, 9.5, 1, "x"), (0, 3, 2, "x")]
    assert causes == [
        "its lists differ in length",
        "it repeats a value of over 256 bytes for more than 64 elements",
    ]
    assert events_of(records[::3], columns=PARALLEL) == (events, [])


def test_ids_that_are_pairs_of_numbers_are_not_taken_for_lists_of_ids(events_of):
    events, causes = events_of([{"u": [0, 1], "v": [0, 2], "w": 5}] * 2, columns=("u", "v", "w"))
    assert events == [] and causes[0].startswith("both ids are lists")


def test_a_removal_with_an_empty_list_is_kept(events_of):
    plain = [{**RECORDS[3], "op": "add"}, {"rider": "z", "t": 5, "offers": None, "op": "remove"}]
    events, causes = events_of([plain[0], {**plain[1], "offers": []}], columns=NESTED)
    assert (events, causes) == events_of(plain, columns=NESTED)
    assert (len(events), causes) == (2, [])


@pytest.mark.parametrize("count", [1, 2])
def test_without_the_option_it_is_named(events_of, count):
    with pytest.raises(InputError, match="--columns"):
        events_of([{"rider": "x", "offers": [{"driver": 7, "fare": 9}]}] * count)


def test_one_record_alone(events_of):
    assert events_of(RECORDS[3:], columns=NESTED, time_column="t") == (EVENTS[2:], [])


def avro(records):
    fastavro = pytest.importorskip("fastavro")
    from consumers.kafka.records.schemas.avro import AvroParser

    def record(name, **fields):
        return {"type": "record", "name": name, "fields": [{"name": k, "type": v} for k, v in fields.items()]}

    offers = {"type": "array", "items": record("o", driver=record("d", id="string"), fare=["null", "long"])}
    schema, values = record("r", rider="string", t="long", offers=["null", offers]), []
    for each in records:
        fastavro.schemaless_writer(body := io.BytesIO(), schema, each)
        values.append(b"\0\0\0\0\1" + body.getvalue())
    return values, {1: AvroParser(json.dumps(schema), [])}


@pytest.mark.parametrize(
    "encode",
    [
        lambda records: ([json.dumps(record).encode() for record in records], None),
        lambda records: (list(map(msgpack.packb, records)), None),
        avro,
    ],
)
def test_in_a_topic_each_edge_and_each_dead_letter_has_its_records_offset(encode):
    values, parsers = encode(RECORDS)
    options = ReadOptions(columns=NESTED)
    decoder = RecordDecoder(choose_layout(values, options, "topic", parsers)[0], options)
    [batch] = decoder.decode(Chunk.of(20, values, [10, 12, 13, 15], [1, 2, 3, 4]), "topic", True, parsers)
    assert batch.weight.tolist() == [9, 3, 4]
    assert (batch.stamps.time.tolist(), batch.stamps.sequence.tolist()) == ([2, 2, 4], [12, 12, 15])
    assert [(bad.place, bad.offset, bad.record) for bad in batch.bad] == [
        ("topic offset 12 element 2", 12, values[1]),
        ("topic offset 13", 13, values[2]),
    ]


def test_a_batch_of_empty_lists_alone_holds_nothing():
    reading = Reading.under(ReadOptions(columns=PARALLEL))
    empty = pa.array([[]], pa.list_(pa.int64()))
    for batch in (
        to_batch(Columns(empty, pa.array(["x"]), empty), 1, str, reading=reading),
        values_to_batch(Columns([[]], ["x"], [[]]), 1, str, reading=reading),
    ):
        assert (len(batch), batch.skipped) == (0, 0)
