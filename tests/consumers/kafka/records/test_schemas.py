"""Protobuf, schema ids in headers, subjects and unused fields, with records from Confluent's serializers."""

import base64
import sys
import uuid
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from aiokafka import AIOKafkaProducer
from confluent_kafka.schema_registry import record_subject_name_strategy

from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.kafka.client.chunk import Chunk, binary_of
from consumers.kafka.options import ClientOptions
from consumers.kafka.records.decode import RecordDecoder
from consumers.kafka.records.formats import parse_single
from consumers.kafka.records.layout import choose_layout
from consumers.kafka.records.registry import Registry
from consumers.kafka.records.schemas.framing import prefixed, require_no_registry
from consumers.kafka.records.schemas.protobuf import ProtobufParser
from tests.support.cli import run_cli
from tests.support.registry import framed, record, running_registry
from tests.support.schemas import classes, message, proto_file
from tests.support.topics import create_topic, edge, rows_of

MOMENT = datetime(2026, 3, 1, 9, 30, 0, 250_000, tzinfo=UTC)
OFFER = message("Offer", u="int64", v="string", weight="double")
KINDS = pytest.mark.parametrize("kind", ["avro", "protobuf"])


@pytest.fixture
def registry():
    with running_registry() as server:
        yield server


def client_of(registry):
    return Registry(registry.url, ClientOptions(schema_registry=registry.url))


async def parsed(registry, value, topic="t"):
    return parse_single(value, await client_of(registry).parsers(topic, binary_of([value])))


async def decode(registry, values, keys=None, headers=(), **options):
    chunk, options = (
        prefixed(Chunk.of(len(values), values, keys=keys, headers=headers)),
        ReadOptions(**options),
    )
    parsers = await client_of(registry).parsers("t", chunk.values, chunk.keys)
    layout, _ = choose_layout(chunk.values.to_pylist(), options, "t", parsers)
    return RecordDecoder(layout, options).decode(chunk, "t", True, parsers)


def protobuf_writer(registry, *messages, name="rides.Offer", **more):
    kind = classes(proto_file(*messages, **more))(name)
    write = registry.confluent(kind)
    return lambda headers=None, **fields: write(kind(**fields), headers)


def add_descriptor(registry, file):
    number = registry.add(None)
    schema = base64.b64encode(file.SerializeToString()).decode()
    registry.answers[f"/schemas/ids/{number}"] = {"schema": schema, "schemaType": "PROTOBUF"}
    return number


async def test_a_topic_of_every_framing_gives_the_bytes_of_its_file(registry, bootstrap, topic, tmp_path):
    rows = [{"u": at % 37, "v": f"car {at % 41}", "weight": at * 7 % 64 / 4} for at in range(400)]
    (tmp_path / "edges.jsonl").write_bytes(b"\n".join(edge(**row) for row in rows))
    writers = [registry.serializer(kind, rows, topic) for kind in ("avro", "protobuf")]
    keyers = [registry.serializer(kind, [{"a": 1, "b": ""}], topic, "key") for kind in ("avro", "protobuf")]
    await create_topic(bootstrap, topic, 2)
    async with AIOKafkaProducer(bootstrap_servers=bootstrap) as producer:
        for at, row in enumerate(rows):
            headers = [] if at % 3 else None
            key = keyers[at % 2]({"a": row["u"], "b": row["v"]}, headers)
            await producer.send(topic, writers[at % 2](row, headers), key, partition=at % 2, headers=headers)
    url = f"kafka://{bootstrap}/{topic}"
    assert run_cli("solve", tmp_path / "edges.jsonl", "--out", tmp_path / "file").status == 0
    for columns in ("u,v,weight", "key.a,key.b,weight"):
        out = tmp_path / columns
        solved = run_cli("solve", url, "--schema-registry", registry.url, "--columns", columns, "--out", out)
        assert solved.status == 0, solved.stderr
        assert (out / "matching.csv").read_bytes() == (tmp_path / "file/matching.csv").read_bytes()
    without = run_cli("solve", url, "--on-bad", "skip")
    assert (
        without.status == 2
        and "__value_schema_id" in without.stderr
        and "--schema-registry" in without.stderr
    )


