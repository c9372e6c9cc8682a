"""A whole table in memory, in one form whatever it was read from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.arrays.values import as_column, to_arrow, to_list
from consumers.decode import cells
from consumers.decode.cells import Mask, shown
from consumers.errors import InputError

Rows = NDArray[np.int64]


class Column:
    """Its cells are converted when they are first needed, since most columns may have no role."""

    def __init__(self, name: str, held: Any, *, spelled: bool = False, labels: bool = False) -> None:
        self.name = name  # "" if it has none
        self.held = held  # as it was given
        self.spelled = spelled  # its cells are text from a format that has no types
        self.labels = labels  # it holds row labels, such as a DataFrame's index

    @cached_property
    def _converted(self) -> tuple[pa.Array, bool | Mask]:
        if isinstance(self.held, np.ndarray) and self.held.ndim > 1:
            return _vectors(self.held), False
        values = as_column(self.held, shown(self.name))
        if (typed := to_arrow(values)) is None:
            return _from_objects(to_list(values))
        if isinstance(typed, pa.ChunkedArray):
            typed = typed.chunk(0) if typed.num_chunks == 1 else typed.combine_chunks()
        while isinstance(typed.type, pa.BaseExtensionType) and typed.type.extension_name != "arrow.uuid":
            typed = typed.storage
        return typed, not self.spelled

    @property
    def values(self) -> pa.Array:
        """The cells. Those of mixed types are text."""
        return self._converted[0]

    @property
    def quoted(self) -> bool | Mask:
        """Which cells were typed as text, if the values are text."""
        return self._converted[1]

    @cached_property
    def plain(self) -> pa.Array | None:
        """The cells as integers, float64 or text, if they are single values."""
        try:
            return cells.plain(self.values, "feature")
        except InputError:
            values = self.values
            values = values.dictionary_decode() if pa.types.is_dictionary(values.type) else values
            try:
                return values.cast(pa.string())
            except pa.ArrowException:
                return None


@dataclass
class Table:
    """Every column has `height` cells."""

    name: str  # for messages
    described: str
    columns: list[Column]
    height: int
    place: Callable[[int], str]  # of a row
    source: str = ""  # identifies it between runs
    matrix: NDArray[Any] | None = None  # all the columns at once, if they are one array of numbers
    ids: Column | None = None  # the default ids, in place of the rows' numbers
    # The decimal mark of the numbers in some of its columns.
    find_decimal: Callable[["Table", Sequence[Column]], str | None] = lambda table, columns: None
    # Copies some rows of some columns, or of all, in the form that the table was given in. None for files.
    take: Callable[[Rows, list[int] | None], Any] | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        return [column.name for column in self.columns]

    def title(self, column: Column) -> str:
        """A column's name, or else its position from 1."""
        return column.name or (str(self.columns.index(column) + 1) if column in self.columns else "index")

    def label(self, column: Column) -> str:
        """A column as a message names it."""
        if column.name:
            return f"column {shown(column.name)}"
        return f"column {self.title(column)}" if column in self.columns else "the index"

    def refuse(self, column: Column, *faults: cells.Fault) -> None:
        """Raise an error for the first row that has any of the faults."""
        found = [(int(fault.rows.argmax()), at) for at, fault in enumerate(faults) if fault.rows.any()]
        if found:
            row, at = min(found)
            raise InputError(f"{self.place(row)}, {self.label(column)}: {faults[at].cause(row)}")

    def single(self, column: Column, role: str) -> pa.Array:
        """The cells of a column that needs one value in each."""
        if column.plain is None:
            kind = shown(column.values.type)
            raise InputError(f"{self.name}: {self.label(column)} has the type {kind}, and cannot hold {role}")
        return column.plain


def unnested(name: str, values: Any) -> list[Column]:
    """A column of Arrow, or the fields of a struct under names such as `place.x`."""
    if not pa.types.is_struct(values.type):
        return [Column(name, values)]
    fields = zip(values.type, values.flatten(), strict=True)
    return [column for field, below in fields for column in unnested(f"{name}.{field.name}", below)]


def _vectors(array: NDArray[Any]) -> pa.Array:
    width = int(np.prod(array.shape[1:]))
    offsets = cells.from_numpy(np.arange(len(array) + 1) * width)
    return pa.LargeListArray.from_arrays(offsets, Column("", array.reshape(-1)).values)


def _with_nulls(values: pa.Array, absent: Mask) -> pa.Array:
    if not absent.any():
        return values
    return pc.if_else(cells.from_numpy(absent), pa.nulls(len(values), values.type), values)


def _spelling(value: object) -> bytes:
    if isinstance(value, bytes):
        return value
    if isinstance(value, float | np.floating):
        number = float(value)
        value = int(number) if number.is_integer() and abs(number) < 2**53 else number
    elif type(value).__repr__ is object.__repr__ and type(value).__str__ is object.__str__:
        value = f"<{type(value).__name__}>"  # without its address, which differs between runs
    return str(value).encode(errors="surrogatepass")


def _from_objects(values: Sequence[Any]) -> tuple[pa.Array, bool | Mask]:
    """Python's values of several types, or with some missing, or lists of values."""
    absent = np.array([x is None or (isinstance(x, float) and x != x) for x in values], np.bool_)
    filled = [value for value, none in zip(values, absent.tolist(), strict=True) if not none]
    kinds = set(map(type, filled))
    if any(issubclass(kind, list | tuple | np.ndarray) for kind in kinds):
        return _from_lists(values, absent), False
    wanted = [(np.bool_, (bool, np.bool_)), (np.int64, (int, np.integer, np.bool_))]
    for dtype, accepted in [*wanted, (np.float64, (Real, np.bool_))]:
        if filled and all(issubclass(kind, accepted) for kind in kinds):
            numbers: NDArray[Any] = np.zeros(len(values), dtype)
            try:
                numbers[~absent] = [int(x) for x in filled] if dtype is np.int64 else filled
            except OverflowError:
                break
            return _with_nulls(cells.from_numpy(numbers), absent), False
    quoted = np.array([isinstance(value, str | bytes) for value in values], np.bool_)
    return _with_nulls(cells.from_bytes(list(map(_spelling, values))), absent), quoted


def _from_lists(values: Sequence[Any], absent: Mask) -> pa.Array:
    lists = [
        value if isinstance(value, list | tuple) else [] if none else np.ravel(value)
        for value, none in zip(values, absent.tolist(), strict=True)
    ]
    offsets = cells.from_numpy(np.cumsum([0, *map(len, lists)]))
    arrays = [row for row in lists if len(row)]
    if arrays and all(type(row) is np.ndarray and row.dtype.kind in "biuf" for row in arrays):
        elements: Any = np.concatenate(arrays)
    else:
        elements = [element for row in arrays for element in row]
    return pa.LargeListArray.from_arrays(offsets, Column("", elements).values, mask=cells.from_numpy(absent))
