"""Turns an Avro schema into a parser of records. The only module that needs the extra `avro`."""

import io
import json
from collections.abc import Callable, Sequence
from typing import Any

import fastavro
import numpy as np
from fastavro.read import LOGICAL_READERS

from consumers.decode.cells import shown
from consumers.decode.columns import FieldPath
from consumers.decode.logical import day, moment, scaled
from consumers.kafka.records.schemas import columns_kernel as scan
from consumers.kafka.records.schemas.columns import BulkParser, Leaf, Wanted
from consumers.kafka.records.schemas.columns_kernel import Bytes, Table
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
_STEPS = {  # with the argument, and the kind of leaf
    "boolean": (scan.BITS, 1, "bool"),
    "int": (scan.VARINT, 0, "int64"),
    "long": (scan.VARINT, 0, "int64"),
    "float": (scan.BITS, 4, "float"),
    "double": (scan.BITS, 8, "double"),
    "string": (scan.SIZED, 0, "string"),
    "bytes": (scan.SIZED, 0, "string"),
}
_RESERVED_NAMES = {*_STEPS, "null", "record", "error", "enum", "fixed", "array", "map", "union", "request"}
LOGICAL_READERS.update({f"{kind}-{_OURS}{name}": read for (kind, name), read in _CONVERSIONS.items()})


class AvroParser(BulkParser):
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
        if reserved := self._named.keys() & _RESERVED_NAMES:
            raise ValueError(f"it is not valid Avro (a type is named {min(reserved)})")
        _require_bounded(self._parsed, self._named)

    def __call__(self, body: bytes) -> dict[str, Any]:
        if not isinstance(value := self.any_value(body), dict):
            raise ValueError("the value is not an Avro record")
        return value

    def any_value(self, body: bytes) -> object:
        """What the bytes hold, which in a key need not be a record."""
        stream = io.BytesIO(body)
        try:
            wrapped: Any = fastavro.schemaless_reader(
                stream, self._parsed, handle_unicode_errors="surrogateescape"
            )
        except (EOFError, ValueError, LookupError, ArithmeticError) as error:
            raise ValueError(f"the record does not fit it ({shown(str(error) or 'too short')})") from None
        if stream.tell() != len(body):
            raise ValueError("the record does not fit it (bytes are left over)")
        return wrapped["value"]

    def walk(self, data: Bytes, spans: Table, wanted: Wanted, found: Table) -> bool:
        program = _Program(self._named, wanted)
        program.add(self._parsed["fields"][0]["type"], ())
        steps = np.array(program.steps, np.int64).reshape(-1, 4)
        return scan.walk_avro(data, spans, steps, np.zeros(len(steps), np.int64), found)


class _Program:
    """The steps by which the kernel walks a record."""

    def __init__(self, named: dict[str, Any], wanted: Wanted) -> None:
        self._named, self._wanted = named, wanted
        self.steps: list[list[int]] = []

    def add(self, node: Any, path: FieldPath | None) -> None:
        """The steps for a type. Its path is None within an array or map."""
        if path in self._wanted.strays:
            self._step(scan.REFUSE)
        node = self._named.get(node, {"type": node}) if isinstance(node, str) else node
        if isinstance(node, list):
            return self._add_union(node, path)
        kind, is_leaf = node["type"], path in self._wanted.paths
        if kind == "record":
            names = {field["name"] for field in node["fields"]}
            is_odd = "logicalType" in node or len(names) < len(node["fields"])
            if is_leaf or (is_odd and self._wanted.reaches(path)):
                self._step(scan.REFUSE)
            for field in node["fields"]:
                self.add(field["type"], None if path is None else (*path, field["name"]))
        elif path == () or (kind in ("array", "map") and self._wanted.reaches(path)):
            self._step(scan.REFUSE)
        elif kind in ("array", "map"):
            first, loop = len(self.steps), self._step(scan.ITEM)
            for part in [node["items"]] if kind == "array" else ["string", node["values"]]:
                self.add(part, None)
            self._step(scan.JUMP, first)
            loop[1] = len(self.steps)
        elif kind != "null":
            self._add_scalar(node, path if is_leaf else None)

    def _add_union(self, branches: list[Any], path: FieldPath | None) -> None:
        self._step(scan.UNION, len(branches))
        entries, exits = [self._step(scan.JUMP) for _ in branches], []
        for entry, branch in zip(entries, branches, strict=True):
            entry[1] = len(self.steps)
            self.add(branch, path)
            exits.append(self._step(scan.JUMP))
        for jump in exits:
            jump[1] = len(self.steps)

    def _add_scalar(self, node: dict[str, Any], path: FieldPath | None) -> None:
        action, argument, kind = _STEPS.get(node["type"], (scan.REFUSE, 0, ""))
        symbols = node["symbols"] if node["type"] == "enum" else ()
        if symbols:
            action, argument, kind = scan.VARINT, len(symbols), "enum"
        elif node["type"] == "fixed":
            action, argument, kind = scan.FIXED, node["size"], "string"
        kind = node.get("logicalType", kind).removeprefix(_OURS)
        scale = node.get("scale", 0) if kind == "decimal" else 0
        step = self._step(action if path is None or type(scale) is int else scan.REFUSE, argument)
        if path is not None and type(scale) is int:
            step[2:] = self._wanted.place(path, Leaf(kind, scale, tuple(enumerate(symbols))))

    def _step(self, action: int, argument: int = 0) -> list[int]:
        self.steps.append([action, argument, -1, 0])
        return self.steps[-1]


def _loaded(schema: str) -> Any:
    """The schema with our logical types, and without what only a reader of another schema needs."""

    def plain(node: dict[str, Any]) -> dict[str, Any]:
        if "type" in node and not isinstance(node.get("name", ""), str):
            raise ValueError("a name is not text")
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
        if kind in ("record", "error"):
            return 1 + sum(excess(field["type"], depth + 1) for field in node["fields"])
        if kind in ("array", "map"):
            each = excess(node["items" if kind == "array" else "values"], depth + 1)
            if each > (_VALUES_PER_BYTE if kind == "map" else 0):
                raise ValueError("it has an array or map of items that take no bytes, or almost none")
        elif kind == "fixed":
            if type(node["size"]) is not int or not 0 <= node["size"] < 2**31:
                raise ValueError("it is not valid Avro (a fixed type has no valid size)")
            return 1 - _VALUES_PER_BYTE * node["size"]
        elif kind in named:
            return excess(named[kind], depth)
        return 1 - _VALUES_PER_BYTE * _LEAST_BYTES.get(kind, 1)

    if excess(schema, 0) > _FREE_VALUES:
        raise ValueError(f"it has more than {_FREE_VALUES} fields that take no bytes")