@KINDS
async def test_an_envelope_comes_back_as_it_was(registry, kind):
    row = {
        "u": 0,
        "v": "é",
        "fare": Decimal("-12.25"),
        "at": MOMENT,
        "tags": ["a"],
        "raw": b"\xff",
        "on": False,
    }
    rows = [{"before": None, "after": row, "op": "c"}, {"before": row, "after": None, "op": "d"}]
    write = registry.serializer(kind, rows)
    assert [await parsed(registry, write(each)) for each in rows] == rows


@KINDS
async def test_ids_in_headers_and_guids_as_prefixes(registry, kind):
    row, headers, of_key = {"u": 1, "v": "a", "weight": 2.0}, [], []
    write, key = registry.serializer(kind, [row]), {"u": 5, "v": "b"}
    body, key = write(row, headers), registry.serializer(kind, [key], field="key")(key, of_key)
    [(name, guid)] = headers
    by_id = write(row).removesuffix(body)
    values = [body, guid + body, body, write(row), None, body, body]
    own = [
        headers,
        [],
        [(name, by_id)],
        [(name, None)],
        [*of_key, *headers],
        [(name, b"")],
        [(name, guid[:9])],
    ]
    [batch] = await decode(registry, values, [None] * 4 + [key, None, None], own, repeats="latest")
    assert rows_of([batch]) == [(1, "a", 2.0)] * 4 and batch.removals.u.to_list() == [5]
    assert [(bad.offset, "no valid id" in bad.cause) for bad in batch.bad] == [(5, True), (6, True)]


def test_without_a_registry_a_header_stops_all_but_json(registry):
    headers = []
    body = registry.confluent(record(u="int", v="int"))({"u": 73, "v": 1}, headers)
    assert body == b"\x92\x01\x02"  # also the msgpack of [1, 2]
    require_no_registry(Chunk.of(3, [edge("é", 2), None, body], headers=[headers, headers, []]), "t")
    with pytest.raises(InputError, match=r"t offset 1: .* pass --schema-registry URL"):
        require_no_registry(Chunk.of(2, [edge(1, 2), body], headers=[headers, headers]), "t")


async def test_each_subject_has_the_schemas_of_its_context(registry):
    client, value = client_of(registry), registry.writer(record(plain="int"))(plain=3)
    for subject, name in (("a-value", "first"), ("b-value", "second"), ("b-key", "third")):
        schema = str(record(**{name: "int"})).replace("'", '"')
        registry.answers[f"/schemas/ids/1?subject={subject}"] = {"schema": schema}
    for topic, name in (("a", "first"), ("b", "second"), ("c", "plain")):
        assert parse_single(value, await client.parsers(topic, binary_of([value]))) == {name: 3}
    with pytest.raises(InputError, match="different schemas by the id 1"):
        await client.parsers("b", binary_of([value]), binary_of([value]))


@KINDS
async def test_another_subject_name_strategy(registry, kind):
    write = registry.serializer(kind, [{"u": 1}], **{"subject.name.strategy": record_subject_name_strategy})
    assert await parsed(registry, write({"u": 1})) == {"u": 1}
    assert registry.queries[:2] == [{"subject": "t-value"}, {}]


async def test_a_reference_is_looked_for_in_the_context_of_its_schema(registry):
    registry.answers["/subjects/:.eu:car/versions/1"] = {"schema": '{"type":"fixed","name":"C","size":1}'}
    references = [{"name": "C", "subject": "car", "version": 1}]
    number = registry.add(record(car="C"), references=references, subject=":.eu:t-value")
    assert await parsed(registry, framed(number, b"x")) == {"car": b"x"}


async def test_a_nested_message_with_a_reference_that_was_deleted(registry):
    fleet = proto_file(message("Car", id="sint32"), name="fleet/car.proto", package="fleet")
    outer = message("Outer", message("Other"), message("Offer", u="fixed64", car=".fleet.Car"))
    kind = classes(fleet, proto_file(message("First"), outer))("rides.Outer.Offer")
    value = registry.confluent(kind)(kind(u=2**64 - 1, car={"id": -4}))
    registry.deleted = {path for path in registry.answers if path.startswith("/subjects/")}
    assert value[5:8] == b"\x04\x02\x02"
    assert await parsed(registry, value) == {"u": 2**64 - 1, "car": {"id": -4}}


