"""Avro schemas and Protobuf message classes for tests, without protoc."""

from datetime import datetime
from decimal import Decimal

from confluent_kafka.schema_registry.confluent.types import decimal_pb2 as old_decimal_pb2
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer  # noqa: F401 (loads Confluent's types)
from google.protobuf import (
    descriptor_pb2,
    descriptor_pool,
    message_factory,
    struct_pb2,
    timestamp_pb2,
    wrappers_pb2,
)
from google.type import date_pb2, money_pb2
from google.type import decimal_pb2 as google_decimal_pb2

Field = descriptor_pb2.FieldDescriptorProto
_KNOWN = [
    old_decimal_pb2.Decimal.DESCRIPTOR.file,
    *(
        m.DESCRIPTOR
        for m in (struct_pb2, timestamp_pb2, wrappers_pb2, date_pb2, money_pb2, google_decimal_pb2)
    ),
]
_SCALE = 4
_TYPES = {  # in Avro and in Protobuf, the widest first
    str: ("string", "string"),
    bytes: ("bytes", "bytes"),
    Decimal: (
        {"type": "bytes", "logicalType": "decimal", "precision": 18, "scale": _SCALE},
        ".confluent.type.Decimal",
    ),
    datetime: ({"type": "long", "logicalType": "timestamp-micros"}, ".google.protobuf.Timestamp"),
    float: ("double", "double"),
    int: ("long", "int64"),
    bool: ("boolean", "bool"),
}


def message(name, /, *nested, enums=(), **fields):
    """A message's descriptor. A field is "[optional |repeated |oneof ]TYPE"; `enums` are (name, symbols)."""
    made = descriptor_pb2.DescriptorProto(name=name, nested_type=nested)
    for enum, symbols in enums:
        made.enum_type.add(name=enum, value=[{"name": s, "number": n} for n, s in enumerate(symbols)])
    if any(spec.startswith("oneof ") for spec in fields.values()):
        made.oneof_decl.add(name="choice")
    for number, (key, spec) in enumerate(fields.items(), 1):
        label, _, kind = spec.rpartition(" ")
        field = made.field.add(name=key, number=number, label=3 if label == "repeated" else 1)
        if f"TYPE_{kind.upper()}" in Field.Type.keys():  # noqa: SIM118 (no dict)
            field.type = Field.Type.Value(f"TYPE_{kind.upper()}")
        else:
            field.type_name = kind
        if label == "optional":
            field.proto3_optional, field.oneof_index = True, len(made.oneof_decl)
            made.oneof_decl.add(name=f"X{number}")
        elif label == "oneof":
            field.oneof_index = 0
    return made


def proto_file(*messages, name="offer.proto", package="rides", syntax="proto3"):
    return descriptor_pb2.FileDescriptorProto(
        name=name, package=package, syntax=syntax, message_type=messages
    )


def classes(*files):
    """A function from a message's full name to its class. Each file imports all before it."""
    pool, names = descriptor_pool.DescriptorPool(), []
    for known in _KNOWN:
        pool.AddSerializedFile(known.serialized_pb)
        names.append(known.name)
    for file in files:
        importing = descriptor_pb2.FileDescriptorProto(dependency=names)
        importing.MergeFrom(file)
        pool.AddSerializedFile(importing.SerializeToString())
        names.append(file.name)
    return lambda name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


def _columns(rows):
    """The values that each field has, other than None."""
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: [row[key] for row in rows if row.get(key) is not None] for key in keys}


def _types(values):
    return _TYPES[next((kind for kind in _TYPES if kind in map(type, values)), str)]


def avro_schema(rows, name="Row"):
    def kind(key, values):
        if values and isinstance(values[0], list):
            return {"type": "array", "items": kind(key, [item for value in values for item in value])}
        nested = values and isinstance(values[0], dict)
        return avro_schema(values, f"{name}_{key}") if nested else _types(values)[0]

    fields = [{"name": k, "type": ["null", kind(k, v)], "default": None} for k, v in _columns(rows).items()]
    return {"type": "record", "name": name, "fields": fields}


def message_class(rows):
    def described(name, rows):
        fields, nested = {}, []
        for key, values in _columns(rows).items():
            label = "optional"
            if values and isinstance(values[0], list):
                label, values = "repeated", [item for value in values for item in value]
            if values and isinstance(values[0], dict):
                nested.append(described(f"Of_{key}", values))
                fields[key] = f"{label} Of_{key}"
            else:
                fields[key] = f"{label} {_types(values)[1]}"
        return message(name, *nested, **fields)

    return classes(proto_file(described("Row", rows)))("rides.Row")


def message_of(kind, row):
    def plain(value):
        if isinstance(value, Decimal):
            return {"value": int(value.scaleb(_SCALE)).to_bytes(9, signed=True), "scale": _SCALE}
        if isinstance(value, datetime):
            return {"seconds": int(value.timestamp() // 1), "nanos": 1000 * value.microsecond}
        if isinstance(value, dict):
            return {key: plain(each) for key, each in value.items() if each is not None}
        return list(map(plain, value)) if isinstance(value, list) else value

    return kind(**plain(row))
