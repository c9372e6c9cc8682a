"""Reads a matrix as rows against columns, whatever holds its cells, and deals with its labels and totals."""

from collections import Counter
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.decode import cells
from consumers.decode.cells import Fault, shown
from consumers.decode.conversion import Place, broken_rows
from consumers.decode.events import Reading
from consumers.decode.matrix import Floats, matrix_batch
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.formats import totals
from consumers.files.reader import Reader
from consumers.ids import Ids
from consumers.log import Traits

_BATCH_CELLS = 2**18
_JUDGED_ROWS = 100


class Cells(NamedTuple):
    """Consecutive rows of a matrix."""

    values: Floats  # NaN for no value, and the infinity that is no weight for one that is no number
    labels: pa.Array  # a plain column, which holds the rows' numbers if they have no labels
    position: int
    place: Place
    faults: Sequence[Fault] = ()
    spelling: Callable[[int, int], object] | None = None
    totals: int | None = None  # the row that is passed over


@dataclass
class Grid:
    """A stored matrix whose layout has been worked out."""

    name: str  # of the file
    end: int  # of its span
    described: str
    blocks: Callable[[], Generator[Cells, None, None]]
    width: int  # columns of values
    column_labels: list[bytes] | None = None
    first_labels: list[bytes] | None = None  # of the first rows; None if rows have none
    last_label: bytes | None = None  # of the last row, if that is known
    warnings: list[str] = field(default_factory=list)


def _refuse_options(name: str, options: ReadOptions) -> None:
    given = {
        "--columns": options.columns,
        "--edge-capacity with a column": options.capacity_column,
        "--time-column": options.time_column,
        "--window": options.window,
        "--from": options.start,
        "--to": options.end,
    }
    for flag in (flag for flag, value in given.items() if value is not None):
        raise InputError(f"{name} is read as a matrix, whose cells hold only weights; leave out {flag}")


