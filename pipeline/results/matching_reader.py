"""Reads a result folder's matching back, in whichever format it was written."""

import json
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.decode.formulas import unguard
from consumers.errors import VerificationError
from pipeline.results.columns import strings, to_arrow, to_numpy
from pipeline.results.layout import COLUMNS, MATCHINGS, PENDING, matchings_in

_TYPES = (pa.large_string(), pa.large_string(), pa.float64(), pa.int64())
_CSV_BLOCK_BYTES = 2**24  # a row must fit in one block


class StoredMatching(NamedTuple):
    """The rows of a matching file, unchecked against any log. Integer ids are spelled in decimal."""

    path: Path
    u: pa.LargeStringArray
    v: pa.LargeStringArray
    weight: NDArray[np.float64]
    count: NDArray[np.int64]  # type: ignore[assignment]


def read_matching(folder: Path) -> StoredMatching:
    """Raise VerificationError unless the folder holds exactly one readable matching."""
    paths = matchings_in(folder / PENDING) or matchings_in(folder)
    if len(paths) != 1:
        raise VerificationError(
            f"{folder} must hold exactly one of {', '.join(MATCHINGS.values())}, but holds {len(paths)}"
        )
    path = paths[0]
    read = {".csv": _read_csv, ".jsonl": _read_json_lines, ".parquet": _read_parquet}[path.suffix]
    try:
        with path.open("rb") as file:
            u, v, weight, count = read(file)
    except (OSError, ValueError, OverflowError, pa.ArrowException) as error:
        raise VerificationError(f"{path} cannot be read as a matching: {str(error)!r:.200}") from error
    return StoredMatching(path, u, v, to_numpy(weight, np.float64), to_numpy(count, np.int64))


def _read_csv(file: BinaryIO) -> list[pa.Array]:
    from pyarrow import csv

    table = csv.read_csv(
        pa.BufferReader(file.read()),
        csv.ReadOptions(block_size=_CSV_BLOCK_BYTES, use_threads=False),
        csv.ParseOptions(newlines_in_values=True),
        csv.ConvertOptions(column_types=dict(zip(COLUMNS, _TYPES, strict=True)), null_values=[]),
    )
    u, v, weight, count = _columns(table)
    return [unguard(u), unguard(v), weight, count]


def _read_parquet(file: BinaryIO) -> list[pa.Array]:
    import pyarrow.parquet as pq

    return _columns(pq.ParquetFile(pa.BufferReader(file.read())).read(use_threads=False))


def _columns(table: pa.Table) -> list[pa.Array]:
    if tuple(table.column_names) != COLUMNS:
        raise ValueError(f"its columns are not {','.join(COLUMNS)}")
    if any(column.null_count for column in table.columns):
        raise ValueError("a value is missing")
    table.validate(full=True)
    return [
        pa.concat_arrays([pa.nulls(0, kind), *column.cast(kind).chunks])
        for column, kind in zip(table.columns, _TYPES, strict=True)
    ]


def _read_json_lines(file: BinaryIO) -> list[pa.Array]:
    """Line by line, because Arrow cannot read a field that holds both numbers and strings."""
    us, vs, weights, counts = [], [], [], []
    for number, line in enumerate(file, 1):
        try:
            row = json.loads(line)
            u, v, weight, count = row["u"], row["v"], row["weight"], row["count"]
            sound = {type(u), type(v)} <= {int, str} and type(weight) in (int, float) and type(count) is int
        except (ValueError, KeyError, TypeError, RecursionError):
            sound = False
        if not sound:
            raise ValueError(f"line {number} is not an object with two ids, a weight and a count")
        us.append(str(u))
        vs.append(str(v))
        weights.append(weight)
        counts.append(count)
    return [
        strings(us),
        strings(vs),
        to_arrow(np.array(weights, float)),
        to_arrow(np.array(counts, np.int64)),
    ]
