"""Reads whatever has the Arrow stream interface, and a LazyFrame of Polars."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from threading import Event
from typing import Any

import pyarrow as pa

from consumers.arrays.copied import CopiedRows
from consumers.arrays.libraries import is_from, is_pandas
from consumers.arrays.tables import HeldRows
from consumers.arrays.values import ACCEPTED, Rows, head, traits_of
from consumers.batch import BATCH_EDGES
from consumers.decode.columns import SAMPLE_ROWS, label
from consumers.decode.conversion import column_at
from consumers.decode.matrix import matrix_warning
from consumers.decode.options import ReadOptions
from consumers.decode.typed_tables import choose_paths
from consumers.errors import InputError

_MOST_PIECES = 1024  # of a run of rows, however short they are


def is_stream(source: object) -> bool:
    """Whether this module reads it. pandas would drop the index, and refuse a column of mixed types."""
    if is_from("polars", source, "LazyFrame"):
        return True
    return hasattr(source, "__arrow_c_stream__") and not is_pandas(source, "DataFrame", "Series")


def is_held(source: object) -> bool:
    """Whether a stream only shows rows that are in memory already."""
    return isinstance(source, pa.Table | pa.RecordBatch) or is_from("polars", source, "DataFrame")


def whole_table(source: object) -> pa.Table:
    """All the rows of a stream."""
    with _reader(source) as reader:
        return reader.read_all()


def read_stream(source: object, options: ReadOptions, closed: Event) -> Rows:
    """Unless its rows are in memory, the stream is read once, and its chosen columns are copied to disk."""
    with _reader(source) as reader:
        runs = iter([reader.read_all()]) if is_held(source) else _runs(reader)
        first = next(runs, pa.Table.from_batches([], reader.schema))
        sample = first.slice(0, SAMPLE_ROWS)
        numeric = all(
            pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in sample.schema.types[1:]
        )
        with matrix_warning(
            "the source", sample.column_names, list(map(head, sample.columns)) if numeric else [], options
        ) as doubt:
            paths = choose_paths(reader.schema, options, "the table", sample)
        traits = traits_of("table", paths.map(label), *doubt)
        if is_held(source):
            return HeldRows(paths.columns.map(partial(column_at, first)), traits)
        copy = CopiedRows(closed)
        copy.traits = traits
        for run in filter(len, chain([first], runs)):
            copy.append(paths.columns.map(partial(column_at, run)), {})
        return copy


@contextmanager
def _reader(source: Any) -> Iterator[pa.RecordBatchReader]:
    try:
        if is_from("polars", source, "LazyFrame"):
            frames = source.collect_batches() if hasattr(source, "collect_batches") else [source.collect()]
            batches = chain.from_iterable(map(pa.RecordBatchReader.from_stream, frames))
            schema = pa.RecordBatchReader.from_stream(source.clear().collect()).schema
            yield pa.RecordBatchReader.from_batches(schema, batches)
        else:
            yield pa.RecordBatchReader.from_stream(source)
    except pa.ArrowException as error:
        raise InputError(f"cannot read this {type(source).__name__} ({error}): {ACCEPTED}") from None


def _runs(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """The rows in tables of about one batch of edges, however the stream cuts them."""
    pieces: list[pa.RecordBatch] = []
    rows = 0
    for batch in batches:
        for start in range(0, len(batch), BATCH_EDGES):
            pieces.append(batch.slice(start, BATCH_EDGES))
            rows += len(pieces[-1])
            if 2 * rows > BATCH_EDGES or (len(pieces) >= _MOST_PIECES and rows >= SAMPLE_ROWS):
                yield pa.Table.from_batches(pieces)
                pieces, rows = [], 0
    if pieces:
        yield pa.Table.from_batches(pieces)
