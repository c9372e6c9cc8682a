"""Finds the labels and cells of a matrix in delimited text, or in the text of a sheet."""

import re
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.decode import cells
from consumers.decode.cells import shown
from consumers.decode.conversion import broken_rows
from consumers.decode.matrix import cell_values
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.formats import sniff
from consumers.files.formats.fields import BLANKS, Dialect, Record
from consumers.files.formats.head import Head, read_head
from consumers.files.formats.matrix import labels
from consumers.files.formats.matrix.reader import Cells, Grid
from consumers.files.formats.matrix.split import Table, read_tables
from consumers.files.text import TextFile
from consumers.limits import MAX_MATRIX_COLUMNS

_TITLE_ROWS = 20
_JUDGED_NUMBERS = 20_000  # for the decimal mark


def _is_title(row: Record, below: list[Record]) -> bool:
    """Text that is much shorter than the rows below it, such as `Costs` or `Exported,2026-03-01`."""
    filled = [value for value in row.fields if value]
    widest = max((sum(map(bool, later.fields)) for later in below[:_TITLE_ROWS]), default=0)
    if not filled or not labels.is_text(filled[0]):
        return False
    if len(filled) == 1:
        return widest > 2 or (
            widest == 2 and row.fields[0] == filled[0] and len(below[0].fields) != len(row.fields) + 1
        )
    has_header_below = any(sum(map(labels.is_text, later.fields[:50])) > len(filled) for later in below[:3])
    return len(filled) < widest - 1 and has_header_below


