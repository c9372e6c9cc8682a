"""Turns an Avro schema into a parser of records. The only module that needs the extra `avro`."""

import io
import json
from collections.abc import Callable, Sequence
from typing import Any

import fastavro

from consumers.decode.cells import shown
from consumers.limits import MAX_COLUMNS, MAX_NESTING

# Any other logical type is read as the type beneath it, so a uuid is text.
_LOGICAL_TYPES = (
    "date",
    "decimal",
    "timestamp-millis",
    "timestamp-micros",
    "local-timestamp-millis",
    "local-timestamp-micros",
)


def avro_parser(schema: str, references: Sequence[str]) -> Callable[[bytes], dict[str, Any]]:
    """`references` define the names that it uses. Both it and its parser raise ValueError with the cause."""
    named: dict[str, Any] = {}
    try:
        for reference in references:
            fastavro.parse_schema(_loaded(reference), named)
        # A record of one field has the bytes of that field, and stays parsed, which a bare union does not.
        wrapper = {"type": "record", "name": "_Value", "fields": [{"name": "value", "type": _loaded(schema)}]}
        parsed = fastavro.parse_schema(wrapper, named)
    except Exception as error:  # fastavro raises whatever a malformed schema runs into
        raise ValueError(f"it is not valid Avro ({shown(error)})") from None
    _require_bounded(parsed, named)

    def parse(body: bytes) -> dict[str, Any]:
        stream = io.BytesIO(body)
        try:
            wrapped: Any = fastavro.schemaless_reader(stream, parsed)
        except (EOFError, ValueError, LookupError, ArithmeticError) as error:
            raise ValueError(f"the record does not fit it ({shown(str(error) or 'too short')})") from None
        if stream.tell() != len(body):
            raise ValueError("the record does not fit it (bytes are left over)")
        if not isinstance(wrapped["value"], dict):
            raise ValueError("the value is not an Avro record")
        return wrapped["value"]

    return parse


def _loaded(schema: str) -> Any:
    def plain(node: dict[str, Any]) -> dict[str, Any]:
        if node.get("logicalType") not in _LOGICAL_TYPES:
            node.pop("logicalType", None)
        return node

    return json.loads(schema, object_hook=plain)


def _require_bounded(schema: Any, named: dict[str, Any]) -> None:
    """Refuse a schema under which a short record can exhaust fastavro's stack or memory."""
    types = 0

    def takes_bytes(node: Any, depth: int) -> bool:
        nonlocal types
        types += 1
        if depth > MAX_NESTING:
            raise ValueError(f"it is recursive, or nested more than {MAX_NESTING} deep")
        if types > MAX_COLUMNS:
            raise ValueError(f"it has more than {MAX_COLUMNS:,} types")
        if isinstance(node, str):
            return takes_bytes(named[node], depth) if node in named else node != "null"
        kind = "union" if isinstance(node, list) else node["type"]
        if kind == "union":
            members = node
        elif kind in ("record", "error"):
            members = [field["type"] for field in node["fields"]]
        elif kind in ("array", "map"):
            members = [node["items" if kind == "array" else "values"]]
        else:
            return node["size"] != 0 if kind == "fixed" else kind != "null"
        filled = sum(takes_bytes(member, depth + 1) for member in members) > 0
        if kind == "array" and not filled:
            raise ValueError("it has an array of items that take no bytes")
        return filled or kind in ("union", "map")

    takes_bytes(schema, 0)
