"""Turns one record of a change stream into plain rows: the old one to remove, and the new one to add."""

from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from consumers.decode.cells import shown
from consumers.decode.columns import Columns, FieldPath
from consumers.decode.connect import is_wrapped, unwrapped, with_decimals
from consumers.decode.deletes import DELETES, FILLERS, KEEPS, MARKS, MESSAGE, NO_PAIR, TRUNCATE, WHOLE_ROWS
from consumers.decode.envelopes import KEY, Stream, is_envelope, is_flattened
from consumers.decode.events import OP, REMOVE
from consumers.decode.json_rows import lookup
from consumers.decode.options import ReadOptions
from consumers.errors import InputError, UnexpectedChangeError

Row = dict[str, Any]
Key = Callable[[], object]  # gives the record's key, which is parsed only if it is needed

_NO_OLD_PAIR = f"the update lacks the old row's two ids, so it may have moved the pair. {WHOLE_ROWS}"
_LONE_TOMBSTONE = (
    "the tombstone deletes a row, but has no key that holds the two ids. Keep deletes as records, with "
    f"delete.tombstone.handling.mode=rewrite in Debezium's ExtractNewRecordState. {WHOLE_ROWS}"
)


def with_field(row: Row, path: FieldPath, value: object) -> Row:
    """A copy of a row, with one nested field set."""
    below = row.get(path[0])
    own = with_field(below if isinstance(below, dict) else {}, path[1:], value) if path[1:] else value
    return row | {path[0]: own}


def in_key(key: object, path: FieldPath) -> object:
    """A column's value in a key, whether the column is named as a field of the row or of the key."""
    found = lookup(key, path) if isinstance(key, dict) else None
    return lookup({KEY: key}, path) if found is None and path[0] == KEY else found


def pair_in(key: object, fields: Columns[FieldPath]) -> Sequence[object] | None:
    """The two ids, if a key is an object with both or an array of the two."""
    ids = key if isinstance(key, list) else [in_key(key, fields.u), in_key(key, fields.v)]
    ids = [int(x) if isinstance(x, Decimal) and x.as_tuple().exponent == 0 else x for x in ids]
    return ids if len(ids) == 2 and all(type(x) in (int, str) and x != "" for x in ids) else None


def tombstone_row(key: object, time: str, fields: Columns[FieldPath], options: ReadOptions) -> Row | None:
    """The row that removes the pair which a key names, if it names one. Its time is the key's, or `time`."""
    ids, mark = pair_in(key, fields), fields.deleted or fields.op
    if ids is None or mark is None:
        return None
    values: dict[FieldPath, object] = {}
    if fields.time is not None:
        own = in_key(key, fields.time)
        own = own.isoformat() if isinstance(own, date) else own
        values[fields.time] = own if isinstance(own, int | float | str) else time
    word = options.remove_when[0] if options.remove_when and fields.deleted is None else REMOVE
    values |= {mark: word, fields.u: ids[0], fields.v: ids[1]}
    row: Row = {}
    for path, value in values.items():
        row = with_field(row, path, value)
    # One field may be named as the parent of another.
    return row if all(lookup(row, path) is value for path, value in values.items()) else None


def _is_filler(value: object) -> bool:
    """Whether a cell of an old row may stand for one that the database did not log."""
    return value in (None, "", 0, *FILLERS)


