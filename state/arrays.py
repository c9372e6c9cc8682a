"""Small helpers for the arrays that state is made of."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_type_hints

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
Record = TypeVar("Record", bound=tuple[Any, ...])


def grown(array: NDArray[Any], rows: int) -> NDArray[Any]:
    """The array itself if it has that many rows, else a copy with room to spare, padded with zeros."""
    if len(array) >= rows:
        return array
    larger = np.zeros((max(rows, len(array) * 3 // 2), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


def flatten(prefix: str, record: Any) -> Arrays:
    """The arrays of a named tuple, however nested, under dotted names."""
    if isinstance(record, np.ndarray):
        return {prefix: record}
    return {
        name: array
        for field, value in zip(record._fields, record, strict=True)
        for name, array in flatten(f"{prefix}.{field}", value).items()
    }


def unflatten(prefix: str, kind: type[Record], arrays: Mapping[str, NDArray[Any]]) -> Record:
    """The named tuple that `flatten` took apart."""
    fields = {
        field: unflatten(f"{prefix}.{field}", hint, arrays)
        if hasattr(hint, "_fields")
        else arrays[f"{prefix}.{field}"]
        for field, hint in get_type_hints(kind).items()
    }
    return kind(**fields)
