"""Reads delimited text, with or without a header, and the edge lists of SNAP and KONECT."""

import re
import unicodedata
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field, replace

from consumers.batch import Batch
from consumers.decode.cells import shown
from consumers.decode.columns import Columns, choose_columns, describe
from consumers.decode.events import Reading
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.formats import sniff
from consumers.files.formats.fields import BLANKS, Dialect, Record, records
from consumers.files.formats.rows import read_rows
from consumers.files.text import TextFile
from consumers.limits import MAX_COLUMNS
from consumers.log import Traits
from consumers.threads import one_ahead

_SAMPLE_LINES = 1000
_SAMPLE_BYTES = 2**20
_THREADED_BYTES = 2**22  # a larger file is split into fields on one core, and converted on another
_FORMS = {"csv": "delimited text", "xlsx": "sheet", "snap": "SNAP edge list", "konect": "KONECT edge list"}
_FREE_TEXT = ("csv", "xlsx")


@dataclass
class _Head:
    """The start of a file."""

    lines: list[bytes] = field(default_factory=list)  # from the first that is not blank or a comment
    first_line: int = 1
    first_comment: bytes = b""
    last_comment: bytes = b""
    declared: str | None = None  # by a `sep=` line


def _read_head(file: TextFile, form: str) -> _Head:
    head, size = _Head(), 0
    dialect = Dialect(BLANKS, free_text=form in _FREE_TEXT)
    for number, line in file.lines():
        if not head.lines:
            head.first_line = number
            if declared := re.fullmatch(rb'"?sep=([\t -~])"?[,;]*', line, re.IGNORECASE):
                head.declared = declared[1].decode()
                continue
            if dialect.is_comment(line):
                head.first_comment, head.last_comment = head.first_comment or line, line
                continue
            if not line.strip():
                continue
        head.lines.append(line)
        size += len(line)
        if len(head.lines) == _SAMPLE_LINES or size > _SAMPLE_BYTES:
            break
    return head


def _names(fields: list[bytes]) -> list[str]:
    return [name.decode(errors="replace").strip() for name in fields]


def _by_column(rows: list[Record], width: int) -> list[list[bytes]]:
    return [[row.fields[at] for row in rows if at < len(row.fields)] for at in range(width)]


