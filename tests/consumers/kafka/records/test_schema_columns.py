"""The kernels for Avro and Protobuf, against the rows that were written and against the libraries."""

import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from consumers.decode.options import ReadOptions
from consumers.kafka.client.chunk import Chunk, binary_of
from consumers.kafka.options import ClientOptions
from consumers.kafka.records import decode as decoding
from consumers.kafka.records.layout import choose_layout
from consumers.kafka.records.registry import Registry
from consumers.kafka.records.schemas.columns import read_framed
from consumers.kafka.records.schemas.framing import prefixed
from consumers.kafka.records.schemas.protobuf import ProtobufParser
from tests.fuzz import schemas_target
from tests.support.registry import framed, running_registry
from tests.support.schemas import classes, message, proto_file
from tests.support.topics import rows_of

KINDS = pytest.mark.parametrize("kind", ["avro", "protobuf"])


@pytest.fixture
def registry():
    with running_registry() as server:
        yield server


async def decoded(registry, chunk, **options):
    client, options = (
        Registry(registry.url, ClientOptions(schema_registry=registry.url)),
        ReadOptions(**options),
    )
    parsers = await client.parsers("t", chunk.values, chunk.keys)
    layout, _ = choose_layout(chunk.values.to_pylist()[:1], options, "t", parsers)
    return decoding.RecordDecoder(layout, options).decode(chunk, "t", True, parsers)