class ChangeRows:
    """Its methods raise InputError for a record that must stop the run, and ValueError for a bad one."""

    def __init__(self, stream: Stream, fields: Columns[FieldPath], options: ReadOptions) -> None:
        self._stream, self._fields, self._options = stream, fields, options
        # Under a time column, a tombstone's own time could place it after the row's next insert.
        self.ignores_tombstones = stream.enveloped or (stream.has_deletes and fields.time is not None)

    def of(self, record: object, key: Key, timestamp: Callable[[], str]) -> list[Row]:
        """The rows of a record, which is None for a tombstone. `timestamp` gives its time in ISO 8601."""
        stream, wrapped, record = self._stream, is_wrapped(record), unwrapped(record)
        if record is None:
            return self._tombstone(key, timestamp)
        if not isinstance(record, dict):
            raise ValueError(f"{shown(record)} is not an object")
        enveloped = is_envelope(record)
        if not stream.changes:
            if enveloped or is_flattened(record, self._options) or (wrapped and not stream.wrapped):
                raise UnexpectedChangeError
            return [self._row(record, {}, key)]
        if record.get(OP) == REMOVE and not (self._options.asked_op or is_flattened(record, self._options)):
            raise InputError("a plain removal cannot be applied within a change stream; keep the two apart")
        return self._change(record, key) if enveloped else self._flattened(self._row(record, {}, key), key)

    def _row(self, row: Row, envelope: Row, key: Key) -> Row:
        row = with_decimals(row)
        row |= {name: envelope.get(name) for name in self._stream.outer}
        if self._stream.keyed and KEY not in row:
            row[KEY] = key()
        return row

    def _marked(self, row: Row, mark: object) -> Row:
        assert self._fields.deleted is not None
        return with_field(row, self._fields.deleted, mark)

    def _tombstone(self, key: Key, timestamp: Callable[[], str]) -> list[Row]:
        stream, fields = self._stream, self._fields
        if self.ignores_tombstones:
            return []
        if row := tombstone_row(key(), timestamp(), fields, self._options):
            return [row]
        if stream.has_deletes:
            return []
        if stream.changes or stream.wrapped:
            raise InputError(_LONE_TOMBSTONE)
        raise ValueError("the record's value is null, and its key names no pair to remove")

    def _flattened(self, row: Row, key: Key) -> list[Row]:
        assert self._fields.deleted is not None
        cells = (row.get(name) for name in dict.fromkeys([self._fields.deleted[0], *MARKS]))
        marks = [str(cell).strip().lower() for cell in cells if cell is not None]
        if unusual := [mark for mark in marks if mark not in (*DELETES, *KEEPS)]:
            return [self._marked(row, unusual[0])]
        if not any(mark in DELETES for mark in marks):
            return [self._marked(row, None)]
        if (old := self._old(row, key, None)) is None:
            raise InputError(NO_PAIR)
        return [old]

    def _change(self, envelope: Row, key: Key) -> list[Row]:
        op, fields = envelope["op"], self._fields
        if op in (TRUNCATE, MESSAGE):
            return [self._marked({}, op)]
        before, after = (
            self._row(row if isinstance(row := envelope.get(name), dict) else {}, envelope, key)
            for name in ("before", "after")
        )
        rows = []
        if op in ("u", "d"):
            old = self._old(before, key, lookup(envelope, ("source", "connector")))
            if old is None and (op == "d" or not self._was_no_edge(before)):
                raise InputError(NO_PAIR if op == "d" else _NO_OLD_PAIR)
            if old is not None and op == "u" and fields.time and _has_no_time(lookup(old, fields.time)):
                old = with_field(old, fields.time, lookup(after, fields.time))
            rows += [] if old is None else [old]
        if op == "u" and None in self._ids(after) and (ids := pair_in(key(), fields)):
            after = self._with_ids(after, ids)  # a minimal image has only the columns that changed
        return rows if op == "d" else [*rows, self._marked(after, None)]

    def _ids(self, row: Row) -> list[object]:
        return [lookup(row, self._fields.u), lookup(row, self._fields.v)]

    def _with_ids(self, row: Row, ids: Sequence[object]) -> Row:
        return with_field(with_field(row, self._fields.u, ids[0]), self._fields.v, ids[1])

    def _has_weight(self, row: Row) -> bool:
        weight = self._fields.weight and lookup(row, self._fields.weight)
        return not _is_filler(weight) and not (isinstance(weight, str) and not weight.strip("0.A="))

    def _was_no_edge(self, row: Row) -> bool:
        """Whether an old row was logged whole, and had a null for an id."""
        named = self._fields.u[0] in row and self._fields.v[0] in row
        return named and None in self._ids(row) and self._has_weight(row)

    def _old(self, row: Row, key: Key, connector: object) -> Row | None:
        """The removal of the pair that a row had, if that can be known."""
        ids, fields = self._ids(row), self._fields
        if any(map(_is_filler, ids)):
            if keyed := pair_in(named := key(), fields):
                row = self._with_ids(row, keyed)
            elif None in ids or "" in ids:
                return None
            else:
                # A value that is not in the primary key shows that the whole row was logged.
                beyond_key = isinstance(named, dict) and any(
                    not _is_filler(cell) and in_key(named, path) is None
                    for cell, path in zip(ids, (fields.u, fields.v), strict=True)
                )
                fills = connector in (None, "") or any(x in str(connector) for x in ("postgres", "yugabyte"))
                if fills and not beyond_key and not self._has_weight(row):
                    return None
        return self._marked(row, REMOVE)


def _has_no_time(value: Any) -> bool:
    return _is_filler(value) or str(value).startswith("1970-01-01")
