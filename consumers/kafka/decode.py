"""Turns a partition's records, in any mix of formats, into batches in log order."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise, repeat
from operator import contains, itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from consumers.batch import BadRecord, Batch
from consumers.cells import from_bytes, from_numpy
from consumers.columns import Columns, Place, to_batch, values_to_batch
from consumers.ids import Ids
from consumers.json_rows import JsonDecoder
from consumers.kafka.chunk import Chunk
from consumers.kafka.formats import ARRAY, JSON, MAP, PACKED, formats_of, parse_single
from consumers.kafka.layout import WEIGHT_SLOT, Layout
from consumers.kafka.packed import NAMES, Column, unpack, unpack_one
from consumers.limits import MAX_RECORD_BYTES
from consumers.options import ReadOptions

_STRAY_WEIGHT = "it has a weight, but the first records had none; pass --columns u,v,weight or --unweighted"


class RecordDecoder:
    """Decodes each run of like records in bulk. It holds no state, so threads may share it."""

    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        self._layout = layout
        self._keyed = JsonDecoder(layout.fields, options)

    def decode(self, chunk: Chunk, partition: str) -> list[Batch]:
        """At least one batch; the last is at the chunk's position."""
        if not chunk.values:
            return [self._without_edges(chunk.position)]
        values: list[Any] = chunk.values
        offsets = [*chunk.offsets, chunk.position]
        formats = formats_of(values)
        families = np.where(formats == MAP, JSON, formats)
        cuts = [0, *(np.flatnonzero(np.diff(families)) + 1).tolist(), len(values)]
        batches: list[Batch] = []
        for start, end in pairwise(cuts):

            def place(row: int, start: int = start) -> str:
                return f"{partition} offset {offsets[start + row]}"

            run, reached = values[start:end], offsets[end]
            if formats[start] == PACKED:
                batches += self._packed(run, offsets[start : end + 1], place)
            elif formats[start] == ARRAY:
                batches.append(self._arrays(run, reached, place))
            else:
                batches.append(self._objects(run, formats[start:end], reached, place))
        return batches

    def _without_edges(self, position: int, *bad: BadRecord) -> Batch:
        none = np.empty(0, np.int64)
        capacity = None if self._layout.fields.capacity is None else none
        return Batch(Ids(none), Ids(none), np.empty(0), position, capacity, len(bad), bad)

    def _objects(self, values: list[Any], formats: Any, position: int, place: Place) -> Batch:
        if (formats == JSON).all() and all(values) and min(values)[0] != 0:  # no null, no registry framing
            return self._keyed.decode_records(values, position, place)
        objects, broken = _parse_all(values, bool((formats == MAP).all()))
        stray = self._layout.refuses_weight and any(map(contains, filter(None, objects), repeat("weight")))
        columns = None if stray else _uniform_columns(objects, self._layout.fields)
        if columns is None:
            return self._keyed.decode_objects(objects, position, place, broken)
        return to_batch(columns, position, place)

    def _arrays(self, values: list[Any], position: int, place: Place) -> Batch:
        rows, broken = _parse_all(values, True)
        rows = [row or [] for row in rows] if broken else rows
        if self._refuses_slot() and max(map(len, rows)) > WEIGHT_SLOT:
            stray = (at for at, row in enumerate(rows) if _cell(row, WEIGHT_SLOT) is not None)
            broken |= dict.fromkeys(stray, _STRAY_WEIGHT)
        slots = self._layout.slots
        columns = None if broken else _uniform_columns(rows, slots.map(lambda slot: (slot,)))
        if columns is None:
            cells: Columns[Sequence[object]] = slots.map(lambda slot: [_cell(row, slot) for row in rows])
            return values_to_batch(cells, position, place, broken)
        return to_batch(columns, position, place)

    def _refuses_slot(self) -> bool:
        return self._layout.refuses_weight and self._layout.slots.capacity != WEIGHT_SLOT

    def _packed(self, values: list[bytes], offsets: list[int], place: Place) -> Iterator[Batch]:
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
                yield self._without_edges(position, BadRecord(place(first), broken[first]))
            else:
                yield _joined({at: tables[at] for at in members}, position, place)

    def _chosen(self, columns: list[Column | None]) -> Columns[Column]:
        if self._refuses_slot() and columns[WEIGHT_SLOT] is not None:
            raise ValueError(_STRAY_WEIGHT)

        def column_in(slot: int) -> Column:
            column = _cell(columns, slot)
            if column is None:
                remedy = "; pass --unweighted to give every edge weight 1" if slot == WEIGHT_SLOT else ""
                raise ValueError(f"the packed record has no column {_cell(NAMES, slot) or slot + 1}{remedy}")
            return column

        return self._layout.slots.map(column_in)


def _cell(row: Sequence[Any], slot: int) -> Any:
    return row[slot] if slot < len(row) else None


def _joined(tables: dict[int, Columns[Column]], position: int, place: Place) -> Batch:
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
    return to_batch(columns, position, place_of_row, quoted=(u, v))


def _parse_all(values: list[Any], all_msgpack: bool) -> tuple[list[Any], dict[int, str]]:
    """Each record's dict or list, or None; and the cause for each None."""
    if all_msgpack and max(map(len, values)) <= MAX_RECORD_BYTES:
        try:
            return list(map(unpack_one, values)), {}
        except ValueError:
            pass  # find out which
    parsed, broken = [], {}
    for row, value in enumerate(values):
        try:
            parsed.append(parse_single(value))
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
