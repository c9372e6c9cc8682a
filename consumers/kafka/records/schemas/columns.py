"""Reads chosen fields of many Avro or Protobuf records as columns, with no Python object for each.

The libraries define what a record means. This answers only where it must agree with them.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.decode.cells import from_bytes, from_numpy
from consumers.decode.columns import FieldPath
from consumers.decode.deletes import DELETED
from consumers.kafka.client.chunk import bytes_of, pieces
from consumers.kafka.records.schemas.columns_kernel import (
    LEAF,
    NUMBER,
    SECOND,
    SIZE,
    Bytes,
    Table,
    read_unscaled,
)
from consumers.kafka.records.schemas.framing import PREFIX_BYTES, SchemaId, rows_by_schema
from consumers.limits import MAX_RECORD_BYTES

_MICROSECONDS = {"date": 86_400_000_000, "millis": 1000, "micros": 1, "timestamp": 1_000_000}
_YEARS = (-62_135_596_800 * 10**6, 253_402_300_800 * 10**6)  # 1 to 9999, in microseconds
_ROLES = {"decimal": {"weight", "capacity"}, "bool": {DELETED}} | {kind: {"time"} for kind in _MICROSECONDS}
_EXACT_POWERS = np.array([float(10**scale) for scale in range(23)])  # so a quotient is rounded only once


class Leaf(NamedTuple):
    """How the bits or bytes that a kernel found become a value."""

    kind: str  # a Protobuf scalar type, "enum", "decimal", or a key of _MICROSECONDS
    scale: int | None = None  # of a decimal, unless each has its own
    symbols: tuple[tuple[int, str], ...] = ()


@dataclass
class Wanted:
    """The paths to find, and the leaves that they have in the schemas so far."""

    paths: list[FieldPath]
    strays: Collection[object]  # at which to decline
    leaves: dict[Leaf, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.parents = {path[:depth] for path in self.paths for depth in range(len(path))}

    def reaches(self, path: FieldPath | None) -> bool:
        """Whether a path is wanted, or leads to one that is."""
        return path in self.parents or path in self.paths

    def place(self, path: FieldPath, leaf: Leaf) -> tuple[int, int]:
        """The numbers of a column and a leaf."""
        return self.paths.index(path), self.leaves.setdefault(leaf, len(self.leaves) + 1)


class BulkParser(ABC):
    """A parser of single records that can also walk many in a kernel."""

    @abstractmethod
    def __call__(self, body: bytes) -> dict[str, Any]:
        """The dict of what follows a record's schema id. ValueError with the cause if it has none."""

    @abstractmethod
    def walk(self, data: Bytes, spans: Table, wanted: Wanted, found: Table) -> bool:
        """Fill `found` for each span: a row, and the start and stop of its body. False to decline."""


def read_framed(
    values: pa.Array,
    roles: Iterable[tuple[str, FieldPath]],
    parsers: Mapping[SchemaId, object],
    strays: Collection[object] = (),
) -> dict[Any, pa.Array] | None:
    """For each role's path a column, which is null where a record has nothing.

    None unless each value is plainly valid Avro or Protobuf, and each column has one type, fit for its roles.
    None too if a schema has one of `strays`, which are paths too.
    """
    roles, groups = list(roles), rows_by_schema(values)
    data, bounds = bytes_of(values)
    wanted = Wanted(list(dict.fromkeys(path for _, path in roles)), strays)
    if sum(map(len, groups.values())) < len(values) or np.diff(bounds).max() > MAX_RECORD_BYTES:
        return None
    if wanted.parents.intersection(wanted.paths):
        return None
    found = np.zeros((len(wanted.paths), 4, len(values)), np.int64)
    for schema, rows in groups.items():
        parser, prefix = parsers.get(schema), PREFIX_BYTES[not isinstance(schema, int)]
        spans = np.stack([rows, bounds[rows] + prefix, bounds[rows + 1]], axis=1, dtype=np.int64)
        if not (isinstance(parser, BulkParser) and parser.walk(data, spans, wanted, found)):
            return None
    try:
        return {
            path: _column(data, own, list(wanted.leaves), {role for role, each in roles if each == path})
            for path, own in zip(wanted.paths, found, strict=True)
        }
    except ValueError:  # Arrow's refusals too
        return None


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("the library must read this column")


def _column(data: Bytes, found: Table, leaves: list[Leaf], roles: set[str]) -> pa.Array:
    valid, number = found[LEAF] > 0, found[LEAF].max()
    if not number:
        return pa.nulls(len(valid), pa.string())
    leaf = leaves[number - 1]
    _require(((found[LEAF] == number) == valid).all() and roles <= _ROLES.get(leaf.kind, roles))
    if leaf.kind == "string":
        text = pieces(data, found[NUMBER], np.where(valid, found[SIZE], -1)).view(pa.string())
        text.validate(full=True)
        return text
    if leaf.kind == "enum":
        numbers = np.array([number for number, _ in leaf.symbols], np.int64)
        codes = numbers.searchsorted(sent := found[NUMBER].astype(np.int32))
        _require(len(numbers) and (numbers.take(codes, mode="clip") == sent)[valid].all())
        symbols = from_bytes([symbol.encode() for _, symbol in leaf.symbols])
        return symbols.take(_with_nulls(codes, valid))
    if leaf.kind == "decimal":
        return _with_nulls(_decimals(data, found, leaf), valid)
    if leaf.kind in _MICROSECONDS:
        return _with_nulls(_microseconds(found, leaf), valid).view(pa.timestamp("us"))
    return _with_nulls(_numbers(found[NUMBER], leaf.kind), valid)


def _numbers(bits: Table, kind: str) -> NDArray[Any]:
    if kind in ("int32", "sfixed32"):
        return bits.astype(np.int32).astype(np.int64)
    if kind in ("uint32", "fixed32"):
        return bits & 0xFFFFFFFF
    if kind in ("sint32", "sint64"):
        bits = bits & 0xFFFFFFFF if kind == "sint32" else bits
        return (bits.view(np.uint64) >> 1).view(np.int64) ^ -(bits & 1)
    if kind == "float":
        with np.errstate(invalid="ignore"):
            return bits.astype(np.uint32).view(np.float32).astype(np.float64)
    if kind == "bool":
        return bits != 0
    _require(kind not in ("uint64", "fixed64") or bits.min() >= 0)
    return bits.view(np.float64 if kind == "double" else np.int64).copy()


def _decimals(data: Bytes, found: Table, leaf: Leaf) -> NDArray[np.float64]:
    scales = found[SECOND].astype(np.int32) if leaf.scale is None else np.array(leaf.scale)
    unscaled = np.empty(found.shape[1], np.int64)
    _require(scales.min() >= 0 and scales.max() < len(_EXACT_POWERS))
    _require(read_unscaled(data, found[NUMBER], found[SIZE], unscaled))
    return unscaled / _EXACT_POWERS[scales]


def _microseconds(found: Table, leaf: Leaf) -> Table:
    unit, counts, nanoseconds = _MICROSECONDS[leaf.kind], found[NUMBER], found[SECOND]
    _require(int(counts.min()) * unit >= _YEARS[0] and int(counts.max()) * unit < _YEARS[1])
    _require(nanoseconds.min() >= 0 and nanoseconds.max() < 10**9)
    return counts * unit + nanoseconds // 1000


def _with_nulls(numbers: NDArray[Any], valid: NDArray[np.bool_]) -> pa.Array:
    whole = from_numpy(numbers)
    bitmap = None if valid.all() else from_numpy(valid).buffers()[1]
    return pa.Array.from_buffers(whole.type, len(whole), [bitmap, whole.buffers()[1]])
