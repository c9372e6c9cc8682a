"""Reads one version of a Delta table. deltalake says which files and rows it has, and we stream those."""

import json
import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.decode import cells
from consumers.decode.columns import FieldPath, describe, label
from consumers.decode.conversion import column_at, to_batch
from consumers.decode.deletes import as_changes
from consumers.decode.events import Reading
from consumers.decode.options import ReadOptions
from consumers.errors import InputError, LogChangedError, MatchstreamError
from consumers.files.formats.parquet import ParquetRows
from consumers.files.lakes.hive import UNPARTITIONED, Partition
from consumers.files.lakes.stores import ObjectPath, Place
from consumers.files.reader import printable
from consumers.log import Traits

_READER_VERSION = 3
_READER_FEATURES = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
    "variantType-preview",
}
_STORE_FAILURE = re.compile(r"Generic (?:S3|GCS) error|Error performing|credential", re.IGNORECASE)


@dataclass(frozen=True)
class DataFile:
    """One Parquet file of a version."""

    path: Place
    rows: int | None  # with the deleted ones, if the table's log has the count
    partition: Partition
    kept: pa.BooleanArray | None  # by row, from its deletion vector; rows past the end are kept


class Snapshot:
    """What a table's log says of one version: the latest, unless `number` is given."""

    def __init__(self, folder: Place, number: int | None) -> None:
        self._folder, self._asked = folder, number
        try:
            import deltalake
        except ImportError:
            raise InputError(
                f"{printable(folder)} is a Delta table, whose files may hold deleted rows; "
                "reading it needs the extra matchstream[delta]: in a checkout, pip install '.[delta]'"
            ) from None
        with self._errors():
            settings = folder.bucket.delta_options() if isinstance(folder, ObjectPath) else None
            table = deltalake.DeltaTable(str(folder.resolve()), number, settings)
            self.number = table.version()
            if number not in (None, self.number):
                raise ValueError(f"its latest version is {self.number}")
            self._mapped = self._check_features(table)
            self.schema = pa.schema(table.schema().to_arrow())
            self._fields = json.loads(table.schema().to_json())
            self.files = self._files(table)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except MatchstreamError:
            raise
        except Exception as error:  # deltalake has no one class for what a damaged log causes
            folder, cause = self._folder, ascii(str(error).strip().partition("\n")[0][:200])
            if isinstance(folder, ObjectPath) and _STORE_FAILURE.search(str(error)):
                raise folder.failure(error) from None
            if self._asked is None:
                raise InputError(f"cannot read the Delta table {printable(folder)}: {cause}") from None
            raise LogChangedError(
                f"the log of the Delta table {printable(folder)} no longer has version {self._asked} "
                f"({cause}): it was cleaned up, or this is another table. Solve the table afresh"
            ) from None

    def _refusal(self, feature: str) -> InputError:
        return InputError(
            f"the Delta table {printable(self._folder)} uses {feature}, which matchstream does not read; "
            "export the table to plain Parquet"
        )

    def _check_features(self, table: Any) -> bool:
        """Returns whether the files have other names for the columns than the table has."""
        protocol = table.protocol()
        if protocol.min_reader_version > _READER_VERSION:
            raise self._refusal(f"reader version {protocol.min_reader_version}")
        if unknown := set(protocol.reader_features or ()) - _READER_FEATURES:
            raise self._refusal(f"the feature {cells.shown(min(unknown))}")
        mode = table.metadata().configuration.get("delta.columnMapping.mode", "none").lower()
        if mode not in ("none", "name"):
            raise self._refusal(f"column mapping by {cells.shown(mode)}")
        allowed = protocol.min_reader_version == 2 or "columnMapping" in (protocol.reader_features or ())
        return mode == "name" and allowed

    def _files(self, table: Any) -> list[DataFile]:
        """Oldest first, which is the order of the records."""
        actions, keys = pa.table(table.get_add_actions()), table.metadata().partition_columns
        if not len(actions):
            return []
        values = {key: column_at(actions, ("partition", key)).combine_chunks() for key in keys}
        has_vectors = "deletion_vector" in actions.column_names
        vectors = actions["deletion_vector"].to_pylist() if has_vectors else [None] * len(actions)
        masks = self._masks(table)
        listed = actions.select(["path", "modification_time", "num_records"]).to_pylist()
        files = []
        for at, action in sorted(enumerate(listed), key=lambda x: (x[1]["modification_time"], x[1]["path"])):
            name = unquote(action["path"])
            if re.match(r"/|[\w+.-]+:/", name) or ".." in name.split("/"):
                raise self._refusal("files outside its folder, as a shallow clone does")
            partition = Partition({key: column.slice(at, 1) for key, column in values.items()})
            kept = masks.get(name)
            if (0 if kept is None else kept.false_count) != (vectors[at] or {}).get("cardinality", 0):
                raise ValueError(f"the deletion vector of {name} is not of the size that the log gives")
            files.append(DataFile(self._folder / name, action["num_records"], partition, kept))
        return files

    def _masks(self, table: Any) -> dict[str, pa.BooleanArray]:
        if "deletionVectors" not in (table.protocol().reader_features or ()):
            return {}
        root = unquote(table.table_uri).rstrip("/") + "/"
        return {
            unquote(path.as_py()).removeprefix(root): mask.values
            for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors())
            for path, mask in zip(batch["filepath"], batch["selection_vector"], strict=True)
        }

    def stored(self, path: FieldPath) -> FieldPath:
        """The names that the files have for a column of the table."""
        if not self._mapped:
            return path
        kind, names = self._fields, []
        for name in path:
            kind = kind.get("elementType", kind)
            field = next(each for each in kind["fields"] if each["name"] == name)
            names.append(field["metadata"].get("delta.columnMapping.physicalName", name))
            kind = field["type"]
        return tuple(names)


