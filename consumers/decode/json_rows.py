"""Decodes many JSON objects, one edge each, into a batch.

Python's parser defines what a record means. PyArrow reads a run of records in bulk only where it must
give the same answer, so the result never depends on how records are batched.
"""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from consumers.batch import Batch
from consumers.decode.cells import Fault, from_bytes, repeated, shown, to_mask, value_at
from consumers.decode.columns import Columns, FieldPath, fold, names_op
from consumers.decode.conversion import Place, column_at, spell_amount, to_batch, values_to_batch
from consumers.decode.events import CAPACITY, OP, UNSTAMPED, Reading, rows_saying
from consumers.decode.options import ReadOptions
from consumers.decode.override_rows import NO_CAPACITY
from consumers.limits import MAX_NESTING, MAX_RECORD_BYTES

_WEIGHT: FieldPath = ("weight",)
_TYPING_LINES = 256  # how far down a field is looked for, since removals lack some
_STRAY_WEIGHT = "it has a weight, but the first records had none; pass --columns U,V,weight or --unweighted"


def parse_value(record: bytes) -> Any:
    """One JSON value. ValueError, with the cause in a user's words, for anything else."""
    if len(record) > MAX_RECORD_BYTES:
        raise ValueError(f"the record is longer than {MAX_RECORD_BYTES:,} bytes")
    try:
        return json.loads(record.decode(errors="surrogateescape").removeprefix("\ufeff"))
    except json.JSONDecodeError as error:
        problem = f"{error.msg.removesuffix(' at')} at character {error.pos + 1}"
        raise ValueError(f"{shown(record)} is not valid JSON ({problem})") from None
    except (RecursionError, ValueError):
        raise ValueError(f"{shown(record)} is nested too deeply or holds too long a number") from None


def parse_record(record: bytes) -> dict[str, Any]:
    """Likewise, one JSON object."""
    value = parse_value(record)
    if not isinstance(value, dict):
        raise ValueError(f"{shown(record)} is not a JSON object")
    return value


def sample_objects(records: Sequence[bytes]) -> list[dict[str, Any]]:
    """Those of the records that are JSON objects, for `choose_fields`."""
    objects = []
    for record in records:
        try:
            objects.append(parse_record(record))
        except ValueError:
            continue
    return objects


def lookup(record: object, path: FieldPath) -> object:
    """The value that a path leads to, or None. Through a list, it is the list of such values."""
    for key in path:
        if isinstance(record, dict):
            record = record.get(key)
        elif isinstance(record, list):
            record = [element.get(key) if isinstance(element, dict) else None for element in record]
        else:
            return None
    return record


def _first_value(lines: bytes, path: FieldPath) -> object:
    objects = (
        record for line in islice(io.BytesIO(lines), _TYPING_LINES) for record in sample_objects([line])
    )
    return next((value for record in objects if (value := lookup(record, path)) is not None), None)


def _struct(types: Mapping[FieldPath, pa.DataType]) -> pa.StructType:
    """The nested type with these leaves. A path that is both a leaf and a parent is a parent."""
    members = {}
    for key in dict.fromkeys(path[0] for path in types):
        below = {path[1:]: kind for path, kind in types.items() if path[0] == key and len(path) > 1}
        members[key] = _struct(below) if below else types[(key,)]
    return pa.struct(members)


def _count_plain_lines(lines: bytes) -> int | None:
    """The number of lines, if each starts with `{`, ends with `}` and is of modest length and depth.

    In valid JSON no value goes on past `}`, a line break and `{`. So each such line holds at least one
    object, and exactly one if there are as many objects as lines.
    """
    data = np.frombuffer(lines, np.uint8)
    ends = np.flatnonzero(data == ord("\n"))
    starts = np.concatenate(([0], ends[:-1] + 1))
    if (data[starts] != ord("{")).any() or (data[ends - 1] != ord("}")).any():
        return None
    longest = (ends - starts).max()
    if longest > MAX_RECORD_BYTES or b"Inf" in lines.replace(b"Infinity", b"") or b"-NaN" in lines:
        return None  # PyArrow takes Inf and -NaN for numbers
    if longest > 8 * MAX_NESTING:  # PyArrow's parser recurses without a limit
        opened = np.flatnonzero((data | 0x20) == ord("{"))  # `[` too
        if np.diff(np.searchsorted(opened, ends), prepend=0).max() > 4 * MAX_NESTING:
            return None
    return len(ends)


def _may_be_rounded(column: pa.ChunkedArray) -> bool:
    """Whether floats may stand for integers that they cannot hold, as nanoseconds are."""
    return column.type == pa.float64() and not (pc.max(pc.abs(column)).as_py() or 0) < 2**53


def read_typed(lines: bytes, types: Mapping[FieldPath, pa.DataType]) -> pa.Table | None:
    """A row for each line, or None unless each is one object whose fields are null or have these types."""
    if (count := _count_plain_lines(lines) if lines else None) is None:
        return None
    schema = pa.schema(_struct(types))
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(lines),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(lines) + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
    except pa.ArrowInvalid:
        return None
    return table if table.num_rows == count else None


