"""Reads Protobuf descriptors into the few facts that decoding needs.

A registry's descriptors need not be as protoc leaves them: type names may be relative, and the files of
Google's and Confluent's own types are imported but never sent.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from google.protobuf import duration_pb2, empty_pb2, struct_pb2, timestamp_pb2, wrappers_pb2
from google.protobuf.descriptor_pb2 import FeatureSet, FieldDescriptorProto, FileDescriptorProto
from google.protobuf.message import DecodeError

from consumers.limits import MAX_COLUMNS, MAX_NESTING

_MAX_NAME_CHARACTERS = 1024
_TYPE_NAMES = {
    number: name.removeprefix("TYPE_").lower() for name, number in FieldDescriptorProto.Type.items()
}
_OTHER_TYPES = {  # with their fields, which are numbered from 1
    "confluent.type.Decimal": {"value": "bytes", "precision": "uint32", "scale": "int32"},
    "google.type.Decimal": {"value": "string"},
    "google.type.Date": {"year": "int32", "month": "int32", "day": "int32"},
    "google.type.Money": {"currency_code": "string", "units": "int64", "nanos": "int32"},
}


class Field(NamedTuple):
    """One field of a message."""

    name: str
    number: int
    kind: str  # a scalar type as .proto files spell it, "enum", "message", or "unknown" for a type not given
    target: str  # the full name of its enum or message
    repeated: bool
    implicit: bool  # whether it has its type's default value when it is not sent
    oneof: int | None


class Descriptors:
    """The messages and enums of one file and of its imports. Methods raise ValueError with the cause."""

    def __init__(self, schema: bytes, references: Sequence[bytes]) -> None:
        self.enums: dict[str, dict[int, str]] = {}  # by full name: the first symbol of each number
        self._messages: dict[str, tuple[Any, bool]] = {}  # with whether presence is implicit in its file
        known = (duration_pb2, empty_pb2, struct_pb2, timestamp_pb2, wrappers_pb2)
        try:
            sent = [*references, schema, *(module.DESCRIPTOR.serialized_pb for module in known)]
            files = list(map(FileDescriptorProto.FromString, sent))
        except (DecodeError, RecursionError):
            raise ValueError("it is not a valid Protobuf descriptor") from None
        self._file = files[len(references)]
        for file in (*files, *map(_other_file, _OTHER_TYPES)):  # so no schema can redefine a known type
            implicit = file.syntax == "proto3" or file.options.features.field_presence == FeatureSet.IMPLICIT
            self._add(file.package, file.message_type, file.enum_type, implicit)

    def _add(self, scope: str, messages: Any, enums: Any, implicit: bool) -> None:
        if len(scope) > _MAX_NAME_CHARACTERS or _joined(scope, "").count(".") > MAX_NESTING:
            raise ValueError("it has a name that is too long, or nested too deeply")
        for enum in enums:
            symbols = {value.number: _joined("", value.name) for value in reversed(enum.value)}
            self.enums[_joined(scope, enum.name)] = symbols
        for message in messages:
            name = _joined(scope, message.name)
            self._messages[name] = message, implicit
            self._add(name, message.nested_type, message.enum_type, implicit)

    def name_at(self, indexes: Sequence[int]) -> str:
        """The full name of the message that a record's indexes lead to."""
        name, messages = self._file.package, self._file.message_type
        for index in indexes:
            if not 0 <= index < len(messages):
                raise ValueError(f"it has no message at the record's indexes {list(indexes)}")
            name, messages = _joined(name, messages[index].name), messages[index].nested_type
        return name

    def is_map_entry(self, name: str) -> bool:
        """Whether a message is the key and value of a map."""
        return self._messages[name][0].options.map_entry

    def reachable(self, root: str) -> dict[str, list[Field]]:
        """The fields of a message, and of all that it may hold."""
        found: dict[str, list[Field]] = {}
        waiting, count = [root], 0
        while waiting:
            if (name := waiting.pop()) not in found:
                message, implicit = self._messages[name]
                count += len(message.field)
                if count > MAX_COLUMNS:
                    raise ValueError(f"it has more than {MAX_COLUMNS:,} fields")
                implicit |= message.options.map_entry
                found[name] = [self._field(field, name, implicit) for field in message.field]
                waiting += [field.target for field in found[name] if field.kind == "message"]
        return found

    def _field(self, field: Any, scope: str, implicit: bool) -> Field:
        kind, target = _TYPE_NAMES[field.type], ""
        if field.type_name or kind in ("message", "enum", "group"):
            target = self._resolved(_joined("", field.type_name), scope)
            if target in self._messages and kind != "group":
                kind = "message"
            elif target in self.enums:
                kind = "enum"
            else:
                kind, target = "int32" if kind == "enum" else "unknown", _joined("", field.type_name)
        if presence := field.options.features.field_presence:
            implicit = presence == FeatureSet.IMPLICIT
        oneof = field.oneof_index if field.HasField("oneof_index") else None
        repeated = field.label == FieldDescriptorProto.LABEL_REPEATED
        implicit &= oneof is None and not field.proto3_optional and kind not in ("message", "unknown")
        return Field(_joined("", field.name), field.number, kind, target, repeated, implicit, oneof)

    def _resolved(self, name: str, scope: str) -> str:
        """A type's full name, looked for from the innermost scope outwards."""
        if name.startswith("."):
            return name[1:]
        while scope and not any(_joined(scope, name) in known for known in (self._messages, self.enums)):
            scope = scope.rpartition(".")[0]
        return _joined(scope, name)


def _joined(scope: str | bytes, name: str | bytes) -> str:
    if isinstance(scope, bytes) or isinstance(name, bytes):  # as the library gives what is not UTF-8
        raise ValueError("it has a name that is not UTF-8")
    return f"{scope}.{name}" if scope else name


def _other_file(full_name: str) -> Any:
    package, _, name = full_name.rpartition(".")
    fields = [
        {"name": key, "number": number, "type": f"TYPE_{kind.upper()}"}
        for number, (key, kind) in enumerate(_OTHER_TYPES[full_name].items(), 1)
    ]
    return FileDescriptorProto(
        package=package, syntax="proto3", message_type=[{"name": name, "field": fields}]
    )