class DelimitedReader:
    """A file of delimited text, whose layout is judged from its first lines."""

    def __init__(self, file: TextFile, form: str, options: ReadOptions) -> None:
        self.end = file.size
        self._file, self._options = file, options
        self._warnings = list(file.warnings)
        head = _read_head(file, form)
        self._first_line = head.first_line
        self._dialect = self._find_dialect(head, form)
        rows = self._sample(head)
        self._dialect = replace(self._dialect, width=sniff.usual_width(rows)[0])
        rows = self._sample(head)
        bipartite = form == "konect" and head.first_comment.lower().lstrip(b"% \t").startswith(b"bip")
        self.empty = not rows
        if self.empty:
            described = (f"{file.describe('text')} without records",)
            self.traits = Traits(bipartite, not options.unweighted, described, file.warnings)
            return

        names, rows, header = self._find_names(head, rows, form)
        self.empty = (
            not rows and len(head.lines) < _SAMPLE_LINES and sum(map(len, head.lines)) <= _SAMPLE_BYTES
        )
        self._dialect = replace(self._dialect, width=len(names))
        choice = choose_columns(
            names, options, file.name, [] if form == "konect" else _by_column(rows, len(names))
        )
        self._columns = choice.columns
        self._warnings += choice.warnings
        # A sheet's numbers are typed, and text such as 3,5 beside them must not change how they are read.
        self._decimal = options.decimal or (None if form == "xlsx" else self._find_decimal(rows))
        self._warn_of_marks(rows)
        self._warn_of_ids(rows)
        delimiter = self._dialect.delimiter
        separator = sniff.DELIMITER_NAMES.get(delimiter, shown(delimiter))
        labels = self._columns.map(lambda at: shown(names[at]) if names[at] else f"column {at + 1}")
        parts = [
            file.describe(_FORMS[form]) + ("" if form == "xlsx" else f", split at {separator}"),
            header,
            describe(labels),
            "decimal comma" if self._decimal == "," else "",
            "bipartite" if bipartite else "",
        ]
        detected = "; ".join(filter(None, parts))
        self.traits = Traits(
            bipartite,
            self._columns.weight is not None,
            (detected,),
            tuple(self._warnings),
            self._columns.time is not None,
        )

    def _find_dialect(self, head: _Head, form: str) -> Dialect:
        if spelled := self._options.delimiter or head.declared:
            delimiter = sniff.parse_delimiter(spelled)
        elif form == "konect":
            delimiter = BLANKS
        else:
            delimiter = sniff.find_delimiter(head.lines, self._options, self._file.name)
        if form == "snap" and delimiter == b"\t" and not spelled:
            delimiter = BLANKS if not any(b" " in line for line in head.lines) else delimiter
        return Dialect(delimiter, free_text=form in _FREE_TEXT, ragged=form == "konect")

    def _sample(self, head: _Head) -> list[Record]:
        rows = list(records(b"\n".join([*head.lines, b""]), head.first_line, self._dialect, final=True))
        for row in rows:
            if len(row.fields) > MAX_COLUMNS:
                raise InputError(
                    f"{self._file.place(row.line)} has more than {MAX_COLUMNS:,} fields; "
                    "check the file's line ends, and --delimiter"
                )
        return rows

    def _find_names(self, head: _Head, rows: list[Record], form: str) -> tuple[list[str], list[Record], str]:
        """Each column's name or "", the rows below the header, and what to report."""
        width = self._dialect.width
        if width < 2:
            found = rows[0].problem or f"{shown(rows[0].fields[0])} is one field, but an edge needs two ids"
            option = "--sheet" if form == "xlsx" else "--delimiter"
            raise InputError(f"{self._file.place(rows[0].line)}: {found}; check {option}")
        at, certain = (None, True) if form == "konect" else sniff.find_header(rows, self._options)
        if at is None:
            names, report = [""] * width, "no header"
            if not certain:
                first = shown(self._dialect.delimiter.join(rows[0].fields))
                self._warnings.append(
                    f"{self._file.place(rows[0].line)}: {first} "
                    "is read as an edge; if it names the columns, pass --header (--no-header if not)"
                )
        else:
            header, rows = rows[at], rows[at + 1 :]
            names, report = _names(header.fields), f"header on line {header.line}"
            ids = set(filter(None, header.fields[:2]))
            again = next((row for row in rows if ids.intersection(row.fields[:2])), None)
            if again and self._options.header is None:
                self._warnings.append(
                    f"{self._file.place(header.line)} is read as the header, though line {again.line} has "
                    "one of its names as a value; if it is an edge, pass --no-header"
                )
            self._first_line = header.line + 1 + sum(name.count(b"\n") for name in header.fields)
        used = max((at + 1 for row in rows for at, value in enumerate(row.fields) if value), default=0)
        while len(names) > max(used, 2) and not names[-1]:  # separators that end every line
            names.pop()
        if at is None and self._options.header is None:
            commented = _names(self._dialect.split(head.last_comment.lstrip(b"#% \t")))
            asked = {name.casefold() for name in self._options.columns or ["weight"] if not name.isdigit()}
            if len(commented) == len(names) and asked and asked <= {name.casefold() for name in commented}:
                names, report = commented, "header in a comment"
        return names, rows, report

    def _find_decimal(self, rows: list[Record]) -> str | None:
        positions = [at for at in (self._columns.weight, self._columns.capacity) if at is not None]
        numbers = [(row.line, row.fields[at]) for row in rows for at in positions if at < len(row.fields)]
        decimal, doubtful = sniff.find_decimal(numbers)
        if doubtful is not None:
            line, number = doubtful
            doubt = f"{self._file.place(line)}: the mark in {shown(number)} may be decimal or group thousands"
            if b"," in number:
                raise InputError(f"{doubt}; pass --decimal , or --decimal . to name the decimal mark")
            if self._dialect.delimiter == b";":
                self._warnings.append(f"{doubt}. It is read as decimal; if it is not, pass --decimal ,")
        return decimal

    def _warn_of_marks(self, rows: list[Record]) -> None:
        marked = (row for row in rows if row.fields and row.fields[0].startswith(self._dialect.comments))
        if row := next(marked, None):
            self._warnings.append(
                f"{self._file.place(row.line)}: {shown(row.fields[0])} is read as a value; "
                "to make the line a comment, put a space after its first character"
            )

    def _warn_of_ids(self, rows: list[Record]) -> None:
        """Ids are compared as they are spelled, which may not be what the file's writer meant."""
        positions = (self._columns.u, self._columns.v)
        ids = [(row.line, row.fields[at]) for row in rows for at in positions if at < len(row.fields)]
        spellings: dict[str, bytes] = {}
        for line, name in ids:
            meant = unicodedata.normalize("NFC", name.decode(errors="surrogateescape"))
            twin = spellings.setdefault(meant[:-2] if re.fullmatch(r"\d+\.0", meant) else meant, name)
            if twin != name:
                found = f"{shown(name)} and {shown(twin)} are spelled differently, and so are two vertices"
            elif self._options.columns is None and re.fullmatch(rb"\d+\.\d*[1-9]", name):
                found = f"{shown(name)} is read as an id; if it is a weight, pass --columns"
            else:
                continue
            self._warnings.append(f"{self._file.place(line)}: {found}")
            return

    def boundary(self, position: int) -> int:
        return self._file.boundary(position, self._first_line)

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        if self.empty:
            return
        columns: Columns[int] = self._columns
        first_line = 1 if start else self._first_line
        split = read_rows(self._file.between(start, end), first_line, self._dialect, columns.distinct())
        with closing(one_ahead(split) if self._file.size > _THREADED_BYTES else split) as blocks:
            for rows in blocks:
                yield rows.batch(columns.map(rows.fields.__getitem__), reading, decimal=self._decimal)
