"""A log over edges that the caller holds in memory: arrays, lists, tables and sparse matrices.

pandas and SciPy are never imported here: an object of theirs can only exist if the caller did that.
"""

import asyncio
import sys
from collections.abc import AsyncGenerator, Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from consumers.batch import BATCH_EDGES, Batch
from consumers.decode import cells
from consumers.decode.columns import (
    SAMPLE_ROWS,
    Choice,
    Columns,
    choose_columns,
    choose_paths,
    describe,
    label,
)
from consumers.decode.conversion import column_at, to_batch, values_to_batch
from consumers.decode.events import Reading
from consumers.decode.options import ReadOptions
from consumers.decode.times import Survey, TimeRules
from consumers.errors import InputError, LogChangedError
from consumers.log import Sharing, Span, Traits
from consumers.threads import in_thread

Column = Any  # has a length and can be sliced: a sequence, a NumPy array or an Arrow array

_ACCEPTED = (
    "pass a tuple of arrays (u, v) or (u, v, weight), an array with a row per edge, a table, "
    "a DataFrame or a sparse matrix"
)


def _is_pandas(value: object, *classes: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, name) for name in classes))


def _is_sparse(value: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(value)


def _as_column(values: Any, name: str) -> Column:
    if _is_pandas(values, "Series", "Index", "Categorical"):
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
        raise InputError(f"{name} is not a one-dimensional array or a list: {_ACCEPTED}")
    return array


def _entries(matrix: Any) -> list[Column]:
    """Rows, columns and values. Entries that share a place add up, as they do in SciPy."""
    if matrix.ndim != 2:
        raise InputError(f"a sparse array of shape {matrix.shape} is no matrix: {_ACCEPTED}")
    canonical = getattr(matrix, "has_canonical_format", False)
    entries = matrix.tocoo(copy=not canonical)
    if not canonical:
        entries.sum_duplicates()
    return [entries.row, entries.col, entries.data]


def _table(source: Any) -> tuple[str, list[str], list[Column]]:
    """The kind of a source that is not an Arrow table, its columns' names, and its columns."""
    if _is_sparse(source):
        return "sparse matrix", ["row", "column", "weight"], _entries(source)
    if _is_pandas(source, "DataFrame"):
        return "DataFrame", list(map(str, source.columns)), [column for _, column in source.items()]
    if isinstance(source, Mapping):
        return "named arrays", list(map(str, source)), list(source.values())
    if isinstance(source, tuple) and len(source) in (2, 3, 4):
        return "arrays", [""] * len(source), list(source)
    if isinstance(source, np.ndarray) and source.dtype.names:
        return "structured array", list(source.dtype.names), [source[name] for name in source.dtype.names]
    if isinstance(source, np.ndarray):
        if source.ndim != 2 or source.shape[1] not in (2, 3, 4):
            raise InputError(
                f"an array of shape {source.shape} has no row of u, v and weight per edge; "
                "for a matrix of weights, pass scipy.sparse.coo_array(matrix)"
            )
        rows = np.asarray(source) if isinstance(source, np.matrix) else source
        return "array", [""] * source.shape[1], list(rows.T)
    raise InputError(f"cannot read edges from this {type(source).__name__}: {_ACCEPTED}")


def _head(values: Any) -> Sequence[object]:
    """A column's first values, or none if it is not a column."""
    with suppress(InputError):
        return _to_list(
            _as_column(values.iloc[:SAMPLE_ROWS] if _is_pandas(values, "Series") else values, "")[
                :SAMPLE_ROWS
            ]
        )
    return []


def _choose(source: Any, options: ReadOptions) -> tuple[str, Choice[Column]]:
    """What was detected, and the chosen columns."""
    if hasattr(source, "__arrow_c_stream__") and not _is_pandas(source, "DataFrame"):
        try:
            table = pa.RecordBatchReader.from_stream(source).read_all()
        except pa.ArrowException as error:
            raise InputError(f"cannot read this {type(source).__name__} ({error}): {_ACCEPTED}") from None
        paths = choose_paths(table.schema, options, "the table", table.slice(0, SAMPLE_ROWS))
        return f"table; {describe(paths.columns.map(label))}", paths.map(lambda path: column_at(table, path))
    kind, names, columns = _table(source)
    chosen = choose_columns(names, options, "the source", [_head(column) for column in columns])
    widest = 3 + (options.capacity_column is not None) + (options.time_column is not None)
    if not any(names) and options.columns is None and len(names) > widest:
        raise InputError(f"the source has {len(names)} columns without names; choose with `columns`")
    labels = [cells.shown(name) if name else f"column {at + 1}" for at, name in enumerate(names)]
    detected = f"{kind}; {describe(chosen.columns.map(labels.__getitem__))}"
    return detected, chosen.map(lambda at: _as_column(columns[at], labels[at]))


def _to_arrow(values: Column) -> pa.Array | pa.ChunkedArray | None:
    """None if the values have no one type that holds them exactly."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if type(values) in (np.ndarray, np.memmap) and values.dtype.kind in "biuf":
        return cells.from_numpy(values.astype(np.float64, copy=False) if values.dtype.kind == "f" else values)
    values = _to_list(values)
    types = set(map(type, values))
    with suppress(OverflowError, UnicodeEncodeError):
        if types == {str}:
            return cells.from_bytes(list(map(str.encode, values)))
        if types in ({int}, {float}):
            return cells.from_numpy(np.array(values, np.int64 if types == {int} else np.float64))
    return None


def _to_list(values: Column) -> Sequence[Any]:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values.to_pylist()
    if not isinstance(values, np.ndarray):
        return values
    return (values.astype(str) if values.dtype.kind in "mM" else values).tolist()


def _batch(columns: Columns[Column], start: int, end: int, reading: Reading) -> Batch:
    def place(row: int) -> str:
        return f"the row at index {start + row}"

    part = columns.map(lambda column: column[start:end])
    typed = {role: _to_arrow(values) for role, values in part.items()}
    if any(column is None for column in typed.values()):
        return values_to_batch(part.map(_to_list), end, place, reading=reading)
    return to_batch(Columns(**typed), end, place, reading=reading)


class ArrayLog:
    """One span, counted in rows. Numeric arrays are not copied, and must not change during a run."""

    name = "arrays"
    readers = 1
    _columns: Columns[Column]

    def __init__(self, source: object, options: ReadOptions) -> None:
        self._source = source
        self._options = options
        self._times = Survey(self._replay)

    async def open(self) -> Traits:
        detected, choice = await asyncio.to_thread(_choose, self._source, self._options)
        self._columns = choice.columns
        lengths = {role: len(column) for role, column in self._columns.items()}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{role} has {length:,}" for role, length in lengths.items())
            raise InputError(f"the arrays must have one entry per edge each, but {listed}")
        return Traits(
            _is_sparse(self._source),
            self._columns.weight is not None,
            (detected,),
            choice.warnings,
            time_column=self._columns.time is not None,
        )

    async def pin(self) -> list[Span]:
        return [Span(self.name, 0, self._rows())]

    def read(self, span: Span, stamped: bool = False) -> AsyncGenerator[Batch, None]:
        return in_thread(self._batches(span, Reading.under(self._options, stamped, self._times)))

    def _replay(self, times: TimeRules) -> Generator[Batch, None, None]:
        reading = replace(Reading.under(self._options), times=times)
        return self._batches(Span(self.name, 0, self._rows()), reading)

    def sharing(self) -> Sharing:
        raise InputError("Ray workers cannot read data in this process's memory: write it to Parquet first")

    async def close(self) -> None:
        """There is nothing to release."""

    def _rows(self) -> int:
        return min(len(column) for _, column in self._columns.items())

    def _batches(self, span: Span, reading: Reading) -> Generator[Batch, None, None]:
        for start in range(span.start, span.end, BATCH_EDGES):
            if self._rows() < span.end:
                raise LogChangedError(f"the arrays had {span.end:,} rows, and now have {self._rows():,}")
            end = min(start + BATCH_EDGES, span.end)
            yield _batch(self._columns, start, end, reading.numbered(range(start, end)))
