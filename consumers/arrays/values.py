"""Columns of values in memory, whatever holds them, and the batch that some of their rows make."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from consumers.arrays.libraries import is_pandas
from consumers.batch import Batch
from consumers.decode import cells
from consumers.decode.columns import SAMPLE_ROWS, Choice, Columns, describe
from consumers.decode.conversion import to_batch, values_to_batch
from consumers.decode.deletes import as_changes
from consumers.decode.events import Reading
from consumers.errors import InputError
from consumers.log import Traits

Column = Any  # has a length and can be sliced: a sequence, a NumPy array or an Arrow array

ACCEPTED = (
    "pass a tuple of arrays (u, v) or (u, v, weight), a list or iterator of edges, an array with a row per "
    "edge, a table, a DataFrame, a sparse matrix, a NetworkX graph or a dict of neighbours"
)


class Rows(Protocol):
    """A source in memory, once it is understood."""

    traits: Traits

    def __len__(self) -> int:
        """How many rows it has now."""

    def batch(self, start: int, end: int, reading: Reading) -> Batch:
        """The rows from `start`, up to `end` or fewer but at least one. Its position says how far."""


def traits_of(kind: str, labels: Choice[str], *warnings: str) -> Traits:
    """Of a source whose chosen columns have these labels."""
    columns = labels.columns
    traits = Traits(
        weighted=columns.weight is not None,
        detected=(f"{kind}; {describe(columns)}",),
        warnings=(*warnings, *labels.warnings),
        time_column=columns.time is not None,
    )
    return as_changes(traits, columns.deleted)


def labels_of(names: Sequence[str]) -> list[str]:
    """Each column as a message names it."""
    return [cells.shown(name) if name else f"column {at + 1}" for at, name in enumerate(names)]


def as_column(values: Any, name: str) -> Column:
    """Without a copy, where the values are numbers."""
    if is_pandas(values, "Series", "Index", "Categorical"):
        if values.dtype != object:
            with suppress(pa.ArrowException, TypeError):
                return pa.array(values)
        return values.to_numpy(object, na_value=None)
    if isinstance(values, pa.Array | pa.ChunkedArray | list | tuple | range):
        return values
    if hasattr(values, "__arrow_c_stream__"):
        return pa.chunked_array(values)
    array = np.asanyarray(values)
    if array.ndim != 1:
        raise InputError(f"{name} is not a one-dimensional array or a list: {ACCEPTED}")
    return array


def head(values: Any) -> Sequence[object]:
    """A column's first values, or none if it is not a column."""
    if is_pandas(values, "Series", "Index"):
        values = values.take(np.arange(min(len(values), SAMPLE_ROWS)))
    with suppress(InputError):
        return to_list(as_column(values, "")[:SAMPLE_ROWS])
    return []


def to_arrow(values: Column) -> pa.Array | pa.ChunkedArray | None:
    """None if the values have no one type that holds them exactly."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if type(values) in (np.ndarray, np.memmap) and values.dtype.kind in "biuf":
        return cells.from_numpy(values.astype(np.float64, copy=False) if values.dtype.kind == "f" else values)
    values = to_list(values)
    types = set(map(type, values))
    with suppress(OverflowError, UnicodeEncodeError):
        if types and types <= {str, np.str_}:
            return cells.from_bytes(list(map(str.encode, values)))
        for kinds, dtype in (({int, np.int64, np.int32}, np.int64), ({float, np.float64}, np.float64)):
            if types and types <= kinds:
                return cells.from_numpy(np.array(values, dtype))
    return None


def to_list(values: Column) -> Sequence[Any]:
    """One Python object for each value."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values.to_pylist()
    if not isinstance(values, np.ndarray):
        return values
    return (values.astype(str) if values.dtype.kind in "mM" else values).tolist()


def rows_to_batch(
    rows: Columns[Column], start: int, reading: Reading, broken: Mapping[int, str] | None = None
) -> Batch:
    """The rows of a source from `start` on. `broken` has the cause for each of these that holds no record."""

    def place(row: int) -> str:
        return f"the row at index {start + row}"

    end = start + len(rows.u)
    reading = reading.numbered(range(start, end))
    typed = {role: to_arrow(values) for role, values in rows.items()}
    if broken or any(column is None for column in typed.values()):
        return values_to_batch(rows.map(to_list), end, place, broken, reading=reading)
    return to_batch(Columns(**typed), end, place, reading=reading)
