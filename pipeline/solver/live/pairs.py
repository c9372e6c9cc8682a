"""Sorting, finding and renumbering pairs of vertices."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import renumbered
from state.edges import Edges, Matching
from state.proof import OddSets


class PairSet(NamedTuple):
    """Sorted pairs. Those with lower end u have the other ends others[first[u]:first[u + 1]]."""

    first: NDArray[np.int64]
    others: NDArray[np.int32]

    @classmethod
    def of(cls, keys: NDArray[np.int64], vertices: int) -> "PairSet":
        """From keys in any order, repeats allowed."""
        keys = np.sort(keys)
        return cls(np.searchsorted(keys >> 32, np.arange(vertices + 1)), keys.astype(np.int32))


def keys_of(u: NDArray[Any], v: NDArray[Any]) -> NDArray[np.int64]:
    """One integer for each unordered pair, which sorts as the pair does."""
    return np.minimum(u, v).astype(np.int64) << 32 | np.maximum(u, v)


def by_pair(edges: Edges) -> Edges:
    """With u < v, sorted. Records of one pair keep their order."""
    return _sorted(edges)[0]


def _sorted(edges: Edges) -> tuple[Edges, NDArray[np.intp]]:
    order = np.argsort(keys_of(edges.u, edges.v), kind="stable")
    edges = edges.take(order)
    return edges._replace(u=np.minimum(edges.u, edges.v), v=np.maximum(edges.u, edges.v)), order


def matching_of(edges: Edges, count: NDArray[np.int64]) -> Matching:
    """From distinct pairs in any order."""
    edges, order = _sorted(edges)
    return Matching(edges, count[order])


def named(u: NDArray[np.int32], v: NDArray[np.int32], count: NDArray[np.int64]) -> Matching:
    """Distinct pairs of which only the ends and counts are known."""
    return matching_of(Edges(u, v, np.zeros(len(u)), np.empty((len(u), 0), np.int64)), count)


def carried(matching: Matching, numbers: NDArray[np.int32]) -> Matching:
    """The matching under new vertex numbers, without the pairs of vertices numbered -1."""
    edges = renumbered(matching.edges, numbers)
    kept = np.minimum(edges.u, edges.v) >= 0
    return matching_of(edges.take(kept), matching.count[kept])


def reordered(sets: OddSets, order: NDArray[np.int32], vertices: int) -> OddSets:
    """The sets when, of that many vertices, `order[i]` becomes vertex i and the rest are dropped."""
    if not len(sets.price):
        return sets
    innermost = np.full(vertices, -1, np.int32)
    innermost[: len(sets.innermost)] = sets.innermost
    return sets._replace(innermost=innermost[order])