class _TextMatrix:
    """In a sheet, whose widest row has `sheet_width` cells, a row may stop at its last value."""

    def __init__(self, file: TextFile, options: ReadOptions, sheet_width: int | None) -> None:
        self._file, self._sheet = file, sheet_width is not None
        self._warnings, self._unreadable = list(file.warnings), -options.forbidding
        head = read_head(file, keeps_tabs=True)
        spelled = options.delimiter or head.declared
        delimiter = sniff.parse_delimiter(spelled) if spelled else self._find_delimiter(head, options)
        self._dialect = Dialect(delimiter, 2, keeps_empty=not self._sheet)
        rows = self._below_title(head.records(self._dialect, MAX_MATRIX_COLUMNS))
        separator = (
            "" if self._sheet else f", split at {sniff.DELIMITER_NAMES.get(delimiter, shown(delimiter))}"
        )
        self.grid = Grid(file.name, file.size, file.describe("delimited text") + separator, self._blocks, 0)
        self.grid.warnings = self._warnings
        if not rows:
            return
        self._first_line = rows[0].line
        self._header: list[bytes] | None = None
        header, rows = self._find_header(rows, options, sheet_width)
        self._find_columns(header, rows)
        self._decimal = options.decimal or (None if self._sheet else self._find_decimal(rows))
        if self._label_at is not None:
            at, last = self._label_at, head.last_fields(self._dialect)
            self.grid.first_labels = [label for row in rows for label in row.fields[at : at + 1]]
            self.grid.last_label = last[at] if last and at < len(last) else None

    def _find_delimiter(self, head: Head, options: ReadOptions) -> bytes:
        """With a decimal comma, the commas of a row are about as many as its delimiters."""
        if options.decimal == ",":
            for delimiter in (b"\t", b";", b"|"):
                if any(delimiter in line for line in head.lines):
                    return delimiter
            if not any(b'"' in line for line in head.lines):
                return BLANKS
        return sniff.find_delimiter(head.lines, options, self._file.name)

    def _below_title(self, rows: list[Record]) -> list[Record]:
        """Empty rows at the top are rows of a matrix without labels, and else a margin."""
        filled = [row for row in rows if any(row.fields) or row.problem]
        titles = 0
        while titles < min(_TITLE_ROWS, len(filled) - 1) and _is_title(filled[titles], filled[titles + 1 :]):
            titles += 1
        if not filled or not (titles or any(map(labels.is_text, filled[0].fields))):
            return rows if filled or len(rows) > 1 else []
        return [row for row in rows if row.line >= filled[titles].line]

    def _find_header(
        self, rows: list[Record], options: ReadOptions, sheet_width: int | None
    ) -> tuple[list[bytes] | None, list[Record]]:
        """The header, with a field for each of a row's, and the rows below it. Sets the width and margin."""
        top, *below = [row for row in rows if any(row.fields) or row.problem] or rows
        if top.problem:
            raise InputError(f"{self._file.place(top.line)}: {top.problem}")
        below = [row for row in below if row.fields and row.fields != top.fields] or below
        lengths = [len(row.fields) for row in below[:_TITLE_ROWS] if row.fields] or [len(top.fields)]
        usual = max(lengths, key=lengths.count)
        short = not self._sheet and usual == len(top.fields) + 1 and self._has_last_values(below, usual)
        fields = [b""] * short + top.fields
        starts = (
            next(at for at, value in enumerate(row.fields) if value)
            for row in (top, *below)
            if any(row.fields)
        )
        margin = min(starts, default=0)
        # Without labels, an empty first column of text is a column of the matrix, and not a margin.
        inner = [row.fields[margin:] for row in below]
        verdict = labels.judge_first_row(fields[margin:], inner)
        if options.header is not None:
            verdict = labels.Verdict(options.header)
        if not verdict.certain:
            read, remedy = ("labels", "--no-header") if verdict.labels else ("weights", "--header")
            self._warnings.append(
                f"{self._file.place(top.line)} is read as {read}; if it is not, pass {remedy}"
            )
        self._margin = margin
        width = sheet_width or (len(fields) if verdict.labels or len(lengths) < 2 else usual)
        self._dialect = replace(self._dialect, width=width)
        if not verdict.labels:
            return None, rows
        self._first_line = top.line + 1 + sum(name.count(b"\n") for name in top.fields)
        if not fields[margin] or any(map(labels.is_text, fields)):  # no row of weights can be the same
            self._header = (top.fields + [b""] * width)[:width]
        self.grid.described += f"; header on line {top.line}"
        below = [
            row for row in rows if row.line > top.line and not (self._header and row.fields == top.fields)
        ]
        return (fields + [b""] * width)[:width], below

    @staticmethod
    def _has_last_values(rows: list[Record], width: int) -> bool:
        """If not, the rows are longer than their header only by a separator at the end."""
        return any(len(row.fields) == width and row.fields[-1] for row in rows)

    def _find_columns(self, header: list[bytes] | None, rows: list[Record]) -> None:
        margin, width = self._margin, self._dialect.width
        filled = [row.fields[margin:] for row in rows if any(row.fields[margin:])]
        names = header and [header[margin], *filter(None, header[margin + 1 :])]
        verdict = labels.judge_first_column(names, filled) if filled else labels.Verdict(bool(header))
        self._label_at = margin if verdict.labels else None
        first = margin + 1 if verdict.labels else margin if self._sheet or header else 0
        used = [at for at in range(first, width) if header is None or header[at]]
        self._unused = np.setdiff1d(np.arange(width), [*used, margin] if verdict.labels else used)
        if header:
            used = self._without_text(header, used, rows)
        if verdict.labels or self._label_at is None:
            self._warnings += labels.first_column_doubt(self._file.name, verdict)
        self._used = np.array(used, np.intp)
        self._fewest = 0 if self._sheet else max([*used, self._label_at or 0]) + 1
        self.grid.width = len(used)
        self.grid.column_labels = header and [header[at] for at in used]
        if not used and filled:
            raise InputError(
                f"{self._file.place(rows[0].line)}: {shown(self._dialect.delimiter.join(rows[0].fields))} "
                f"has no weights after its label; check {'--sheet' if self._sheet else '--delimiter'}"
            )

    def _without_text(self, header: list[bytes], used: list[int], rows: list[Record]) -> list[int]:
        """A column of text and no numbers holds the labels if the first does not, and else remarks."""
        texts = [
            at
            for at in used
            if labels.holds_only_text(row.fields[at] for row in rows if row.fields[at : at + 1])
        ]
        if len(texts) == len(used) or len(rows) < 2:
            return used
        remarks = texts
        if texts and self._label_at is None:
            self._label_at, *remarks = texts
        if remarks:
            self._warnings.append(
                f"{self._file.name}: the column {shown(header[remarks[0]])} is skipped, since its first rows "
                "have text and no number" + f"; so are {len(remarks) - 1:,} more" * (len(remarks) > 1)
            )
        return sorted(set(used) - set(texts))

    def _find_decimal(self, rows: list[Record]) -> str | None:
        first = int(self._used[0]) if len(self._used) else 0
        marked = ((row.line, x) for row in rows for x in row.fields[first:] if re.search(rb"\d[.,]\d", x))
        numbers = [number for _, number in zip(range(_JUDGED_NUMBERS), marked, strict=False)]
        return sniff.settle_decimal(numbers, self._dialect.delimiter, self._file.place, self._warnings)

    def _blocks(self) -> Generator[Cells, None, None]:
        count = 0
        with closing(read_tables(self._file, self._first_line, self._dialect, self._fewest)) as tables:
            for table in tables:
                block = self._cells(table, count)
                count += len(block.values)
                yield block

    def _kept_rows(self, table: Table, filled: NDArray[np.bool_]) -> NDArray[np.intp]:
        """All but repeats of the header; and where rows have labels, all but the empty ones."""
        width = self._dialect.width
        kept = np.asarray(filled.any(axis=1)) | (self._label_at is None)
        kept[list(table.problems)] = True
        if self._header is not None:
            at = next(at for at, name in enumerate(self._header) if name)
            header = cells.from_bytes(self._header)
            column = table.fields.take(cells.from_numpy(np.arange(len(kept)) * width + at))
            for row in np.flatnonzero(cells.to_mask(pc.equal(column, header[at]))).tolist():
                kept[row] = not table.fields.slice(row * width, width).equals(header)
        return np.flatnonzero(kept)

    def _cells(self, table: Table, count: int) -> Cells:
        """`count` is the number of rows that came before."""
        width, used = self._dialect.width, self._used
        filled = ~cells.absent(table.fields).reshape(-1, width)
        kept = self._kept_rows(table, filled)
        starts, lines = kept * width, np.array(table.lines)[kept]
        text = table.fields
        if len(kept) < len(filled) or len(used) < width:
            chosen = np.zeros(filled.shape, np.bool_)
            chosen[np.ix_(kept, used) if len(kept) < len(filled) else (slice(None), used)] = True
            text = text.filter(cells.from_numpy(chosen.ravel()))
        if self._label_at is not None:
            names = table.fields.take(cells.from_numpy(starts + self._label_at))
        else:  # a sheet's empty row is a blank line, which is no record
            names = cells.from_numpy(
                lines - self._first_line if self._sheet else np.arange(len(kept)) + count
            )
        stray = np.asarray(filled[:, self._unused][kept].any(axis=1))
        faults = [
            broken_rows(table.problems, len(filled)).take(kept),
            cells.Fault(stray, lambda _: "the row has a value in a column without a label"),
        ]
        return Cells(
            cell_values(text, self._decimal, self._unreadable).reshape(len(kept), len(used)),
            names,
            table.position,
            lambda row: self._file.place(int(lines[row])),
            faults,
            lambda row, column: cells.value_at(text, row * len(used) + column),
        )


def text_grid(file: TextFile, options: ReadOptions, sheet_width: int | None = None) -> Grid:
    """The matrix in delimited text, or in the text of a sheet whose widest row has so many cells."""
    return _TextMatrix(file, options, sheet_width).grid
