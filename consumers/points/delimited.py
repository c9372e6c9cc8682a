"""A table of points in delimited text or a sheet. Its header is judged by what a row of points can be."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from consumers.decode import cells
from consumers.decode.cells import shown
from consumers.decode.columns import fold, is_position
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.formats import sniff, totals
from consumers.files.formats.fields import Dialect, Record
from consumers.files.formats.head import Head, read_head
from consumers.files.formats.rows import Rows, read_rows
from consumers.files.text import TextFile
from consumers.ids import text_buffers
from consumers.points.numbers import MISSING, sample_of
from consumers.points.table import Column, Table

_TITLE_ROWS = 20
_JUDGED_ROWS = 50  # below a header
_NO_NAME = re.compile(f"{MISSING}|(?i:true|false)".encode())


def _is_value(field: bytes) -> bool:
    return sniff.is_number(field) or _NO_NAME.fullmatch(field) is not None


def _names(fields: Sequence[bytes]) -> list[str]:
    names = [name.decode(errors="replace").strip() for name in fields]
    return [names[0].lstrip("#") or names[0], *names[1:]] if names else []


def _counts_up(fields: Sequence[bytes]) -> bool:
    """Whether the numbers of a row are such as 0, 1, 2 or 2023, 2024, which may name columns."""
    numbers = [field for field in fields if sniff.is_number(field)]
    if len(numbers) < 2 or not all(field.isdigit() and len(field) < 6 for field in numbers):
        return False
    first = int(numbers[0])
    usual = first == 0 or (first == 1 and len(numbers) < len(fields)) or 1900 <= first <= 2100
    return usual and all(int(later) == int(earlier) + 1 for earlier, later in pairwise(numbers))


def _may_name_columns(row: Record, below: Sequence[Record]) -> bool:
    """Whether its numbers count up, or are whole and rising above columns in which no number is whole."""
    numbers = {at: field for at, field in enumerate(row.fields) if sniff.is_number(field)}
    if not all(field.isdigit() and len(field) < 6 for field in numbers.values()) or len(row.fields) < 2:
        return False
    rising = all(int(earlier) < int(later) for earlier, later in pairwise(numbers.values()))
    whole = any(field.isdigit() for later in below for at in numbers for field in later.fields[at : at + 1])
    return _counts_up(row.fields) or (bool(numbers) and rising and len(below) > 2 and not whole)


def _is_header(row: Record, below: Sequence[Record], asked: set[str]) -> bool:
    """A row with a number is a point unless more speaks for a header: a bad cell must not make it one."""
    words = [at for at, field in enumerate(row.fields) if not _is_value(field)]
    if not any(map(sniff.is_number, row.fields)):
        return bool(words)
    if (asked | {"id"}) & {fold(_names([row.fields[at]])[0]) for at in words}:
        return True
    indexed = row.fields[:2] == [b"", b"0"] and all(later.fields[0] for later in below)  # by pandas
    if not (_counts_up(row.fields) or (indexed and len(row.fields) == 2)):
        return False
    columns = ([field for later in below for field in later.fields[at : at + 1]] for at in words)
    return indexed or any(column and all(map(sniff.is_number, column)) for column in columns)


def _find_header(rows: list[Record], options: ReadOptions, asked: set[str]) -> int | None:
    """The header's index. The rows above it are a title, with one cell each and no number."""
    if options.header is False:
        return None
    at = 0
    while at < min(len(rows) - 1, _TITLE_ROWS) and _is_title(rows[at]):
        at += 1
    if at and sum(map(bool, rows[at].fields)) > 1:
        fits = not any(map(sniff.is_number, rows[at].fields)) or len(rows[at].fields) > 2
        if fits and _is_header(rows[at], rows[at + 1 :][:_JUDGED_ROWS], asked):
            return at
    return 0 if options.header or _is_header(rows[0], rows[1:_JUDGED_ROWS], asked) else None


def _is_title(row: Record) -> bool:
    filled = list(filter(None, row.fields))
    return len(filled) <= 1 and not any(map(_is_value, filled))


def _has_row_names(width: int, rows: list[Record], quoted: bool) -> bool:
    """R writes no name above its row names, which are distinct: text, or numbers that are quoted or count."""
    if not rows or any(len(row.fields) != width + 1 for row in rows) or not any(x.fields[-1] for x in rows):
        return False
    labels = [row.fields[0] for row in rows]
    counting = any(labels == [b"%d" % (first + at) for at in range(len(labels))] for first in (0, 1))
    numbers = [label for label in labels if sniff.is_number(label)]
    is_label = counting or not numbers or (quoted and all(map(bytes.isdigit, numbers)))
    return is_label and len(set(labels)) == len(labels)


