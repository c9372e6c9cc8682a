"""Turns a partition's records, in any mix of formats, into batches in log order."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise, repeat
from operator import contains, itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from consumers.batch import BadRecord, Batch, Stamps
from consumers.decode.cells import from_bytes, from_numpy
from consumers.decode.change_decoder import ChangeDecoder
from consumers.decode.change_rows import tombstone_row
from consumers.decode.columns import Columns
from consumers.decode.conversion import Place, to_batch, values_to_batch
from consumers.decode.envelopes import refuse_changes, refuse_changes_in
from consumers.decode.events import Reading
from consumers.decode.json_rows import JsonDecoder
from consumers.decode.options import ReadOptions
from consumers.ids import Ids
from consumers.kafka.client.chunk import Chunk
from consumers.kafka.records.bulk import decode_in_bulk
from consumers.kafka.records.changes import decode_changes, decode_typed_changes, timestamp_of
from consumers.kafka.records.formats import (
    ARRAY,
    JSON,
    MAP,
    PACKED,
    Parsers,
    formats_of,
    json_texts,
    parse_single,
)
from consumers.kafka.records.keys import parse_key
from consumers.kafka.records.layout import NO_SLOT, WEIGHT_SLOT, Layout
from consumers.kafka.records.packed import NAMES, Column, unpack, unpack_one
from consumers.kafka.records.schemas.columns import BulkParser
from consumers.limits import MAX_RECORD_BYTES

_PARSED_TOGETHER = 1024  # records of Avro or Protobuf, each of which may have far more fields than bytes
_STRAY_WEIGHT = "it has a weight, but the first records had none; pass --columns u,v,weight or --unweighted"


class RecordDecoder:
    """Decodes each run of like records in bulk. It holds no state, so threads may share it."""

    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        self._layout, self._unstamped = layout, Reading.under(options)
        self._options = options = layout.options or options
        self._keyed = JsonDecoder(layout.fields, options)
        self._changes = ChangeDecoder(layout.stream, layout.fields, options) if layout.stream else None

    def decode(
        self, chunk: Chunk, partition: str, stamped: bool = False, parsers: Parsers | None = None
    ) -> list[Batch]:
        """At least one batch; the last is at the chunk's position. `parsers` covers the chunk's schemas."""
        reading = self._reading(chunk, stamped)
        if not len(chunk):
            return [self._without_edges(chunk.position, reading)]
        whole = decode_in_bulk(chunk, self._layout, self._keyed.fields, partition, reading, parsers)
        if whole is None and self._changes and parsers:
            whole = decode_typed_changes(self._changes, chunk, partition, reading, parsers)
        if whole is not None:
            return [whole]
        values: list[Any] = chunk.values.to_pylist()
        for at, key in () if self._changes else chunk.null_keys().items():
            values[at] = self._as_removal(parse_key(key, parsers), timestamp_of(chunk, at))
        offsets = [*chunk.offsets.tolist(), chunk.position]
        formats = formats_of(values)
        families = np.where(formats == MAP, JSON, formats)
        cuts = [0, *(np.flatnonzero(np.diff(families)) + 1).tolist(), len(values)]
        if any(isinstance(parser, BulkParser) for parser in (parsers or {}).values()):
            cuts = sorted({*cuts, *range(0, len(values), _PARSED_TOGETHER)})
        batches: list[Batch] = []
        for start, end in pairwise(cuts):

            def place(row: int, start: int = start) -> str:
                return f"{partition} offset {offsets[start + row]}"

            run, reached, own = values[start:end], offsets[end], reading.of(slice(start, end))
            if formats[start] == PACKED:
                batches += self._packed(run, offsets[start : end + 1], place, own)
            elif formats[start] == ARRAY:
                batches.append(self._arrays(run, reached, place, own))
            elif self._changes:
                batches.append(decode_changes(self._changes, chunk, start, run, reached, place, own, parsers))
            else:
                batches.append(self._objects(run, formats[start:end], reached, place, own, parsers))
        return batches

    def _as_removal(self, key: object, timestamp: str) -> bytes | None:
        """A tombstone, respelled as the JSON record that removes the pair which its key names, if any."""
        row = tombstone_row(key, timestamp, self._keyed.fields, self._options)
        return None if row is None else json.dumps(row).encode()

    def _reading(self, chunk: Chunk, stamped: bool) -> Reading:
        if not stamped:
            return self._unstamped
        stamps = Stamps(chunk.timestamps.clip(0), chunk.offsets)
        return replace(
            self._unstamped,
            stamped=True,
            stamps=stamps,
            value_at=lambda at: chunk.values[int(chunk.offsets.searchsorted(at))].as_py(),
        )

    def _without_edges(self, position: int, reading: Reading, *bad: BadRecord) -> Batch:
        none = np.empty(0, np.int64)
        capacity = None if self._layout.fields.capacity is None else none
        stamps = reading.of(slice(0)).stamps
        return Batch(Ids(none), Ids(none), np.empty(0), position, capacity, len(bad), bad, stamps)

    def _objects(
        self,
        values: list[Any],
        formats: Any,
        position: int,
        place: Place,
        reading: Reading,
        parsers: Parsers | None,
    ) -> Batch:
        if (formats == JSON).all() and (texts := json_texts(values, parsers)):
            batch = self._keyed.decode_records(texts, position, place, reading)
            refuse_changes_in(b"".join(texts), texts, batch.skipped, self._options, place)
            return batch
        objects, broken = _parse_all(values, bool((formats == MAP).all()), parsers)
        refuse_changes(objects, self._options, place)
        fields = self._keyed.fields
        if fields.op is not None and not _any_has(objects, fields.op[0]):
            fields = replace(fields, op=None)
        stray = self._layout.refuses_weight and _any_has(objects, "weight")
        columns = None if stray else _uniform_columns(objects, fields)
        whole = None if columns is None else to_batch(columns, position, place, reading=reading)
        if whole is None or (whole.skipped and fields.op):  # those columns lack a capacity record's number
            return self._keyed.decode_objects(objects, position, place, broken, reading)
        return whole

    def _arrays(self, values: list[Any], position: int, place: Place, reading: Reading) -> Batch:
        rows, broken = _parse_all(values, True)
        rows = [row or [] for row in rows] if broken else rows
        if self._refuses_slot() and max(map(len, rows)) > WEIGHT_SLOT:
            stray = (at for at, row in enumerate(rows) if _cell(row, WEIGHT_SLOT) is not None)
            broken |= dict.fromkeys(stray, _STRAY_WEIGHT)
        slots = self._layout.slots
        columns = None if broken else _uniform_columns(rows, slots.map(lambda slot: (slot,)))
        if columns is None:
            cells: Columns[Sequence[object]] = slots.map(lambda slot: [_cell(row, slot) for row in rows])
            return values_to_batch(cells, position, place, broken, reading)
        return to_batch(columns, position, place, reading=reading)

    def _refuses_slot(self) -> bool:
        return self._layout.refuses_weight and WEIGHT_SLOT not in self._layout.slots.distinct()

    def _packed(
        self, values: list[bytes], offsets: list[int], place: Place, reading: Reading
    ) -> Iterator[Batch]:
        """Neighbours whose columns have the same types share a batch. `offsets` has one more, the end."""
        tables: dict[int, Columns[Column]] = {}
        broken = {}
        for at, value in enumerate(values):
            try:
                tables[at] = self._chosen(unpack(value))
            except ValueError as error:
                broken[at] = str(error)

        def types(at: int) -> object:
            return at if at in broken else tables[at].map(lambda column: column.values.type)

        for _, group in groupby(range(len(values)), types):
            members = list(group)
            first, position = members[0], offsets[members[-1] + 1]
            if first in broken:
                bad = reading.bad_record(first, place(first), broken[first], self._layout.slots.time is None)
                yield self._without_edges(position, reading, bad)
            else:
                yield _joined({at: tables[at] for at in members}, position, place, reading)

    def _chosen(self, columns: list[Column | None]) -> Columns[Column]:
        if self._refuses_slot() and columns[WEIGHT_SLOT] is not None:
            raise ValueError(_STRAY_WEIGHT)

        def column_in(slot: int) -> Column:
            column = _cell(columns, slot)
            if slot == NO_SLOT:
                raise ValueError("a packed record holds no times; leave out --time-column")
            if column is None:
                remedy = "; pass --unweighted to give every edge weight 1" if slot == WEIGHT_SLOT else ""
                raise ValueError(f"the packed record has no column {_cell(NAMES, slot) or slot + 1}{remedy}")
            return column

        return self._layout.slots.map(column_in)


def _any_has(objects: list[Any], key: str) -> bool:
    return any(map(contains, filter(None, objects), repeat(key)))


def _cell(row: Sequence[Any], slot: int) -> Any:
    return row[slot] if slot < len(row) else None


def _joined(tables: dict[int, Columns[Column]], position: int, place: Place, reading: Reading) -> Batch:
    """One batch from packed records of like types, keyed by their index for `place`."""
    indexes = list(tables)
    starts = np.cumsum([0, *(len(table.u.values) for table in tables.values())])

    def place_of_row(row: int) -> str:
        member = int(np.searchsorted(starts, row, "right")) - 1
        return f"{place(indexes[member])} edge {row - starts[member] + 1}"

    roles = [role for role, _ in tables[indexes[0]].items()]
    parts = {role: [getattr(table, role) for table in tables.values()] for role in roles}
    columns = Columns(**{role: pa.concat_arrays([part.values for part in parts[role]]) for role in roles})
    u, v = (np.concatenate([part.quoted for part in parts[role]]) for role in ("u", "v"))
    if reading.stamped:
        reading = reading.of(np.repeat(indexes, np.diff(starts)))
    return to_batch(columns, position, place_of_row, quoted=(u, v), reading=reading)


def _parse_all(
    values: list[Any], all_msgpack: bool, parsers: Parsers | None = None
) -> tuple[list[Any], dict[int, str]]:
    """Each record's dict or list, or None; and the cause for each None."""
    if all_msgpack and max(map(len, values)) <= MAX_RECORD_BYTES:
        try:
            return list(map(unpack_one, values)), {}
        except ValueError:
            pass  # find out which
    parsed, broken = [], {}
    for row, value in enumerate(values):
        try:
            parsed.append(parse_single(value, parsers))
        except ValueError as error:
            parsed.append(None)
            broken[row] = str(error)
    return parsed, broken


def _uniform_columns(rows: list[Any], paths: Columns[Any]) -> Columns[pa.Array] | None:
    """The rows' cells as Arrow columns, if each column is whole and all int64, all float or all text."""

    def column(path: tuple[str | int, ...]) -> pa.Array:
        cells = rows
        for key in path:
            cells = list(map(itemgetter(key), cells))
        kinds = set(map(type, cells))
        if kinds == {int} or kinds == {float}:
            return from_numpy(np.array(cells, np.int64 if kinds == {int} else np.float64))
        return from_bytes(list(map(str.encode, cells)))

    try:
        return paths.map(column)
    except (LookupError, TypeError, OverflowError, UnicodeError):
        return None
