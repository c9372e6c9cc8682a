"""Turns a Protobuf schema into a parser of records. With descriptors.py, it needs the extra `protobuf`."""

from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any

import numpy as np
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from consumers.decode.cells import shown
from consumers.decode.columns import FieldPath
from consumers.decode.logical import moment, scaled
from consumers.kafka.records.schemas import columns_kernel as scan
from consumers.kafka.records.schemas.columns import BulkParser, Leaf, Wanted
from consumers.kafka.records.schemas.columns_kernel import Bytes, Table
from consumers.kafka.records.schemas.descriptors import Descriptors, Field
from consumers.limits import MAX_COLUMNS, MAX_NESTING

_KEPT_MESSAGES = 64  # of one schema
_MAX_ALLOCATED_FIELDS = 2**25  # the library gives each message of a record room for all its fields
_WIRE_TYPES = {
    **dict.fromkeys(("double", "fixed64", "sfixed64"), scan.WIRE_64),
    **dict.fromkeys(("float", "fixed32", "sfixed32"), scan.WIRE_32),
    **dict.fromkeys(("string", "bytes", "message", "unknown"), scan.WIRE_SIZED),
}
_STORED_AS = {"string": "bytes", "enum": "int32", "unknown": "bytes"}  # so that the library checks neither
_CHANGED = frozenset((*_STORED_AS, "message"))
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_WRAPPERS = frozenset(f"google.protobuf.{name}Value" for name in _WRAPPED)
# Of the messages that the kernel reads as one value: the kind of leaf, and the slot of each field.
_VALUE_PARTS: dict[str, tuple[str | None, dict[str, int]]] = {
    **{name: (None, {"value": scan.NUMBER}) for name in _WRAPPERS},
    "google.protobuf.Timestamp": ("timestamp", {"seconds": scan.NUMBER, "nanos": scan.SECOND}),
    "confluent.type.Decimal": ("decimal", {"value": scan.NUMBER, "scale": scan.SECOND}),
}


