"""Optimal one-to-one matchings of sorted distinct edges, by the exact searches of `in_memory`.

A bipartite graph has the vertices below `left` on one side, and there each edge has its `u`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import in_memory
from pipeline.solver.in_memory import Solution, requirements
from pipeline.solver.in_memory.searches import MANY_EDGES, heaviest_from, searches
from pipeline.solver.method import Task, Vertices
from pipeline.solver.optimum.gap import Claim, proves
from state.edges import Edges

LARGEST_WEIGHT = 1e280  # sums of such weights along a path are still finite
_MANY_ROWS = 1000  # from so many, an auction first is quicker than paths alone
_AUCTION_TOLERANCE = 1e-6
# A chain of rows that displace each other needs a bonus of a few median weights for each row. A greater one
# comes from a few vast weights, and prices of its size would round the other weights' digits away.
_BONUS_PER_ROW = 16


class Optimum(NamedTuple):
    """A matching, and the claims that make it the best."""

    pairs: Edges
    claims: tuple[Claim, ...] = ()

    def is_proven(self) -> bool:
        """Whether every claim holds, despite the rounding in the searches."""
        return all(map(proves, self.claims))


def heaviest(edges: Edges, size: int) -> Optimum:
    """The heaviest matching of any graph."""
    edges = edges.take(edges.weight > 0)
    if not edges.size:
        return Optimum(edges)
    vertices = _vertices(size, size)
    best = searches(Task(False, 0), vertices, edges).heaviest(Solution.empty(0), vertices.least, 0, 0, 0)
    return Optimum(best.matching.edges, (Claim(edges, best.matching.edges, best.prices),))


def heaviest_of_largest(edges: Edges, size: int) -> Optimum:
    """The heaviest of the matchings with the most pairs, in any graph."""
    if not edges.size:
        return Optimum(edges)
    task = Task(False, 0, most_pairs=True)
    best, bonus, _, limit = requirements.solve(
        task, _vertices(size, size), edges, Solution.empty(0), 0, None, 0
    )
    assert limit is not None  # it looks for the most pairs whenever it is not told their number
    pairs = best.matching.edges
    return Optimum(
        pairs, (Claim(_unweighted(edges), _unweighted(pairs), limit), Claim(edges, pairs, best.prices, bonus))
    )


def largest(edges: Edges, left: int, size: int) -> Optimum:
    """A matching of a bipartite graph with the most pairs."""
    if not edges.size:
        return Optimum(edges)
    edges = _unweighted(edges)
    best = in_memory.solve(Task(True, 0), _vertices(left, size), edges, Solution.empty(0), 0, whole=True)
    return Optimum(best.matching.edges, (Claim(edges, best.matching.edges, best.prices),))


def heaviest_full(edges: Edges, left: int, size: int) -> Optimum | None:
    """The heaviest matching of a bipartite graph that leaves no left vertex free, if there is one."""
    if not left:
        return Optimum(edges)
    if largest(edges, left, size).pairs.size < left:  # far quicker than a failed search from each vertex
        return None
    minimum = (np.arange(size) < left).astype(np.int64)
    vertices = _vertices(left, size)._replace(minimum=minimum)
    large = left >= _MANY_ROWS or edges.size > MANY_EDGES
    prices = _near_prices(edges, left, size) if large else np.zeros(size)
    best = heaviest_from(Task(True, 0, requirements=True), vertices, edges, prices)
    return Optimum(best.matching.edges, (Claim(edges, best.matching.edges, best.prices, required=left),))


def _near_prices(edges: Edges, left: int, size: int) -> NDArray[np.float64]:
    """An auction's prices, or else zeros. Whole weights get whole prices, so that the paths do not round."""
    task = Task(True, 0, most_pairs=True, requirements=True)
    near = requirements.solve(
        task, _vertices(left, size), edges, Solution.empty(0), 0, left, _AUCTION_TOLERANCE
    )
    prices = near.solution.prices.vertex + near.bonus / 2
    if not near.bonus <= _BONUS_PER_ROW * left * np.median(np.abs(near.solution.matching.edges.weight)):
        return np.zeros(size)
    prices[:left] -= near.bonus
    return np.rint(prices) if (edges.weight == np.rint(edges.weight)).all() else prices


def _vertices(left: int, size: int) -> Vertices:
    side = (np.arange(size) >= left).astype(np.uint8)
    return Vertices(side, np.zeros(size, np.uint64), np.ones(size, np.int64))


def _unweighted(edges: Edges) -> Edges:
    return edges._replace(weight=np.ones(edges.size))
