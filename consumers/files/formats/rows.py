"""Reads chosen fields of delimited text as Arrow columns, and checks them against a header's sizes.

PyArrow splits each block in which it must agree with `fields`, which splits the others.
"""

import re
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.decode import cells
from consumers.decode.columns import Columns
from consumers.decode.conversion import broken_rows, to_batch
from consumers.decode.events import Reading
from consumers.errors import CutError, InputError
from consumers.files.formats.fields import BLANKS, PADDING, Dialect, records
from consumers.files.formats.record_blocks import RecordBlocks
from consumers.files.text import Block, TextFile, count_lines
from consumers.ids import text_buffers
from consumers.limits import MAX_COLUMNS

MAX_CLAIM = 2**53 - 1  # nothing is allocated for a claimed size; this keeps comparisons with it exact


@dataclass(frozen=True)
class Rows:
    """Consecutive records of a file."""

    file: TextFile
    fields: dict[int, pa.Array]  # strings, by position from 0; empty where a record has no such field
    lines: Sequence[int]  # where each record begins
    position: int
    faults: tuple[cells.Fault, ...] = ()

    def batch(
        self, columns: Columns[pa.Array], reading: Reading, *faults: cells.Fault, decimal: str | None = None
    ) -> Batch:
        """The edges in columns that have a row for each of these records."""
        return to_batch(
            columns,
            self.position,
            lambda row: self.file.place(self.lines[row]),
            quoted=(False, False),
            decimal=decimal,
            faults=[*self.faults, *faults],
            reading=reading.numbered(self.lines),
        )

    def record(self, row: int) -> dict[int, bytes]:
        """The fields of one record."""
        return {at: column.view(pa.binary())[row].as_py() for at, column in self.fields.items()}

    def without(self, dropped: cells.Mask) -> "Rows":
        """The other records."""
        kept = np.flatnonzero(~dropped)
        return replace(
            self,
            fields={at: column.take(cells.from_numpy(kept)) for at, column in self.fields.items()},
            lines=np.asarray(self.lines)[kept].tolist(),
            faults=tuple(fault.take(kept) for fault in self.faults),
        )

    def unlike(self, header: list[bytes] | None) -> "Rows":
        """The records that do not repeat a header."""
        if header is None:
            return self
        same, spelled = np.ones(len(self.lines), np.bool_), cells.from_bytes([*header, b""])
        for at, column in self.fields.items():
            same &= cells.to_mask(pc.equal(column, spelled[min(at, len(header))]))
            if not same.any():
                return self
        return self.without(same)


def single_spaced(text: bytes) -> bytes:
    """The lines with one space between fields, and none around them."""
    data = np.frombuffer(text.replace(b"\t", b" "), np.uint8)
    space, line_end = data == ord(" "), data == ord("\n")
    extra = space[:-1] & (space[1:] | line_end[1:])
    if extra.any():
        data = data[np.append(~extra, True)]
        space, line_end = data == ord(" "), data == ord("\n")
    leading = space & np.append(True, line_end[:-1])
    return (data[~leading] if leading.any() else data).tobytes()


def has_comment(text: bytes, dialect: Dialect) -> bool:
    """Comments that are such only for having too few fields are not looked for: PyArrow refuses them."""
    marks = b"".join(re.escape(mark) for mark in dialect.comments if mark in text)
    comment = b"[%s]%s" % (marks, rb"[ \n]" if dialect.free_text else b"")
    return bool(marks and (re.match(comment, text) or re.search(b"\n" + comment, text)))


def has_tidy_quotes(text: bytes, delimiter: bytes) -> bool:
    """Whether each quote is part of a field that is wholly quoted."""
    separator = f"\\x{delimiter.hex()}"
    pattern = rf'^(?:(?:"(?:[^"]|"")*"|[^"\n{separator}]*)[\n{separator}])*$'
    return pc.match_substring_regex(cells.from_bytes([text]).view(pa.binary()), pattern).true_count == 1


