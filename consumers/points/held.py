"""Tables that a Python caller holds: arrays, lists, dicts of columns, DataFrames and Arrow tables."""

from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.arrays.libraries import is_from, is_pandas
from consumers.decode import cells
from consumers.decode.cells import shown
from consumers.decode.typed_tables import row_labels
from consumers.errors import InputError
from consumers.limits import MAX_NESTING
from consumers.points.table import Column, Rows, Table, unnested

_ACCEPTED = (
    "pass a path, an array or a list with a row for each point, a dict of columns, a DataFrame "
    "or an Arrow table"
)


def held_table(source: Any, name: str) -> Table:
    """The table of data in memory, which is neither copied nor changed."""
    if is_pandas(source, "DataFrame", "Series"):
        return _pandas(source, name)
    if isinstance(source, Mapping):
        return _named(source, name)
    if isinstance(source, list | tuple):
        return _listed(source, name)
    if is_from("polars", source, "LazyFrame", "Series"):
        source = source.collect() if is_from("polars", source, "LazyFrame") else source.to_frame()
    if isinstance(source, pa.Array | pa.ChunkedArray):
        source = pa.Table.from_arrays([source], [""])
    if hasattr(source, "__arrow_c_stream__"):
        return _arrow(source, name)
    if hasattr(source, "__array__"):
        return array_table(source if is_from("numpy.ma", source, "MaskedArray") else np.asarray(source), name)
    raise InputError(f"{name} is of the type {type(source).__name__}: {_ACCEPTED}")


def _place(name: str) -> Callable[[int], str]:
    return lambda row: f"{name} row {row} (counting from 0)"


def _table(name: str, kind: str, columns: list[Column], height: int, **rest: Any) -> Table:
    return Table(name, kind, columns, height, _place(name), name, **rest)


def array_table(array: NDArray[Any], name: str) -> Table:
    """A row for each point. One dimension is one feature, unless the array is structured."""
    if array.ndim not in ((1,) if array.dtype.names else (1, 2)):
        raise InputError(f"{name} has the shape {array.shape}, and needs one row for each point; reshape it")
    if names := array.dtype.names:

        def take_fields(rows: Rows, chosen: list[int] | None) -> Any:
            return array[rows] if chosen is None else array[rows][[names[at] for at in chosen]]

        columns = [Column(field, array[field]) for field in names]
        return _table(name, "structured array", columns, len(array), take=take_fields)

    def take(rows: Rows, chosen: list[int] | None) -> Any:
        return array[rows] if chosen is None or array.ndim == 1 else array[rows[:, None], chosen]

    matrix = array[:, None] if array.ndim == 1 else array
    numeric = array.dtype.kind in "biuf" and not np.any(getattr(array, "mask", False))
    columns = [Column("", values, spelled=array.dtype.kind in "US") for values in matrix.T]
    kind = f"array of {array.dtype.name}"
    return _table(name, kind, columns, len(array), matrix=np.asarray(matrix) if numeric else None, take=take)


def _as_array(values: Any) -> NDArray[Any]:
    """Numbers as numbers, and anything else as it was given."""
    if isinstance(values, np.ndarray):
        return values
    try:
        array = np.asarray(values)
    except ValueError:
        return np.fromiter(values, object, len(values))
    return array if array.dtype.kind in "biufO" else np.array(values, object)


def _named(source: Mapping[Any, Any], name: str) -> Table:
    for key, values in source.items():
        if not isinstance(values, Sized) or isinstance(values, str | bytes | Mapping | set | frozenset):
            raise InputError(f"{name} has no array or list under {shown(key)}: {_ACCEPTED}")
    lengths = {len(values): key for key, values in reversed(list(source.items()))}
    if len(lengths) > 1:
        listed = " and ".join(f"{shown(key)} has {length:,}" for length, key in list(lengths.items())[:2])
        raise InputError(f"the columns of {name} must have one entry per row each, but {listed}")
    keys, arrays = list(source), dict[Any, NDArray[Any]]()

    def take(rows: Rows, chosen: list[int] | None) -> Any:
        wanted = keys if chosen is None else [keys[at] for at in chosen]
        arrays.update({key: _as_array(source[key]) for key in wanted if key not in arrays})
        return {key: arrays[key][rows] for key in wanted}

    columns = [Column(str(key), values) for key, values in source.items()]
    return _table(name, "dict of columns", columns, next(iter(lengths), 0), take=take)


