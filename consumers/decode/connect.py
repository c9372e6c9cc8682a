"""Kafka Connect's JSON: the wrapper of a schema and a payload, and the types that a schema explains."""

import base64
from contextlib import suppress
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from consumers.decode.columns import FieldPath
from consumers.decode.logical import scaled
from consumers.limits import MAX_NESTING

DECIMAL = "org.apache.kafka.connect.data.Decimal"

_DAY = 86_400 * 10**9
# Nanoseconds in each type's unit. A ZonedTimestamp is ISO 8601 already.
_TIME_UNITS = {
    "org.apache.kafka.connect.data.Date": _DAY,
    "org.apache.kafka.connect.data.Timestamp": 10**6,
    "io.debezium.time.Date": _DAY,
    "io.debezium.time.Timestamp": 10**6,
    "io.debezium.time.MicroTimestamp": 10**3,
    "io.debezium.time.NanoTimestamp": 1,
}
_EPOCH = datetime(1970, 1, 1)
_MAX_SCALE = 1000
_DECIMAL_PARTS = {"scale", "value", "precision"}


def is_wrapped(record: object) -> bool:
    """Whether a record is what Connect's JSON converter writes under schemas.enable."""
    if not (isinstance(record, dict) and len(record) == 2 and "payload" in record and "schema" in record):
        return False
    return record["schema"] is None or (isinstance(record["schema"], dict) and "type" in record["schema"])


def unwrapped(record: Any) -> Any:
    """The payload with its decimals and times decoded, or the record itself if it has no wrapper."""
    return _typed(record["payload"], record["schema"], 0) if is_wrapped(record) else record


def schema_at(schema: Any, path: FieldPath) -> dict[str, Any]:
    """The schema of a nested field, which is empty if there is none."""
    for name in path:
        schema = _members(schema).get(name)
    return schema if isinstance(schema, dict) else {}


def is_time(schema: dict[str, Any]) -> bool:
    """Whether the schema's integers count days, or parts of a second."""
    return str(schema.get("name")) in _TIME_UNITS


def scale_of(schema: dict[str, Any]) -> object:
    """The scale that a decimal's schema gives."""
    parameters = schema.get("parameters")
    return parameters.get("scale") if isinstance(parameters, dict) else None


def to_decimal(unscaled: object, scale: Any) -> Decimal | int | None:
    """From big-endian two's complement, as bytes or in Base64. None if it is no such thing."""
    with suppress(ValueError, TypeError, OverflowError):
        data = base64.b64decode(unscaled, validate=True) if isinstance(unscaled, str) else unscaled
        places = int(scale)
        if abs(places) <= _MAX_SCALE and isinstance(number := scaled(data, places), Decimal) and data:
            return number if places > 0 else int(number)
    return None


def with_decimals(row: dict[str, Any]) -> dict[str, Any]:
    """A copy, in which each decimal that carries its own scale is a number. These need no schema."""
    row = dict(row)
    for name, cell in row.items():
        if type(cell) is dict and cell.keys() <= _DECIMAL_PARTS:
            value = cell.get("value")
            number = to_decimal(value, cell.get("scale", 0 if isinstance(value, bytes) else None))
            row[name] = cell if number is None else number
    return row


def _members(schema: Any) -> dict[str, Any]:
    fields = schema.get("fields") if isinstance(schema, dict) else None
    if not isinstance(fields, list):
        return {}
    return {str(field.get("field")): field for field in fields if isinstance(field, dict)}


def _typed(value: Any, schema: Any, depth: int) -> Any:
    """A value that does not fit its type is null, so that it spoils a record only if it is used."""
    if not isinstance(schema, dict) or depth > MAX_NESTING:
        return value
    if isinstance(value, dict):
        members = _members(schema)
        return {name: _typed(cell, members.get(name), depth + 1) for name, cell in value.items()}
    if isinstance(value, list):
        return [_typed(cell, schema.get("items"), depth + 1) for cell in value]
    if isinstance(value, str) and schema.get("name") == DECIMAL:
        return to_decimal(value, scale_of(schema))
    if type(value) is int and is_time(schema):
        with suppress(OverflowError):
            return _EPOCH + timedelta(microseconds=value * _TIME_UNITS[schema["name"]] // 1000)
        return None
    return value