class MatrixReader(Reader):
    """A cell is an edge from its row to its column. The file is read only whole."""

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        _refuse_options(grid.name, options)
        self.end, self.empty = grid.end, not grid.width
        self._grid, self._options = grid, options
        self._one_set = options.one_set and options.arcs
        if self._one_set and grid.width and (grid.first_labels is None) != (grid.column_labels is None):
            raise InputError(
                f"{grid.name}: the rows and columns are one set of vertices, so label both or neither"
            )
        self._warnings = list(grid.warnings)
        self._totals_column: int | None = None
        self._totals_row: bytes | None = None  # its label
        self._announced: set[bytes] = set()  # labels of totals that are read as rows, with a warning
        self._column_ids = self._identify_columns()
        self._look_for_totals()
        rows = "rows count from 0" if grid.first_labels is None else "rows have labels"
        columns = "that count from 0" if grid.column_labels is None else "with labels"
        sides = "rows and columns are one set" if self._one_set else "bipartite"
        detected = f"{grid.described}; a matrix; {rows}; {grid.width:,} columns {columns}; {sides}"
        self.traits = Traits(
            not self._one_set,
            not options.unweighted,
            (detected,),
            tuple(self._warnings),
            one_set=self._one_set,
        )

    def _identify_columns(self) -> Ids:
        name, labels = self._grid.name, self._grid.column_labels
        if labels is None:
            return Ids.from_integers(np.arange(self._grid.width))
        for label, count in Counter(labels).most_common(1):
            if count > 1:
                raise InputError(
                    f"{name}: {count} columns have the label {shown(label)}; "
                    "give each its own, or pass --no-header if the first row holds weights"
                )
        column = cells.from_bytes(labels)
        for fault in cells.id_faults(column, "label of a column"):
            if fault.rows.any():
                raise InputError(f"{name}: {fault.cause(int(fault.rows.argmax()))}")
        return cells.to_ids(column, False)

    def _look_for_totals(self) -> None:
        """Margins may hold means, so a last row and a last column that are both so labelled need no sums."""
        grid = self._grid
        labels, last = grid.column_labels or [], grid.last_label
        columns = [at for at, label in enumerate(labels) if totals.is_label(label)]
        row = last if last is not None and totals.is_label(last) else None
        both = row is not None and columns[-1:] == [grid.width - 1]
        if columns and (both or self._holds_sums(columns[-1])):
            self._totals_column = columns.pop()
            self._column_ids = self._column_ids.take(np.delete(np.arange(grid.width), self._totals_column))
            self._skipping("column", labels[self._totals_column])
        if row is not None and (both or self._ends_with_sums()):
            self._totals_row = row
            self._skipping("row", row)
        self._announced = set(filter(totals.is_label, [*(grid.first_labels or ()), row or b""]))
        self._announced.discard(self._totals_row or b"")
        kept = [("column", labels[at]) for at in columns] + [("row", x) for x in sorted(self._announced)]
        self._warnings += [
            f"{grid.name}: the {what} {shown(label)} is matched like any other; if it holds totals, delete it"
            for what, label in kept[:2]
        ]

    def _skipping(self, what: str, label: bytes) -> None:
        self._warnings.append(
            f"{self._grid.name}: the {what} {shown(label)} is skipped as totals; if it is not, rename it"
        )

    def _holds_sums(self, column: int) -> bool:
        """Judged by the first rows, whatever blocks they come in."""
        written, sums, left = [np.empty(0)], [np.empty(0)], _JUDGED_ROWS
        with closing(self._grid.blocks()) as blocks:
            for block in blocks:
                values = block.values[:left]
                written.append(values[:, column].copy())
                sums.append(_sum(np.delete(values, column, 1), 1))
                if not (left := left - len(values)):
                    break
        return _are_all_sums(np.concatenate(written), np.concatenate(sums))

    def _ends_with_sums(self) -> bool:
        sums, last = np.zeros(self._grid.width), np.zeros(self._grid.width)
        for block in self._grid.blocks():
            if len(block.values):
                sums, last = _sum(np.vstack((sums, last, block.values[:-1])), 0), block.values[-1]
        return _are_all_sums(last, sums)

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        if self.empty:
            return
        seen: set[object] = set()
        step, count = max(_BATCH_CELLS // self._grid.width, 1), 0
        with closing(self._grid.blocks()) as blocks:
            for whole in blocks:
                block = self._checked(whole, seen)
                for first in range(0, len(block.values), step):
                    rows = np.arange(first, min(first + step, len(block.values)))
                    own = reading.numbered(range(count, count + len(rows)))
                    count += len(rows)
                    kept = np.flatnonzero(rows != block.totals)
                    yield self._batch(block, rows[kept], own.of(kept))
        if self._one_set:
            height = count - (self._totals_row is not None)
            self._options.require_square(height, len(self._column_ids), self._grid.name)

    def _checked(self, block: Cells, seen: set[object]) -> Cells:
        """With the row of totals marked, and a fault for each label that names no new row."""
        if self._grid.first_labels is None:
            return block
        faults = [*block.faults, *cells.id_faults(block.labels, "row's label")]
        labels = block.labels.view(pa.binary()) if block.labels.type == pa.string() else block.labels
        causes, totals_at = {}, None
        for row, label in enumerate(labels.to_pylist()):
            if label in seen:
                causes[row] = f"an earlier row has the label {shown(label)} too; give each its own"
            elif self._totals_row is not None and label == self._totals_row:
                totals_at = row
            elif isinstance(label, bytes) and totals.is_label(label) and label not in self._announced:
                causes[row] = f"the label {shown(label)} marks a row of totals; delete the row, or rename it"
            seen.add(label)
        return block._replace(totals=totals_at, faults=[*faults, broken_rows(causes, len(labels))])

    def _batch(self, block: Cells, rows: NDArray[np.intp], reading: Reading) -> Batch:
        values = block.values[rows]
        columns = np.arange(self._grid.width)
        if self._totals_column is not None:
            columns = np.delete(columns, self._totals_column)
            values = values[:, columns]
        faults = [fault.take(rows) for fault in block.faults]
        # A faulty row yields no edge, so any id can stand in for its label, which may be unreadable.
        sound = ~np.logical_or.reduce([np.zeros(len(rows), np.bool_), *(fault.rows for fault in faults)])
        ids = cells.to_ids(block.labels.take(cells.from_numpy(rows[sound])), False)
        spelling = block.spelling
        return matrix_batch(
            values,
            ids.take(np.maximum(np.cumsum(sound) - 1, 0)) if sound.any() else Ids.from_integers(rows),
            self._column_ids,
            block.position,
            lambda row: block.place(int(rows[row])),
            reading=reading,
            unweighted=self._options.unweighted,
            faults=faults,
            spelling=spelling and (lambda row, column: spelling(int(rows[row]), int(columns[column]))),
        )


def _sum(values: Floats, axis: int) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(np.where(np.isfinite(values), values, 0).sum(axis))


def _are_all_sums(written: Floats, sums: Floats) -> bool:
    filled = ~np.isnan(written)
    return bool(filled.any() and totals.are_sums(written[filled], sums[filled]).all())
