"""Reads a dense matrix in memory, a few rows at a time: an array, nested lists, a DataFrame or a table."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.arrays.libraries import is_pandas
from consumers.arrays.values import Column, as_column, head, rows_to_batch, to_list
from consumers.batch import BATCH_EDGES, Batch
from consumers.decode import cells
from consumers.decode.columns import Columns
from consumers.decode.events import UNSTAMPED, Reading
from consumers.decode.matrix import matrix_batch
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.ids import Ids
from consumers.log import Traits

AS_MATRIX = "for a matrix of weights, with rows against columns, pass --input-format matrix"

Block = Callable[[int, int], Any]  # the cells of the rows from one to another, as an array or as lists


def as_matrix_traits(traits: Traits, shape: tuple[int, int], options: ReadOptions) -> Traits:
    """Rows and columns are separate sets, unless the caller says that they are not."""
    if not options.one_set:
        return replace(traits, bipartite=True)
    options.require_square(*shape, "the matrix")
    return replace(traits, one_set=True, detected=(f"{traits.detected[0]}; rows and columns are one set",))


class MatrixRows:
    """Rows against columns. Labels are the ids; without them, ids count from 0."""

    def __init__(self, source: Any, options: ReadOptions) -> None:
        if options.columns or options.capacity_column or options.time_column or options.needs_times:
            raise InputError(
                "a matrix has no columns to choose, and no times: leave out --input-format matrix, "
                "or --columns and the options that name a column or need times"
            )
        self._unweighted, self._unreadable = options.unweighted, -options.forbidding
        row_labels, column_labels, self._block = _parts(source)
        self._rows, self._columns = _ids(row_labels, "row"), _ids(column_labels, "column")
        shape = len(self._rows), len(self._columns)
        traits = Traits(
            weighted=not options.unweighted, detected=(f"matrix of {shape[0]:,} by {shape[1]:,}",)
        )
        self.traits = as_matrix_traits(traits, shape, options)

    def __len__(self) -> int:
        return len(self._rows)

    def batch(self, start: int, end: int, reading: Reading) -> Batch:
        """As many rows as have about one batch of cells."""
        end = min(end, start + max(1, BATCH_EDGES // max(1, len(self._columns))))
        block = self._block(start, end)
        return matrix_batch(
            _numbers(block, self._unreadable),
            self._rows.take(np.arange(start, end)),
            self._columns,
            end,
            lambda row: f"the row at index {start + row}",
            reading=reading.numbered(range(start, end)),
            unweighted=self._unweighted,
            spelling=lambda row, column: block[row][column],
        )


def _parts(source: Any) -> tuple[Column, Column, Block]:
    """The labels of the rows and of the columns, and the cells."""
    if is_pandas(source, "DataFrame"):
        return _frame_parts(source)
    if isinstance(source, pa.Table):
        return _table_parts(source)
    if isinstance(source, list | tuple):
        for at, row in enumerate(source):
            if not isinstance(row, list | tuple | np.ndarray) or len(row) != len(source[0]):
                raise InputError(f"the matrix's row at index {at} is not a list as long as the first row")
        return (
            range(len(source)),
            range(len(source[0])),
            lambda start, end: list(map(to_list, source[start:end])),
        )
    array = np.asarray(source) if isinstance(source, np.matrix) else np.asanyarray(source)
    if array.ndim != 2 or array.dtype.kind not in "biufOU":
        raise InputError(
            "--input-format matrix takes a 2-D array of real numbers, a list of rows, a DataFrame "
            f"or a table, and not this {type(source).__name__}"
        )
    return range(array.shape[0]), range(array.shape[1]), lambda start, end: array[start:end]


def _are_labels(column: Any) -> bool:
    return any(isinstance(value, str) for value in head(column))


def _frame_parts(frame: Any) -> tuple[Column, Column, Block]:
    """If the index only numbers the rows, a first column of text holds their labels."""
    labels, skipped = frame.index, 0
    if is_pandas(labels, "RangeIndex") and frame.shape[1] and _are_labels(frame.iloc[:, 0]):
        labels, skipped = frame.iloc[:, 0], 1
    numeric = all(kind.kind in "biuf" for kind in frame.dtypes.iloc[skipped:])

    def block(start: int, end: int) -> NDArray[Any]:
        rows = frame.iloc[start:end, skipped:]
        if numeric:
            return rows.to_numpy(np.float64, na_value=np.nan)
        return rows.to_numpy(object, copy=True, na_value=None)

    return as_column(labels, "the index"), as_column(frame.columns[skipped:], "the columns"), block


def _table_parts(table: pa.Table) -> tuple[Column, Column, Block]:
    """A first column of text holds the rows' labels."""
    skipped = int(table.num_columns > 0 and _are_labels(table.column(0)))
    columns = table.columns[skipped:]

    def block(start: int, end: int) -> list[list[object]]:
        values = [column[start:end].to_pylist() for column in columns]
        return [[column[row] for column in values] for row in range(end - start)]

    return table.column(0) if skipped else range(len(table)), table.column_names[skipped:], block


def _ids(labels: Column, axis: str) -> Ids:
    if isinstance(labels, range):
        return Ids.from_integers(np.arange(len(labels)))
    batch = rows_to_batch(Columns(labels, labels), 0, UNSTAMPED)
    for bad in batch.bad:
        cause = bad.cause.replace("first id", "label")
        raise InputError(f"the matrix's {bad.place.replace('the row', axis)}: {cause}")
    seen: set[str] = set()
    for label in map(str, batch.u.to_list()):
        if label in seen:
            raise InputError(
                f"two {axis}s of the matrix have the label {cells.shown(label)}; give each its own"
            )
        seen.add(label)
    return batch.u


def _numbers(block: Any, unreadable: float) -> NDArray[np.float64]:
    """NaN where a cell is None or masked, and `unreadable` where it holds no number."""
    if isinstance(block, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(block), np.nan, _numbers(block.data, unreadable))
    with suppress(TypeError, ValueError, OverflowError):
        if (numbers := np.asarray(block, np.float64)).ndim == 2:
            return numbers
    return np.array([[_number(cell, unreadable) for cell in row] for row in block], np.float64)


def _number(cell: Any, unreadable: float) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        return np.nan if cell is None else float(cell)
    return unreadable
