"""Reads any range of a Parquet file's rows, a few pages at a time."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from consumers.batch import BATCH_EDGES, Batch
from consumers.cells import shown
from consumers.columns import column_at, describe, to_batch
from consumers.errors import InputError
from consumers.events import Reading
from consumers.files.reader import changed, printable, version
from consumers.log import Traits
from consumers.options import ReadOptions
from consumers.tables import choose_paths, label

_BUFFER_BYTES = 2**18  # for each column; without it a row group's whole column is read at once


class ParquetReader:
    """Parquet cannot be appended to, so any write to the file counts as a change."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._name, self._version = path, printable(path), version(path)
        with self._open() as file:
            self.end = file.metadata.num_rows
            schema = file.schema_arrow
        self.empty = not self.end
        self._paths = choose_paths(schema, options, self._name)
        detected = f"Parquet; {describe(self._paths.map(label))}"
        self.traits = Traits(
            False, self._paths.weight is not None, (detected,), time_column=self._paths.time is not None
        )

    def _check_unchanged(self) -> None:
        if version(self._path) != self._version:
            raise changed(self._path, "was rewritten")

    @contextmanager
    def _open(self) -> Iterator[pyarrow.parquet.ParquetFile]:
        with pa.OSFile(bytes(self._path)) as source:
            try:
                yield pyarrow.parquet.ParquetFile(
                    source, pre_buffer=False, buffer_size=_BUFFER_BYTES, page_checksum_verification=True
                )
            except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
                self._check_unchanged()
                raise InputError(
                    f"{self._name} is truncated, damaged or not Parquet ({shown(error)}); get it again"
                ) from None

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        if end > self.end:
            raise changed(self._path, "shrank")
        names = [".".join(path) for path in self._paths.distinct()]
        with self._open() as file:
            group_end = 0
            for group in range(file.num_row_groups):
                row, group_end = group_end, group_end + file.metadata.row_group(group).num_rows
                if group_end <= start or row >= end:
                    continue
                for table in file.iter_batches(BATCH_EDGES, [group], names, use_threads=False):
                    first, last = max(row, start), min(row + len(table), end)
                    if first < last:
                        self._check_unchanged()
                        yield self._batch(table.slice(first - row, last - first), first, reading)
                    row += len(table)
                    if row >= end:
                        break
                if row < min(group_end, end) or group_end > self.end:
                    raise pa.ArrowInvalid("its row counts disagree")
            if group_end < end:
                raise pa.ArrowInvalid("its row counts disagree")
        self._check_unchanged()

    def _batch(self, table: pa.RecordBatch, first: int, reading: Reading) -> Batch:
        columns = self._paths.map(lambda path: column_at(table, path))
        reading = reading.numbered(range(first, first + len(table)))
        return to_batch(
            columns, first + len(table), lambda row: f"{self._name} row {first + row + 1}", reading=reading
        )