@KINDS
async def test_rows_of_several_schemas_are_read_in_bulk(registry, monkeypatch, kind):
    rng, epoch = random.Random(kind), datetime(1970, 1, 1, tzinfo=UTC)
    times = [rng.randrange(-(10**15), 4 * 10**15) for _ in range(300)]
    rows = [
        {
            "notes": [{"text": "é" * at}] * rng.randrange(3),
            "rider": rng.randrange(-(2**63), 2**63) >> rng.randrange(64),
            "car": {"seats": rng.choice([None, 4]), "id": f"é{at}"},
            "fare": Decimal(rng.randrange(-(10**15), 10**15)).scaleb(-4),
            "at": epoch + timedelta(microseconds=time),
        }
        for at, time in enumerate(times)
    ]
    writers = [registry.serializer(kind, [more, *rows]) for more in ({}, {"first": 1.5})]
    headers = [rng.choice([None, []]) for _ in rows]
    values = [rng.choice(writers)(row, own) for row, own in zip(rows, headers, strict=True)]
    chunk = prefixed(Chunk.of(len(rows), values, headers=[own or [] for own in headers]))
    monkeypatch.delattr(decoding, "_parse_all")
    [batch] = await decoded(registry, chunk, columns=("rider", "car.id", "fare"), time_column="at")
    assert rows_of([batch]) == [(row["rider"], row["car"]["id"], float(row["fare"])) for row in rows]
    assert batch.stamps.time.tolist() == [time // 1000 for time in times]


@KINDS
async def test_a_later_schema_with_a_weight_is_not_read_as_unweighted(registry, kind):
    rows = [{"u": 1, "v": 2}, {"u": 3, "v": 4, "weight": 5.0}]
    [batch] = await decoded(registry, Chunk.of(2, [registry.serializer(kind, [row])(row) for row in rows]))
    assert rows_of([batch]) == [(1, 2, 1.0)] and "it has a weight" in batch.bad[0].cause


@KINDS
async def test_a_decimal_id_and_lists_are_left_to_the_library(registry, kind):
    row = {"u": "a", "v": [1, 2], "n": Decimal(7)}
    chunk = Chunk.of(1, [registry.serializer(kind, [row])(row)])
    assert rows_of(await decoded(registry, chunk, columns=("u", "v"))) == [("a", 1, 1.0), ("a", 2, 1.0)]
    assert rows_of(await decoded(registry, chunk, columns=("u", "n"))) == [("a", "7.0000", 1.0)]


def _everything(batches):
    [batch] = batches
    removed = batch.removals.u.to_list(), batch.removals.v.to_list(), batch.removals.stamps.sequence.tolist()
    return rows_of(batches), batch.stamps.sequence.tolist(), removed


@KINDS
@pytest.mark.parametrize("form", ["envelope", "flattened"])
async def test_a_change_stream_is_read_in_bulk(registry, monkeypatch, kind, form):
    old, new = ({"u": 7, "v": car, "weight": Decimal("2.5")} for car in "ab")
    if form == "envelope":
        rows = [
            {"after": old, "op": "c"},
            {"before": old, "after": new, "op": "u"},
            {"before": new, "op": "d"},
        ]
        expected = [(7, "a", 2.5), (7, "b", 2.5)], [0, 1], ([7, 7], ["a", "b"], [1, 2])
    else:
        rows = [old | {"__deleted": "false"}, new | {"__deleted": "false"}, old | {"__deleted": "true"}]
        expected = [(7, "a", 2.5), (7, "b", 2.5)], [0, 1], ([7], ["a"], [2])
    values = list(map(registry.serializer(kind, rows), rows))
    chunk = Chunk.of(4, values + [None] * (form == "envelope"))
    with monkeypatch.context() as patch:
        patch.setattr(decoding, "decode_typed_changes", lambda *_: None)
        assert _everything(await decoded(registry, chunk)) == expected
    monkeypatch.delattr(decoding, "decode_changes")
    assert _everything(await decoded(registry, chunk)) == expected
    assert rows_of(await decoded(registry, Chunk.of(1, values[:1]))) == [(7, "a", 2.5)]


async def test_a_delete_whose_ids_are_protobufs_defaults_takes_them_from_its_key(registry):
    row = message("Row", u="int64", v="int64", weight="double")
    envelope = classes(proto_file(message("Envelope", row, before="Row", after="Row", op="string")))
    change, pair = envelope("rides.Envelope"), {"u": 3, "v": 4}
    changes = [change(after=pair | {"weight": 1}, op="c"), change(before={}, op="d")]
    keys = [registry.serializer("protobuf", [pair], field="key")(pair)] * 2
    [batch] = await decoded(registry, Chunk.of(2, list(map(registry.confluent(change), changes)), keys=keys))
    assert (batch.removals.u.to_list(), batch.removals.v.to_list()) == ([3], [4])


async def test_the_library_parses_a_long_chunk_in_parts(registry):
    write = registry.serializer("avro", [{"u": 1, "v": [2]}])
    chunk = Chunk.of(1500, [write({"u": at, "v": [-1]}) for at in range(1500)])
    batches = await decoded(registry, chunk, columns=("u", "v"))
    assert [batch.position for batch in batches] == [1024, 1500]
    assert rows_of(batches) == [(at, -1, 1.0) for at in range(1500)]


@pytest.mark.parametrize(
    ("bodies", "expected", "in_bulk"),
    [
        ([b"\0\x08\x01\x10\x02"], [None], False),  # another member of the oneof replaces it
        ([b"\0\x08\x01", b"\x02\x02\x08\x01"], [1, None], False),  # the second is another message
        ([b"\0\x78\x05\x08\x01"], [1], True),  # after a field that the schema lacks
    ],
)
def test_protobufs_rules_for_fields_that_meet(bodies, expected, in_bulk):
    file = proto_file(
        message("A", u="oneof int32", x="oneof int32"), message("B", x="int32", u="optional int32")
    )
    parser = ProtobufParser(file.SerializeToString(), [])
    columns = read_framed(binary_of([framed(1, body) for body in bodies]), [("u", ("u",))], {1: parser})
    assert [parser(body)["u"] for body in bodies] == expected
    assert (columns and columns[("u",)].to_pylist()) == (expected if in_bulk else None)


@pytest.mark.parametrize("seed", [0, 2], ids=["avro", "protobuf"])
def test_the_kernels_agree_with_the_libraries_on_damaged_records(seed):
    rng, whole, read = random.Random(seed), schemas_target.seeds()[seed], 0
    for _ in range(600):
        at, source = rng.randrange(3, len(whole)), rng.randrange(len(whole))
        piece = rng.choice([b"", rng.randbytes(1), b"\xff" * rng.randrange(11), whole[source : source + 6]])
        read += schemas_target.check(whole[:at] + piece + whole[at + rng.randrange(2) :], None)
    assert 30 < read < 570
