"""Edges held in memory, as columns over vertex numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

UNLIMITED = 2**62  # the capacity of a pair that only its ends restrict


class Edges(NamedTuple):
    """One row per edge. In a bipartite problem u is on the left; otherwise held edges have u < v."""

    u: NDArray[np.int32]
    v: NDArray[np.int32]
    weight: NDArray[np.float64]
    tags: NDArray[np.int64]  # shape (rows, k): what else the record said, such as its capacity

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

    def take(self, rows: NDArray[Any] | slice) -> "Edges":
        """The rows picked by a mask, by positions or by a slice."""
        return Edges(self.u[rows], self.v[rows], self.weight[rows], self.tags[rows])


class Matching(NamedTuple):
    """Distinct pairs sorted by (u, v), each used `count` times."""

    edges: Edges
    count: NDArray[np.int64]  # type: ignore[assignment]  # hides tuple.count

    @classmethod
    def empty(cls, tags: int = 0) -> "Matching":
        """The matching with no pairs."""
        return cls(Edges.empty(tags), np.empty(0, np.int64))
