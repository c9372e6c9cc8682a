"""Reads delimited text, with or without a header, and the edge lists of SNAP and KONECT."""

import re
import unicodedata
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import cached_property

import numpy as np

from consumers.batch import Batch
from consumers.decode.cells import Fault, shown
from consumers.decode.columns import Columns, describe
from consumers.decode.deletes import as_changes
from consumers.decode.events import Reading
from consumers.decode.matrix import matrix_warning
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.formats import sniff, totals
from consumers.files.formats.fields import BLANKS, Dialect, Record, records
from consumers.files.formats.head import Head, read_head
from consumers.files.formats.heading import Heading, find_heading, possible_counts
from consumers.files.formats.konect import Konect
from consumers.files.formats.rows import Rows, read_rows, unfinished_line
from consumers.files.lakes.hive import UNPARTITIONED, Partition
from consumers.files.text import TextFile
from consumers.log import Traits
from consumers.threads import one_ahead, usable_cores

_SUMMED_COLUMNS = 32  # those in which a row of totals is looked for, besides the chosen ones
_LAST_LINES = 20  # in which the last record of a growing file is looked for
_THREADED_BYTES = 2**22  # a larger file is split into fields on one core, and converted on another
_FORMS = {"csv": "delimited text", "xlsx": "sheet", "snap": "SNAP edge list", "konect": "KONECT edge list"}
_FREE_TEXT = ("csv", "xlsx")


def _by_column(rows: list[Record], width: int) -> list[list[bytes]]:
    return [[row.fields[at] for row in rows if at < len(row.fields)] for at in range(width)]


