"""What a search keeps for each vertex: the few partners of least `cost + price`, and a bound on the rest.

A partner's *value* is the pair's cost, plus the partner's price, plus the prices of the odd sets that hold
both. A search may pass over any partner whose value is at least the vertex's bar less the leeway.
Bars only fall, so at the end no value is below both the least one offered and the bar less the leeway.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import PairSet, place_of
from pipeline.solver.odd_sets import SetIndex, shared_price
from state.edges import Edges
from state.kernels import kernel

ENTRY = np.dtype([("key", "f8"), ("cost", "f8"), ("other", "i8")])
_ROUNDING = 2.0**-50  # more than the share of its terms by which a violation can be off


class Query(NamedTuple):
    """What a pass asks about."""

    prices: NDArray[np.float64]
    odd_sets: SetIndex
    skipped: PairSet  # forbidden, or covered by a price of their own
    max_cost: float
    leeway: float  # values this close count as tied, and a hash decides, so that equal points choose apart
    seed: int


class Shortlists(NamedTuple):
    """The lists of some consecutive vertices, each a heap with the greatest key on top."""

    first: int  # vertex
    start: NDArray[np.int64]  # of each list among the entries, and the end of the last
    entries: NDArray[np.void]
    bar: NDArray[np.float64]  # the key on top: a partner needs a lower one
    least: NDArray[np.float64]  # value

    @classmethod
    def of(cls, first: int, lengths: NDArray[np.int64], bar: NDArray[np.float64]) -> "Shortlists":
        """Empty lists, of at least one entry each."""
        start = np.concatenate([[0], np.cumsum(lengths)])
        entries = np.zeros(start[-1], ENTRY)
        entries["key"], entries["other"] = np.repeat(bar, lengths), -1
        return cls(first, start, entries, bar.copy(), np.full(len(bar), np.inf))

    def edges(self) -> Edges:
        """The listed pairs, with minus their costs."""
        near = np.repeat(np.arange(len(self.bar), dtype=np.int32) + self.first, np.diff(self.start))
        edges = Edges.of(near, self.entries["other"], 0.0 - self.entries["cost"])
        return edges if (edges.v >= 0).all() else edges.take(edges.v >= 0)

    def violation(self, query: Query) -> NDArray[np.float64]:
        """For each vertex, at least the exact violation of each of its edges; -inf if it has none."""
        own = slice(self.first, self.first + len(self.bar))
        prices, innermost, shared = query.prices[own], query.odd_sets.innermost[own], np.zeros(len(self.bar))
        shared[np.flatnonzero(innermost >= 0)] = query.odd_sets.sets["total"][innermost[innermost >= 0]]
        least = np.minimum(self.least, self.bar - query.leeway)
        size = np.where(least < np.inf, np.abs(least), 0) + np.abs(prices) + shared + query.leeway
        return _ROUNDING * size - (least + prices)


@kernel(inline=True)
def draw(query: Query, u: int, v: int) -> float:
    """A number from 0 to 1 that depends on a pair and the pass."""
    value = (np.uint64(u) << np.uint64(32) | np.uint64(v)) + np.uint64(query.seed) * np.uint64(
        0x9E3779B97F4A7C15
    )
    value = (value ^ (value >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    value = (value ^ (value >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.int64(value >> np.uint64(33)) * 2.0**-31


@kernel(inline=True)
def offer(lists: Shortlists, query: Query, u: int, v: int, cost: float) -> None:
    """Consider v as a partner of u."""
    own, value = np.uint64(u - lists.first), cost + query.prices[np.uint64(v)]
    if value < lists.bar[own] and cost <= query.max_cost and u != v:
        if len(query.odd_sets.sets):
            value += shared_price(query.odd_sets.innermost, query.odd_sets.sets, u, v)
        key = value + query.leeway * draw(query, u, v)
        if key < lists.bar[own] and place_of(query.skipped.first, query.skipped.others, u, v) < 0:
            lists.least[own] = min(lists.least[own], value)
            lists.bar[own] = _replace_top(
                lists.entries, lists.start[own], lists.start[own + np.uint64(1)], key, cost, v
            )


@kernel(allocates=False)
def _replace_top(
    entries: NDArray[np.void], start: int, end: int, key: float, cost: float, other: int
) -> float:
    at = start
    while 2 * at - start + 1 < end:
        child = 2 * at - start + 1
        if child + 1 < end:
            child += entries[np.uint64(child + 1)]["key"] > entries[np.uint64(child)]["key"]
        if entries[np.uint64(child)]["key"] <= key:
            break
        entries[np.uint64(at)], at = entries[np.uint64(child)], child
    entry = entries[np.uint64(at)]
    entry["key"], entry["cost"], entry["other"] = key, cost, other
    return entries[np.uint64(start)]["key"]