def _record_ends(text: bytes) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """If the quotes are tidy: the bytes and the lines up to the end of each finished record."""
    data = np.frombuffer(text, np.uint8)
    marks = np.flatnonzero((data == ord('"')) | (data == ord("\n")))
    is_quote = data[marks] == ord('"')
    line_ends = np.flatnonzero(~is_quote)
    # The marks before a line end are the earlier line ends, and quotes, of which an even number must come.
    ending = np.flatnonzero((line_ends - np.arange(len(line_ends))) & 1 == 0)
    return marks[line_ends[ending]] + 1, ending + 1


def is_padded(column: pa.Array) -> bool:
    offsets, data = text_buffers(column)
    if not len(data) or data.min() > ord(" "):
        return False
    filled = offsets[:-1] < offsets[1:]
    edges = data[np.concatenate((offsets[:-1][filled], offsets[1:][filled] - 1))]
    return bool(((edges == ord(" ")) | (edges == ord("\t"))).any())


def _split_in_bulk(
    text: bytes, count: int, dialect: Dialect, wanted: Sequence[int]
) -> dict[int, pa.Array] | None:
    """The wanted fields if the text is so many ordinary records, else None."""
    quotes = dialect.free_text and b'"' in text
    if dialect.delimiter == BLANKS:
        spaced = single_spaced(text)
        if quotes and spaced != text:
            return None
        text = spaced
    if not has_tidy_quotes(text, dialect.delimiter) if quotes else has_comment(text, dialect):
        return None
    first = next(records(text, 1, dialect, final=True), None)
    fewest = 2 if dialect.ragged else dialect.width
    if first is None or not fewest <= len(first.fields) <= MAX_COLUMNS or text.startswith(b"\xef\xbb"):
        return None
    surplus = () if dialect.ragged else range(dialect.width, len(first.fields))
    names = [str(at) for at in (*wanted, *surplus) if at < len(first.fields)]
    if not names:
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=len(text) + 1,
                column_names=list(map(str, range(len(first.fields)))),
            ),
            pyarrow.csv.ParseOptions(
                delimiter=dialect.delimiter.decode(),
                quote_char='"' if quotes else False,
                newlines_in_values=quotes,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.string()), include_columns=names
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != count:
        return None
    fields = {int(name): cells.plain(table[name], "id") for name in names}
    for at, column in fields.items():
        if is_padded(column):
            if quotes:  # padding within quotes is part of the field
                return None
            fields[at] = pc.ascii_trim(column, PADDING.decode())
    filled = {at: np.diff(text_buffers(column)[0]) > 0 for at, column in fields.items()}
    if any(filled[at].any() for at in surplus) or not np.logical_or.reduce(list(filled.values())).all():
        return None
    return {at: fields[at] if at in fields else cells.from_bytes([b""] * count) for at in wanted}


def _rows_in_bulk(
    file: TextFile, block: Block, dialect: Dialect, wanted: Sequence[int]
) -> tuple[Rows | None, Block]:
    """The records that begin a block, if they are all ordinary, and the rest of it."""
    text, lines = block.data, count_lines(block.data)
    starts: Sequence[int] = range(block.line, block.line + lines)
    if dialect.free_text and b'"' in text:
        ends, ending_lines = _record_ends(text)
        openers = np.frombuffer(text, np.uint8)[np.append(0, ends[:-1])].tobytes()
        if not len(ends) or any(mark in openers for mark in dialect.comments):
            return None, block
        text, lines = text[: ends[-1]], int(ending_lines[-1])
        broken = len(ends) < lines
        starts = (np.append(0, ending_lines[:-1]) + block.line).tolist() if broken else starts[:lines]
    fields = _split_in_bulk(text, len(starts), dialect, wanted)
    if fields is None:
        return None, block
    rest = Block(block.data[len(text) :], block.line + lines, block.position)
    return Rows(file, fields, starts, block.position), rest


