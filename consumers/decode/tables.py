"""Finds an edge's columns in the schema of a typed table, such as a Parquet file or a DataFrame."""

import json

import pyarrow as pa

from consumers.decode.cells import shown
from consumers.decode.columns import Columns, FieldPath, choose_columns
from consumers.errors import InputError
from consumers.limits import MAX_NESTING
from consumers.options import ReadOptions


def _paths(columns: pa.Schema | pa.StructType, depth: int = 0) -> list[FieldPath]:
    """The columns in order, with each struct replaced by its fields."""
    paths: list[FieldPath] = []
    for field in columns:
        below = (
            _paths(field.type, depth + 1) if pa.types.is_struct(field.type) and depth < MAX_NESTING else [()]
        )
        paths += [(field.name, *path) for path in below]
    return paths


def _row_labels(schema: pa.Schema) -> list[object]:
    """The columns in which pandas stored its index."""
    try:
        return list(json.loads(schema.metadata[b"pandas"])["index_columns"])
    except (TypeError, KeyError, ValueError, RecursionError):
        return []


def choose_paths(schema: pa.Schema, options: ReadOptions, source: str) -> Columns[FieldPath]:
    """The chosen columns. A stored pandas index is never the weight merely for being third."""
    paths = _paths(schema)
    if options.columns is None:
        named = ["u", "v", "weight", "op", options.capacity_column, options.time_column]
        named += ["time", "timestamp"] * options.needs_times
        labels = [name for name in _row_labels(schema) if name not in named]
        data = [path for path in paths if path[0] not in labels]
        paths = data if len(data) >= 2 else paths
    chosen = choose_columns([".".join(path) for path in paths], options, source).map(paths.__getitem__)
    for path in chosen.distinct():
        if schema.names.count(path[0]) > 1 or paths.count(path) > 1:
            raise InputError(f"{source}: several columns are named {shown('.'.join(path))}; rename them")
    return chosen


def label(path: FieldPath) -> str:
    """A column's name, as reports show it."""
    return shown(".".join(path))
