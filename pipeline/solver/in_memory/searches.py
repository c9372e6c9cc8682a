"""Exact searches on the retained edges, behind one interface for bipartite and for general graphs.

The requirements are rewards here: a `bonus` for each pair, and on a general graph a `reward` for each vertex
that must be matched. The prices that come out are those of the edges' own weights, so they may be negative.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import in_memory, odd_sets
from pipeline.solver.graph import adjacency, counts_in
from pipeline.solver.in_memory import Solution
from pipeline.solver.method import Task, Vertices
from state.edges import Edges, Matching
from state.proof import OddSets, Prices

Loads = NDArray[np.int64]  # per vertex

MANY_EDGES = 200_000  # an exact solve of more than these starts with an auction
_WARMING_TOLERANCE = 1e-4
_NEAR_TOLERANCE = 1e-9  # from earlier prices, where near ties would make the paths long


def searches(task: Task, vertices: Vertices, edges: Edges) -> "Searches":
    """For sorted distinct edges."""
    return (_Bipartite if task.bipartite else _General)(task, vertices, edges)


def heaviest_from(task: Task, vertices: Vertices, edges: Edges, prices: NDArray[np.float64]) -> Solution:
    """The optimum of a bipartite graph that can meet its minimums, by paths alone, from any prices."""
    unused = np.zeros(edges.size, np.int64)
    return _Bipartite(task, vertices, edges)._augmented(unused, prices, vertices.least, 1, 0)


class Searches(ABC):
    """Each search starts from any matching of the edges."""

    def __init__(self, task: Task, vertices: Vertices, edges: Edges) -> None:
        self.task, self.vertices, self.edges = task, vertices, edges
        connected = np.zeros(vertices.size, np.bool_)
        connected[edges.u] = connected[edges.v] = True
        left, right = np.bincount(vertices.side, vertices.capacity * connected, 2)
        self.room = min(left, right) if task.bipartite else left // 2  # no matching has more pairs
        self._scarce = int(right < left)  # searches start from this side, since most of its succeed

    @abstractmethod
    def most_pairs(self, start: Matching) -> Solution:
        """A matching with as many pairs as possible, and prices that cover a weight of 1 on each edge."""

    @abstractmethod
    def most_minimums(self, start: Matching) -> Solution:
        """A matching as near the minimums as possible, and prices that cover a weight of 0 on each edge.

        Their value is minus what the matching lacks.
        """

    @abstractmethod
    def heaviest(
        self, start: Solution, minimum: Loads, bonus: float, reward: float, tolerance: float
    ) -> Solution:
        """Within `tolerance` of the best, bonus and rewards included. Some matching must meet `minimum`."""

    def raised(self, best: Solution, minimum: Loads, earlier: float, bonus: float) -> Solution | None:
        """What `heaviest` gives at a greater bonus, if a quicker way leads there from the earlier one's."""
        return None

    def _matching(self, counts: NDArray[np.int64]) -> Matching:
        rows = np.flatnonzero(counts)
        return Matching(self.edges.take(rows), counts[rows])