def _flattened(record: Mapping[Any, Any], depth: int = 0) -> Mapping[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth < MAX_NESTING:
            flat |= {f"{key}.{below}": cell for below, cell in _flattened(value, depth + 1).items()}
        else:
            flat[str(key)] = value
    return flat


def columns_of(rows: Sequence[Any], place: Callable[[int], str]) -> list[Column]:
    """The columns of rows that are all mappings, all sequences of one length, or all single values."""

    def shape(row: Any) -> str:
        if isinstance(row, dict | Mapping):
            return "named values"
        return f"a list of {len(row)}" if isinstance(row, list | tuple | np.ndarray) else "a single value"

    shapes = list(map(shape, rows))
    if len(set(shapes)) > 1:
        odd = next(at for at, found in enumerate(shapes) if found != shapes[0])
        raise InputError(f"{place(odd)} holds {shapes[odd]}, but the first row holds {shapes[0]}")
    if not rows or shapes[0] == "a single value":
        return [Column("", list(rows))]
    if shapes[0] == "named values":
        records = list(map(_flattened, rows))
        names = dict.fromkeys(key for record in records for key in record)
        return [Column(name, [record.get(name) for record in records]) for name in names]
    fields = getattr(rows[0], "_fields", [""] * len(rows[0]))
    return [Column(name, [row[at] for row in rows]) for at, name in enumerate(fields)]


def _listed(source: Sequence[Any], name: str) -> Table:
    if source and type(source[0]) is np.ndarray and source[0].dtype.kind == "f":
        stacked = _as_array(source)
        if stacked.dtype.kind == "f":
            return array_table(stacked, name)
    columns = columns_of(source, _place(name))
    made: list[Callable[[Rows, list[int] | None], Any] | None] = []

    def take(rows: Rows, chosen: list[int] | None) -> Any:
        if not made:
            named = {column.name: column.held for column in columns}
            made.append((_named(named, name) if any(named) else array_table(_as_array(source), name)).take)
        assert made[0] is not None
        return made[0](rows, chosen)

    return _table(name, "list of rows", columns, len(source), take=take)


def _pandas(source: Any, name: str) -> Table:
    is_series = is_pandas(source, "Series")
    frame = source.to_frame("" if source.name is None else source.name) if is_series else source
    columns = [Column(str(title), values) for title, values in frame.items()]
    index, width = frame.index, len(columns)
    levels = [
        Column("" if level is None else str(level), index.get_level_values(at), labels=True)
        for at, level in enumerate(index.names)
    ]
    columns += [level for level in levels if level.name and level.name not in frame.columns]

    def take(rows: Rows, chosen: list[int] | None) -> Any:
        if chosen is None or is_series:
            return source.take(rows)
        return frame.iloc[rows, [at for at in chosen if at < width]].copy()

    ids = levels[0] if len(levels) == 1 else Column("", index.to_numpy(), labels=True)
    return _table(name, type(source).__name__, columns, len(frame), ids=ids, take=take)


def arrow_columns(table: pa.Table) -> list[Column]:
    """The columns in order, with each struct replaced by its fields."""
    stored = row_labels(table.schema)
    columns = [x for pair in zip(table.column_names, table.columns, strict=True) for x in unnested(*pair)]
    for column in columns:
        column.labels = column.name in stored
    return columns


def _without_views(table: pa.Table) -> pa.Table:
    """Arrow cannot take rows from a column of string views."""
    plain = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
    for at, field in enumerate(table.schema):
        if field.type in plain:
            table = table.set_column(at, field.name, table[at].cast(plain[field.type]))
    return table


def _arrow(source: Any, name: str) -> Table:
    from consumers.arrays.streams import whole_table

    table = source if isinstance(source, pa.Table) else whole_table(source)
    columns, is_polars = arrow_columns(table), is_from("polars", source, "DataFrame")
    selected: dict[tuple[int, ...] | None, Any] = {}

    def take(rows: Rows, chosen: list[int] | None) -> Any:
        key = None if chosen is None else tuple(chosen)
        if key not in selected:
            some = [columns[at] for at in chosen or ()]
            whole = pa.table([x.values for x in some], [x.name for x in some]) if some else table
            selected[key] = (type(source)(whole) if some else source) if is_polars else _without_views(whole)
        return selected[key][rows] if is_polars else selected[key].take(cells.from_numpy(rows))

    return _table(name, "DataFrame" if is_polars else "Arrow table", columns, len(table), take=take)
