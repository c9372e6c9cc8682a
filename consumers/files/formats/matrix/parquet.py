"""Finds the labels and cells of a matrix in a Parquet file, which has a column for each of the matrix's."""

from collections.abc import Generator

import numpy as np
import pyarrow as pa

from consumers.decode import cells
from consumers.decode.cells import shown
from consumers.decode.columns import SAMPLE_ROWS
from consumers.decode.matrix import cell_values
from consumers.decode.options import ReadOptions
from consumers.decode.typed_tables import row_labels
from consumers.errors import InputError
from consumers.files.formats.matrix import labels
from consumers.files.formats.matrix.reader import Cells, Grid
from consumers.files.formats.parquet import ParquetRows
from consumers.limits import MAX_MATRIX_COLUMNS
from state.scratch import File

_BLOCK_CELLS = 2**21  # each column of each block costs some Python, so blocks are large
_JUDGED_COLUMNS = 10


class _ParquetMatrix:
    def __init__(self, path: File, options: ReadOptions) -> None:
        # One reader for the cells and one for the labels, since each sizes its reads by the columns it gets.
        self._source, self._side, self._decimal = ParquetRows(path), ParquetRows(path), options.decimal
        self._unreadable = -options.forbidding
        name, height, schema = self._source.name, self._source.end, self._source.schema
        self._names = list(schema.names)
        if len(self._names) > MAX_MATRIX_COLUMNS:
            raise InputError(f"{name} has more than {MAX_MATRIX_COLUMNS:,} columns")
        if len(set(self._names)) < len(self._names):
            repeated = next(label for label in self._names if self._names.count(label) > 1)
            raise InputError(f"{name}: several columns have the label {shown(repeated)}; give each its own")
        self.grid = Grid(name, height, "Parquet", self._blocks, 0)
        self._start, self._step = 0, 1  # of the rows' numbers
        self._label = self._find_label(schema)
        self._used = [label for label in self._names if label != self._label]
        self.grid.width = len(self._used) if height else 0
        if options.header is not False:
            self.grid.column_labels = [label.encode() for label in self._used]
        if self._label is not None:
            self.grid.first_labels = self._labels(self._label, 0)
            self.grid.last_label = b"".join(self._labels(self._label, max(height - 1, 0)))

    def _labels(self, name: str, start: int) -> list[bytes]:
        table = self._some_rows([name], start, SAMPLE_ROWS)
        if table is None:
            return []
        text = self._plain(table, name, "id").cast(pa.string()).view(pa.binary())
        return [value or b"" for value in text.to_pylist()]

    def _find_label(self, schema: pa.Schema) -> str | None:
        index = row_labels(schema)
        if len(index) > 1:
            raise InputError(f"{self._source.name} has an index of several levels; give each row one label")
        if index and index[0] in self._names:
            return str(index[0])
        if index and isinstance(index[0], dict):
            start, step = index[0].get("start"), index[0].get("step")
            if (
                isinstance(start, int)
                and isinstance(step, int)
                and abs(start) < 2**62
                and 0 < abs(step) < 2**20
            ):
                self._start, self._step = start, step
        judged = self._names[:_JUDGED_COLUMNS]
        table = self._some_rows(judged, 0, SAMPLE_ROWS)
        if table is None or not judged:
            return None
        first = self._plain(table, judged[0], "id") if not pa.types.is_boolean(schema[0].type) else None
        if first is None or first.type == pa.float64():
            return None
        others = [self._plain(table, name, "weight") for name in judged[1:]]
        if first.type == pa.string() and any(column.type != pa.string() for column in others):
            return None if pa.types.is_decimal(schema[0].type) else judged[0]
        columns = ([cells.value_at(column, row) for row in range(len(table))] for column in (first, *others))
        verdict = labels.judge_first_column(
            [name.encode() for name in judged], list(zip(*columns, strict=True))
        )
        self.grid.warnings += labels.first_column_doubt(self._source.name, verdict)
        return judged[0] if verdict.labels else None

    def _plain(self, table: pa.RecordBatch, name: str, role: str) -> pa.Array:
        column = self._source.column(table, (name,))
        if role == "id" and pa.types.is_timestamp(column.type):
            return column.cast(pa.string())
        try:
            return cells.plain(column, role)
        except InputError:
            what = "labels" if role == "id" else "weights"
            raise InputError(
                f"{self._source.name}: the column {shown(name)} "
                f"of type {shown(column.type)} cannot hold {what}"
            ) from None

    def _blocks(self) -> Generator[Cells, None, None]:
        paths, most_rows = [(name,) for name in self._names], max(_BLOCK_CELLS // len(self._names), 1)
        for first, table in self._source.tables(0, self.grid.end, paths, most_rows):
            yield self._cells(table, first)

    def _some_rows(self, names: list[str], start: int, count: int) -> pa.RecordBatch | None:
        end = min(start + count, self.grid.end)
        return next(
            (table for _, table in self._side.tables(start, end, [(name,) for name in names], count)), None
        )

    def _cells(self, table: pa.RecordBatch, first: int) -> Cells:
        columns = [self._plain(table, name, "weight") for name in self._used]
        values = np.empty((len(table), len(columns)), order="F")
        for at, column in enumerate(columns):
            values[:, at] = cell_values(column, self._decimal, self._unreadable)
        if self._label is None:
            names = cells.from_numpy(self._start + self._step * np.arange(first, first + len(table)))
        else:
            names = self._plain(table, self._label, "id")
        return Cells(
            values,
            names,
            first + len(table),
            lambda row: f"{self._source.name} row {first + row + 1}",
            spelling=lambda row, column: cells.value_at(columns[column], row),
        )


def parquet_grid(path: File, options: ReadOptions) -> Grid:
    """The matrix in a Parquet file. Its columns' names are their labels, unless --no-header is given."""
    return _ParquetMatrix(path, options).grid