def live_files(folder: Place) -> list[Place]:
    """The files of the latest version, for a result of the first release, whose parts were files."""
    files = Snapshot(folder, None).files
    if any(file.kept is not None for file in files):
        raise InputError(
            f"the Delta table {printable(folder)} has deleted rows that this result took for edges; "
            "solve it afresh"
        )
    return sorted((file.path for file in files), key=lambda path: Path(str(path)))


class DeltaRows:
    """The columns of one version, whichever file or folder holds them."""

    def __init__(self, folder: Place, number: int | None, above: Partition) -> None:
        self._name, self._snapshot = printable(folder), Snapshot(folder, number)
        self.number, self._above = self._snapshot.number, above.without(self._snapshot.schema.names)

    @contextmanager
    def _opened(self, file: DataFile) -> Iterator[ParquetRows]:
        try:
            yield ParquetRows(file.path)
        except FileNotFoundError:
            raise LogChangedError(
                f"version {self.number} of the Delta table {self._name} has been vacuumed, or has lost a "
                f"file: {printable(file.path)} is gone. Solve the table afresh, at its latest version"
            ) from None

    def _nested(self, file: DataFile, stored: pa.Table, path: FieldPath, kind: pa.DataType) -> pa.Array:
        if pa.types.is_struct(kind) and kind.num_fields:
            fields = [self._nested(file, stored, (*path, each.name), each.type) for each in kind]
            return pa.StructArray.from_arrays(fields, [each.name for each in kind])
        column = self._column(file, stored, path, kind)
        return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column

    def _column(
        self, file: DataFile, stored: pa.Table | pa.RecordBatch, path: FieldPath, kind: pa.DataType
    ) -> pa.Array | pa.ChunkedArray:
        """Nulls of the given kind for a column that was added after the file was written."""
        for partition in (file.partition, self._above):
            if path[0] in partition.values:
                return partition.column(path[0], len(stored))
        found = _path_in(stored.schema, self._snapshot.stored(path))
        return pa.nulls(len(stored), kind) if found is None else column_at(stored, found)

    def whole(self) -> Iterator[tuple[Place, pa.Table, NDArray[np.int64]]]:
        """Each file with all its rows that are not deleted, and their numbers in it."""
        for file in self._snapshot.files:
            with self._opened(file) as rows:
                table = self._as_table(file, rows.whole())
            kept = _kept(file, 0, len(table))
            yield file.path, table.filter(cells.from_numpy(kept)), np.flatnonzero(kept)

    def _as_table(self, file: DataFile, stored: pa.Table) -> pa.Table:
        return pa.table(
            {x.name: self._nested(file, stored, (x.name,), x.type) for x in self._snapshot.schema}
        )


