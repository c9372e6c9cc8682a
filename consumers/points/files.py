"""Finds the files of a table, reads each by its format, and joins them."""

import os
import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from pathlib import Path
from threading import Event
from tokenize import TokenError

import numpy as np
import pyarrow as pa

from consumers.arrays.values import to_list
from consumers.decode.cells import shown
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files import detect
from consumers.files.folders import Entry, Walk
from consumers.files.lakes.hive import Partition
from consumers.files.lakes.stores import Place, place_of
from consumers.files.log import STANDARD_INPUT, absolute, copy_of, is_pipe
from consumers.files.reader import changed, printable, unreadable, version
from consumers.files.text import TextFile
from consumers.points import tsplib
from consumers.points.delimited import delimited_table
from consumers.points.held import array_table, arrow_columns
from consumers.points.options import PointOptions
from consumers.points.table import Column, Rows, Table
from state.scratch import File

_FORMATS = ("csv", "jsonl", "parquet", "xlsx", "npy")
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+._-]+)://")


def _place(given: str | os.PathLike[str]) -> Place:
    text = os.path.expanduser(os.fsdecode(given))  # noqa: PTH111 (Path would mangle a URL)
    if not text:
        raise InputError("the name of a table is empty: name a file or a folder")
    if (url := _URL.match(text)) and url[1].lower() not in ("s3", "gs"):
        raise InputError(
            f"{url[1]}:// URLs are not supported here: give a file, a folder, s3://BUCKET/PATH "
            "or gs://BUCKET/PATH"
        )
    return STANDARD_INPUT if text == "-" else place_of(text)


def file_table(given: Sequence[str | os.PathLike[str]], options: PointOptions, read: ReadOptions) -> Table:
    """The rows of some files and folders, one after another."""
    if detect.asked_format(read) not in (None, *_FORMATS):
        formats = ", ".join(_FORMATS)
        raise InputError(f"for points, --input-format takes one of {formats}, not {shown(read.input_format)}")
    detect.check_options(read)
    places, walk, parts = list(map(_place, given)), Walk(files_only=False), list[Table]()
    for place in places:
        try:
            parts += _parts(place, walk, options, read)
        except OSError as error:
            raise unreadable(place, error) from None
    name = parts[0].name if len(parts) == 1 else ", ".join(map(printable, places))
    return replace(_joined(parts, name), source=", ".join(map(absolute, places)), take=None)


def _parts(place: Place, walk: Walk, options: PointOptions, read: ReadOptions) -> Iterator[Table]:
    if isinstance(place, Path) and is_pipe(place):
        yield _read(copy_of(place, Event()), options, read)
        return
    for entry in walk.entries(place):
        if entry.is_table:
            yield from _delta(entry)
            continue
        before = version(entry.path)
        table = _read(entry.path, options, read)
        if version(entry.path) != before:
            raise changed(entry.path, "was rewritten")
        yield _with_keys(table, entry.partition)


def _with_keys(table: Table, partition: Partition) -> Table:
    """Hive's `key=value` folders are columns too."""
    keys = [Column(key, partition.column(key, table.height)) for key in partition.without(table.names).values]
    return replace(table, columns=table.columns + keys, matrix=None) if keys else table


def _read(path: File, options: PointOptions, read: ReadOptions) -> Table:
    size = path.stat().st_size
    if size and detect.is_parquet(path, read):
        return _parquet(path)
    if size and detect.is_npy(path, read):
        return _npy(path, size)
    if size and detect.is_workbook(path, read):
        from consumers.files.formats.sheet import SheetText

        sheet = SheetText(path, read.sheet, read.decimal, Event())
        return delimited_table(sheet, read, options.named_columns, sheet=True)
    file = TextFile(path, size, read.text_encoding)
    if read.input_format is None and tsplib.is_tsplib(file):
        return tsplib.tsplib_table(file, options.metric)
    form = detect.text_format(file, read) if size else "csv"
    if form == "jsonl":
        from consumers.points.json_tables import json_table

        return json_table(file, read, options.named_columns)
    if form != "csv":
        raise InputError(
            f"{file.name} is a graph in the format {form}, and no table of points; "
            "use solve, or pass --input-format csv"
        )
    return delimited_table(file, read, options.named_columns, sheet=False)


