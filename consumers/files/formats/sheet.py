"""Reads a workbook's sheet. That is slow, so it is done once, into tab-separated text on local disk."""

import re
from bisect import bisect_right
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from datetime import datetime, time
from threading import Event

from consumers.batch import Batch
from consumers.decode.cells import shown
from consumers.decode.events import Reading
from consumers.decode.options import ReadOptions
from consumers.files.formats.delimited import DelimitedReader
from consumers.files.formats.matrix.reader import MatrixReader
from consumers.files.formats.matrix.text import text_grid
from consumers.files.formats.workbook import Workbook
from consumers.files.reader import Reader, changed, check_wanted, printable, version
from consumers.files.text import TextFile
from consumers.limits import MAX_SHEET_CELLS, MAX_SHEET_ROWS, MAX_WORKBOOK_BYTES
from state.scratch import File, Scratch

_CHUNK_BYTES = 2**16
_NEEDS_QUOTES = re.compile(r'["\t\n]')


def _spelled(value: object, kind: str, number_format: str, decimal: str) -> str:
    """A cell as its user sees it, except that no number is rounded and dates are ISO 8601."""
    if value is None or kind == "e":  # an error such as #N/A must not become an id
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if isinstance(value, int):
        return str(value).zfill(0 if number_format.strip("0") else len(number_format) + (value < 0))
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime) and value.time() == time() and "h" not in number_format.lower():
        return value.date().isoformat()
    return str(value).replace("\r\n", "\n").replace("\r", "\n").strip(" \t")


def _line(values: list[str]) -> bytes:
    like_comment = len(values) > 1 and values[0].startswith(("#", "%"))
    fields = (
        '"' + value.replace('"', '""') + '"' if like_comment or _NEEDS_QUOTES.search(value) else value
        for value in values
    )
    return "\t".join(fields).encode() + b"\n"


class SheetText(TextFile):
    """A sheet with a record for each row. Places name its rows."""

    def __init__(
        self, path: File, sheet: str | None, decimal: str | None, closed: Event, keeps_errors: bool = False
    ) -> None:
        self._book, self._keeps_errors = Workbook(path, sheet), keeps_errors
        self._extra_lines: list[int] = []  # the numbers of the lines that go on with the row above
        self.width = 1  # the most cells that a row has, up to its last value
        before = version(path)
        text = Scratch(printable(path), self._text(decimal or ".", closed))
        if version(path) != before:
            raise changed(path, "was rewritten")
        super().__init__(text, text.stat().st_size, "utf-8")
        self.warnings = tuple(self._book.warnings)

    def _text(self, decimal: str, closed: Event) -> Iterator[bytes]:
        chunk = bytearray(b"\xef\xbb\xbf")  # so that no first cell can look like a format's signature
        cells = size = 0
        with closing(self._book.rows()) as rows:
            for number, row in enumerate(rows, 1):
                if not row and number <= MAX_SHEET_ROWS:  # one formatted cell may stand a million rows down
                    chunk += b"\n"
                    continue
                check_wanted(closed)
                values = [
                    _spelled(value, "s" if self._keeps_errors else kind, form, decimal)
                    for value, kind, form in row
                ]
                while values and not values[-1]:
                    values.pop()
                line, self.width = _line(values), max(self.width, len(values))
                first = number + len(self._extra_lines)
                self._extra_lines += range(first + 1, first + line.count(b"\n"))
                cells, size = cells + len(row), size + len(line)
                for count, limit, what in (
                    (number, MAX_SHEET_ROWS, "rows"),
                    (cells + len(self._extra_lines), MAX_SHEET_CELLS, "cells"),
                    (size, MAX_WORKBOOK_BYTES, "bytes of text"),
                ):
                    if count > limit:
                        raise self._book.too_large(f"has a sheet of more than {limit:,} {what}")
                chunk += line
                if len(chunk) > _CHUNK_BYTES:
                    yield bytes(chunk)
                    chunk.clear()
        yield bytes(chunk)

    def describe(self, form: str) -> str:
        return f"Excel workbook, sheet {shown(self._book.title)}"

    def place(self, line: int) -> str:
        return f"{self.name} row {line - bisect_right(self._extra_lines, line)}"


class SheetReader(Reader):
    """The header and the columns, or the labels of a matrix, are found as in delimited text."""

    def __init__(self, path: File, options: ReadOptions, closed: Event, matrix: bool = False) -> None:
        self.end = path.stat().st_size
        # In a matrix an empty cell is no edge, so a formula that failed must not pass for one.
        text = SheetText(path, options.sheet, options.decimal, closed, keeps_errors=matrix)
        options = replace(options, delimiter="tab")
        self._table: Reader = (
            MatrixReader(text_grid(text, options, text.width), options)
            if matrix
            else DelimitedReader(text, "xlsx", options)
        )
        self.empty, self.traits = self._table.empty, self._table.traits

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        for batch in self._table.batches(0, self._table.end, reading):
            yield replace(batch, position=batch.position * self.end // self._table.end)