async def test_a_default_is_a_value_and_an_unset_field_is_missing(registry):
    assert rows_of(await decode(registry, [protobuf_writer(registry, OFFER)(v="a")])) == [(0, "a", 0.0)]
    for spec in ("optional double", "oneof double", ".google.protobuf.DoubleValue"):
        write = protobuf_writer(registry, message("Offer", u="int64", v="int64", weight=spec))
        [batch] = await decode(registry, [write(weight={} if "Value" in spec else 0), write(u=1)])
        assert rows_of([batch]) == [(0, 0, 0.0)] and "weight is missing" in batch.bad[0].cause
    old = protobuf_writer(registry, OFFER, syntax="proto2")
    assert await parsed(registry, old(u=0)) == {"u": 0, "v": None, "weight": None}


def test_presence_in_an_edition():
    file = proto_file(OFFER, syntax="editions")
    file.message_type[0].field[0].options.features.field_presence = "IMPLICIT"
    assert ProtobufParser(file.SerializeToString(), [])(b"\0") == {"u": 0, "v": None, "weight": None}
    file.options.features.field_presence = "IMPLICIT"
    file.message_type[0].field[1].options.features.field_presence = "EXPLICIT"
    assert ProtobufParser(file.SerializeToString(), [])(b"\0") == {"u": 0, "v": None, "weight": 0.0}


async def test_well_known_types_enums_oneofs_and_maps(registry):
    entry = message("TollsEntry", key="string", value="int32")
    entry.options.map_entry = True
    cases = {
        "at": (".google.protobuf.Timestamp", {"seconds": 1772357400, "nanos": 250_000_999}, MOMENT),
        "on": (".google.type.Date", {"year": 2026, "month": 3, "day": 1}, date(2026, 3, 1)),
        "a": (
            ".confluent.type.Decimal",
            {"value": b"\xfb\x37", "scale": 2, "precision": 1},
            Decimal("-12.25"),
        ),
        "b": (".google.type.Decimal", {"value": "2.5e1"}, 25),
        "name": (".google.protobuf.StringValue", {"value": "é"}, "é"),
        "more": (".google.protobuf.Struct", {"x": [1.5, None]}, {"x": [1.5, None]}),
        "size": ("Size", 1, "LARGE"),
        "unsent": ("Size", None, "SMALL"),
        "newer": ("Size", 7, 7),
        "number": ("oneof int32", 0, 0),
        "text": ("oneof string", None, None),
        "tolls": ("repeated TollsEntry", {"a": 0, "": 2}, {"a": 0, "": 2}),
        "stops": ("repeated sint64", [-1, 2], [-1, 2]),
    }
    fields, given, expected = ({key: case[at] for key, case in cases.items()} for at in range(3))
    write = protobuf_writer(registry, message("Offer", entry, enums=[("Size", ["SMALL", "LARGE"])], **fields))
    assert await parsed(registry, write(**given)) == expected


def nested(number, body):
    size = len(body)
    return bytes([8 * number + 2, *([size] if size < 128 else [size & 127 | 128, size >> 7])]) + body


@pytest.mark.parametrize(
    ("kind", "stored", "cause"),
    [
        ("string", b"\xff", "not a finite number"),
        (".google.protobuf.Timestamp", b"\x08" + b"\xff" * 8 + b"\x7f", "outside the years"),
        (".google.protobuf.Timestamp", b"\x10" + b"\xff" * 4 + b"\x07", "an invalid timestamp"),
        (".google.type.Date", b"\x10\x0d", "an invalid date"),
        (".google.type.Decimal", nested(1, b"sNaN"), "an invalid decimal"),
        (".google.type.Decimal", nested(1, b"1,5"), "an invalid decimal"),
        (".confluent.type.Decimal", nested(1, b"1" * 600), "more than 512 bytes"),
        (".google.type.LatLng", b"12", "'.google.type.LatLng', which cannot be read"),
    ],
    ids=range(8),
)
async def test_a_protobuf_field_spoils_a_record_only_if_it_is_used(registry, kind, stored, cause):
    number = add_descriptor(registry, proto_file(message("Offer", u="int32", v="int32", x=kind)))
    await assert_spoils_if_used(registry, framed(number, b"\0\x08\x01\x10\x02" + nested(3, stored)), cause)


