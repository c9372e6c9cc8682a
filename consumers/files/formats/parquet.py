"""Reads any range of a Parquet file's rows, a few pages at a time."""

import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from itertools import accumulate, islice, pairwise, starmap
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from consumers.batch import BATCH_EDGES, Batch
from consumers.decode.cells import is_list, shown
from consumers.decode.columns import SAMPLE_ROWS, FieldPath, describe, label
from consumers.decode.conversion import column_at, to_batch
from consumers.decode.deletes import as_changes
from consumers.decode.events import Reading
from consumers.decode.matrix import judged_columns, matrix_warning
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.lakes.hive import UNPARTITIONED, Partition
from consumers.files.lakes.stores import ObjectPath
from consumers.files.reader import changed, printable, version
from consumers.limits import MAX_RECORD_BYTES
from consumers.log import Traits
from consumers.threads import chained, usable_cores
from state.scratch import File

Pieces = Generator[tuple[int, pa.RecordBatch], None, None]  # each with the number of its first row

_BUFFER_BYTES = 2**18  # for each column; without it a row group's whole column is read at once
_REQUEST_BYTES = 2**22  # the same for an object in a store, where each read is a request
_ALL_BUFFERS_BYTES = 2**25  # a matrix has thousands of columns
_BATCH_BYTES = 2**25  # of one column's text
_AHEAD_BYTES = 2**25  # of a later row group, for each thread that decodes one
_CORES_PER_GROUP = 4  # for each row group that is decoded ahead, since the columns have threads too
_MOST_AHEAD = 8
_THREADED_ROWS = 2**14  # a smaller row group is not worth waking threads for


def _as_stored(schema: pyarrow.parquet.ParquetSchema, names: list[str]) -> list[str]:
    """The names of leaves. Parquet puts levels of its own between a list and its elements."""
    listed = [leaf.path for leaf in schema if leaf.max_repetition_level]
    stored = {re.sub(r"\.(?:list|bag)\.[^.]+|\.array\b", "", path, count=1): path for path in listed}
    return [stored.get(name, name) for name in names]


def _longest_word(column: pa.Array) -> int:
    """The bytes of the longest value in the dictionaries of a column."""
    if is_list(column.type):
        return _longest_word(column.values)
    if pa.types.is_struct(column.type):
        return max(map(_longest_word, column.flatten()), default=0)
    if not pa.types.is_dictionary(column.type):
        return 0
    return pc.max(pc.binary_length(column.dictionary)).as_py() or 0