def _heading(
    head: Head, dialect: Dialect, options: ReadOptions, asked: set[str], warnings: list[str]
) -> tuple[list[str], Record | None]:
    """The names of the columns, and the row that has them."""
    # A line that begins like a comment is one if it has fewer fields than most.
    usual = replace(dialect, width=sniff.usual_width(head.records(dialect))[0])
    rows = [row for row in head.records(usual) if any(row.fields) or row.problem]
    if not rows:
        return [], None
    place = head.file.place
    if rows[0].problem:
        raise InputError(f"{place(rows[0].line)}: {rows[0].problem}")
    if (at := _find_header(rows, options, asked)) is None:
        if options.header is None and _may_name_columns(rows[0], rows[1:_JUDGED_ROWS]):
            warnings.append(
                f"{place(rows[0].line)}: {shown(dialect.delimiter.join(rows[0].fields))} is read as a point; "
                "if it names the columns, pass --header (--no-header if not)"
            )
        width = sniff.usual_width(rows)[0] or 1
        commented = _names(dialect.split(head.last_comment.lstrip(b"#% \t")))
        known = (asked | {"id", "x", "lat", "latitude"}) & set(map(fold, commented))
        return commented if options.header is None and len(commented) == width and known else [
            ""
        ] * width, None
    header, below = rows[at], rows[at + 1 :]
    names = _names(header.fields)
    quoted = any(head.lines[row.line - head.first_line].lstrip().startswith(b'"') for row in below[:1])
    if _has_row_names(len(names), below, quoted):
        names.insert(0, "")
        if not quoted:
            warnings.append(
                f"{place(header.line)} is one name short, so the first column is read as row labels; "
                "if it is not, add the missing name"
            )
    return names, header


def _decimal(options: ReadOptions, delimiter: bytes, table: Table, columns: Sequence[Column]) -> str | None:
    """As in an edge list, by the numbers of the columns that are read."""
    if options.decimal:
        return options.decimal
    text = [column.values for column in columns if column.spelled]
    if delimiter != b";" and not any((text_buffers(values)[1] == ord(",")).any() for values in text):
        return None
    numbers = []
    for values in text:
        sample = sample_of(values)
        found = [(row, cell) for row, cell in sample if sniff.is_number(cell)]
        numbers += found if 2 * len(found) >= len(sample) else []
    return sniff.settle_decimal(numbers, delimiter, table.place, table.warnings)


def _refuse_totals(table: Table, decimal: str | None) -> None:
    """A last row with a label of totals and a column's sum would be a point far from all others."""
    last = (cells.value_at(column.values, table.height - 1) for column in table.columns)
    label = next((cell for cell in last if isinstance(cell, bytes) and totals.is_label(cell)), None)
    for column in table.columns if label and table.height > 2 else ():
        values = cells.to_numbers(column.values, decimal)
        if values[-1] and totals.are_sums(values[-1:], values[:-1].sum(keepdims=True))[0]:
            raise InputError(
                f"{table.place(table.height - 1)} has {shown(label)} and the sum of {table.label(column)}; "
                "delete it if it holds totals, and move it up if it is a point"
            )


def _body(file: TextFile, first_line: int, dialect: Dialect, header: Record | None) -> list[Rows]:
    """Files that were joined repeat their header. A header of numbers could equal a point."""
    repeated = header.fields if header and not all(map(_is_value, header.fields)) else None
    blocks = [x.unlike(repeated) for x in read_rows(file, first_line, dialect, range(dialect.width))]
    for rows in blocks:
        for fault in rows.faults:
            for row in np.flatnonzero(fault.rows)[:1].tolist():
                raise InputError(f"{file.place(rows.lines[row])}: {fault.cause(row)}")
    return [rows for rows in blocks if rows.lines]


def delimited_table(file: TextFile, options: ReadOptions, wanted: Sequence[str], *, sheet: bool) -> Table:
    """`wanted` has the columns that options name."""
    head, warnings = read_head(file), list(file.warnings)
    spelled = "tab" if sheet else options.delimiter or head.declared
    delimiter = (
        sniff.parse_delimiter(spelled) if spelled else sniff.find_delimiter(head.lines, options, file.name)
    )
    dialect = Dialect(delimiter, keeps_empty=True)
    asked = {fold(name) for name in wanted if not is_position(name)}
    names, header = _heading(head, dialect, options, asked, warnings)
    first_line = header.line + 1 + b"".join(header.fields).count(b"\n") if header else head.first_line
    blocks = _body(file, first_line, replace(dialect, width=len(names)), header) if names else []
    separator = "" if sheet else f", split at {sniff.DELIMITER_NAMES.get(delimiter, shown(delimiter))}"
    heading = (
        f"header on line {header.line}" if header else "header in a comment" if any(names) else "no header"
    )
    described = f"{file.describe('delimited text')}{separator}; {heading}"
    if not blocks:
        return Table(file.name, described, [], 0, file.place, warnings=warnings)

    fields = [pa.concat_arrays([rows.fields[at] for rows in blocks]) for at in range(len(names))]
    filled = [np.diff(text_buffers(values)[0]) > 0 for values in fields]
    # Spreadsheets end a file with rows of empty fields, and its lines with empty fields.
    height = int(np.flatnonzero(np.logical_or.reduce(filled)).max(initial=-1)) + 1
    used = [at for at, name in enumerate(names) if name or filled[at].any()] or [0]
    kept = range(used[0] if sheet and header else 0, used[-1] + 1)
    columns = [Column(names[at], fields[at][:height], spelled=True) for at in kept]
    columns[0].labels = header is not None and not columns[0].name
    lines = [rows.lines for rows in blocks]

    def place(row: int) -> str:
        ends = np.cumsum([0, *map(len, lines)])
        block = int(np.searchsorted(ends, row, "right")) - 1
        return file.place(lines[block][row - ends[block]])

    table = Table(file.name, described, columns, height, place, warnings=warnings)
    # A sheet's numbers are typed, and text such as 3,5 beside them must not change how they are read.
    table.find_decimal = (lambda *_: options.decimal) if sheet else partial(_decimal, options, delimiter)
    if height:
        _refuse_totals(table, options.decimal or ("," if delimiter == b";" else None))
    return table
