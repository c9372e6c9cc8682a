"""The arrays that state is made of: growing them, naming them, and checking those that were stored.

A checksum shows only that the bytes are the ones that were written, and kernels index with what they are
given. So each stored type has a `check`, which raises ValueError at a fault. What is missing is a KeyError.
"""

from functools import cache
from typing import Any, NamedTuple, TypeVar, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
Record = TypeVar("Record", bound=tuple[Any, ...])


class Frame(NamedTuple):
    """The graph that stored arrays must fit. With a size alone, they need only be safe to index."""

    size: int  # vertices
    capacity: NDArray[np.int64] | None = None  # per vertex; with it, values must be fit for a solver too
    side: NDArray[np.uint8] | None = None  # per vertex, if the problem is bipartite
    tags: int | None = None  # columns on each edge, if that matters
    sorted: bool = True  # whether a solver's edges are in order of (u, v), with u < v
    signed: bool = False  # whether a solver's weights may be 0 or less


def grown(array: NDArray[Any], rows: int) -> NDArray[Any]:
    """The array itself if it has that many rows, else a copy with room to spare, padded with zeros."""
    if len(array) >= rows:
        return array
    larger = np.zeros((max(rows, len(array) * 3 // 2), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


def flatten(prefix: str, record: Any) -> Arrays:
    """The arrays of a named tuple, however nested, under dotted names and with their declared types."""
    arrays: Arrays = {}
    for (field, kind), value in zip(_kinds(record.__class__), record, strict=True):
        name = f"{prefix}.{field}"
        arrays |= flatten(name, value) if issubclass(kind, tuple) else {name: np.asarray(value, kind)}
    return arrays


def unflatten(prefix: str, kind: type[Record], arrays: Arrays, frame: Frame | None) -> Record:
    """The named tuple that `flatten` took apart. Its types are checked, and with a frame the rest too."""
    record: Any = kind(
        *(
            unflatten(f"{prefix}.{field}", part, arrays, None)
            if issubclass(part, tuple)
            else typed(arrays, f"{prefix}.{field}", part, 1 + (field == "tags"))
            for field, part in _kinds(kind)
        )
    )
    if frame:
        record.check(prefix, frame)
    return record


@cache
def _kinds(record: type) -> list[tuple[str, Any]]:
    """Each field of a named tuple, with the named tuple that it holds or the type of its array's items."""
    kinds = get_type_hints(record)
    for field in kinds:
        while get_args(kinds[field]):
            kinds[field] = get_args(kinds[field])[-1]
    return list(kinds.items())


def typed(arrays: Arrays, name: str, dtype: Any = np.float64, dimensions: int = 1) -> NDArray[Any]:
    """A stored array of this type."""
    require(arrays[name].dtype == dtype and arrays[name].ndim == dimensions, name, "is of the wrong type")
    return arrays[name]


def numbers(arrays: Arrays, name: str, *shape: int, dtype: Any = np.float64) -> NDArray[Any]:
    """A stored array of this shape and type, without a NaN."""
    array = typed(arrays, name, dtype, len(shape))
    require(array.shape == shape and not np.isnan(array).any(), name)
    return array


def require(holds: object, name: str, fault: str = "has the wrong type, size or values") -> None:
    """Raise ValueError unless something holds of what was stored under a name."""
    if not holds:
        raise ValueError(f"{name:.60} {fault}")


def require_rows(name: str, rows: int, *columns: NDArray[Any]) -> None:
    """Each column has that many rows."""
    for column in columns:
        require(len(column) == rows, name, f"has {len(column)} rows, not {rows}")


def require_within(name: str, start: int, end: int, *columns: NDArray[Any]) -> None:
    """Each value is at least `start`, and less than `end`."""
    for column in columns:
        require((column >= start).all() and (column < end).all(), name, "has a value out of range")


def require_finite(name: str, values: NDArray[np.float64], frame: Frame) -> None:
    """For a solver. A certificate's values are for `verify` to judge."""
    require(frame.capacity is None or np.isfinite(values).all(), name, "has a value that is not finite")


def require_form(value: Any, example: Any, name: str) -> None:
    """Plain values have the example's keys and types. Any other list holds numbers, or rows of them."""
    if isinstance(example, dict):
        require(isinstance(value, dict), name)
        for key in dict.fromkeys([*example, *value]):
            require_form(value[key], example.get(key, []), repr(key))
    elif isinstance(example, list):
        require(isinstance(value, list) and len(example) in (0, len(value)), name)
        for at, item in enumerate(value):
            require_form(item, example[at] if example else _numbers_like(value[0]), name)
    else:
        allowed = {float: (int, float), type(None): (str, type(None))}.get(type(example), (type(example),))
        require(type(value) in allowed and value == value, name)
        require(type(value) is not int or -1 <= value < 2**63, name)


def _numbers_like(first: object) -> object:
    return [0.0] * max(len(first), 1) if isinstance(first, list) else 0.0
