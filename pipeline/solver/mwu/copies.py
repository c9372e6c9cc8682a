"""Corollary 26: a vertex of capacity b becomes b copies, and an edge joins all copies of its ends."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import distinct
from pipeline.solver.method import UnsupportedError, Vertices, inverse
from state.edges import Edges, Matching

MOST_COPIES = 10_000  # a pass may scan an edge between every two of them
_CHUNK = 65_536  # edges between copies that exist at once


class Copies:
    """Numbers each vertex's copies consecutively, so that they keep the order of the vertices."""

    def __init__(self, vertices: Vertices) -> None:
        if vertices.capacity.sum(dtype=np.float64) > MOST_COPIES:
            raise UnsupportedError(
                f"it makes a vertex of each unit of capacity, and the total is over {MOST_COPIES:,}"
            )
        self._count = vertices.capacity
        self._first = np.cumsum(self._count) - self._count
        self._owner = np.repeat(np.arange(vertices.size, dtype=np.int32), self._count)
        ones = np.ones(len(self._owner), np.int64)
        self.vertices = Vertices(vertices.side[self._owner], vertices.tag[self._owner], ones)

    def expand(self, edges: Edges) -> Iterator[Edges]:
        """The edges between copies, record by record, a chunk at a time."""
        sizes = self._count[edges.u] * self._count[edges.v]
        ends, total = np.cumsum(sizes), int(sizes.sum())
        for start in range(0, total, _CHUNK):
            places = np.arange(start, min(start + _CHUNK, total))
            rows = np.searchsorted(ends, places, side="right")
            records = edges.take(rows)
            of_u, of_v = np.divmod(places - (ends[rows] - sizes[rows]), self._count[records.v])
            u, v = self._first[records.u] + of_u, self._first[records.v] + of_v
            yield records._replace(u=u.astype(np.int32), v=v.astype(np.int32))

    def order(self, order: NDArray[np.int32]) -> NDArray[np.int32]:
        """The old number of each copy, if vertex i used to be vertex `order[i]`."""
        counts = self._count[inverse(order)]
        shifts = np.repeat((np.cumsum(counts) - counts)[order] - self._first, self._count)
        return (np.arange(len(shifts)) + shifts).astype(np.int32)

    def fold_edges(self, edges: Edges) -> Edges:
        """The sorted distinct pairs that edges between copies stand for."""
        return distinct([edges._replace(u=self._owner[edges.u], v=self._owner[edges.v])], len(self._count))

    def fold_matching(self, matching: Matching) -> Matching:
        """The b-matching that a matching of copies stands for."""
        pairs = self._owner[matching.edges.u].astype(np.int64) << 32 | self._owner[matching.edges.v]
        return Matching(self.fold_edges(matching.edges), np.unique(pairs, return_counts=True)[1])

    def fold_prices(self, prices: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each vertex's least price. An edge is covered, as the one between its cheapest copies was."""
        least = np.where(self._count > 0, np.inf, 0.0)
        np.minimum.at(least, self._owner, prices)
        return least