class JsonDecoder:
    """Turns keyed records into batches. It holds no state, so threads may share it.

    In each method `place` locates a record from its index among those given.
    """

    def __init__(
        self,
        fields: Columns[FieldPath],
        options: ReadOptions,
        constants: Mapping[FieldPath, pa.Array] | None = None,
    ) -> None:
        self._constants = constants or {}  # fields that every record is given, each an array of one value
        fields = replace(fields, amount=None)  # it is looked for in each capacity record
        # Any record may have an op, whether or not the first ones did.
        self.fields = (
            fields if fields.op or fields.deleted or names_op(options) else replace(fields, op=(OP,))
        )
        # No weight was seen and none was ruled out: a later one must not be dropped in silence.
        self._refuses_weight = fields.weight is None and options.columns is None and not options.unweighted
        self._refuses_weight &= _WEIGHT not in fields.distinct()

    def decode_records(
        self, records: Sequence[bytes], position: int, place: Place, reading: Reading = UNSTAMPED
    ) -> Batch:
        """A batch from records that should each be one JSON object."""
        lines = b"\n".join([*records, b""])
        if lines.count(b"\n") != len(records):
            lines = b"\n".join([*(record.strip(b" \t\r\n") for record in records), b""])
        batch = self.in_bulk(lines, position, place, reading) if lines.count(b"\n") == len(records) else None
        return self._one_by_one(records, position, place, reading) if batch is None else batch

    def decode_lines(self, lines: bytes, position: int, place: Place, reading: Reading = UNSTAMPED) -> Batch:
        """A batch from JSON Lines that each end with LF. Blank lines are no records, but have an index."""
        batch = self.in_bulk(lines, position, place, reading)
        if batch is not None:
            return batch
        records = [line.strip(b" \t\r") for line in lines.split(b"\n")]
        filled = [index for index, record in enumerate(records) if record]
        return self.decode_records(
            list(filter(None, records)), position, lambda row: place(filled[row]), reading.of(filled)
        )

    def decode_objects(
        self,
        objects: Sequence[object],
        position: int,
        place: Place,
        broken: Mapping[int, str] | None = None,
        reading: Reading = UNSTAMPED,
    ) -> Batch:
        """A batch from dicts of any origin. `broken` gives the cause for each index that holds none."""
        causes = dict(broken or {})
        if self._refuses_weight:
            weighted = (row for row, record in enumerate(objects) if lookup(record, _WEIGHT) is not None)
            causes = dict.fromkeys(weighted, _STRAY_WEIGHT) | causes
        given = {path: [value_at(value, 0)] * len(objects) for path, value in self._constants.items()}
        values: Columns[Sequence[object]] = self.fields.map(
            lambda path: given.get(path) or [lookup(record, path) for record in objects]
        )
        if values.op is not None and reading.remove_when is None and CAPACITY in values.op:
            records = {row: objects[row] for row, op in enumerate(values.op) if op == CAPACITY}
            amounts, lacking = self._amounts(records, len(objects))
            values, causes = replace(values, amount=amounts), dict.fromkeys(lacking, NO_CAPACITY) | causes
        return values_to_batch(values, position, place, causes, reading)

    def _amounts(self, records: Mapping[int, object], rows: int) -> tuple[list[bytes], list[int]]:
        """A column of the numbers of some capacity records, and the rows of those that have not even null."""
        amounts, lacking = [b""] * rows, []
        for row, record in records.items():
            fields = record.items() if isinstance(record, dict) else ()
            if found := [value for key, value in fields if isinstance(key, str) and fold(key) == CAPACITY]:
                amounts[row] = spell_amount(found[0])
            else:
                lacking.append(row)
        return amounts, lacking

    def _one_by_one(self, records: Sequence[bytes], position: int, place: Place, reading: Reading) -> Batch:
        objects: list[object] = []
        broken = {}
        for row, record in enumerate(records):
            try:
                objects.append(parse_record(record))
            except ValueError as error:
                objects.append(None)
                broken[row] = str(error)
        return self.decode_objects(objects, position, place, broken, reading)

    def in_bulk(self, lines: bytes, position: int, place: Place, reading: Reading) -> Batch | None:
        """A batch from lines, or None unless all have the types of the first ones, which PyArrow is told."""
        types = {_WEIGHT: pa.float64()} if self._refuses_weight else {}
        for role, path in reversed(self.fields.items()):
            first = "" if role == OP else _first_value(lines, path)
            whole = role in ("u", "v") or (role == "time" and type(first) is int and abs(first) >= 2**53)
            types[path] = pa.string() if isinstance(first, str) else pa.int64() if whole else pa.float64()
        if (table := read_typed(lines, types)) is None:
            return None
        given = {path: repeated(value, len(table)) for path, value in self._constants.items()}
        columns = self.fields.map(lambda path: given[path] if path in given else column_at(table, path))
        if any(pa.types.is_struct(column.type) for _, column in columns.items()):
            return None
        if columns.time is not None and _may_be_rounded(columns.time):
            return None
        has_ops = columns.op is not None and columns.op.null_count < len(table) and not reading.remove_when
        if has_ops and (sets := np.flatnonzero(rows_saying(columns.op, CAPACITY)).tolist()):
            split = lines.split(b"\n")
            records = {row: next(iter(sample_objects([split[row]])), None) for row in sets}
            amounts, lacking = self._amounts(records, len(table))
            if lacking:
                return None
            columns = replace(columns, amount=from_bytes(amounts))
        faults = []
        if self._refuses_weight:
            faults.append(
                Fault(to_mask(table["weight"].combine_chunks().is_valid()), lambda _: _STRAY_WEIGHT)
            )
        return to_batch(columns, position, place, faults=faults, reading=reading)