class _Bipartite(Searches):
    def most_pairs(self, start: Matching) -> Solution:
        prices, none = (
            (self.vertices.side == self._scarce).astype(float),
            np.zeros(self.vertices.size, np.int64),
        )
        return self._augmented(counts_in(self.edges, start), prices, none, 0, 1)

    def most_minimums(self, start: Matching) -> Solution:
        prices = np.zeros(self.vertices.size)
        return self._augmented(counts_in(self.edges, start), prices, self.vertices.least, 0, 0, floor=-1)

    def heaviest(
        self, start: Solution, minimum: Loads, bonus: float, reward: float, tolerance: float
    ) -> Solution:
        edges = self.edges
        used, prices = np.zeros(edges.size, np.int64), np.zeros(self.vertices.size)
        if tolerance or edges.size > MANY_EDGES or len(start.prices.vertex):
            warming = _NEAR_TOLERANCE if len(start.prices.vertex) and self.task.signed else _WARMING_TOLERANCE
            matching, (prices, _, _) = self._auction(start, bonus, tolerance or warming)
            used = counts_in(edges, matching)
            if not tolerance:  # only a pair whose ends cost no more than its weight may stay
                used[prices[edges.u] + prices[edges.v] > edges.weight + bonus] = 0
        return _lowered(self._augmented(used, prices, minimum, 1, bonus), bonus / 2)

    def raised(self, best: Solution, minimum: Loads, earlier: float, bonus: float) -> Solution:
        prices = best.prices.vertex + earlier / 2 + (bonus - earlier) * (self.vertices.side == self._scarce)
        return _lowered(
            self._augmented(counts_in(self.edges, best.matching), prices, minimum, 1, bonus), bonus / 2
        )

    def _auction(self, start: Solution, bonus: float, tolerance: float) -> Solution:
        prices = Prices.of(
            np.maximum(start.prices.of_first(self.vertices.size) + bonus / 2, 0), self.task.tags
        )
        edges = _positive(self.edges, self.edges.weight + bonus)
        return in_memory.solve(
            self.task, self.vertices, edges, Solution(start.matching, prices), tolerance, guiding=True
        )

    def _augmented(
        self,
        used: Loads,
        prices: NDArray[np.float64],
        minimum: Loads,
        scale: float,
        bonus: float,
        floor: float = -np.inf,
    ) -> Solution:
        from pipeline.solver.in_memory import paths

        edges, vertices = self.edges, self.vertices
        nodes = np.zeros(vertices.size, paths.NODE)
        nodes["price"], nodes["minimum"] = prices, minimum
        nodes["capacity"], nodes["side"] = vertices.capacity, vertices.side
        graph, most = adjacency(edges, vertices.size, 0, rows=True), np.array(self.task.pair_capacity(edges))
        network = paths.Network(graph, nodes, used, most, float(scale), float(bonus), float(floor))
        paths.augment(network, self._scarce, self.task.halt)
        prices, full = nodes["price"].copy(), edges.take(np.flatnonzero(used == most))
        priced = full.take(scale * full.weight + bonus > prices[full.u] + prices[full.v])
        return Solution(self._matching(used), Prices(prices, OddSets.empty(), priced))


class _General(Searches):
    def most_pairs(self, start: Matching) -> Solution:
        edges = self.edges._replace(weight=np.ones(self.edges.size))
        return self._blossoms(edges, np.full(self.vertices.size, 0.5), self._mates(start, edges))

    def most_minimums(self, start: Matching) -> Solution:
        least = self.vertices.least.astype(float)
        edges = self.edges._replace(weight=least[self.edges.u] + least[self.edges.v])
        return _lowered(self._blossoms(edges, least.copy(), self._mates(start, edges)), least)

    def heaviest(
        self, start: Solution, minimum: Loads, bonus: float, reward: float, tolerance: float
    ) -> Solution:
        size, shift = self.vertices.size, bonus / 2 + reward * minimum
        edges = _positive(self.edges, self.edges.weight + (shift[self.edges.u] + shift[self.edges.v]))
        if tolerance or edges.size > MANY_EDGES:
            from pipeline.solver.in_memory import general

            prices = np.maximum(odd_sets.folded(start.prices.of_first(size), start.prices.sets) + shift, 0)
            mate, weight = self._mates(start.matching, edges), np.zeros(size)
            pairs = edges.take(mate[edges.u] == edges.v)
            weight[pairs.u] = weight[pairs.v] = pairs.weight
            graph, share = adjacency(edges, size, 0), tolerance or _WARMING_TOLERANCE
            mate = general.rounded_auction(graph, prices, mate, weight, share, self.task.halt)
            if tolerance:
                return _lowered(self._blossoms(edges, prices, mate), shift)
        else:
            prices = np.zeros(size)
            for ends in edges[:2]:
                np.maximum.at(prices, ends, edges.weight / 2)
        return _lowered(self._blossoms(edges, prices, np.full(size, -1, np.int32)), shift)

    def _mates(self, matching: Matching, edges: Edges) -> NDArray[np.int32]:
        pairs, mate = edges.take(counts_in(edges, matching) > 0), np.full(self.vertices.size, -1, np.int32)
        mate[pairs.u], mate[pairs.v] = pairs.v, pairs.u
        return mate

    def _blossoms(self, edges: Edges, prices: NDArray[np.float64], mate: NDArray[np.int32]) -> Solution:
        from pipeline.solver.in_memory import blossom

        sets, _ = blossom.close_gap(adjacency(edges, len(mate), 0), prices, mate, np.inf, self.task.halt)
        matching = self._matching((mate[self.edges.u] == self.edges.v).astype(np.int64))
        return Solution(matching, Prices(prices, sets, Edges.empty(self.task.tags)))


def _positive(edges: Edges, weight: NDArray[np.float64]) -> Edges:
    edges = edges._replace(weight=weight)
    return edges if (weight > 0).all() else edges.take(np.flatnonzero(weight > 0))


def _lowered(solution: Solution, shift: float | NDArray[np.float64]) -> Solution:
    return solution._replace(prices=solution.prices._replace(vertex=solution.prices.vertex - shift))
