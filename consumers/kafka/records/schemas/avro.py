"""Turns an Avro schema into a parser of records. The only module that needs the extra `avro`."""

import io
import json
from collections.abc import Callable, Sequence
from typing import Any

import fastavro
from fastavro.read import LOGICAL_READERS

from consumers.decode.cells import shown
from consumers.kafka.records.schemas.logical import day, moment, scaled
from consumers.limits import MAX_COLUMNS, MAX_NESTING

_OURS = "matchstream-"  # fastavro's table of logical types is shared with the rest of the process
_VALUES_PER_BYTE = 4
_FREE_VALUES = 256  # that a record may hold beyond those
_LEAST_BYTES = {"null": 0, "float": 4, "double": 8}

# By the type beneath and our name. Any other logical type is read as the type beneath it, so a uuid is text.
_CONVERSIONS: dict[tuple[str, str], Callable[..., object]] = {
    ("int", "date"): lambda days, *_: day(days),
    ("long", "millis"): lambda count, *_: moment(1000 * count),
    ("long", "micros"): lambda count, *_: moment(count),
    ("bytes", "decimal"): lambda digits, node, _: scaled(digits, node.get("scale", 0)),
    ("fixed", "decimal"): lambda digits, node, _: scaled(digits, node.get("scale", 0)),
    ("record", "decimal"): lambda parts, *_: scaled(parts.get("value"), parts.get("scale")),
}
_LOGICAL_TYPES = {
    "date": "date",
    "decimal": "decimal",
    "timestamp-millis": "millis",
    "timestamp-micros": "micros",
    "local-timestamp-millis": "millis",
    "local-timestamp-micros": "micros",
    "io.debezium.time.Date": "date",
    "io.debezium.time.Timestamp": "millis",
    "io.debezium.time.MicroTimestamp": "micros",
    "io.debezium.data.VariableScaleDecimal": "decimal",
}
LOGICAL_READERS.update({f"{kind}-{_OURS}{name}": read for (kind, name), read in _CONVERSIONS.items()})


class AvroParser:
    """Gives the dict of a record. Both making and calling one raise ValueError with the cause."""

    def __init__(self, schema: str, references: Sequence[str]) -> None:
        """`references` define the names that the schema uses."""
        self._named: dict[str, Any] = {}
        try:
            for reference in references:
                fastavro.parse_schema(_loaded(reference), self._named)
            # A record of one field has the bytes of that field, and stays parsed, unlike a bare union.
            field = {"name": "value", "type": _loaded(schema)}
            self._parsed: Any = fastavro.parse_schema(
                {"type": "record", "name": "_Value", "fields": [field]}, self._named
            )
        except Exception as error:  # fastavro raises whatever a malformed schema runs into
            raise ValueError(f"it is not valid Avro ({shown(error)})") from None
        _require_bounded(self._parsed, self._named)

    def __call__(self, body: bytes) -> dict[str, Any]:
        stream = io.BytesIO(body)
        try:
            wrapped: Any = fastavro.schemaless_reader(
                stream, self._parsed, handle_unicode_errors="surrogateescape"
            )
        except (EOFError, ValueError, LookupError, ArithmeticError) as error:
            raise ValueError(f"the record does not fit it ({shown(str(error) or 'too short')})") from None
        if stream.tell() != len(body):
            raise ValueError("the record does not fit it (bytes are left over)")
        if not isinstance(wrapped["value"], dict):
            raise ValueError("the value is not an Avro record")
        return wrapped["value"]


def _loaded(schema: str) -> Any:
    """The schema with our logical types, and without what only a reader of another schema needs."""

    def plain(node: dict[str, Any]) -> dict[str, Any]:
        name = _LOGICAL_TYPES.get(str(node.get("logicalType") or node.get("connect.name")), "")
        for key in ("logicalType", "default", "aliases"):
            node.pop(key, None)
        if isinstance(node.get("type"), str) and (node["type"], name) in _CONVERSIONS:
            node["logicalType"] = _OURS + name
        return node

    return json.loads(schema, object_hook=plain)


def _require_bounded(schema: Any, named: dict[str, Any]) -> None:
    """Refuse a schema under which a short record can exhaust fastavro's stack or memory."""
    types = 0

    def excess(node: Any, depth: int) -> int:
        """The most by which the number of values can exceed what their bytes allow."""
        nonlocal types
        types += 1
        if depth > MAX_NESTING:
            raise ValueError(f"it is recursive, or nested more than {MAX_NESTING} deep")
        if types > MAX_COLUMNS:
            raise ValueError(f"it has more than {MAX_COLUMNS:,} types")
        if isinstance(node, list):
            return max((excess(branch, depth + 1) for branch in node), default=0) - _VALUES_PER_BYTE
        kind = node if isinstance(node, str) else node["type"]
        if kind in ("record", "error") and node is not kind:
            return 1 + sum(excess(field["type"], depth + 1) for field in node["fields"])
        if kind in ("array", "map") and node is not kind:
            each = excess(node["items" if kind == "array" else "values"], depth + 1)
            if each > (_VALUES_PER_BYTE if kind == "map" else 0):
                raise ValueError("it has an array or map of items that take no bytes, or almost none")
        elif kind == "fixed" and node is not kind:
            if type(node["size"]) is not int or not 0 <= node["size"] < 2**31:
                raise ValueError("it is not valid Avro (a fixed type has no valid size)")
            return 1 - _VALUES_PER_BYTE * node["size"]
        elif node is kind and kind in named:
            return excess(named[kind], depth)
        return 1 - _VALUES_PER_BYTE * _LEAST_BYTES.get(kind, 1)

    if excess(schema, 0) > _FREE_VALUES:
        raise ValueError(f"it has more than {_FREE_VALUES} fields that take no bytes")
