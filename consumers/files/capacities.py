"""Reads a capacities file, text or a workbook: an id, a capacity and perhaps a side on each row."""

import re
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from threading import Event
from typing import NamedTuple

from consumers.decode.cells import shown
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files import detect
from consumers.files.formats import sniff
from consumers.files.formats.fields import Dialect, Record, records
from consumers.files.formats.sheet import SheetText
from consumers.files.reader import printable
from consumers.files.text import TextFile
from consumers.ids import canonical_id
from consumers.limits import MAX_CAPACITY

_SIDES = {b"left": 0, b"l": 0, b"u": 0, b"right": 1, b"r": 1, b"v": 1, b"": None}
_WHOLE = re.compile(rb"\+?(\d{1,30})(?:[.,](?!000$)0*)?")  # 3, 3.0 or 3,00; 1,000 may mean either
_SCIENTIFIC = re.compile(rb"\d(?:\.\d{1,30})?[eE]\+?\d\d?")  # R writes 100000 as 1e+05
_NUMBER = re.compile(rb"[-+.,\d][-+.,\deE]*|nan|inf", re.IGNORECASE)


class CapacityRow(NamedTuple):
    """One vertex's capacity."""

    place: str
    id: int | str
    side: int | None  # None: whichever side has this id
    capacity: int


def read_rows(path: Path, warn: Callable[[str], None] | None = None) -> Iterator[CapacityRow]:
    """Without a header the columns are id, capacity, side. A header may name them in any order."""
    try:
        file = _open(path)
        lines = [line for _, line in file.lines()]
    except OSError as error:
        raise InputError(f"cannot read the capacities file {printable(path)}: {error.strerror}") from None
    if file.warnings and warn:  # reworded, since --text-encoding applies only to the log
        warn(
            f"the capacities file {file.name} is not UTF-8, so such bytes are read as Windows-1252; "
            "if its ids are not found, save it as UTF-8"
        )
    declared = re.fullmatch(rb'"?sep=(.)"?[,;]*', lines[0], re.IGNORECASE) if lines else None
    if declared:
        lines[0] = b""
    known = b"\t" if isinstance(file, SheetText) else declared and declared[1]
    delimiter = known or sniff.find_delimiter(lines, ReadOptions(), file.name)
    rows = list(records(b"\n".join([*lines, b""]), 1, Dialect(delimiter, 2), final=True))
    start, id_at, capacity_at, side_at = _find_columns(rows)
    for row in rows[start:]:
        place = file.place(row.line)
        name, capacity, side = (
            row.fields[at] if 0 <= at < len(row.fields) else b"" for at in (id_at, capacity_at, side_at)
        )
        if row.problem or not name or not capacity:
            raise InputError(f"{place}: {row.problem or 'a row needs an id and a capacity'}")
        whole = _whole_number(capacity)
        if whole is None or whole > MAX_CAPACITY:
            raise InputError(
                f"{place}: the capacity {shown(capacity)} is not a whole number from 0 to {MAX_CAPACITY}"
            )
        if side.lower() not in _SIDES:
            raise InputError(f"{place}: the side {shown(side)} is neither left nor right")
        try:
            yield CapacityRow(place, canonical_id(name.decode()), _SIDES[side.lower()], whole)
        except UnicodeDecodeError:
            raise InputError(f"{place}: the id {shown(name)} is not UTF-8") from None


def _whole_number(text: bytes) -> int | None:
    if found := _WHOLE.fullmatch(text):
        return int(found[1])
    if _SCIENTIFIC.fullmatch(text) and (value := Fraction(text.decode())).denominator == 1:
        return value.numerator
    return None


def _open(path: Path) -> TextFile:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError(f"--capacities needs a file, which verify reads again; {printable(path)} is none")
    if not detect.is_workbook(path, ReadOptions()):
        return TextFile(path, size, None)
    sheet = SheetText(path, None, None, Event())
    if sheet.warnings:
        raise InputError(
            f"the capacities workbook {sheet.name} has several sheets, or formulas without a value; "
            "save its sheet of capacities as CSV"
        )
    return sheet


def _find_columns(rows: list[Record]) -> tuple[int, int, int, int]:
    """The first row of data, then the columns of the id, the capacity and the side (-1 for none)."""
    for number, row in enumerate(rows):
        names = [field.strip().lower() for field in row.fields]
        if b"capacity" in names and len(list(filter(None, names))) > 1:
            others = [at for at, name in enumerate(names) if name and name not in (b"capacity", b"side")]
            id_at = names.index(b"id") if b"id" in names else next(iter(others), -1)
            return (
                number + 1,
                id_at,
                names.index(b"capacity"),
                names.index(b"side") if b"side" in names else -1,
            )
        if any(map(_NUMBER.fullmatch, names)):
            break
    first = rows[0].fields if rows else []
    has_header = len(first) > 1 and bool(first[1]) and not any(map(_NUMBER.fullmatch, first))
    return int(has_header), 0, 1, 2
