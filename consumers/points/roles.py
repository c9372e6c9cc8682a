"""Reads the columns that are no features: the ids, the split into sides and the groups."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.decode import cells
from consumers.decode.cells import Fault, Mask, shown
from consumers.errors import InputError
from consumers.ids import Ids
from consumers.points.numbers import MISSING, missing, parsed
from consumers.points.table import Column, Rows, Table

# Codes such as 007 and 12e3 are text.
_NUMBER = re.compile(rb"-?(?:0|[1-9]\d{0,99})(?:\.\d{1,99})?(?:[eE][-+]\d{1,3})?")
_BOOLEANS = {b"true": 1, b"false": 0}

Group = Decimal | int | bytes


def read_ids(table: Table, column: Column | None, sides: Sequence[Rows] | None) -> list[Ids]:
    """The ids of each side of a split table, or of all its rows. Without a column, the rows' numbers."""
    if column is None:
        return [Ids.from_integers(rows) for rows in sides or [np.arange(table.height)]]
    values = table.single(column, "the ids; name another with --id")
    table.refuse(column, *cells.id_faults(values, "id"))
    ids = cells.to_ids(values, column.quoted)
    if ids.kinds is None:
        ids = Ids.from_integers(ids.keys.copy())  # the caller may go on to change its own array
    if _first_repeat(ids) is None:
        return [ids] if sides is None else [ids.take(rows) for rows in sides]
    for rows in sides or [np.arange(table.height)]:
        if repeat := _first_repeat(ids.take(rows)):
            earlier, later = (int(rows[at]) for at in repeat)
            raise InputError(
                f"{table.place(later)}, {table.label(column)}: the id {shown(_id_at(ids, later))} is "
                f"repeated from {table.place(earlier)}; each row needs its own, so correct it or pass --id"
            )
    table.warnings.append(
        f"{table.name}: both sides have some of the same ids in {table.label(column)}, "
        "and such rows may be paired with each other"
    )
    return [ids.take(rows) for rows in sides or ()]


def _id_at(ids: Ids, row: int) -> int | str:
    return ids.take(np.array([row])).to_list()[0]


def _first_repeat(ids: Ids) -> tuple[int, int] | None:
    """The earlier and the later row. Equal ids have equal keys, but equal keys may be a coincidence."""
    keys = np.sort(ids.keys)
    if not len(shared := keys[1:][keys[1:] == keys[:-1]]):
        return None
    rows = np.flatnonzero(np.isin(ids.keys, shared))
    seen: dict[str, int] = {}
    for row, name in zip(rows.tolist(), ids.take(rows).to_list(), strict=True):
        if (earlier := seen.setdefault(str(name), row)) != row:
            return earlier, row
    return None


def read_sides(table: Table, column: Column) -> list[Rows]:
    """The rows of the left side, which have 1 or true, and the others."""
    values = table.single(column, "the split")
    numbers = parsed(values, table.find_decimal(table, [column]))
    left, odd = numbers == 1, (numbers != 0) & (numbers != 1)
    if odd.any():
        table.refuse(column, Fault(missing(values), lambda _: "the side is missing; it needs 1 or 0"))
    if left.all() or not left.any():
        rows, side = ("every", "right") if left.any() else ("no", "left")
        raise InputError(
            f"{table.name}: {rows} row has 1 or true in {table.label(column)}, so the {side} side is empty; "
            f"its first value is {shown(cells.value_at(values, 0))}"
        )
    if odd.any():
        row = int(odd.argmax())
        table.warnings.append(
            f"{table.place(row)}, {table.label(column)}: {shown(cells.value_at(values, row))} is not 0, 1, "
            f"true or false; rows with such values ({odd.sum():,}) are on the right side"
        )
    return [np.flatnonzero(left), np.flatnonzero(~left)]


def _by_value(cell: bytes | int | float) -> Group:
    if isinstance(cell, int):
        return cell
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 2**63 else Decimal(repr(cell))
    if _NUMBER.fullmatch(cell):
        return Decimal(cell.decode())
    return _BOOLEANS.get(cell.lower(), cell)


def _distinct(table: Table, column: Column) -> tuple[list[Group], NDArray[np.int32]]:
    """The values of a column, and the index of each row's."""
    values = table.single(column, "the groups")
    table.refuse(column, Fault(cells.absent(values), lambda _: "the group is missing"))
    coded = pc.dictionary_encode(values.view(pa.binary()) if values.type == pa.string() else values)
    groups, codes = list(map(_by_value, coded.dictionary.to_pylist())), cells.view(coded.indices, np.int32)
    words = {at: group for at, group in enumerate(groups) if isinstance(group, bytes)}
    blank = [at for at, word in words.items() if re.fullmatch(MISSING.encode(), word.strip())]
    if blank:  # among names, NA may be Namibia
        rows: Mask = np.isin(codes, blank)
        if len(blank) == len(words):
            table.refuse(
                column, Fault(rows, lambda row: f"the group is missing ({shown(groups[codes[row]])})")
            )
        row = int(rows.argmax())
        table.warnings.append(
            f"{table.place(row)}, {table.label(column)}: {shown(groups[codes[row]])} is read as the name of "
            "a group; if it marks a missing value, delete such rows"
        )
    return groups, codes


def _warn_of_two_spellings(
    columns: Sequence[tuple[Table, Column]], found: Sequence[tuple[list[Group], NDArray[np.int32]]]
) -> None:
    """Of the first two names that differ only in case, Unicode form, blanks or a final full stop."""
    spellings: dict[str, bytes] = {}
    for (table, column), (groups, codes) in zip(columns, found, strict=True):
        for code, name in enumerate(groups):
            if isinstance(name, bytes):
                text = unicodedata.normalize("NFKC", name.decode(errors="surrogateescape")).casefold()
                if (first := spellings.setdefault(" ".join(text.split()).rstrip("."), name)) != name:
                    table.warnings.append(
                        f"{table.place(int((codes == code).argmax()))}, {table.label(column)}: {shown(name)} "
                        f"and {shown(first)} are read as two groups; if they are one, spell them alike"
                    )
                    return


def read_groups(columns: Sequence[tuple[Table, Column]]) -> list[NDArray[np.int32]]:
    """For each table, the number of each row's group. Numbers come first in their order, and then text."""
    found = [_distinct(table, column) for table, column in columns]
    _warn_of_two_spellings(columns, found)
    every = {group for groups, _ in found for group in groups}
    ordered = sorted(every, key=lambda group: (isinstance(group, bytes), group))
    numbers = {group: number for number, group in enumerate(ordered)}
    return [np.array([numbers[group] for group in groups], np.int32)[codes] for groups, codes in found]
