import asyncio
import csv
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from consumers.batch import CAPACITY_U, CAPACITY_V, LOCK, REMOVE_U, UNLOCK
from consumers.decode.options import ReadOptions
from consumers.kafka.options import ClientOptions
from pipeline.reading.sources import log_for

RECORDS = [
    {"op": "capacity", "u": "a", "capacity": 3},
    {"op": "lock", "u": "a", "v": "x"},
    {"u": "a", "v": "y", "weight": 2.5},
    {"op": "unlock", "u": "b", "v": "y"},
    {"op": "capacity", "v": "x", "capacity": None},
    {"op": "remove", "u": "c"},
    {"op": "capacity", "v": "y", "capacity": 0},
]
OTHERS = [
    (CAPACITY_U, "a", "a", 3),
    (LOCK, "a", "x", -1),
    (UNLOCK, "b", "y", -1),
    (CAPACITY_V, "x", "x", -1),
    (REMOVE_U, "c", "c", -1),
    (CAPACITY_V, "y", "y", 0),
]


def contents(batches):
    edges, others, bad = [], [], []
    for batch in batches:
        edges += zip(batch.u.to_list(), batch.v.to_list(), batch.weight.tolist(), strict=True)
        bad += map(str, batch.bad)
        if batch.removals:
            kind, u, v, _, _, amount = batch.removals
            amounts = [-1] * len(kind) if amount is None else amount.tolist()
            others += zip(kind.tolist(), u.to_list(), v.to_list(), amounts, strict=True)
    return edges, others, bad


def read(source, **options):
    async def batches():
        log = log_for(source, ReadOptions(**options), ClientOptions(), False)
        try:
            await log.open()
            return [batch for span in await log.pin() async for batch in log.read(span, True)]
        finally:
            await log.close()

    return contents(asyncio.run(batches()))


def source_of(records, form, folder):
    path, names = folder / f"log.{form}", ["op", "u", "v", "capacity", "weight"]
    table = (
        pa.table({name: [record.get(name) for record in records] for name in names}) if "a" in form else None
    )
    if form == "jsonl":
        path.write_text("".join(json.dumps(record) + "\n" for record in records))
    elif form == "json":
        path.write_text(json.dumps(records))
    elif form == "parquet":
        pq.write_table(table, path)
    elif form == "csv":
        with path.open("w") as file:
            writer = csv.DictWriter(file, names)
            writer.writeheader()
            writer.writerows(records)
    else:
        return {"arrow": table, "dicts": records}[form]
    return str(path)


@pytest.mark.parametrize("form", ["jsonl", "json", "csv", "parquet", "arrow", "dicts"])
def test_every_source_with_an_op_has_them(form, tmp_path):
    assert read(source_of(RECORDS, form, tmp_path)) == ([("a", "y", 2.5)], OTHERS, [])


@pytest.mark.parametrize("form", ["jsonl", "csv"])
def test_a_capacity_is_not_taken_for_the_weight(form, tmp_path):
    path = tmp_path / f"log.{form}"
    path.write_text(
        "u,v,op,capacity\na,,capacity,3\na,y,,\n"
        if form == "csv"
        else '{"op":"capacity","u":"a","capacity":3}\n{"u":"a","v":"y"}\n'
    )
    assert read(str(path)) == ([("a", "y", 1.0)], OTHERS[:1], [])


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ({"op": "lock", "u": "a", "weight": 1}, "needs both ids"),
        ({"op": "capacity", "u": "a", "v": "x", "capacity": 1}, "exactly one of the two ids"),
        ({"op": "capacity", "u": "a"}, "no field or column named capacity"),
        ({"op": "capacity", "u": "a", "capacity": -1}, "not a whole number"),
        ({"op": "capacity", "u": "a", "capacity": [1]}, "not a whole number"),
        ({"op": "capacity", "u": "a", "capacity": 2}, "only a bipartite graph"),
    ],
)
def test_a_faulty_one_is_a_bad_record(record, cause, tmp_path):
    edge = RECORDS[2] | {"capacity": {"means": "nothing here"}}
    edges, others, [bad] = read(source_of([edge, record], "jsonl", tmp_path), general=True)
    assert (edges, others) == ([("a", "y", 2.5)], [])
    assert "line 2" in bad
    assert cause in bad
