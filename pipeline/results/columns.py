"""Arrow columns to and from NumPy, by their buffers: `pa.array` and `to_numpy` would import pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.decode import cells
from state.names import TEXT, Names

to_arrow = cells.from_numpy


def to_numpy(column: pa.Array, dtype: type[np.generic]) -> NDArray[Any]:
    """Numbers or booleans without nulls as a NumPy array."""
    if not len(column):
        return np.empty(0, dtype)
    return cells.view(column.cast(pa.uint8() if dtype is np.bool_ else pa.from_numpy_dtype(dtype)), dtype)


def strings(values: Sequence[str]) -> pa.LargeStringArray:
    """Python strings as an Arrow array."""
    encoded = [value.encode() for value in values]
    return _text(np.cumsum([0, *map(len, encoded)], dtype=np.int64), b"".join(encoded))


def text_of(names: Names) -> pa.LargeStringArray:
    """Each vertex's text, which is empty for an integer."""
    return _text(names.offsets, np.ascontiguousarray(names.text))


def spellings(names: Names, vertices: NDArray[np.integer]) -> pa.LargeStringArray:
    """The ids of some vertices, with integers in decimal."""
    is_text = names.kind[vertices] == TEXT
    if is_text.all():
        return text_of(names).take(to_arrow(vertices))
    decimal = to_arrow(names.key[vertices]).cast(pa.large_string())
    if not is_text.any():
        return decimal
    return pc.if_else(to_arrow(is_text), text_of(names).take(to_arrow(vertices)), decimal)


def _text(offsets: NDArray[np.int64], data: bytes | NDArray[np.uint8]) -> pa.LargeStringArray:
    buffers = [None, pa.py_buffer(np.ascontiguousarray(offsets, np.int64)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)
