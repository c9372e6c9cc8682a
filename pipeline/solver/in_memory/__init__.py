"""Solves the retained edges, to a tolerance, starting from an earlier solution."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import odd_sets
from pipeline.solver.graph import adjacency, rows_of
from pipeline.solver.in_memory import two_sides
from pipeline.solver.in_memory.auction import Side
from pipeline.solver.method import Task, Vertices
from state.arrays import Frame
from state.edges import Edges, Matching
from state.kernels import kernel
from state.proof import OddSets, Prices


class Solution(NamedTuple):
    """A matching of some edges, and prices that cover those edges up to rounding."""

    matching: Matching
    prices: Prices

    @classmethod
    def empty(cls, tags: int) -> "Solution":
        """A cold start."""
        return cls(Matching.empty(tags), Prices.of(tags=tags))

    def check(self, name: str, frame: Frame) -> None:
        """Raise ValueError unless it fits the frame."""
        self.matching.check(f"{name}.matching", frame)
        self.prices.check(f"{name}.prices", frame)


def solve(
    task: Task,
    vertices: Vertices,
    edges: Edges,
    start: Solution,
    tolerance: float,
    *,
    whole: bool = False,
    guiding: bool = False,
) -> Solution:
    """A matching of sorted distinct edges that weighs at least `1 - tolerance` of its prices' value.

    It falls short of that only when halted, at the limit of floating point, or as `two_sides.solve` says.
    `whole` and `guiding` are as in `two_sides.Terms`.
    """
    prices = odd_sets.folded(start.prices.of_first(vertices.size), start.prices.sets)
    with np.errstate(over="ignore", invalid="ignore"):
        if task.capacitated:
            from pipeline.solver.in_memory import transport

            return Solution(*transport.solve(task, vertices, edges, start.matching, prices, tolerance))
        rows = rows_of(edges, start.matching.edges.u, start.matching.edges.v)
        terms = two_sides.Terms(task.halt, task.signed, whole, guiding)
        mate, sets = _pair_up(task, vertices, edges, edges.take(rows[rows >= 0]), prices, tolerance, terms)
    _pair_leftovers(edges, mate)
    pairs = edges.take(_matched(edges, mate))
    matching = Matching(pairs, np.ones(pairs.size, np.int64))
    return Solution(matching, Prices(prices, sets, Edges.empty(task.tags)))


def _pair_up(
    task: Task,
    vertices: Vertices,
    edges: Edges,
    pairs: Edges,
    prices: NDArray[np.float64],
    tolerance: float,
    terms: two_sides.Terms,
) -> tuple[NDArray[np.int32], OddSets]:
    graph = adjacency(edges, vertices.size, tolerance)
    mate, weight = np.full(vertices.size, -1, np.int32), np.zeros(vertices.size)
    mate[pairs.u], mate[pairs.v] = pairs.v, pairs.u
    weight[pairs.u] = weight[pairs.v] = pairs.weight
    sides = vertices.side
    if not task.bipartite:
        from pipeline.solver.in_memory import general

        sides = general.two_colour(graph)
        if len(sides) != vertices.size:
            return general.solve(graph, prices, mate, weight, tolerance, terms)
    left, right = (Side(np.flatnonzero(sides == s).astype(np.int32), prices, mate, weight) for s in (0, 1))
    two_sides.solve(graph, left, right, tolerance, terms)
    return mate, OddSets.empty()


@kernel()
def _pair_leftovers(edges: Edges, mate: NDArray[np.int32]) -> None:
    """Match neighbours that are both free: too light for the tolerance to notice, but a user would."""
    for row in range(len(edges.u)):
        u, v = edges.u[row], edges.v[row]
        if mate[u] < 0 and mate[v] < 0:
            mate[u], mate[v] = v, u


@kernel()
def _matched(edges: Edges, mate: NDArray[np.int32]) -> NDArray[np.bool_]:
    matched = np.empty(len(edges.u), np.bool_)
    for row in range(len(edges.u)):
        matched[row] = mate[edges.u[row]] == edges.v[row]
    return matched