class ParquetRows:
    """The rows of one file. Parquet cannot be appended to, so any write to the file counts as a change."""

    def __init__(self, path: File) -> None:
        self._path, self.name, self._version = path, printable(path), version(path)
        self._batch_rows: dict[int, int] = {}  # by row group, for the columns that are read
        with self._open() as file:
            self.end, self.schema = file.metadata.num_rows, file.schema_arrow
            self._uuids = {leaf.path for leaf in file.schema if leaf.logical_type.type == "UUID"}

    def column(self, table: pa.Table | pa.RecordBatch, path: FieldPath) -> pa.Array | pa.ChunkedArray:
        """A column of some of these rows. Before version 21, PyArrow gives a UUID as 16 bare bytes."""
        column = column_at(table, path)
        bare = ".".join(path) in self._uuids and column.type == pa.binary(16)
        return pa.uuid().wrap_array(column) if bare else column

    def sample(self, options: ReadOptions) -> pa.Table:
        """The first rows, if columns are to be chosen. Text stays coded, as one long value can fill them."""
        if options.columns is not None or options.by_position:
            return pa.table({})
        with self._open() as file:
            leaves = [leaf.path for leaf in file.schema]
        with self._open(read_dictionary=leaves) as file:
            first = next(file.iter_batches(SAMPLE_ROWS, use_threads=False), None)
        return pa.table({}) if first is None else pa.Table.from_batches([first])

    def whole(self) -> pa.Table:
        """Every row and column."""
        with self._open(_REQUEST_BYTES) as file:
            table = file.read(use_threads=False)
            if len(table) != self.end:
                raise pa.ArrowInvalid("its row counts disagree")
        for at, name in enumerate(table.column_names):
            if name in self._uuids and table.column_names.count(name) == 1:
                table = table.set_column(at, name, self.column(table, (name,)))
        return table

    def _check_unchanged(self) -> None:
        if version(self._path) != self._version:
            raise changed(self._path, "was rewritten")

    @contextmanager
    def _open(
        self, buffer_size: int = _BUFFER_BYTES, **settings: object
    ) -> Iterator[pyarrow.parquet.ParquetFile]:
        path = self._path
        with pa.OSFile(bytes(path)) if isinstance(path, Path) else path.open("rb") as source:
            try:
                yield pyarrow.parquet.ParquetFile(
                    source,
                    pre_buffer=False,
                    buffer_size=buffer_size,
                    page_checksum_verification=True,
                    **settings,
                )
            except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
                self._check_unchanged()
                raise InputError(
                    f"{self.name} is truncated, damaged or not Parquet ({shown(error)}); get it again"
                ) from None

    def tables(
        self, start: int, end: int, paths: Iterable[FieldPath], most_rows: int = BATCH_EDGES
    ) -> Pieces:
        """Some columns of a range of rows."""
        if end > self.end:
            raise changed(self._path, "shrank")
        names = [".".join(path) for path in paths]
        usual = _REQUEST_BYTES if isinstance(self._path, ObjectPath) else _BUFFER_BYTES
        buffer_size = min(usual, max(_ALL_BUFFERS_BYTES // max(len(names), 1), 2**10))
        cores = usable_cores() if isinstance(self._path, Path) else 1  # Arrow's threads must not call Python

        def read(file: pyarrow.parquet.ParquetFile, group: int, rows: range) -> Pieces:
            if group not in self._batch_rows:
                self._batch_rows[group] = self._rows_at_once(file.metadata, group, names)
            # Arrow gives each column a thread, out of a pool whose size is not ours to set.
            threaded = cores >= max(min(len(names), pa.cpu_count()), 2) and len(rows) >= _THREADED_ROWS
            row, at_once = rows.start, min(most_rows, self._batch_rows[group])
            for table in file.iter_batches(at_once, [group], names, use_threads=threaded):
                first, last = max(row, start), min(row + len(table), end)
                if first < last:
                    self._check_unchanged()
                    yield first, table.slice(first - row, last - first)
                row += len(table)
                if row >= end:
                    break
            if row < min(rows.stop, end) or rows.stop > self.end:
                raise pa.ArrowInvalid("its row counts disagree")

        def read_apart(group: int, rows: range) -> Pieces:
            with self._open(buffer_size, metadata=metadata) as own:
                yield from read(own, group, rows)

        with self._open(buffer_size) as file:
            names, metadata = _as_stored(file.schema, names), file.metadata
            sizes = (metadata.row_group(group).num_rows for group in range(file.num_row_groups))
            starts = list(accumulate(sizes, initial=0))
            groups = [
                (at, range(a, b)) for at, (a, b) in enumerate(pairwise(starts)) if b > start and a < end
            ]
            ahead = min(cores // _CORES_PER_GROUP, len(groups) - 1, _MOST_AHEAD)
            if ahead > 0 and end - start >= len(groups) * _THREADED_ROWS:
                yield from chained(starmap(read_apart, groups), ahead, lambda x: x[1].nbytes, _AHEAD_BYTES)
            else:
                for group, rows in groups:
                    yield from read(file, group, rows)
            if starts[-1] < end:
                raise pa.ArrowInvalid("its row counts disagree")
        self._check_unchanged()

    def _rows_at_once(self, metadata: pyarrow.parquet.FileMetaData, group: int, names: list[str]) -> int:
        """Few where text is long: a small file can repeat one long value of its dictionary in every row."""
        rows = metadata.row_group(group)
        chunks = map(rows.column, range(rows.num_columns))
        text = [x for x in chunks if x.path_in_schema in names and x.physical_type == "BYTE_ARRAY"]
        longest = max((chunk.total_uncompressed_size // max(rows.num_rows, 1) for chunk in text), default=1)
        coded = [chunk.path_in_schema for chunk in text if chunk.has_dictionary_page]
        if coded and longest <= MAX_RECORD_BYTES:
            with self._open(metadata=metadata, read_dictionary=coded) as file:
                for first in islice(file.iter_batches(1, [group], coded, use_threads=False), 1):
                    longest = max(longest, *map(_longest_word, first.columns))
        if longest > MAX_RECORD_BYTES:
            raise InputError(
                f"{self.name} row group {group + 1}: a value is longer than {MAX_RECORD_BYTES:,} bytes; "
                "choose other columns with --columns"
            )
        chunks = map(rows.column, range(rows.num_columns))
        values = max((chunk.num_values for chunk in chunks if chunk.path_in_schema in names), default=0)
        elements = max(values // max(rows.num_rows, 1), 1)  # of the lists in a row, on average
        return max(min(BATCH_EDGES, _BATCH_BYTES // max(longest, 1)) // elements, 1)


class ParquetReader:
    """The edges of one file, whose folders may hold some of their columns."""

    def __init__(self, path: File, options: ReadOptions, partition: Partition = UNPARTITIONED) -> None:
        rows = self._rows = ParquetRows(path)
        self._partition = partition.without(rows.schema.names)
        self.end, self.empty = rows.end, not rows.end
        sample = rows.sample(options)
        with matrix_warning(rows.name, *judged_columns(sample), options) as doubts:
            choice = self._partition.choose_paths(rows.schema, options, rows.name, sample)
        self._paths = choice.columns
        detected = f"Parquet; {describe(self._paths.map(label))}"
        self.traits = Traits(
            False,
            self._paths.weight is not None,
            (detected,),
            (*doubts, *choice.warnings),
            self._paths.time is not None,
        )
        self.traits = as_changes(self.traits, self._paths.deleted)

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        stored = [path for path in self._paths.distinct() if path[0] not in self._partition.values]
        for first, table in self._rows.tables(start, end, stored):
            yield self._batch(table, first, reading)

    def boundary(self, position: int) -> int:
        return position

    def _batch(self, table: pa.RecordBatch, first: int, reading: Reading) -> Batch:
        def column(path: FieldPath) -> pa.Array:
            if path[0] in self._partition.values:
                return self._partition.column(path[0], len(table))
            return self._rows.column(table, path)

        return to_batch(
            self._paths.map(column),
            first + len(table),
            lambda row: f"{self._rows.name} row {first + row + 1}",
            reading=reading.numbered(range(first, first + len(table))),
        )
