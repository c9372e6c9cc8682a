"""Cuts the retained edges down to those most likely to matter."""

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import LARGE, rows_of, sort_start
from pipeline.solver.odd_sets import SetIndex, index_sets, shared_price
from state.edges import Edges
from state.kernels import kernel
from state.pages import return_freed
from state.proof import Prices

_RANKS = 255


def trim(edges: Edges, spared: Edges, prices: Prices, units: NDArray[np.int64], limit: int) -> Edges:
    """The spared edges, such as a matching's, then each vertex's tightest, up to `limit` in all.

    Edges are ranked vertex by vertex. By slack over the whole graph, heavy vertices would lose all theirs.
    """
    if edges.size <= limit:
        return edges
    if edges.size > LARGE:
        return_freed()
    rank = _rank(edges, prices.vertex, index_sets(prices.sets), units)
    rows = rows_of(edges, spared.u, spared.v)
    rank[rows[rows >= 0]] = 0
    within = np.cumsum(_histogram(rank))
    last = max(int(np.searchsorted(within, limit, side="right")), 1)  # the first rank that does not fit whole
    keep = rank < last
    rest, room = np.flatnonzero(rank == last), max(limit - int(within[last - 1]), 0)
    keep[rest[np.arange(room) * len(rest) // max(room, 1)]] = True
    return edges.take(keep)


@kernel()
def _histogram(rank: NDArray[np.uint8]) -> NDArray[np.int64]:
    counts = np.zeros(_RANKS + 1, np.int64)
    for value in rank:
        counts[value] += 1
    return counts


@kernel()
def _rank(
    edges: Edges, prices: NDArray[np.float64], index: SetIndex, units: NDArray[np.int64]
) -> NDArray[np.uint8]:
    """From 1: the better of an edge's places by slack at its two ends, per unit of their capacity."""
    us, vs, weights, _ = edges
    innermost, sets = index
    start = np.zeros(len(prices) + 2, np.int64)
    for row in range(len(us)):
        start[us[row] + 2] += 1
        start[vs[row] + 2] += 1
    for vertex in range(2, len(start)):
        start[vertex] += start[vertex - 1]
    keys = np.empty(2 * len(us), np.int64)  # the slack's leading bits, then the row
    for row in range(len(us)):
        u, v = us[row], vs[row]
        slack = prices[u] + prices[v] - weights[row]
        if len(sets):
            slack += shared_price(innermost, sets, u, v)
        leading = np.float64(abs(slack)).view(np.int64) >> 32
        for end in (u, v):
            keys[start[end + 1]] = (leading if slack > 0 else -leading) << 32 | row
            start[end + 1] += 1
    rank = np.full(len(us), _RANKS, np.uint8)
    for vertex in range(len(prices)):
        own = keys[start[vertex] : start[vertex + 1]]
        sort_start(own, len(own))
        for place, key in enumerate(own):
            rank[key & 0xFFFFFFFF] = min(rank[key & 0xFFFFFFFF], 1 + place // units[vertex])
    return rank
