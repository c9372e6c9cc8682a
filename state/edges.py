"""Edges in memory, as columns over vertex numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.arrays import Frame, require, require_finite, require_rows, require_within

UNLIMITED = 2**62  # the capacity of a pair that only its ends restrict
CAPACITY, TIME, SEQUENCE = 0, -2, -1  # the columns of `Edges.tags`, for kernels, which have no properties
STAMP_COLUMNS = 2  # time and sequence


class Edges(NamedTuple):
    """One row per edge. In a bipartite problem u is on the left; otherwise retained edges have u < v."""

    u: NDArray[np.int32]
    v: NDArray[np.int32]
    weight: NDArray[np.float64]
    tags: NDArray[np.int64]  # by row: capacity, if each edge has its own; then time and sequence, if stamped

    @classmethod
    def of(cls, u: NDArray[Any], v: NDArray[Any], weight: NDArray[Any], *tags: NDArray[np.int64]) -> "Edges":
        """From columns."""
        table = np.column_stack(tags) if tags else np.empty((len(u), 0), np.int64)
        return cls(u.astype(np.int32, copy=False), v.astype(np.int32, copy=False), weight, table)

    @classmethod
    def from_rows(cls, rows: NDArray[np.void]) -> "Edges":
        """A copy of what `to_rows` gave."""
        return cls(*(rows[field].copy() for field in cls._fields))

    @classmethod
    def empty(cls, tags: int = 0) -> "Edges":
        """No edges, with the given number of tag columns."""
        return cls.blank(0, tags)

    @classmethod
    def blank(cls, rows: int, tags: int) -> "Edges":
        """Rows for a kernel to fill."""
        ends = np.empty(rows, np.int32), np.empty(rows, np.int32)
        return cls(*ends, np.empty(rows), np.empty((rows, tags), np.int64))

    @classmethod
    def join(cls, parts: Sequence["Edges"]) -> "Edges":
        """The rows of at least one part, in order."""
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.u)

    @property
    def capacity(self) -> NDArray[np.int64]:
        """How often each edge may be used, if each has a capacity of its own."""
        return self.tags[:, CAPACITY]

    @property
    def time(self) -> NDArray[np.int64]:
        """Each record's time, if they are stamped."""
        return self.tags[:, TIME]

    def take(self, rows: NDArray[Any] | slice) -> "Edges":
        """The rows picked by a mask, by positions or by a slice."""
        return Edges(self.u[rows], self.v[rows], self.weight[rows], self.tags[rows])

    def to_rows(self) -> NDArray[np.void]:
        """A structured array with the same fields: 16 bytes an edge, and 8 more for each tag."""
        columns = self._asdict()
        rows = np.empty(self.size, [(field, each.dtype, each.shape[1:]) for field, each in columns.items()])
        for field, column in columns.items():
            rows[field] = column
        return rows

    def check(self, name: str, frame: Frame) -> None:
        """Raise ValueError unless the edges fit the frame."""
        check_pairs(name, self, frame)
        require(frame.tags in (None, self.tags.shape[1]), f"{name}.tags")
        require(frame.capacity is None or frame.signed or (self.weight > 0).all(), f"{name}.weight")


class Matching(NamedTuple):
    """Distinct pairs sorted by (u, v), each used `count` times."""

    edges: Edges
    count: NDArray[np.int64]  # type: ignore[assignment]  # hides tuple.count

    @classmethod
    def empty(cls, tags: int = 0) -> "Matching":
        """The matching with no pairs."""
        return cls(Edges.empty(tags), np.empty(0, np.int64))

    def check(self, name: str, frame: Frame) -> None:
        """Raise ValueError unless the pairs fit the frame, and overload no vertex."""
        self.edges.check(f"{name}.edges", frame)
        require_rows(f"{name}.count", self.edges.size, self.count)
        loads = sum(np.bincount(ends, self.count, frame.size) for ends in self.edges[:2])
        fits = frame.capacity is None or (loads <= frame.capacity).all()
        require(fits and (self.count > 0).all(), f"{name}.count")


def check_pairs(name: str, columns: tuple[NDArray[Any], ...], frame: Frame) -> None:
    """Raise ValueError unless columns that start with two ends and an amount fit the frame."""
    u, v, amount, *_ = columns
    require_rows(name, len(u), *columns)
    require_within(name, 0, frame.size, u, v)
    require_finite(name, amount, frame)
    if frame.capacity is not None:
        apart = u != v if frame.side is None else frame.side[u] != frame.side[v]
        require(apart.all(), name, "has a pair that cannot be matched")
        in_order = (u[:-1] < u[1:]) | ((u[:-1] == u[1:]) & (v[:-1] <= v[1:]))
        require(not frame.sorted or (in_order.all() and (u < v).all()), name, "is out of order")