def _parquet(path: File) -> Table:
    from consumers.files.formats.parquet import ParquetRows

    rows = ParquetRows(path)
    columns = arrow_columns(rows.whole())
    return Table(rows.name, "Parquet", columns, rows.end, lambda row: f"{rows.name} row {row + 1}")


def _delta(entry: Entry) -> Iterator[Table]:
    """The files of the latest version, without their deleted rows."""
    from consumers.files.formats.delta import DeltaRows

    rows = DeltaRows(entry.path, None, entry.partition)
    for path, table, numbers in rows.whole():
        place = partial(_row_of, printable(path), numbers)
        found = Table(printable(entry.path), "Delta table", arrow_columns(table), len(table), place)
        yield _with_keys(found, entry.partition)


def _row_of(name: str, numbers: Rows, row: int) -> str:
    return f"{name} row {numbers[row] + 1}"


def _npy(path: File, size: int) -> Table:
    """The header is checked against the size before anything is allocated. Nothing is unpickled."""
    name, npy = printable(path), np.lib.format
    with path.open("rb") as file:
        try:
            first = npy.read_magic(file) == (1, 0)
            shape, _, dtype = npy.read_array_header_1_0(file) if first else npy.read_array_header_2_0(file)
            if dtype.hasobject:
                raise ValueError("it holds Python objects")
            if size != (needed := file.tell() + int(np.prod(shape, dtype=object)) * dtype.itemsize):
                raise ValueError(f"it has {size:,} bytes, but its header says {needed:,}")
            file.seek(0)
            array = npy.read_array(file, allow_pickle=False)
        except (ValueError, SyntaxError, TokenError) as error:
            raise InputError(f"{name} is not an .npy file of one array of values: {shown(error)}") from None
    table = array_table(array, name)
    return replace(table, described=f"NumPy {table.described}")


def _joined(parts: list[Table], name: str) -> Table:
    """The parts must have the same columns, in any order."""
    warnings = [warning for part in parts for warning in part.warnings]
    parts = [part for part in parts if part.height]
    if len(parts) <= 1:
        return replace(parts[0], warnings=warnings) if parts else Table(name, "", [], 0, str)
    first, aligned = parts[0], []
    for part in parts:
        if part.names != first.names and (
            sorted(part.names) != sorted(first.names) or len(set(part.names)) < len(part.names)
        ):
            has = [shown(", ".join(map(table.title, table.columns))) for table in (first, part)]
            raise InputError(f"{first.name} has the columns {has[0]}, but {part.name} has {has[1]}")
        same = part.names == first.names
        aligned.append(part.columns if same else [part.columns[part.names.index(x)] for x in first.names])
    starts = [0, *accumulate(part.height for part in parts)]

    def place(row: int) -> str:
        at = bisect_right(starts, row) - 1
        return parts[at].place(row - starts[at])

    described = f"{len(parts):,} files of " + " and ".join(dict.fromkeys(part.described for part in parts))
    columns = [_stacked(pieces) for pieces in zip(*aligned, strict=True)]
    text = next((part for part in parts if part.columns[0].spelled), first)
    ids = [part.ids for part in parts if part.ids]
    return Table(
        name,
        described,
        columns,
        starts[-1],
        place,
        ids=_stacked(ids) if len(ids) == len(parts) else None,
        find_decimal=text.find_decimal,
        warnings=warnings,
    )


def _stacked(pieces: Sequence[Column]) -> Column:
    arrays, spelled = [piece.values for piece in pieces], any(piece.spelled for piece in pieces)
    if len({array.type for array in arrays}) == 1:
        values = pa.concat_arrays(arrays)
    else:
        values = [cell for array in arrays for cell in to_list(array)]
    return Column(pieces[0].name, values, spelled=spelled, labels=pieces[0].labels)
