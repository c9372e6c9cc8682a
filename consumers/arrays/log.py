"""A log over edges that the caller holds in memory, in whichever form.

pandas, SciPy, NetworkX and Polars are never imported: an object of theirs exists only if the caller did that.
"""

import asyncio
from collections.abc import AsyncGenerator, Generator, Iterable, Mapping
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np

from consumers.arrays import graphs, streams, tables
from consumers.arrays.libraries import is_pandas, is_sparse
from consumers.arrays.matrices import MatrixRows
from consumers.arrays.records import read_records
from consumers.arrays.values import ACCEPTED, Rows
from consumers.batch import BATCH_EDGES, Batch
from consumers.decode.events import Reading
from consumers.decode.options import ReadOptions
from consumers.decode.times import Survey, TimeRules
from consumers.errors import InputError, LogChangedError
from consumers.log import Sharing, Span, Traits
from consumers.threads import in_thread


def _rows_of(source: Any, options: ReadOptions, bipartite: bool, closed: Event) -> Rows:
    if is_sparse(source):
        return tables.read_sparse(source, options)
    if (options.input_format or "").lower() == "matrix":
        return MatrixRows(streams.whole_table(source) if streams.is_stream(source) else source, options)
    if streams.is_stream(source):
        return streams.read_stream(source, options, closed)
    if is_pandas(source, "DataFrame", "Series"):
        return tables.read_pandas(source, options)
    if isinstance(source, np.ndarray):
        return tables.read_array(source, options)
    if graphs.is_networkx(source):
        return graphs.read_networkx(source, options, bipartite, closed)
    if isinstance(source, Mapping):
        return graphs.read_mapping(source, options, bipartite, closed)
    if isinstance(source, tuple) and tables.holds_columns(source, options):
        return tables.read_tuple(source, options)
    if isinstance(source, Iterable) and not isinstance(source, bytes | bytearray):
        return read_records(source, "records", options, closed)
    raise InputError(f"cannot read edges from this {type(source).__name__}: {ACCEPTED}")


class ArrayLog:
    """One span, counted in rows. Numeric arrays are not copied, and must not change during a run."""

    name = "arrays"
    readers = 1
    _rows: Rows

    def __init__(self, source: object, options: ReadOptions, *, bipartite: bool = False) -> None:
        self._source, self._options, self._bipartite = source, options, bipartite
        self._closed, self._times = Event(), Survey(self._replay)

    async def open(self) -> Traits:
        self._rows = await asyncio.to_thread(
            _rows_of, self._source, self._options, self._bipartite, self._closed
        )
        return self._rows.traits

    async def pin(self) -> list[Span]:
        return [Span(self.name, 0, len(self._rows))]

    def read(self, span: Span, stamped: bool = False) -> AsyncGenerator[Batch, None]:
        return in_thread(self._batches(span, Reading.under(self._options, stamped, self._times)))

    def _replay(self, times: TimeRules) -> Generator[Batch, None, None]:
        reading = replace(Reading.under(self._options), times=times)
        return self._batches(Span(self.name, 0, len(self._rows)), reading)

    def sharing(self) -> Sharing:
        raise InputError("Ray workers cannot read data in this process's memory: write it to Parquet first")

    async def close(self) -> None:
        """Stop a copy that is under way. A finished one frees its disk with this object."""
        self._closed.set()

    def _batches(self, span: Span, reading: Reading) -> Generator[Batch, None, None]:
        start = span.start
        while start < span.end:
            if len(self._rows) < span.end:
                raise LogChangedError(f"the arrays had {span.end:,} rows, and now have {len(self._rows):,}")
            batch = self._rows.batch(start, min(start + BATCH_EDGES, span.end), reading)
            yield batch
            start = batch.position
        if isinstance(self._rows, tables.SparseRows):
            yield from self._rows.without_entries(reading)
