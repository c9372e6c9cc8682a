"""Checks the form of a snapshot's contents, because kernels index with them and test no bounds.

A checksum shows only that the bytes are the ones that were written. Arrays are known here by the last
part of their name, so one set of rules serves every method. Each function raises ValueError at a fault,
or KeyError for what is missing. Whether well-formed prices cover the log is for `verify` to say.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.decode.cells import text_of
from pipeline.solver.method import Task, Vertices
from state.arrays import Arrays, unflatten
from state.names import QUOTED, Names

_FIELDS_OF_TYPE = {  # the others are float64
    np.int32: ("u", "v", "innermost", "parent"),
    np.int64: ("tags", "count", "capacity", "key", "offsets", "members"),
    np.uint8: ("side", "kind", "text"),
    np.bool_: ("ample",),
}
_TYPES = {field: kind for kind, fields in _FIELDS_OF_TYPE.items() for field in fields}
_TABLES = ("tags", "members", "failure")  # have two dimensions
_PER_VERTEX = ("prices", "floor", "ceiling", "newest", "log_weights", "ample")
_AMOUNTS = ("weight", "price", "prices", "vertex", "floor", "ceiling")  # are finite
_UNSORTED = ("backlog",)
_UNREAD = ("top.prices.priced", "top.matching.edges.tags")  # of the live solver's warm start


def require_form(value: Any, example: Any, name: str) -> None:
    """Plain values have the example's keys and types. Any other list holds numbers, or rows of them."""
    if isinstance(example, dict):
        _require(isinstance(value, dict), name)
        for key in dict.fromkeys([*example, *value]):
            require_form(value[key], example.get(key, []), key)
    elif isinstance(example, list):
        _require(isinstance(value, list) and len(example) in (0, len(value)), name)
        for at, item in enumerate(value):
            require_form(item, example[at] if example else _numbers_like(value[0]), name)
    else:
        allowed = {float: (int, float), type(None): (str, type(None))}.get(type(example), (type(example),))
        _require(type(value) in allowed and value == value, name)
        _require(type(value) is not int or -1 <= value < 2**63, name)


def _numbers_like(first: object) -> object:
    return [0.0] * max(len(first), 1) if isinstance(first, list) else 0.0


def require_names(arrays: Arrays, bipartite: bool) -> None:
    """Every array has its type, and the ids can be read."""
    for name, array in arrays.items():
        field = name.rpartition(".")[2]
        _require(array.dtype == _TYPES.get(field, np.float64) and array.ndim == 1 + (field in _TABLES), name)
    names = unflatten("names", Names, arrays)
    _require(len(names.side) == len(names.kind) == len(names.offsets) - 1 == names.size, "names")
    _require(_within(names.side, 0, 1 + bipartite) and _within(names.kind, 0, QUOTED + 1), "names")
    _require(names.offsets[0] == 0 and _within(names.offsets, 0, len(names.text) + 1), "names.offsets")
    _require((np.diff(names.offsets) >= 0).all(), "names.offsets")
    try:
        text_of(names).validate(full=True)
    except pa.ArrowInvalid:
        _require(False, "names.text")


def require_solver_arrays(arrays: Arrays, vertices: Vertices, task: Task) -> None:
    """After `require_names`: lengths agree, and each number that is used as an index is in range."""
    size = vertices.size
    for name, array in arrays.items():
        group, _, field = name.rpartition(".")
        if name in _UNREAD or group in _UNREAD:
            continue
        if array.dtype == np.float64:
            _require(np.isfinite(array).all() if field in _AMOUNTS else not np.isnan(array).any(), name)
        if field in _PER_VERTEX:
            _require(len(array) == size, name)
        elif field == "vertex":
            _require(len(array) <= size, name)
        elif field.startswith("loads"):
            _require(len(array) == size * task.estimate, name)
        elif field == "ceilings":
            _require(len(array) == size or (not len(array) and "loads0" not in arrays), name)
        elif field == "u":
            _require_pairs(arrays, group, vertices, task.bipartite)
        elif field == "tags":
            _require(array.shape[1] == task.tags, name)
        elif field == "count":
            _require_matching(arrays, group, vertices)
        elif field == "innermost":
            _require_forest(arrays, group, size)
        elif field == "members":
            _require(array.shape[1] == 2 and _within(array[:, 1], 0, size), name)
        elif field == "failure":
            _require(array.shape in ((0, 0), (size, size)), name)
        elif field == "set_log_weights":
            _require(len(array) == (1 << size) // 2 - size, name)
        elif field == "pair_log_weights":
            _require(len(array) == len(arrays[f"{group}.stored.u"]) + 1, name)


def _require_pairs(arrays: Arrays, group: str, vertices: Vertices, bipartite: bool) -> None:
    u, v = arrays[f"{group}.u"], arrays[f"{group}.v"]
    columns = (array for name, array in arrays.items() if name.rpartition(".")[0] == group)
    _require(all(len(column) == len(u) for column in columns), group)
    _require(_within(u, 0, vertices.size) and _within(v, 0, vertices.size), group)
    _require((vertices.side[u] != vertices.side[v] if bipartite else u != v).all(), group)
    if group not in _UNSORTED:
        in_order = (u[:-1] < u[1:]) | ((u[:-1] == u[1:]) & (v[:-1] <= v[1:]))
        _require(in_order.all() and (u < v).all(), group)
    if (weight := arrays.get(f"{group}.weight")) is not None:
        _require((weight > 0).all(), f"{group}.weight")


def _require_matching(arrays: Arrays, group: str, vertices: Vertices) -> None:
    count, ends = arrays[f"{group}.count"], [arrays[f"{group}.edges.{end}"] for end in "uv"]
    _require(all(len(end) == len(count) and _within(end, 0, vertices.size) for end in ends), group)
    loads = sum(np.bincount(end, count, vertices.size) for end in ends)
    _require((count > 0).all() and (loads <= vertices.capacity).all(), group)


def _require_forest(arrays: Arrays, group: str, vertices: int) -> None:
    innermost, parent, price = (arrays[f"{group}.{field}"] for field in ("innermost", "parent", "price"))
    _require(len(parent) == len(price) and _within(parent, -1, np.arange(len(parent))), group)
    _require(len(innermost) <= vertices and _within(innermost, -1, len(parent)), group)


def _within(values: NDArray[Any], start: int, end: int | NDArray[Any]) -> bool:
    return bool((values >= start).all() and (values < end).all())


def _require(holds: object, name: str) -> None:
    if not holds:
        raise ValueError(f"{name!r:.60} has the wrong type, size or values")