class DelimitedReader:
    """A file of delimited text, whose layout is judged from its first lines."""

    def __init__(
        self, file: TextFile, form: str, options: ReadOptions, partition: Partition = UNPARTITIONED
    ) -> None:
        self.end = file.size
        self._file, self._options, self._partition = file, options, partition
        self._warnings = list(file.warnings)
        head = read_head(file, free_text=form in _FREE_TEXT)
        self._first_line = head.first_line
        self._konect = Konect.of(head, options) if form == "konect" else Konect()
        self._totals_line: int | None = None
        self._end_unseen = False  # whether the last record may be totals that only reading will find
        self._dialect = self._find_dialect(head, form)
        rows = head.records(self._dialect)
        self._dialect = replace(
            self._dialect, width=self._konect.width(sniff.usual_width(rows)[0], rows, head)
        )
        rows = head.records(self._dialect)
        bipartite = self._konect.bipartite
        self.empty = not rows
        if self.empty:
            described = (f"{file.describe('text')} without records",)
            self.traits = Traits(bipartite, not options.unweighted, described, file.warnings)
            return

        heading = self._find_heading(head, rows, form)
        self._counts = set() if options.header is False else possible_counts(rows[0])
        self._above = int(heading.first_line > rows[0].line)  # whether that row is no record
        names, rows, header = heading.names, heading.rows, heading.report
        self._first_line, self._header = heading.first_line, heading.repeated
        self._warnings += heading.warnings
        self.empty = not rows and head.whole
        self._dialect = replace(self._dialect, width=len(names))
        self._columns = self._konect.columns(self._choose_columns(names, rows, form), rows)
        # A sheet's numbers are typed, and text such as 3,5 beside them must not change how they are read.
        self._decimal = options.decimal or (None if form == "xlsx" else self._find_decimal(rows))
        if form in _FREE_TEXT and not (options.by_position or self.empty or self._keys):
            self._look_for_totals(head, rows)
        self.settled = not (head.whole or heading.counted or self._totals_line)
        self._warn_of_marks(rows)
        self._warn_of_ids(rows)
        delimiter = self._dialect.delimiter
        separator = sniff.DELIMITER_NAMES.get(delimiter, shown(delimiter))
        titles = dict(enumerate(names)) | self._keys
        labels = self._columns.map(lambda at: shown(titles[at]) if titles[at] else f"column {at + 1}")
        parts = [
            file.describe(_FORMS[form]) + ("" if form == "xlsx" else f", split at {separator}"),
            header,
            describe(labels),
            "decimal comma" if self._decimal == "," else "",
            "bipartite" if bipartite else "",
            "-1 removes a pair" if self._konect.dynamic else "",
        ]
        detected = "; ".join(filter(None, parts))
        self.traits = Traits(
            bipartite,
            self._columns.weight is not None,
            (detected,),
            tuple(self._warnings),
            self._columns.time is not None,
            "latest" if self._konect.dynamic else None,
        )
        self.traits = as_changes(self.traits, self._columns.deleted)

    def _find_dialect(self, head: Head, form: str) -> Dialect:
        if spelled := self._options.delimiter or head.declared:
            delimiter = sniff.parse_delimiter(spelled)
        elif form == "konect":
            delimiter = BLANKS
        else:
            delimiter = sniff.find_delimiter(head.lines, self._options, self._file.name)
        if form == "snap" and delimiter == b"\t" and not spelled:
            delimiter = BLANKS if not any(b" " in line for line in head.lines) else delimiter
        return Dialect(delimiter, free_text=form in _FREE_TEXT, ragged=form == "konect")

    def _find_heading(self, head: Head, rows: list[Record], form: str) -> Heading:
        if self._dialect.width < 2:
            found = rows[0].problem or f"{shown(rows[0].fields[0])} is one field, but an edge needs two ids"
            option = "--sheet" if form == "xlsx" else "--delimiter"
            raise InputError(f"{self._file.place(rows[0].line)}: {found}; check {option}")
        return find_heading(head, self._dialect, rows, self._options, form)

    def _choose_columns(self, names: list[str], rows: list[Record], form: str) -> Columns[int]:
        options, source = self._options, self._file.name
        if len(rows) > 1 and any(map(totals.is_label, rows[-1].fields)) and not options.by_position:
            rows = rows[:-1]  # totals say nothing of what their columns hold
        sample = [] if form == "konect" else _by_column(rows, len(names))
        margin = 0  # of empty columns, where a table starts inside a sheet
        if form == "xlsx" and not any(names) and not options.by_position:
            margin = next((at for at, values in enumerate(sample[:-1]) if any(values)), 0)
        judged = rows if form in _FREE_TEXT else []
        padded = [[b"".join(row.fields[at : at + 1]) for row in judged] for at in range(len(names))]
        with matrix_warning(source, names, padded, options) as doubts:
            choice, self._keys = self._partition.choose_columns(names, options, source, sample, margin)
        self._warnings += [*doubts, *choice.warnings]
        return choice.columns

    @cached_property
    def _last_row(self) -> totals.LastRow | None:
        """Costs a reading of the whole file, so it is left until the last record seems to be totals."""
        wanted = {*range(min(self._dialect.width, _SUMMED_COLUMNS)), *self._columns.distinct()}
        with closing(read_rows(self._file, self._first_line, self._dialect, sorted(wanted))) as blocks:
            return totals.judge_last_row(
                (rows.unlike(self._header) for rows in blocks), self._columns, self._decimal
            )

    def _look_for_totals(self, head: Head, rows: list[Record]) -> None:
        fields = head.last_fields(self._dialect)
        self._end_unseen = fields is None
        last = self._last_row if any(map(totals.is_label, fields or ())) else None
        if last and last.is_total:
            self._totals_line = last.line
            self._warnings.append(
                f"{self._file.place(last.line)} is skipped as a row of totals: it has {shown(last.label)} "
                "and the sum of a column; if it is an edge, move it up"
            )
        ids = (self._columns.u, self._columns.v)
        labels = [(row.line, value) for row in rows for at in ids for value in row.fields[at : at + 1]]
        marked = [found for found in labels if totals.is_plain_label(found[1])] + ([last[:2]] if last else [])
        for line, label in [found for found in marked if found[0] != self._totals_line][:1]:
            self._warnings.append(
                f"{self._file.place(line)} has {shown(label)}, but is not a last row with a column's sum, "
                "so it is read as a record; if it holds totals, delete it"
            )

    def _find_decimal(self, rows: list[Record]) -> str | None:
        positions = [at for at in (self._columns.weight, self._columns.capacity) if at is not None]
        numbers = [(row.line, row.fields[at]) for row in rows for at in positions if at < len(row.fields)]
        return sniff.settle_decimal(numbers, self._dialect.delimiter, self._file.place, self._warnings)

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
            meant = unicodedata.normalize("NFKC", name.decode(errors="surrogateescape"))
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
        """Totals are known by their line, and the lines of a slice count from its own start."""
        if self._totals_line is not None or self._end_unseen:
            return self.end
        return self._file.boundary(position, self._first_line)

    def unfinished(self, text: TextFile) -> int | None:
        """The line of a record whose quotes are still open at the end of a stretch."""
        found = [unfinished_line(block, self._dialect) for block in text.blocks(self._first_line)]
        return found[-1] if found else None

    def counted(self, text: TextFile, before: int) -> int:
        """The records up to the end of a stretch, for as long as the first row could be their count."""
        if before > max(self._counts, default=-1) + 1:
            return before
        return before + sum(len(rows.lines) for rows in read_rows(text, self._first_line, self._dialect, [0]))

    def suits(self, last: TextFile, counted: int) -> bool:
        """Whether a settled layout is still that of the file when it ends with this stretch."""
        lines = b"".join(block.data for block in last.blocks()).rstrip().rsplit(b"\n", _LAST_LINES)
        text = b"\n".join([*lines[-_LAST_LINES:], b""])
        ending = [row.fields for row in records(text, 1, self._dialect, final=True)][-1:]
        may_be_totals = any(totals.is_label(field) for fields in ending for field in fields)
        return not may_be_totals and counted + self._above - 1 not in self._counts

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        return self.batches_of(self._file.between(start, end), reading)

    def batches_of(self, text: TextFile, reading: Reading) -> Generator[Batch, None, None]:
        """The records of a slice or a stretch."""
        if self.empty:
            return
        if self._konect.dynamic:
            reading = reading.removing_pairs()
        wanted = self._columns.distinct()
        if self._keys:  # two fields at the least tell a record from a repeated header
            wanted = sorted({0, 1, *wanted} - self._keys.keys())
        if self._header and self._columns.weight is None:  # two ids alone may equal the header's names
            wanted += [at for at in range(self._dialect.width) if at not in wanted][-1:]
        split = read_rows(text, self._first_line if text.numbered else 1, self._dialect, wanted)
        threaded = self._file.size > _THREADED_BYTES and not text.from_line and usable_cores() > 1
        with closing(one_ahead(split) if threaded else split) as blocks:
            for block in blocks:
                rows = block.unlike(self._header)
                if rows.lines and rows.lines[-1] == self._totals_line:
                    rows = rows.without(np.asarray(rows.lines) == self._totals_line)
                keys = {at: self._partition.column(key, len(rows.lines)) for at, key in self._keys.items()}
                columns, faults = self._konect.completed(
                    self._columns.map((rows.fields | keys).__getitem__), self._columns
                )
                yield rows.batch(columns, reading, *faults, *self._late_totals(rows), decimal=self._decimal)

    def _late_totals(self, rows: Rows) -> list[Fault]:
        """Totals that were not announced when the file was opened are a bad record, which is reported."""
        if not (self._end_unseen and rows.lines and any(map(totals.is_label, rows.record(-1).values()))):
            return []
        if not (self._last_row and self._last_row.is_total):
            return []
        return [Fault(np.asarray(rows.lines) == self._last_row.line, lambda _: "it is a row of totals")]
