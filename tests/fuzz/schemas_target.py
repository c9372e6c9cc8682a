"""Avro and Protobuf: a schema and records of it, read by the libraries and by the kernels."""

import io
import json
import math
from datetime import UTC, date, datetime
from decimal import Decimal

import fastavro

from consumers.decode.json_rows import lookup
from consumers.kafka.client.chunk import binary_of
from consumers.kafka.records.schemas.avro import AvroParser
from consumers.kafka.records.schemas.columns import read_framed
from consumers.kafka.records.schemas.protobuf import ProtobufParser
from tests.support.registry import framed, record
from tests.support.schemas import classes, message, proto_file

MAX_BYTES = 2000
INSTRUMENTED = ("consumers.kafka.records",)
_BETWEEN = b"\xc1\xc1"  # separates the schema, which is empty for the one below, and the records
_NUMBERS = ("int32", "uint32", "sint32", "sint64", "uint64", "fixed32", "sfixed32", "sfixed64", "float")
ROLES = [
    *(("u", (name,)) for name in ("u", "v", "size", "absent", *_NUMBERS)),
    ("v", ("car", "id")),
    ("weight", ("fare",)),
    ("weight", ("tip",)),
    ("time", ("at",)),
    ("deleted", ("gone",)),
]

_AVRO = record(
    u="long",
    v=["null", "string", "int"],
    stops={"type": "array", "items": record("Stop", at=["null", "double"])},
    car=["null", record("Car", id={"type": "fixed", "name": "Plate", "size": 2}, seats="int")],
    tolls={"type": "map", "values": "Plate"},
    size={"type": "enum", "name": "Size", "symbols": ["S", "L"]},
    fare={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
    tip="double",
    at={"type": "long", "logicalType": "timestamp-millis"},
    gone="boolean",
    int32="int",
    float="float",
)
_PROTOBUF = proto_file(
    message(
        "Offer",
        message("Car", id="string", towed="Car"),
        enums=[("Size", ["S", "L"])],
        u="int64",
        v="oneof string",
        other="oneof Car",
        car="Car",
        stops="repeated sint32",
        tolls="repeated float",
        size="Size",
        fare=".confluent.type.Decimal",
        tip=".google.protobuf.DoubleValue",
        at=".google.protobuf.Timestamp",
        gone="optional bool",
        **{kind: kind for kind in _NUMBERS},
    )
)
_SCHEMAS = [json.dumps(_AVRO).encode(), _PROTOBUF.SerializeToString()]


def _parser(kind, schema):
    return ProtobufParser(schema, []) if kind else AvroParser(schema.decode(errors="replace"), [])


_PARSERS = [_parser(*each) for each in enumerate(_SCHEMAS)]


def _avro(**fields):
    body = io.BytesIO()
    given = {
        "u": -70,
        "stops": [],
        "tolls": {},
        "size": "L",
        "tip": 0.5,
        "gone": True,
        "int32": 9,
        "float": 0.1,
    }
    fastavro.schemaless_writer(body, _AVRO, given | {"fare": Decimal("-12.25"), "at": 10**12} | fields)
    return body.getvalue()


def seeds():
    offer = classes(_PROTOBUF)("rides.Offer")
    numbers = {kind: 300 if kind.startswith(("u", "fixed")) else -300 for kind in _NUMBERS}
    offers = [
        offer(u=-1, v="é", car={"id": "a", "towed": {"id": "b"}}, stops=[1, -900], tolls=[1], size=1),
        offer(
            other={}, car={}, fare={"value": b"\xfb7", "scale": 2}, tip={}, at={"seconds": 9, "nanos": 5000}
        ),
        offer(tip={"value": 2.5}, gone=False, **numbers),
        offer(),
    ]
    records = [
        [_avro(v="é", stops=[{"at": 1.0}, {}], car={"id": b"ab", "seats": 4}, tolls={"a": b"cd"}), _avro()],
        [b"\0" + each.SerializeToString() for each in offers],
    ]
    return [
        bytes([kind]) + _BETWEEN.join([schema, *records[kind]])
        for kind in range(2)
        for schema in (b"", _SCHEMAS[kind])
    ]


def _comparable(cell):
    if isinstance(cell, date):
        cell = cell if isinstance(cell, datetime) else datetime(cell.year, cell.month, cell.day)
        return cell.replace(tzinfo=UTC)
    if isinstance(cell, float | Decimal):
        return "nan" if math.isnan(cell) else (float, float(cell))
    return cell.encode() if isinstance(cell, str) else (type(cell), cell) if type(cell) is not bytes else cell


def check(data, folder):
    """Only ValueError is raised, and the kernels give nothing but what the libraries give."""
    kind, (schema, *bodies) = sum(data[:1]) % 2, data[1:].split(_BETWEEN)
    try:
        parser = _parser(kind, schema) if schema else _PARSERS[kind]
    except ValueError:
        return False
    if not bodies:
        return False
    columns = read_framed(binary_of([framed(1, body) for body in bodies]), ROLES, {1: parser})
    try:
        records = list(map(parser, bodies))
    except ValueError:
        assert columns is None
    for path, column in (columns or {}).items():
        expected = [_comparable(lookup(each, path)) for each in records]
        assert list(map(_comparable, column.to_pylist())) == expected, path
    return columns is not None
