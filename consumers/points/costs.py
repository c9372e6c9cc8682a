"""Calls a Python caller's cost function on blocks of rows, and checks what it returns."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from consumers.decode import cells
from consumers.decode.cells import shown
from consumers.errors import InputError
from consumers.ids import Ids
from consumers.points.numbers import Floats, missing, parsed
from consumers.points.table import Column, Rows, Table


def _typed(table: Table, column: Column) -> pa.Array:
    """Text from a format without types becomes integers or floats, if that loses no cell."""
    values = column.values
    if not column.spelled or values.type != pa.string():
        return values
    if not cells.absent(values).any() and (ids := Ids.from_text(values)).kinds is None:
        return cells.from_numpy(ids.keys)
    numbers = parsed(values, table.find_decimal(table, [column]))
    others = np.isnan(numbers)
    is_code = pc.match_substring_regex(values.view(pa.binary()), r"^(?:0\d+|\d{17,})$").true_count
    if is_code or others.all() or (others & ~missing(values)).any():
        return values
    return pc.if_else(
        cells.from_numpy(others), pa.nulls(len(values), pa.float64()), cells.from_numpy(numbers)
    )


class Blocks:
    """Copies of some rows of a table, so that nothing which the function does to them lasts."""

    def __init__(self, table: Table, chosen: Sequence[Column] | None) -> None:
        self._table = table
        self.columns = table.columns if chosen is None else chosen
        self._positions = None if chosen is None else [table.columns.index(column) for column in chosen]

    @cached_property
    def _arrow(self) -> pa.Table:
        arrays = [_typed(self._table, column) for column in self.columns]
        return pa.Table.from_arrays(arrays, list(map(self._table.title, self.columns)))

    def __call__(self, rows: Rows) -> Any:
        if self._table.take is None:
            return self._arrow.take(cells.from_numpy(rows))
        return self._table.take(rows, self._positions)


class Costs:
    """`Points.costs`. Each side has its blocks, the row of its table for each point, and its ids."""

    def __init__(
        self, function: Callable[[Any, Any], Any], sides: Sequence[tuple[Blocks, Rows, Ids]]
    ) -> None:
        self._function, self._sides = function, sides

    def _within(self, points: Rows) -> tuple[int, Rows]:
        """The side that some points are all on, and their numbers within it."""
        count = len(self._sides[0][1])
        side = int(points[0] >= count)
        if ((points >= count) != side).any():
            raise ValueError("a block must not hold rows of both sides")
        return side, points - side * count

    def _id(self, points: Rows, at: int) -> str:
        side, within = self._within(points)
        return shown(self._sides[side][2].take(within[[at]]).to_list()[0])

    def _block(self, rows: Rows, others: Rows) -> str:
        first, second = (f"{self._id(x, 0)} to {self._id(x, -1)}" for x in (rows, others))
        return f"the block of {len(rows):,} by {len(others):,} rows (ids {first}, and {second})"

    def __call__(self, rows: Rows, others: Rows) -> Floats:
        shape = (len(rows), len(others))
        if not all(shape):
            return np.empty(shape)
        located = [self._within(np.asarray(points, np.int64)) for points in (rows, others)]
        if located[0][0] > located[1][0]:  # the function always gets the left side first
            return np.ascontiguousarray(self(others, rows).T)
        blocks = [self._sides[side][0](self._sides[side][1][within]) for side, within in located]
        try:
            result = self._function(*blocks)
        except Exception as error:
            error.add_note(f"The cost function raised this for {self._block(rows, others)}.")
            raise
        costs = _as_floats(result)
        if isinstance(costs, str):
            found = f"{costs}, and not a matrix of numbers"
        elif costs.shape != shape:
            found = f"the shape {costs.shape}, and not {shape}"
        elif not costs.min() > -np.inf:
            row, other = divmod(int((~(costs > -np.inf)).argmax()), shape[1])
            pair = f"{self._id(rows, row)} and {self._id(others, other)}"
            found = (
                f"{costs[row, other]} for the ids {pair}, where a number is needed, or inf to forbid the pair"
            )
        else:
            return costs
        raise InputError(f"for {self._block(rows, others)}, the cost function returned {found}")


def _as_floats(result: Any) -> Floats | str:
    """A copy, since the function may reuse its own array; or else what the result is."""
    if isinstance(result, np.ma.MaskedArray) and np.ma.getmaskarray(result).any():
        return "masked values"
    try:
        array = np.asarray(result)
    except (ValueError, TypeError):
        return f"an uneven {type(result).__name__}"
    if array.dtype.kind not in "biuf":
        return f"values of the type {array.dtype.name}" if array.ndim else f"a {type(result).__name__}"
    costs: Floats = np.add(array, 0.0, dtype=np.float64, order="C")
    return costs
