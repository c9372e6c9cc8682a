"""Reads a capacities file, text or a workbook: an id, a capacity and perhaps a side on each row."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from threading import Event

from consumers.decode.capacities import CapacityRow, Layout, to_row
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files import detect
from consumers.files.formats import sniff
from consumers.files.formats.fields import Dialect, Record, records
from consumers.files.formats.sheet import SheetText
from consumers.files.reader import printable
from consumers.files.text import TextFile

_NUMBER = re.compile(rb"[-+.,\d][-+.,\deE]*|nan|inf", re.IGNORECASE)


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
    start, layout = _find_columns(rows)
    if warn:
        filled = sorted({at for row in rows[start:] for at, field in enumerate(row.fields) if field})
        for warning in layout.unused(_names(rows[start - 1]) if start else [], filled, file.name):
            warn(warning)
    for row in rows[start:]:
        place = file.place(row.line)
        if row.problem:
            raise InputError(f"{place}: {row.problem}")
        yield to_row(place, *(row.fields[at] if 0 <= at < len(row.fields) else b"" for at in layout))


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


def _names(row: Record) -> list[str]:
    return [field.decode(errors="replace").strip() for field in row.fields]


def _find_columns(rows: list[Record]) -> tuple[int, Layout]:
    """The first row of data, and its columns."""
    for number, row in enumerate(rows):
        names = _names(row)
        if len(list(filter(None, names))) > 1 and (layout := Layout.named(names)):
            return number + 1, layout
        if any(_NUMBER.fullmatch(field.strip()) for field in row.fields):
            break
    first = rows[0].fields if rows else []
    has_header = len(first) > 1 and bool(first[1]) and not any(map(_NUMBER.fullmatch, first))
    return int(has_header), Layout()
