"""The method for points: each pass asks every vertex for its few partners of least cost and price."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.in_memory import Solution
from pipeline.solver.method import Task, Vertices
from pipeline.solver.points import coarse
from pipeline.solver.points.graph import PointGraph
from pipeline.solver.points.partner_search import PartnerSearch
from pipeline.solver.reprice import layout
from pipeline.solver.reprice.constrained import Constrained
from state.edges import UNLIMITED, Edges, Matching
from state.proof import Prices, Proof

_PARTNERS = 8, 4  # that a vertex of capacity 1 looks for: on the side with less capacity, and on the other
_SURPLUS = 1.4  # a side with so many times the other's capacity looks only for violated edges
_WIDE_PASSES = 2  # so do all vertices after these, or covered edges would crowd out those that fix the prices
_LEEWAY = 0.25  # the share of epsilon that near ties may use up
_FEWEST_COARSE = 32  # vertices on a side; fewer are not worth merging
_SITES_SHARE = 0.8  # of epsilon, for the problem in which equal points are one vertex
_MOST_DISTORTION = 5  # times epsilon: points that differ by more are not nearly equal
_COARSE_WHOLE = 20_000  # pairs
_COARSE_PASSES, _FINEST_COARSE = 12, 1e-4

_Start = tuple[NDArray[np.float64], Edges]  # prices, and the edges to match first


class Pairing(Constrained):
    """Its vertices are known from the start, in the order of the graph's."""

    def __init__(self, task: Task, graph: PointGraph, vertices: Vertices) -> None:
        super().__init__(task)
        self.graph, self.vertices = graph, vertices
        self._first_bonus = 0.0

    @property
    def _fits(self) -> bool:
        return False

    def begin_pass(self) -> PartnerSearch:
        if self.passes == 0:
            self._start()
        search, room = PartnerSearch(self.graph, self.task.threads), self.limit - self.retained.size
        share = 0 if self.flat_weight is None else room // 4
        self._ask(search, self.solution.prices, self._leeway(), room - share)
        if self.flat_weight is not None:
            dearest = 2 * self.graph.space.diameter() or 1.0
            claim = self._flat_claim(self.flat_weight, dearest)
            self._ask(search, claim, dearest / 1024, share, beyond=dearest / 256)
        return search

    def _flat_claim(self, flat_weight: float, dearest: float) -> Prices:
        """The claim's prices in the unit of the costs, so that any cost is as good as a small one."""
        vertex, sets, priced = self._claim
        unit = 8 * dearest
        return Prices((vertex - flat_weight / 2) * unit, sets._replace(price=sets.price * unit), priced)

    def _leeway(self) -> float:
        costs = -self.solution.matching.edges.weight
        typical = float(costs.mean()) if len(costs) else 0.0
        rounding = 2.0**-45 * float(np.abs(self.solution.prices.vertex).mean())
        return _LEEWAY * self.task.epsilon * typical + rounding + 1e-300

    def _ask(
        self, search: PartnerSearch, prices: Prices, leeway: float, room: int, beyond: float = 0.0
    ) -> None:
        """A vertex that looks only for violated edges also looks so far `beyond` them."""
        side, units = self.vertices.side, layout.units(self.task, self.vertices.capacity)
        units = np.minimum(units, self.graph.partners)
        totals, counts = np.bincount(side, units, 2), np.bincount(side, minlength=2)
        scarce = int(self.task.bipartite and totals[1] < totals[0])
        units = np.minimum(units, np.ceil(2 * totals[scarce] / np.maximum(counts, 1)).astype(np.int64)[side])
        lengths = np.where(side == scarce, *_PARTNERS) + 2 * (units - 1)
        lengths = np.minimum(lengths, self.graph.partners)
        lengths = np.maximum(lengths * min(1, (room - len(side)) / max(lengths.sum(), 1)), 1).astype(np.int64)
        query, spare = self.graph.query(prices, leeway, self.passes), totals.max() > _SURPLUS * totals[scarce]
        late = self.passes >= (_WIDE_PASSES if self.task.bipartite else 1)
        bars = np.where(((side != scarce) & spare) | late, beyond - query.prices, np.inf)
        search.ask(query, lengths, bars, room)

    def _start(self) -> None:
        """Prices from a coarser problem, and a matching with as many pairs as come easily."""
        task, graph, vertices = self.task, self.graph, self.vertices
        start = (self._from_sites() or self._from_centroids()) if task.bipartite else None
        prices, wanted = start or (np.zeros(vertices.size), Edges.empty())
        matching = coarse.full_matching(task, graph, vertices, wanted)
        self.solution, self.retained = Solution(matching, Prices.of(prices)), matching.edges

    def _from_sites(self) -> _Start | None:
        """Merge equal points, or else nearly equal ones if their differences hardly change the costs."""
        task, graph, vertices = self.task, self.graph, self.vertices
        equal = coarse.merged(graph, vertices)
        if not (sites := equal or coarse.nearly_merged(graph, vertices)):
            return None
        matching, prices = self._solved(
            sites, replace(task, capacitated=True, edge_capacity=UNLIMITED), _SITES_SHARE * task.epsilon
        ).solution
        wanted = coarse.shared_out(graph.space, sites, matching, vertices.capacity, task.edge_capacity or 1)
        if not equal and coarse.distortion(sites, wanted) > _MOST_DISTORTION * task.epsilon:
            return None
        return sites.inherited(prices.of_first(sites.graph.size)), wanted

    def _from_centroids(self) -> _Start | None:
        graph, vertices = self.graph, self.vertices
        if np.bincount(vertices.side, graph.partners >= _FEWEST_COARSE, 2).min() == 0:
            return None
        smaller = coarse.coarsened(graph, vertices)
        solved = self._solved(smaller, self.task, max(self.task.epsilon, _FINEST_COARSE))
        known = solved.solution.prices.of_first(smaller.vertices.size)
        prices = coarse.refined_prices(graph.space, smaller, known, solved.retained, -solved.bonus / 2)
        return prices, coarse.children(graph.space, smaller, solved.solution)

    def _solved(self, smaller: coarse.Coarse, task: Task, epsilon: float) -> Constrained:
        task = replace(task, epsilon=epsilon, exact=False, exact_records=0, max_edges=None)
        whole = smaller.graph.pairs <= _COARSE_WHOLE
        method = Constrained(task) if whole else Pairing(task, smaller.graph, smaller.vertices)
        while not (method.passes and (method.done or task.halt[0])) and method.passes < _COARSE_PASSES:
            sink = method.begin_pass()
            if isinstance(sink, PartnerSearch):
                sum(sink.steps())
            else:
                sink.take(
                    smaller.vertices,
                    Edges.join([Edges.empty(), *(edges for _, edges in smaller.graph.every_edge())]),
                )
            method.end_pass(sink, smaller.vertices, None)
        self._first_bonus = method.bonus
        return method

    def _forget(self) -> None:
        super()._forget()
        if self.passes:
            self._bonus = self._first_bonus
            self.offer_matching(self.solution.matching)
            self.try_full_side()

    def offer_matching(self, matching: Matching, unless_lighter: bool = False) -> None:
        """No distance is negative, so prices of 0 are a proof. It is the only one for a cost of 0."""
        super().offer_matching(matching, unless_lighter)
        if self.bound > 0 and not self._rank[0]:
            self.proof, self.pair_price, self._proved = Proof.of(np.zeros(self.vertices.size)), 0.0, True
            self.bound = self._bound_of(self.proof, 0.0)

    def _full_sides(self) -> list[NDArray[np.float64]]:
        """In each group, the side with less capacity."""
        runs, facing = self.graph.space.runs(), self.graph.space.facing()
        totals = np.add.reduceat(self.vertices.capacity.astype(float), runs[:-1])
        own = np.arange(len(facing))
        scarce = (totals < totals[facing]) | ((totals == totals[facing]) & (own < facing))
        prices = np.where(facing < 0, 0, scarce if self.task.bipartite else 0.5)
        return [np.repeat(prices.astype(float), np.diff(runs))]
