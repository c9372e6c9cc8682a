"""Turns the chosen columns of some records into a batch. All sources use it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Any

import msgpack
import numpy as np
import pyarrow as pa

from consumers.batch import NAMED_BAD_RECORDS, Batch, Removals, Stamps
from consumers.decode import cells
from consumers.decode.cells import Fault, Mask, is_list, shown
from consumers.decode.columns import Columns, FieldPath
from consumers.decode.deletes import DELETED, Deletes
from consumers.decode.events import AMOUNT, OP, UNSTAMPED, Named, Reading, removal_rows
from consumers.decode.lists import field_of, has_lists, spread_columns, spread_values
from consumers.decode.override_rows import OverrideRows
from consumers.decode.times import UnsettledError, to_times
from consumers.errors import InputError
from consumers.ids import Ids

Place = Callable[[int], str]  # from a row's number, counted from 0, to the words that locate it


def column_at(table: pa.Table | pa.RecordBatch, path: FieldPath) -> pa.Array | pa.ChunkedArray:
    """The column that a path leads to; null where a struct above it is null, and lists below a list."""
    column = table.column(path[0])
    for key in path[1:]:
        column = field_of(column, key)
    return column


def broken_rows(causes: Mapping[int, str], rows: int) -> Fault:
    """The fault of the rows that only stand in for records which could not be decoded."""
    mask = np.zeros(rows, np.bool_)
    mask[list(causes)] = True
    return Fault(mask, causes.__getitem__)


def to_batch(
    columns: Columns[pa.Array | pa.ChunkedArray],
    position: int,
    place: Place,
    *,
    quoted: tuple[bool | Mask, bool | Mask] = (True, True),
    decimal: str | None = None,
    faults: Sequence[Fault] = (),
    reading: Reading = UNSTAMPED,
) -> Batch:
    """The edges and removals in columns of equal length; each other row is a bad record.

    `quoted` says, for u and for v, which strings the source typed as strings: none in delimited text.
    `faults` are those that the caller found, and take precedence. A column whose type cannot hold its
    role raises InputError.
    """
    if columns.amount is not None and is_list(columns.amount.type):
        columns = replace(columns, amount=None)
    if reading.lists and any(is_list(column.type) for _, column in columns.items()):
        return _spread_to_batch(columns, position, place, faults, reading)
    try:
        u, v = cells.plain(columns.u, "id"), cells.plain(columns.v, "id")
        weights = None if columns.weight is None else cells.plain(columns.weight, "weight")
        capacities = None if columns.capacity is None else cells.plain(columns.capacity, "capacity")
        times, time_faults = (
            (None, []) if columns.time is None else to_times(columns.time, decimal, reading.times)
        )
        op = None if columns.op is None or columns.op.null_count == len(u) else columns.op
        marked = None if op is None else removal_rows(op, reading.remove_when)
    except InputError as error:
        raise InputError(f"{place(error.row if isinstance(error, UnsettledError) else 0)}: {error}") from None
    of_u, of_v = cells.id_faults(u, "first id"), cells.id_faults(v, "second id")
    weight, of_weight = (
        (np.ones(len(u)), []) if weights is None else cells.to_weights(weights, decimal, reading.weights)
    )
    capacity, of_capacity = (None, []) if capacities is None else cells.to_capacities(capacities, decimal)
    of_numbers, of_op, removes = of_weight + of_capacity, [], np.zeros(len(u), np.bool_)
    stamps = reading.stamps
    if stamps is not None and times is not None:
        stamps = Stamps(times, stamps.sequence)
    deletes = None if columns.deleted is None else Deletes.marked(columns.deleted, place)
    if marked or deletes:
        named = Named(~cells.absent(u), ~cells.absent(v))
    overrides = None
    if marked:
        removes, unknown = marked
        allowing = reading.removing_pairs() if deletes or reading.remove_when else reading
        if removes.any() and reading.remove_when is None:
            try:
                overrides = OverrideRows.read(op, columns.amount, named, decimal, reading.general)
            except InputError as error:
                raise InputError(f"{place(0)}: {error}") from None
        of_op = [
            unknown,
            *named.faults(removes & ~overrides.rows if overrides else removes, allowing.repeats),
        ]
        of_op += overrides.faults if overrides else []
    if deletes:
        deletes = deletes._replace(rows=deletes.rows | removes)
        deletes.require_pairs(u, v, weights)
        deletes.require_numbers(weights, of_weight)
        deletes.require_numbers(capacities, of_capacity)
        if stamps is not None and times is not None:
            deletes.require_order(stamps, time_faults, reading.times.format is None)
        deletes.require_sound([*faults, *of_u, *of_v])
        removes = deletes.rows
    if marked or deletes:
        of_u, of_v = _excused(of_u, removes & ~named.u), _excused(of_v, removes & ~named.v)
        of_numbers = _excused(of_numbers, removes)
    found = [
        fault for fault in (*faults, *of_op, *of_u, *of_v, *of_numbers, *time_faults) if fault.rows.any()
    ]
    if not found and not removes.any() and not (deletes and deletes.messages.any()):
        first, second = cells.to_ids(u, quoted[0]), cells.to_ids(v, quoted[1])
        return Batch(first, second, weight, position, capacity, stamps=stamps)

    bad = cells.any_fault(found, len(u))
    edges, removes, removals = ~bad & ~removes, ~bad & removes, None
    if deletes:
        bad, edges = bad & ~deletes.messages, edges & ~deletes.messages
        # A row that is skipped has still replaced the pair's earlier one.
        removes |= bad & ~cells.any_fault([*of_u, *of_v, *time_faults], len(u))
        removes &= ~(bad & overrides.rows) if overrides else True
    if removes.any():
        targets = Named(named.u[removes], named.v[removes]).targets(
            _ids(u, quoted[0], removes & named.u), _ids(v, quoted[1], removes & named.v)
        )
        removals = Removals(*targets, stamps and stamps.take(removes), place(int(removes.argmax())))
        removals = overrides.marked(removals, removes) if overrides else removals
    bad_rows = np.flatnonzero(bad)
    described = tuple(
        reading.bad_record(row, place(row), next(f.cause(row) for f in found if f.rows[row]), times is None)
        for row in (bad_rows if reading.value_at else bad_rows[:NAMED_BAD_RECORDS]).tolist()
    )
    return Batch(
        _ids(u, quoted[0], edges),
        _ids(v, quoted[1], edges),
        weight[edges],
        position,
        None if capacity is None else capacity[edges],
        len(bad_rows),
        described,
        stamps and stamps.take(edges),
        removals,
    )


def _spread_to_batch(
    columns: Columns[pa.Array | pa.ChunkedArray],
    position: int,
    place: Place,
    faults: Sequence[Fault],
    reading: Reading,
) -> Batch:
    broken = {
        row: fault.cause(row) for fault in reversed(faults) for row in np.flatnonzero(fault.rows).tolist()
    }
    try:
        rows, spread = spread_columns(columns, broken, reading.remove_when)
    except InputError as error:
        raise InputError(f"{place(0)}: {error}") from None
    faults = [broken_rows(spread.broken, len(rows.u))]
    reading = replace(reading.of(spread.records), lists=False)
    places = spread.places(place) if len(rows.u) else place
    return to_batch(rows, position, places, faults=faults, reading=reading)


def _excused(faults: list[Fault], rows: Mask) -> list[Fault]:
    return [Fault(fault.rows & ~rows, fault.cause) for fault in faults]


def _ids(column: pa.Array, quoted: bool | Mask, rows: Mask) -> Ids:
    marks = quoted if isinstance(quoted, bool) else quoted[rows]
    return cells.to_ids(column.filter(cells.from_numpy(rows)), marks)


def _spell(value: object, role: str) -> bytes:
    """A Python value as text that reads back as the same id or number. ValueError if it is neither."""
    if isinstance(value, str):
        return value.encode(errors="surrogatepass")
    if value is None or isinstance(value, bytes):
        return value or b""
    if role == "time" and isinstance(value, date | np.datetime64):
        return str(value).encode()
    if role == "time" and isinstance(value, msgpack.Timestamp):
        milliseconds = value.to_unix_nano() // 10**6
        return str(np.datetime64(milliseconds, "ms") if abs(milliseconds) < 2**53 else value).encode()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool) and role in (OP, DELETED):
        return str(value).lower().encode()
    what = {"u": "first id", "v": "second id"}.get(role, role)
    if isinstance(value, ValueError):  # a parser's stand-in for a field that it could not convert
        raise ValueError(f"the {what} is {value}")
    if isinstance(value, float) and value != value and role in ("u", "v", OP, DELETED):
        return b""
    if isinstance(value, float) and (role in ("u", "v") or (role in (OP, DELETED) and value.is_integer())):
        if not (value.is_integer() and abs(value) < 2**53):
            raise ValueError(f"the {what} {shown(value)} {cells.INEXACT_ID}")
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int | float | Decimal):
        remedy = "; --columns names the lists that hold edges" if isinstance(value, list) else ""
        raise ValueError(f"the {what} is a {type(value).__name__}, not text or a number{remedy}")
    return str(value).encode()


def spell_amount(value: object) -> bytes:
    """Whatever a row has for the number of a capacity record. It is a fault only in such a record."""
    try:
        return b"" if isinstance(value, float) and value != value else _spell(value, AMOUNT)
    except ValueError:
        return ascii(value).encode()


def _spell_alike(values: Sequence[Any], role: str) -> list[bytes] | None:
    """What `_spell` gives for each, far sooner, if they are all of the commonest kinds."""
    kinds = set(map(type, values))
    if kinds == {type(None)}:
        return [b""] * len(values)
    with suppress(ValueError):
        if kinds <= ({int, str} if role in ("u", "v", OP, DELETED) else {int, float, str}):
            return list(map(str.encode, map(str, values)))
    return None


def values_to_batch(
    columns: Columns[Sequence[object]],
    position: int,
    place: Place,
    broken: Mapping[int, str] | None = None,
    reading: Reading = UNSTAMPED,
) -> Batch:
    """Like `to_batch`, for Python values of mixed types, at the cost of Python-level work for each.

    `broken` gives the cause for each row that stands in for a record which could not be decoded.
    """
    causes = dict(broken or {})
    if columns.amount is not None:
        columns = replace(columns, amount=list(map(spell_amount, columns.amount)))
    if reading.lists and has_lists(columns):
        columns, spread = spread_values(columns, causes, reading.remove_when)
        causes, place, reading = spread.broken, spread.places(place), reading.of(spread.records)
    text = {}
    for role, values in columns.items():
        if (alike := _spell_alike(values, role)) is not None:
            text[role] = cells.from_bytes(alike)
            continue
        spelled = []
        for row, value in enumerate(values):
            try:
                spelled.append(_spell(value, role))
            except ValueError as error:
                spelled.append(b"")
                causes.setdefault(row, str(error))
        text[role] = cells.from_bytes(spelled)
    u, v = (np.array([isinstance(x, str | bytes) for x in ids], np.bool_) for ids in (columns.u, columns.v))
    return to_batch(
        Columns(**text), position, place, quoted=(u, v), faults=[broken_rows(causes, len(u))], reading=reading
    )
