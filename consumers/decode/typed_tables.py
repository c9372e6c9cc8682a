"""Presents an Arrow table's columns, nested ones too, to the choice that all sources share."""

import json
from collections.abc import Sequence
from datetime import date

import pyarrow as pa

from consumers.decode.cells import is_list, shown
from consumers.decode.columns import SAMPLE_ROWS, Choice, FieldPath, choose_columns, fold
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.limits import MAX_NESTING

_SAMPLED_LENGTH = 256


def _paths(columns: pa.Schema | pa.StructType, depth: int = 0) -> list[FieldPath]:
    """The columns in order, with each struct replaced by its fields."""
    paths: list[FieldPath] = []
    for field in columns:
        below = (
            _paths(field.type, depth + 1) if pa.types.is_struct(field.type) and depth < MAX_NESTING else [()]
        )
        paths += [(field.name, *path) for path in below]
    return paths


def _listed_paths(schema: pa.Schema, paths: Sequence[FieldPath], asked: Sequence[str]) -> list[FieldPath]:
    """The fields within the lists of structs that --columns looks into."""
    found = []
    for path in paths:
        prefix = fold(".".join(path)) + "."
        if schema.names.count(path[0]) == 1 and any(fold(name).startswith(prefix) for name in asked):
            kind = schema.field(path[0]).type
            for key in path[1:]:
                kind = kind[max(kind.get_field_index(key), 0)].type
            if is_list(kind) and pa.types.is_struct(kind.value_type):
                found += [(*path, *below) for below in _paths(kind.value_type)]
    return found


def row_labels(schema: pa.Schema) -> list[object]:
    """The columns in which pandas stored its index."""
    try:
        return list(json.loads(schema.metadata[b"pandas"])["index_columns"])
    except (TypeError, KeyError, ValueError, RecursionError):
        return []


def first_values(schema: pa.Schema, sample: pa.Table, path: FieldPath) -> list[object]:
    """Values that stand for a column. Times and nested values are known by their type alone."""
    if schema.names.count(path[0]) > 1:
        return []
    sampled = sample.schema.names.count(path[0]) == 1
    column = (
        sample.column(path[0])[:SAMPLE_ROWS] if sampled else pa.chunked_array([], schema.field(path[0]).type)
    )
    for key in path[1:]:
        column = column.flatten()[column.type.get_field_index(key)]
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_temporal(kind):
        return [[] if pa.types.is_duration(kind) else date.min]
    if pa.types.is_nested(kind):
        return [[]]
    try:
        values = (cell.as_py() for cell in column)  # one at a time, since a coded value may be long
        return [x[:_SAMPLED_LENGTH] if isinstance(x, str | bytes) else x for x in values]
    except (pa.ArrowException, ValueError):  # a pass reports the record
        return []


def choose_paths(schema: pa.Schema, options: ReadOptions, source: str, sample: pa.Table) -> Choice[FieldPath]:
    """The chosen columns of a typed table, given its first rows. A stored pandas index holds row labels."""
    paths, index = _paths(schema), None
    labels = [] if options.columns else row_labels(schema)
    if options.by_position:
        named = ["u", "v", "weight", "op", options.capacity_column, options.time_column]
        named += ["time", "timestamp"] * options.needs_times
        data = [path for path in paths if path[0] not in labels or path[0] in named]
        paths = data if len(data) >= 2 else paths
    elif len(stored := [at for at, path in enumerate(paths) if path[0] in labels]) == 1:
        [index] = stored
    judged = not options.by_position and (options.columns is None or options.needs_times)
    values = [first_values(schema, sample, path) for path in paths] if judged else []
    paths += _listed_paths(schema, paths, options.columns or ())
    names = [".".join(path) for path in paths]
    chosen = choose_columns(names, options, source, values, index).map(paths.__getitem__)
    for path in chosen.columns.distinct():
        if schema.names.count(path[0]) > 1 or paths.count(path) > 1:
            raise InputError(f"{source}: several columns are named {shown('.'.join(path))}; rename them")
    return chosen