@pytest.mark.parametrize(
    ("kind", "stored", "cause"),
    [
        ("string", b"\x02\xff", "not a finite number"),
        ({"type": "int", "logicalType": "date"}, b"\xfe\xff\xff\xff\x0f", "outside the years"),
        ({"type": "long", "logicalType": "timestamp-millis"}, b"\xfe" + b"\xff" * 8 + b"\x01", "outside the"),
        (
            {"type": "bytes", "logicalType": "decimal", "precision": -1, "scale": "2"},
            b"\x0412",
            "valid scale",
        ),
        ({"type": "bytes", "logicalType": "decimal", "precision": 4}, b"\xb0\x09" + b"1" * 600, "512 bytes"),
    ],
    ids=range(5),
)
async def test_an_avro_field_spoils_a_record_only_if_it_is_used(registry, kind, stored, cause):
    schema = record(u="int", v="int", x=kind)
    schema["fields"][2]["default"] = [None]
    await assert_spoils_if_used(registry, framed(registry.add(schema), b"\x02\x04" + stored), cause)


async def assert_spoils_if_used(registry, value, cause):
    for neighbours in ([], [edge(1, 2)]):  # among other formats, the library parses it
        batches = await decode(registry, [value, *neighbours], unweighted=True)
        assert rows_of(batches) == [(1, 2, 1.0)] * (1 + len(neighbours))
    [batch] = await decode(registry, [value], columns=("u", "v", "x"))
    assert not len(batch) and cause in batch.bad[0].cause


async def test_debeziums_own_avro_types(registry):
    fare = record("VariableScaleDecimal", scale="int", value="bytes")
    fare["connect.name"] = "io.debezium.data.VariableScaleDecimal"
    write = registry.confluent(record(fare=fare, on={"type": "int", "connect.name": "io.debezium.time.Date"}))
    value = write({"fare": {"scale": 1, "value": b"\x19"}, "on": 1})
    assert await parsed(registry, value) == {"fare": Decimal("2.5"), "on": date(1970, 1, 2)}


def _deep(levels):
    body = b""
    for _ in range(levels):
        body = nested(1, body)
    return b"\0" + body


WIDE = message("Offer", all="repeated Offer", **{f"f{at}": "int32" for at in range(1000)})


@pytest.mark.parametrize(
    ("schema", "body", "cause"),
    [
        (OFFER, b"\0\x19\0\0", "does not fit"),
        (OFFER, b"\x02\x02", "no message at the record's indexes [1]"),
        (OFFER, b"\x02\x01", "no valid message indexes"),
        (OFFER, b"\xfe" * 1000, "no valid message indexes"),
        (message("Offer", next="Offer"), _deep(3000), "nested too deeply"),
        (WIDE, b"\0" + b"\n\0" * 1000, "nearly all unset"),
        (WIDE, b"\0" + b"\n\0" * 10**6, "so many fields"),
    ],
    ids=range(7),
)
async def test_a_bad_protobuf_record_spares_its_neighbours(registry, schema, body, cause):
    good = protobuf_writer(registry, OFFER)(u=1, v="a", weight=2)
    [batch] = await decode(registry, [good, framed(add_descriptor(registry, proto_file(schema)), body), good])
    assert rows_of([batch]) == [(1, "a", 2.0)] * 2
    assert [(bad.offset, cause in bad.cause) for bad in batch.bad] == [(1, True)]


async def test_avro_items_of_many_values_and_one_byte_are_refused(registry):
    item = record("Item", on="boolean", **{f"f{at}": "null" for at in range(50)})
    with pytest.raises(ValueError, match="take no bytes, or almost none"):
        await parsed(registry, framed(registry.add(record(all={"type": "array", "items": item})), b"\0"))


@pytest.mark.parametrize("refusal", [None, (501, {}), (422, {})])
async def test_a_registry_that_gives_no_descriptors(registry, refusal):
    value, registry.serializes = protobuf_writer(registry, OFFER)(u=1), False
    registry.faults = [(200, registry.answers["/schemas/ids/1"]), refusal] if refusal else []
    with pytest.raises(
        InputError, match=r"does not give Protobuf schemas as descriptors \(format=serialized\)"
    ):
        await parsed(registry, value)


async def test_an_unknown_guid_is_a_bad_record(registry):
    with pytest.raises(ValueError, match=r"schema 0{8}-.*7: the registry has no such schema"):
        await parsed(registry, b"\1" + uuid.UUID(int=7).bytes + b"x")


async def test_without_protobuf_the_error_says_how_to_install_it(registry, monkeypatch):
    value = protobuf_writer(registry, OFFER)(u=1)
    monkeypatch.setitem(sys.modules, "google.protobuf.message", None)
    monkeypatch.delitem(sys.modules, "consumers.kafka.records.schemas.protobuf")
    with pytest.raises(InputError, match=r"pip install '.\[protobuf\]'"):
        await parsed(registry, value)
