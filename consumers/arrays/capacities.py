"""Reads capacities that the caller holds in memory: a mapping, a Series, a DataFrame or an Arrow table."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from consumers.arrays.libraries import is_pandas
from consumers.decode.capacities import SIDES, CapacityRow, CapacityTable, Layout, to_row
from consumers.decode.cells import shown
from consumers.errors import InputError

_ACCEPTED = "give --capacities a mapping from id to capacity, or a table with the columns id and capacity"


def read_table(source: Any) -> CapacityTable:
    """Every row, checked as those of a capacities file are."""
    if is_pandas(source, "Series"):
        return _from_frame(source.to_frame("capacity"), indexed=True)
    if is_pandas(source, "DataFrame"):
        return _from_frame(source, _ids_are_in_index(source))
    if hasattr(source, "items"):
        return _from_mapping(dict(source.items()))
    try:
        table = pa.RecordBatchReader.from_stream(source).read_all()
    except pa.ArrowException as error:
        raise InputError(f"cannot read this {type(source).__name__} ({error}): {_ACCEPTED}") from None
    return _from_columns(table.column_names, [column.to_pylist() for column in table.columns])


def _from_mapping(source: dict[Any, Any]) -> CapacityTable:
    values = source.values()
    if source and all(isinstance(value, Mapping) or is_pandas(value, "Series") for value in values):
        for key in source:
            if SIDES.get(_spelled(key).lower()) is None:
                raise InputError(
                    f"the capacities have the side {shown(key)}, which is neither left nor right"
                )
        rows = [_row(name, capacity, side) for side, ids in source.items() for name, capacity in ids.items()]
        return CapacityTable(rows, ())
    if Layout.named(list(map(str, source))) and all(
        isinstance(value, list | tuple | np.ndarray) for value in values
    ):
        if len(set(map(len, values))) > 1:
            raise InputError("the columns of the capacities differ in length")
        return _from_columns(list(map(str, source)), list(values))
    return CapacityTable([_row(name, capacity, None) for name, capacity in source.items()], ())


def _ids_are_in_index(frame: Any) -> bool:
    """An index of integers without a name only numbers the rows, unless no column could hold the ids."""
    names = [str(name).strip().lower() for name in frame.columns]
    if "id" in names:
        return False
    others = [name for name in names if name not in (*Layout._fields, "min")]
    return (
        len(others) < 2 - bool(Layout.named(names))
        or any(frame.index.names)
        or frame.index.dtype.kind not in "iu"
    )


def _from_frame(frame: Any, indexed: bool) -> CapacityTable:
    levels = range(frame.index.nlevels * indexed)
    names = [str(frame.index.names[level] or ("side" if level else "id")) for level in levels]
    columns = [*map(frame.index.get_level_values, levels), *(column for _, column in frame.items())]
    values = [np.where(column.isna(), None, column.to_numpy(object)) for column in columns]
    return _from_columns([*names, *map(str, frame.columns)], values)


def _from_columns(names: list[str], columns: Sequence[Any]) -> CapacityTable:
    layout = Layout.named(names) or Layout()
    if len(names) < 2 or layout.id < 0:
        raise InputError(f"the capacities have too few columns: {_ACCEPTED}")
    cells = [columns[at] if 0 <= at < len(columns) else [None] * len(columns[0]) for at in layout]
    rows = [_row(*row) for row in zip(*cells, strict=True)]
    return CapacityTable(rows, layout.unused(names, range(len(names)), "the table of capacities"))


def _row(name: object, capacity: object, side: object, minimum: object = None) -> CapacityRow:
    spelled = _spelled(name)
    place = f"the capacities' entry for {shown(spelled or name)}"
    inexact = isinstance(name, float | np.floating) and not (name.is_integer() and math.fabs(name) < 2**53)
    if spelled and (inexact or isinstance(name, bool | np.bool_ | tuple | list | dict | frozenset)):
        raise InputError(f"{place}: the id is a {type(name).__name__}, not text or an integer")
    return to_row(place, spelled, _spelled(capacity), _spelled(side), _spelled(minimum))


def _spelled(value: Any) -> bytes:
    """A value as a file would have it."""
    if isinstance(value, bytes):
        return value
    if value is None or (isinstance(value, float | np.floating) and value != value):
        return b""
    if isinstance(value, float | np.floating | Decimal) and math.isfinite(value) and value == int(value):
        value = int(value)
    return (value if isinstance(value, str) else str(value)).encode(errors="surrogatepass")