def _timestamp(parts: dict[str, Any]) -> object:
    if not 0 <= parts["nanos"] < 10**9:
        return ValueError("an invalid timestamp")
    return moment(parts["seconds"] * 10**6 + parts["nanos"] // 1000)


def _decimal(parts: dict[str, Any]) -> object:
    number = Decimal(parts["value"] or 0)
    return number if number.is_finite() else ValueError("an invalid decimal")


def _json_value(parts: dict[str, Any]) -> object:
    return next((value for key, value in parts.items() if value is not None and key != "null_value"), None)


_CONVERSIONS: dict[str, Callable[[dict[str, Any]], object]] = {  # of the messages that stand for one value
    **dict.fromkeys(_WRAPPERS, lambda parts: parts["value"]),
    "google.protobuf.Timestamp": _timestamp,
    "google.protobuf.Struct": lambda parts: parts["fields"],
    "google.protobuf.ListValue": lambda parts: parts["values"],
    "google.protobuf.Value": _json_value,
    "google.type.Date": lambda parts: date(parts["year"], parts["month"], parts["day"]),
    "google.type.Decimal": _decimal,
    "confluent.type.Decimal": lambda parts: scaled(parts["value"], parts["scale"]),
}


def _conversion(name: str) -> Callable[[dict[str, Any]], object] | None:
    is_debeziums = name.endswith(".VariableScaleDecimal")  # declared anew in each schema
    return _CONVERSIONS.get("confluent.type.Decimal" if is_debeziums else name)


class ProtobufParser(BulkParser):
    """Gives the dict of a record. Both making and calling one raise ValueError with the cause."""

    def __init__(self, schema: bytes, references: Sequence[bytes]) -> None:
        """The schema and its imports are serialized file descriptors."""
        self._message = lru_cache(_KEPT_MESSAGES)(partial(_message, Descriptors(schema, references)))

    def __call__(self, body: bytes) -> dict[str, Any]:
        message, start = self._named_in(body)
        return message.parse(body[start:])

    def walk(self, data: Bytes, spans: Table, wanted: Wanted, found: Table) -> bool:
        starts, stops = spans[:, 1], spans[:, 2]
        try:
            message, length = self._named_in(data[starts[0] : stops[0]].tobytes())
            if (stops - starts).min() < length:
                return False
            if any((data[starts + at] != data[starts[0] + at]).any() for at in range(length)):
                return False
            return message.walk(data, spans + np.array([0, length, 0]), wanted, found)
        except ValueError:
            return False

    def _named_in(self, body: bytes) -> tuple["_Message", int]:
        indexes, start = ((0,), 1) if body.startswith(b"\0") else _indexes(body)
        message = self._message(indexes)
        if isinstance(message, str):
            raise ValueError(message)
        return message, start


def _indexes(body: bytes) -> tuple[tuple[int, ...], int]:
    """The message indexes that start a body, and their length: a count, then each, as zigzag varints."""
    numbers: list[int] = []
    number = shift = 0
    for length, byte in enumerate(body[: 5 * MAX_NESTING], 1):
        number, shift = number | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            if number & 1 or shift > 35:
                break
            numbers.append(number >> 1)
            number = shift = 0
            if len(numbers) > numbers[0]:
                return tuple(numbers[1:]) or (0,), length
    raise ValueError("the record does not fit it (it has no valid message indexes)")


def _message(descriptors: Descriptors, indexes: tuple[int, ...]) -> "_Message | str":
    """The message, or else the cause, which is cached too."""
    try:
        return _Message(descriptors, descriptors.name_at(indexes))
    except ValueError as error:
        return str(error)


class _Message:
    """One message that records may be."""

    def __init__(self, descriptors: Descriptors, name: str) -> None:
        self._descriptors, self._name, self._fields = descriptors, name, descriptors.reachable(name)
        self._class = _lenient_class(self._fields)
        held = {
            field.target for fields in self._fields.values() for field in fields if field.kind == "message"
        }
        self._longest = 2 * _MAX_ALLOCATED_FIELDS // max([1, *(len(self._fields[each]) for each in held)])
        self._by_number = {key: {each.number: each for each in own} for key, own in self._fields.items()}
        self._unsent = {
            key: {each.name: self._default(each) for each in own} for key, own in self._fields.items()
        }

    def parse(self, body: bytes) -> dict[str, Any]:
        if len(body) > self._longest:
            raise ValueError(
                f"its messages have so many fields that a record may take {self._longest:,} bytes"
            )
        try:
            allowance = [MAX_COLUMNS + scan.FIELDS_PER_BYTE * len(body)]
            return self._dict(self._class.FromString(body), self._name, allowance)
        except (DecodeError, RecursionError):
            raise ValueError("the record does not fit it (it is malformed, or nested too deeply)") from None

    def walk(self, data: Bytes, spans: Table, wanted: Wanted, found: Table) -> bool:
        if (spans[:, 2] - spans[:, 1]).max() > self._longest:
            return False
        fields, messages, seen_in = _Tables(self._fields, self._descriptors.enums, wanted).of(self._name)
        stack = np.empty((scan.MAX_DEPTH, 2), np.int64)
        return scan.walk_protobuf(data, spans, fields, messages, stack, seen_in, found)

    def _default(self, field: Field) -> object:
        if field.repeated:
            return {} if self._is_map(field) else []
        if not field.implicit:
            return None
        zeros = {"string": b"", "bytes": b"", "double": 0.0, "float": 0.0, "bool": False}
        return self._value(field, zeros.get(field.kind, 0), [0])

    def _is_map(self, field: Field) -> bool:
        if field.kind != "message" or not self._descriptors.is_map_entry(field.target):
            return False
        entry = self._fields[field.target]
        is_pair = [each.name for each in entry] == ["key", "value"] and not _conversion(field.target)
        return is_pair and entry[0].kind != "message" and not entry[0].repeated

    def _dict(self, message: Any, name: str, allowance: list[int]) -> dict[str, Any]:
        record, fields = self._unsent[name].copy(), self._by_number[name]
        allowance[0] -= len(record)
        if allowance[0] < 0:
            raise ValueError("the record holds too many messages whose fields are nearly all unset")
        for described, value in message.ListFields():
            field = fields[described.number]
            if field.repeated:
                items: list[Any] = [self._value(field, item, allowance) for item in value]
                record[field.name] = {x["key"]: x["value"] for x in items} if self._is_map(field) else items
            else:
                record[field.name] = self._value(field, value, allowance) if field.kind in _CHANGED else value
        return record

    def _value(self, field: Field, value: Any, allowance: list[int]) -> object:
        if field.kind == "string":
            return value.decode(errors="surrogateescape")
        if field.kind == "enum":
            return self._descriptors.enums[field.target].get(value, value)
        if field.kind == "unknown":
            return ValueError(f"of the type {shown(field.target)}, which cannot be read")
        if field.kind != "message":
            return value
        parts, convert = self._dict(value, field.target, allowance), _conversion(field.target)
        try:
            return convert(parts) if convert else parts
        except (ValueError, ArithmeticError, LookupError, TypeError):
            return ValueError(f"an invalid {field.target.rpartition('.')[2].lower()}")


class _Tables:
    """The fields and messages by which the kernel walks a record.

    A message has one entry for each wanted path that leads to it, and one for where it is only checked.
    """

    def __init__(
        self, fields: dict[str, list[Field]], enums: dict[str, dict[int, str]], wanted: Wanted
    ) -> None:
        self._described, self._enums, self._wanted = fields, enums, wanted
        self._entries: list[tuple[str, FieldPath | None]] = []
        self._numbers: dict[tuple[str, FieldPath | None], int] = {}
        self._once: dict[object, int] = {}

    def of(self, root: str) -> tuple[Table, Table, Table]:
        """With the kernel's `seen_in`. ValueError if a wanted path leads to what only the library reads."""
        fields: list[list[int]] = []
        messages = []
        self._entry(root, ())
        for name, path in self._entries:  # which grows meanwhile
            own = self._described[name]
            if path is not None and len({field.name for field in own}) < len(own):
                raise ValueError(name)
            rows = sorted(self._row(name, path, field) for field in own)
            messages.append([len(fields), len(fields) + len(rows), any(row[scan.IMPLICIT] for row in rows)])
            fields += rows
        seen_in = np.full(len(self._once), -1, np.int64)
        return np.array(fields, np.int64).reshape(-1, scan.ONCE + 1), np.array(messages, np.int64), seen_in

    def _entry(self, name: str, path: FieldPath | None) -> int:
        if (name, path) not in self._numbers:
            self._numbers[name, path] = len(self._entries)
            self._entries.append((name, path))
        return self._numbers[name, path]

    def _row(self, message: str, within: FieldPath | None, field: Field) -> list[int]:
        wire = _WIRE_TYPES.get(field.kind, scan.WIRE_VARINT)
        row = [field.number, wire, field.repeated and wire != scan.WIRE_SIZED, -1, -1, scan.NUMBER, 0, 0, -1]
        if within in self._wanted.paths:  # the message stands for one value
            kind, parts = _VALUE_PARTS[message]
            if field.name not in parts:
                return row
            leaf = Leaf(kind) if kind else self._leaf(field)
            row[scan.COLUMN], row[scan.OWN_LEAF] = self._wanted.place(within, leaf)
            row[scan.SLOT], row[scan.IMPLICIT] = parts[field.name], True
            return row
        path = None if within is None else (*within, field.name)
        if path in self._wanted.strays:
            raise ValueError(field.name)
        path = path if self._wanted.reaches(path) else None
        if within is not None and (field.oneof is not None or (path and field.kind == "message")):
            group = field.name if field.oneof is None else field.oneof
            row[scan.ONCE] = self._once.setdefault((within, group), len(self._once))
        is_leaf = path in self._wanted.paths
        if path and (field.repeated or field.kind == "unknown"):
            raise ValueError(field.name)
        if field.kind == "message":
            if path and not (field.target in _VALUE_PARTS if is_leaf else not _conversion(field.target)):
                raise ValueError(field.name)
            row[scan.CHILD] = self._entry(field.target, path)
        elif path and is_leaf:
            row[scan.COLUMN], row[scan.OWN_LEAF] = self._wanted.place(path, self._leaf(field))
            row[scan.IMPLICIT] = field.implicit
        return row

    def _leaf(self, field: Field) -> Leaf:
        if field.kind == "enum":
            return Leaf("enum", symbols=tuple(sorted(self._enums[field.target].items())))
        return Leaf({"bytes": "string", "sfixed64": "int64"}.get(field.kind, field.kind))


def _lenient_class(messages: dict[str, list[Field]]) -> Any:
    """A class with the first message's wire format, under which no field is required or validated."""
    names = {name: f"M{at}" for at, name in enumerate(messages)}
    file = FileDescriptorProto(name="record.proto", syntax="proto2")
    for name, fields in messages.items():
        made = file.message_type.add(name=names[name])
        oneofs: dict[int, int] = {}
        if len({field.number for field in fields}) < len(fields) or any(each.number < 1 for each in fields):
            raise ValueError("it is not valid Protobuf (its fields have no valid numbers)")
        for field in fields:
            kind = f"TYPE_{_STORED_AS.get(field.kind, field.kind).upper()}"
            label = "LABEL_REPEATED" if field.repeated else "LABEL_OPTIONAL"
            added = made.field.add(name=f"f{field.number}", number=field.number, type=kind, label=label)
            if field.kind == "message":
                added.type_name = f".{names[field.target]}"
            if field.oneof is not None:
                added.oneof_index = oneofs.setdefault(field.oneof, len(oneofs))
        for at in oneofs.values():
            made.oneof_decl.add(name=f"o{at}")
    try:
        pool = DescriptorPool()
        pool.Add(file)
        return GetMessageClass(pool.FindMessageTypeByName("M0"))
    except (TypeError, KeyError, RecursionError) as error:
        raise ValueError(f"it is not valid Protobuf ({shown(error)})") from None
