"""Reads a Matrix Market file: the entry in row i and column j is an edge from i to j, counted from 1."""

from collections.abc import Generator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.decode import cells
from consumers.decode.columns import choose_columns, describe
from consumers.decode.conversion import to_batch
from consumers.decode.events import Reading
from consumers.decode.matrix import empty_lines
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.formats.fields import BLANKS, Dialect
from consumers.files.formats.rows import Rows, check_count, parse_sizes, read_rows, vertex_numbers
from consumers.files.reader import Reader
from consumers.files.text import TextFile
from consumers.log import Traits
from state.names import MAX_VERTICES

_BANNER = (
    ("matrix",),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "pattern"),
    ("general", "symmetric", "skew-symmetric", "hermitian"),
)
_NO_GRAPH = {
    "vector": "it holds a vector, which has no pairs to match",
    "complex": "its entries are complex, and a weight must be a real number; save their moduli instead",
}
_NAMES = ["row", "column", "value"]
Indices = NDArray[np.int64]


def _parse_banner(line: bytes, place: str) -> list[str]:
    mark, *words = line.decode(errors="replace").lower().split() or [""]
    for word in words:
        if word in _NO_GRAPH:
            raise InputError(f"{place}: this Matrix Market file is no graph: {_NO_GRAPH[word]}")
    known = len(words) == 4 and all(word in choices for word, choices in zip(words, _BANNER, strict=True))
    if mark.lstrip("%") != "matrixmarket" or not known or words[1:3] == ["array", "pattern"]:
        example = "%%MatrixMarket matrix coordinate real general"
        raise InputError(f"{place}: expected a banner such as '{example}', not {cells.shown(line)}")
    return words[1:]


class MatrixMarketReader(Reader):
    """A general matrix is bipartite, and another is a graph on one set, unless the options say otherwise."""

    empty = False

    def __init__(self, file: TextFile, options: ReadOptions, bipartite: bool) -> None:
        self.end, self._file = file.size, file
        lines = ((number, line.strip()) for number, line in file.lines() if line.strip())
        number, line = next(lines, (1, b""))
        layout, field, symmetry = _parse_banner(line, file.place(number))
        self._dense, self._skew = layout == "array", symmetry == "skew-symmetric"
        self._triangle = symmetry != "general"
        self._mirrored = self._skew or (self._triangle and (bipartite or options.arcs))

        number, line = next((found for found in lines if not found[1].startswith(b"%")), (number + 1, b""))
        self._first_line = number + 1
        expected = "the numbers of rows and columns" + ("" if self._dense else " and entries")
        sizes = parse_sizes(line.split(), 2 if self._dense else 3, file.place(number), expected)
        self._height, self._width = sizes[:2]
        if self._triangle and self._height != self._width:
            raise InputError(f"{file.place(number)}: a {symmetry} matrix must be square; correct the header")
        if options.signed and max(self._height, self._width) > MAX_VERTICES:
            raise InputError(
                f"{file.place(number)}: each row and column is a vertex, and the limit is {MAX_VERTICES:,}"
            )
        self._side = self._height - self._skew  # of the triangle that a dense file lists
        listed = self._side * (self._side + 1) // 2 if self._triangle else self._height * self._width
        self._entries = listed if self._dense else sizes[2]

        self._names = _NAMES[: 2 if field == "pattern" else 3]
        self._columns = choose_columns(self._names, options, file.name).columns
        self._keeps_zeros = not self._dense or (options.signed and self._columns.weight is not None)
        labels = describe(self._columns.map(self._names.__getitem__))
        options.require_square(self._height, self._width, file.name)
        bipartite = bipartite or not (self._triangle or options.one_set)
        sides = "rows and columns are separate sets" if bipartite else "rows and columns are one set"
        detected = f"{file.describe('Matrix Market')}, {layout} {field} {symmetry}; {labels}; {sides}"
        self.traits = Traits(
            bipartite,
            self._columns.weight is not None,
            (detected,),
            time_column=self._columns.time is not None,
            one_set=options.one_set and not self._triangle,
        )

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        width = 1 if self._dense else len(self._names)
        seen = 0
        dialect = Dialect(BLANKS, width, (b"%",), free_text=False)
        signed = reading.weights.signed
        filled = np.zeros(self._height * signed, np.bool_), np.zeros(self._width * signed, np.bool_)
        if self._triangle:
            filled = filled[0], filled[0]
        for rows in read_rows(self._file, self._first_line, dialect, range(width)):
            if seen + len(rows.lines) <= self._entries:
                yield self._batch(rows, seen, reading, filled)
            seen += len(rows.lines)
        check_count(self._file, seen, self._entries)
        yield from empty_lines(filled, 1, self._columns, self.end, reading)

    def _dense_places(self, first: int, count: int) -> tuple[Indices, Indices]:
        """Rows and columns of consecutive values, which are listed column by column."""
        index = np.arange(first, first + count)
        if not self._triangle:
            return index % self._height + 1, index // self._height + 1
        column = np.arange(min(self._side, first + count, 2 * (first + count) // max(self._side, 1) + 1))
        starts = column * self._side - column * (column - 1) // 2
        column = np.searchsorted(starts, index, side="right") - 1
        return index - starts[column] + column + self._skew + 1, column + 1

    def _batch(self, rows: Rows, seen: int, reading: Reading, filled: tuple[cells.Mask, cells.Mask]) -> Batch:
        """A signed reading marks the rows and columns that get a record as `filled`."""
        faults = list(rows.faults)
        text = rows.fields.get(0 if self._dense else 2)
        if self._dense:
            row, column = self._dense_places(seen, len(rows.lines))
        else:
            row, row_fault = vertex_numbers(rows.fields[0], self._height, "row")
            column, column_fault = vertex_numbers(rows.fields[1], self._width, "column")
            faults += [row_fault, column_fault]
        values = np.ones(len(row))
        if text is not None and (self._dense or 2 in self._columns.distinct()):
            values, value_faults = cells.to_weights(text, None, reading.weights)
            faults += value_faults
        bad = np.logical_or.reduce([fault.rows for fault in faults], initial=False)
        # How many records each line gives: a zero that is no edge none, a mirrored entry two.
        kept = (values != 0) | self._keeps_zeros
        if self._columns.weight is None:
            kept &= np.isfinite(values)
        copies = np.where(bad, 1, (1 + (self._mirrored & (row != column))) * kept)
        if reading.weights.signed:
            filled[0][row[kept & ~bad] - 1] = filled[1][column[kept & ~bad] - 1] = True
        source = np.repeat(np.arange(len(row)), copies)
        mirror = np.diff(source, prepend=-1) == 0
        row, column, values = row[source], column[source], values[source]
        sign = np.where(mirror & self._skew & np.isfinite(values), -1.0, 1.0)
        table: list[pa.Array] = [
            cells.from_numpy(np.where(mirror, column, row)),
            cells.from_numpy(np.where(mirror, row, column)),
            cells.from_numpy(values * sign),
        ]
        return to_batch(
            self._columns.map(table.__getitem__),
            rows.position,
            lambda at: self._file.place(rows.lines[source[at]]),
            faults=[fault.take(source) for fault in faults],
            reading=reading.numbered(rows.lines).of(source),
        )
