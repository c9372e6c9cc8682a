"""Matching in a graph with odd cycles: an auction on its double cover, rounded, then blossom searches.

The double cover has a left and a right copy of each vertex, and each edge in both directions. Its
matching is a set of paths and cycles here, and its prices, averaged, cover every edge. Only the odd
cycles lose weight in rounding, and each leaves one free vertex for the blossom search to start from.
"""

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import Adjacency
from pipeline.solver.in_memory import blossom, two_sides
from pipeline.solver.in_memory.auction import LEAST_STEP, Side
from pipeline.solver.in_memory.two_sides import Terms
from pipeline.solver.method import Halt
from state.kernels import kernel
from state.proof import OddSets

_AUCTION_SHARE = 0.6  # of the tolerance; the rest is for free vertices that the searches leave


def solve(
    graph: Adjacency,
    prices: NDArray[np.float64],
    mate: NDArray[np.int32],
    weight: NDArray[np.float64],
    tolerance: float,
    terms: Terms,
) -> tuple[NDArray[np.int32], OddSets]:
    """Mates and odd sets, from a start whose `weight` is that of each vertex's pair. Changes `prices`."""
    left, right = _double_cover(prices, mate, weight)
    share, halt = _AUCTION_SHARE * tolerance, terms.halt
    while True:
        mate, matched = _auction(graph, left, right, prices, share, terms)
        total = prices.sum()
        sets, gap = blossom.close_gap(graph, prices, mate, (1 - tolerance) * total - matched, halt)
        if not gap > 0 or share <= LEAST_STEP or halt[0]:
            return mate, sets
        share /= 4


def rounded_auction(
    graph: Adjacency,
    prices: NDArray[np.float64],
    mate: NDArray[np.int32],
    weight: NDArray[np.float64],
    tolerance: float,
    halt: Halt,
) -> NDArray[np.int32]:
    """As `solve`, for a caller that runs the blossom searches itself, and to their end."""
    return _auction(
        graph, *_double_cover(prices, mate, weight), prices, tolerance, Terms(halt, thorough=True)
    )[0]


def _double_cover(
    prices: NDArray[np.float64], mate: NDArray[np.int32], weight: NDArray[np.float64]
) -> tuple[Side, Side]:
    everyone = np.arange(len(prices), dtype=np.int32)
    left, right = (Side(everyone, prices.copy(), mate.copy(), weight.copy()) for _ in range(2))
    return left, right


def _auction(
    graph: Adjacency,
    left: Side,
    right: Side,
    prices: NDArray[np.float64],
    tolerance: float,
    terms: Terms,
) -> tuple[NDArray[np.int32], float]:
    two_sides.solve(graph, left, right, tolerance, terms)
    prices[:] = left.price / 2 + right.price / 2
    return _round(left, right.mate)


@kernel()
def two_colour(graph: Adjacency) -> NDArray[np.uint8]:
    """A side for each vertex such that every edge joins the two, or an empty array if there is none."""
    size = len(graph.start) - 1
    side, queue = np.full(size, 2, np.uint8), np.empty(size, np.int32)
    head = tail = 0
    for root in range(size):
        if side[root] == 2:
            side[root], queue[tail] = 0, root
            tail += 1
        while head < tail:
            vertex = queue[head]
            head += 1
            for other in graph.other[graph.start[vertex] : graph.start[vertex + 1]]:
                if side[other] == side[vertex]:
                    return side[:0]
                if side[other] == 2:
                    side[other], queue[tail] = 1 - side[vertex], other
                    tail += 1
    return side


@kernel()
def _round(left: Side, previous: NDArray[np.int32]) -> tuple[NDArray[np.int32], float]:
    """The heaviest matching within the double cover's paths and cycles, and its weight."""
    size = len(previous)
    mate, seen = np.full(size, -1, np.int32), np.zeros(size, np.bool_)
    walk, best = np.empty(size + 1, np.int32), np.empty(size + 1)
    total = 0.0
    for cycles in (False, True):
        for first in range(size):
            if seen[first] or (previous[first] >= 0 and not cycles):
                continue
            length, vertex = 0, first
            while vertex >= 0 and not seen[vertex]:
                seen[vertex], walk[length] = True, vertex
                length += 1
                vertex = left.mate[vertex]
            path = walk[:length]
            if cycles:  # one of the two edges at the first vertex goes unused
                walk[length] = first
                turned = walk[1 : length + 1]
                if _weigh_path(turned, left.weight, best) > _weigh_path(path, left.weight, best):
                    path = turned
            total += _weigh_path(path, left.weight, best)
            while length > 1:
                if best[length] > best[length - 1]:
                    mate[path[length - 1]], mate[path[length - 2]] = path[length - 2], path[length - 1]
                    length -= 1
                length -= 1
    return mate, total


@kernel()
def _weigh_path(path: NDArray[np.int32], onward: NDArray[np.float64], best: NDArray[np.float64]) -> float:
    """Sets `best[k]` to the weight of the heaviest matching of the path's first k vertices."""
    best[0] = best[1] = 0.0
    for k in range(2, len(path) + 1):
        best[k] = max(best[k - 1], best[k - 2] + onward[path[k - 2]])
    return best[len(path)]