def _width_problem(fields: list[bytes], dialect: Dialect) -> str | None:
    """Between blanks no field can be empty, so in a short record it is not known which one is missing."""
    short = dialect.delimiter == BLANKS and len(fields) < dialect.width
    if dialect.ragged or not (short or any(fields[dialect.width :])):
        return None
    found = f"{cells.shown(dialect.delimiter.join(fields))} has {len(fields)} fields, not {dialect.width}"
    return found if short or not dialect.free_text else f"{found}; quote a value that holds the delimiter"


def _split_exactly(text: RecordBlocks, block: Block, wanted: Sequence[int], *, final: bool) -> Rows:
    """The finished records of a block."""
    lines: list[int] = []
    values: dict[int, list[bytes]] = {at: [] for at in wanted}
    problems, dialect = {}, text.dialect
    for line, fields, problem, _ in text.finished_records(block, final=final):
        if len(fields) != dialect.width or problem:
            if problem := problem or _width_problem(fields, dialect):
                problems[len(lines)] = problem
            fields = fields + [b""] * (max(wanted) + 1 - len(fields))
        lines.append(line)
        for at, column in values.items():
            column.append(fields[at])
    columns = {at: cells.from_bytes(column) for at, column in values.items()}
    return Rows(text.file, columns, lines, block.position, (broken_rows(problems, len(lines)),))


def read_rows(
    file: TextFile, first_line: int, dialect: Dialect, wanted: Sequence[int]
) -> Generator[Rows, None, None]:
    """The records from the given line on, with the fields at the wanted positions."""
    text = RecordBlocks(file, dialect)
    with closing(text.blocks(first_line)) as blocks:
        for block in blocks:
            ordinary, rest = _rows_in_bulk(file, block, dialect, wanted)
            if file.from_line and rest.data:  # a stretch gives one batch, whose position is then exact
                ordinary, rest = None, block
            if ordinary:
                yield ordinary
            if rest.data:
                rows = _split_exactly(text, rest, wanted, final=False)
                if rows.lines or not ordinary:
                    yield rows
    if text.unfinished is not None:
        if file.cut_short:
            raise CutError(f"{file.place(text.unfinished.line)} has a quote that is still open at a cut")
        yield _split_exactly(text, text.unfinished, wanted, final=True)


def unfinished_line(block: Block, dialect: Dialect) -> int | None:
    """Where the last record begins, if the block ends within its quotes."""
    text, line = block.data, block.line
    if not dialect.free_text or b'"' not in text:
        return None
    ends, lines = _record_ends(text)
    marked = any(b"\n" + mark in b"\n" + text for mark in dialect.comments)
    if len(ends) and not marked and has_tidy_quotes(text[: ends[-1]], dialect.delimiter):
        text, line = text[ends[-1] :], line + int(lines[-1])
    return next((record.line for record in records(text, line, dialect, final=False) if record.rest), None)


def parse_sizes(words: list[bytes], count: int, place: str, expected: str) -> list[int]:
    """The numbers of vertices and records that a header line claims."""
    if len(words) != count or not all(x.isdigit() and len(x) < 20 and int(x) <= MAX_CLAIM for x in words):
        raise InputError(f"{place}: expected {expected}, not {cells.shown(b' '.join(words))}")
    return list(map(int, words))


def vertex_numbers(text: pa.Array, largest: int, what: str) -> tuple[NDArray[np.int64], cells.Fault]:
    """Numbers from 1 to `largest`, and the rows that hold none."""
    values = cells.to_numbers(text)
    valid = (values >= 1) & (values <= largest) & (values == np.floor(values))

    def cause(row: int) -> str:
        value = cells.shown(text.view(pa.binary())[row].as_py())
        return f"the {what} {value} is not a whole number from 1 to {largest:,}, as the header requires"

    return np.where(valid, values, 0).astype(np.int64), cells.Fault(~valid, cause)


def check_count(file: TextFile, found: int, claimed: int) -> None:
    """Refuse a file that holds another number of records than its header claims."""
    if found != claimed:
        remedy = "get it again if it was cut short" if found < claimed else "correct the header"
        raise InputError(f"{file.name} holds {found:,} entries, but its header says {claimed:,}; {remedy}")
