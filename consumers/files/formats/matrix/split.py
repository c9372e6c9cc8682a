"""Splits delimited text into rows of one length, whose fields follow each other in a single column.

A matrix has thousands of columns, and a column of Arrow's for each would cost more than its values do.
"""

from collections.abc import Generator, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from consumers.decode import cells
from consumers.files.formats.fields import BLANKS, PADDING, Dialect
from consumers.files.formats.record_blocks import RecordBlocks
from consumers.files.formats.rows import has_tidy_quotes, is_padded, single_spaced
from consumers.files.text import Block, TextFile

_EXACT_CELLS = 2**19  # held at once as Python objects


class Table(NamedTuple):
    """Rows of one length."""

    fields: pa.Array  # row by row
    lines: list[int]
    problems: dict[int, str]  # by row
    position: int


def _split_in_bulk(block: Block, dialect: Dialect) -> Table | None:
    """None unless each line is one ordinary row."""
    text, quotes = block.data, b'"' in block.data
    if dialect.delimiter == BLANKS:
        text = single_spaced(text)
    if quotes and (text != block.data or not has_tidy_quotes(text, dialect.delimiter)):
        return None
    data = np.frombuffer(text, np.uint8)
    dropped = (data == ord(dialect.delimiter)) | (data == ord("\n"))
    marks = np.flatnonzero(dropped | (data == ord('"')) if quotes else dropped)
    ends = np.arange(len(marks))  # which of the marks end a field
    if quotes:
        is_quote = data[marks] == ord('"')
        within = np.logical_xor.accumulate(is_quote)
        if b'""' in text and (is_quote & within & (data[marks - 1] == ord('"'))).any():
            return None
        dropped[marks] = is_quote | ~within
        marks, ends = marks[is_quote | ~within], np.flatnonzero(~is_quote[is_quote | ~within])
    line_ends = marks[ends[dialect.width - 1 :: dialect.width]]
    count = text.count(b"\n")
    if len(ends) != count * dialect.width or (data[line_ends] != ord("\n")).any():
        return None
    openers = data[np.append(0, line_ends[:-1] + 1)].tobytes()
    if any(mark in openers for mark in (*dialect.comments, b"\n")):
        return None
    offsets = np.append(0, marks[ends] - ends).astype(np.int32)
    fields = pa.Array.from_buffers(
        pa.string(), len(ends), [None, pa.py_buffer(offsets), pa.py_buffer(data[~dropped])]
    )
    if is_padded(fields):
        if quotes or dialect.width == 1:  # padding within quotes is part of the field
            return None
        fields = pc.ascii_trim(fields, PADDING.decode())
    return Table(fields, list(range(block.line, block.line + count)), {}, block.position)


def _split_exactly(text: RecordBlocks, block: Block, fewest: int, *, final: bool) -> Iterator[Table]:
    """The finished rows of a block."""
    width = text.dialect.width
    fields: list[bytes] = []
    lines: list[int] = []
    problems = {}
    for line, found, problem, _ in text.finished_records(block, final=final):
        if not problem and ((any(found) and len(found) < fewest) or any(found[width:])):
            problem = f"the row has {len(found):,} fields, not {width:,}"
        if problem:
            problems[len(lines)] = problem
        lines.append(line)
        fields += found[:width] + [b""] * (width - len(found))
        if len(fields) >= _EXACT_CELLS:
            yield Table(cells.from_bytes(fields), lines, problems, block.position)
            fields, lines, problems = [], [], {}
    if lines:
        yield Table(cells.from_bytes(fields), lines, problems, block.position)


def read_tables(
    file: TextFile, first_line: int, dialect: Dialect, fewest: int
) -> Generator[Table, None, None]:
    """The rows from the given line on. One with at least `fewest` fields is filled up with empty ones."""
    text = RecordBlocks(file, dialect)
    with closing(text.blocks(first_line)) as blocks:
        for block in blocks:
            if table := _split_in_bulk(block, dialect):
                yield table
            else:
                yield from _split_exactly(text, block, fewest, final=False)
    if text.unfinished is not None:
        yield from _split_exactly(text, text.unfinished, fewest, final=True)
