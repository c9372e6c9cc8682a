"""Arrow columns to and from NumPy, by their buffers: `pa.array` and `to_numpy` would import pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.decode import cells

to_arrow = cells.from_numpy


def to_numpy(column: pa.Array, dtype: type[np.generic]) -> NDArray[Any]:
    """Numbers or booleans without nulls as a NumPy array."""
    if not len(column):
        return np.empty(0, dtype)
    return cells.view(column.cast(pa.uint8() if dtype is np.bool_ else pa.from_numpy_dtype(dtype)), dtype)


def strings(values: Sequence[str]) -> pa.LargeStringArray:
    """Python strings as an Arrow array."""
    encoded = [value.encode() for value in values]
    return cells.large_strings(np.cumsum([0, *map(len, encoded)], dtype=np.int64), b"".join(encoded))