def _kept(file: DataFile, first: int, count: int) -> cells.Mask:
    """Which of some rows of a file are not deleted."""
    kept = np.ones(count, np.bool_)
    if file.kept is not None:
        known = cells.to_mask(file.kept[first : first + count])
        kept[: len(known)] = known
    return kept


class DeltaReader(DeltaRows):
    """Its span counts the rows of the version's files, one after another, with those that are deleted."""

    def __init__(
        self, folder: Place, number: int | None, options: ReadOptions, above: Partition = UNPARTITIONED
    ) -> None:
        if (options.input_format or "parquet").lower() != "parquet":
            raise InputError(
                f"{printable(folder)} is a Delta table, which is read as a list of edges; "
                "leave out --input-format"
            )
        super().__init__(folder, number, above)
        schema = self._snapshot.schema
        self._counts = [file.rows or self._count(file) for file in self._snapshot.files]
        self.end = sum(self._counts)
        self.empty = not self.end
        choice = self._above.choose_paths(schema, options, self._name, self._sample(options))
        self._paths = choice.columns
        detected = f"Delta table; {describe(self._paths.map(label))}"
        self.traits = Traits(
            False, self._paths.weight is not None, (detected,), choice.warnings, self._paths.time is not None
        )
        self.traits = as_changes(self.traits, self._paths.deleted)

    def _count(self, file: DataFile) -> int:
        with self._opened(file) as rows:
            return rows.end

    def _sample(self, options: ReadOptions) -> pa.Table:
        """The first rows of the newest file, which is the most likely to have every column."""
        filled = [file for file, count in zip(self._snapshot.files, self._counts, strict=True) if count]
        for file in filled[-1:]:
            with self._opened(file) as rows:
                stored = rows.sample(options)
            if len(stored):
                return self._as_table(file, stored)
        return pa.table({})

    def boundary(self, position: int) -> int:
        return position

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        if end > self.end:
            raise LogChangedError(f"the Delta table {self._name} was replaced; solve it afresh")
        before = 0
        for file, count in zip(self._snapshot.files, self._counts, strict=True):
            first, last = max(start - before, 0), min(end - before, count)
            if first < last:
                with self._opened(file) as rows:
                    if rows.end != count:
                        raise InputError(
                            f"{rows.name} has {rows.end:,} rows, but the table's log says {count:,}; "
                            "get the table again"
                        )
                    for row, stored in rows.tables(first, last, self._wanted(file, rows.schema)):
                        yield self._batch(file, stored, row, before, reading)
            before += count

    def _wanted(self, file: DataFile, schema: pa.Schema) -> list[FieldPath]:
        constant = file.partition.values | self._above.values
        paths = (self._snapshot.stored(path) for path in self._paths.distinct() if path[0] not in constant)
        return list(filter(None, (_path_in(schema, path) for path in paths)))

    def _batch(
        self, file: DataFile, stored: pa.RecordBatch, row: int, before: int, reading: Reading
    ) -> Batch:
        columns = self._paths.map(lambda path: self._column(file, stored, path, pa.string()))
        rows = np.arange(row, row + len(stored))
        if file.kept is not None:
            kept = _kept(file, row, len(stored))
            columns, rows = columns.map(lambda column: column.filter(cells.from_numpy(kept))), rows[kept]

        def place(at: int) -> str:
            return f"{printable(file.path)} row {(rows[at] if len(rows) else row) + 1}"

        reading = reading.numbered((before + rows).tolist()) if reading.stamped else reading
        return to_batch(columns, before + row + len(stored), place, reading=reading)


def _path_in(columns: pa.Schema | pa.DataType, path: FieldPath) -> FieldPath | None:
    """A column as one file spells it, if it has it. Delta's names do not depend on case."""
    if not path:
        return ()
    columns = columns.value_type if cells.is_list(columns) else columns
    fields = list(columns) if isinstance(columns, pa.Schema | pa.StructType) else []
    for field in sorted(fields, key=lambda field: field.name != path[0]):
        if field.name.lower() == path[0].lower() and (below := _path_in(field.type, path[1:])) is not None:
            return (field.name, *below)
    return None
