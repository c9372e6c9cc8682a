"""The default method: find the edges that the prices miss, solve those retained, and take its prices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import in_memory
from pipeline.solver.bounds import prove
from pipeline.solver.graph import counts_in, distinct, greedy, loads_of, rows_of
from pipeline.solver.in_memory import Solution
from pipeline.solver.in_memory.auction import LEAST_STEP
from pipeline.solver.in_memory.searches import MANY_EDGES, searches
from pipeline.solver.method import EdgeSink, Method, PassSummary, Task, Vertices
from pipeline.solver.reprice import layout
from pipeline.solver.reprice.collector import PassCollector
from pipeline.solver.reprice.scan import violations
from pipeline.solver.reprice.trim import trim
from state.arrays import Arrays, flatten, unflatten
from state.edges import Edges, Matching
from state.proof import Prices

_TOLERANCE = 0.4  # the share of epsilon that the in-memory solve may use up
_LEAST_TOLERANCE = 0.05
_LEAN_PASSES, _LEAN_CORE = 4, 5  # most runs end this soon, and no later with so few edges per unit
_TIGHT, _SHRINK_PASSES = 8, 7  # with fewer edges per unit, the room for new ones halves after so many passes
_SLOW = 0.7  # a pass that leaves more of the gap than this tightens the in-memory solve
_IDLE = 0.98  # passes that leave more of the gap than this, together, have made no progress
_PATIENCE = 12  # so many of those end the run
_EXACT_GAP = 1e-9  # counts as exact where the weights share no unit
_FINEST_UNIT = 1e-13  # as a share of the scale; rounding hides a smaller one
_NEAR = 0.01  # the gap from which an exact run solves its retained edges exactly
_SEARCH_AFTER = 4  # idle passes, after which an exact run no longer relies on the auction
_EXACT_TRIES = 4  # with requirements, each learns from the last how small the weights that matter are
_ROUNDING = "rounding error is as large as the gap: raise --epsilon, or scale up tiny weights"


class Reprice(Method):
    """Holds a core of edges and their solution."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.solution = Solution.empty(task.tags)
        self.whole = False  # whether `retained` is every edge of the log
        self._records = 0  # in the log
        self._tolerance = _TOLERANCE * task.epsilon
        self._last_gap = self._gap_to_beat = 1.0
        self._idle_passes = 0
        self._limit = layout.Limit(task)

    @property
    def limit(self) -> int:
        """How many edges may be retained at once."""
        return self._limit.of(self.vertices)

    @property
    def done(self) -> bool:
        ended = self.passes > 0 and (
            self._sufficient or self.stop_reason is not None or (self.whole and self.certified)
        )
        return ended and (self.whole or not self._fits)

    @property
    def _fits(self) -> bool:
        """Whether the next pass can retain every edge."""
        return self._records <= self.limit

    @property
    def _sufficient(self) -> bool:
        provable = self.vertices.unit > _FINEST_UNIT * self.scale
        return self.certified and (self.optimal or not (self.task.exact and provable))

    def begin_pass(self) -> EdgeSink:
        # The default limit grows as vertices appear, so a log can overflow it early in the first pass and
        # yet fit. The second pass then keeps it whole, so that the answer does not depend on the order.
        whole = self.passes == 0 or self._fits
        if whole:
            self.retained, self.solution = Edges.empty(self.task.tags), Solution.empty(self.task.tags)
        return self._collector(self.retained.size, whole)

    def _collector(self, in_use: int, whole: bool = False) -> PassCollector:
        return PassCollector(self.task, self._limit, self.solution.prices, self.passes, in_use, whole)

    def step(self, summary: PassSummary) -> None:
        self._records, found, violation, _ = summary
        if violation is None:
            self._solve_whole(found)
            return
        self._prove(self.solution.prices, violation)
        del summary, violation
        found.append(self.retained)
        if not self._sufficient:
            self.retained = Edges.empty(self.task.tags)
            self.retained = distinct(found, self.vertices.size)
            found.append(self.retained)
            self._solve(self._next_tolerance())
        if self._sufficient:
            self._fill(found)
        else:
            found.clear()
            self.trim()
            self._judge_progress()

    def _next_tolerance(self) -> float:
        """An exact solve is slow, and is wasted while the retained edges still lack much."""
        if not self.task.exact:
            return self._tolerance
        if self.ratio < 1 - _NEAR and not self._idle_passes:
            return _TOLERANCE * _NEAR
        return self._exact_tolerance() if self._idle_passes < _SEARCH_AFTER else 0.0

    def _exact_tolerance(self) -> float:
        """0 asks for exact searches. On many edges, an auction to less than the weights' unit is quicker."""
        if self.task.signed or self.retained.size <= MANY_EDGES:
            return 0.0
        scale = self.scale if self.scale < np.inf else self.retained.weight.max() * self.vertices.size
        unit = self.vertices.unit / scale
        return max(_TOLERANCE * min(unit or _EXACT_GAP, _EXACT_GAP), LEAST_STEP)

    def _prove(self, prices: Prices, violation: NDArray[np.float64]) -> None:
        self.offer_proof(*prove(self.task, self.vertices, prices, violation))

    def _solve(self, tolerance: float) -> None:
        task, vertices, edges = self.task, self.vertices, self.retained
        if not (tolerance or task.capacitated) and edges.size and np.ptp(edges.weight) == 0:
            tolerance = 0.25 / vertices.size  # less than one pair
        if tolerance:
            self.solution = in_memory.solve(
                task, vertices, edges, self.solution, tolerance, whole=self.whole, guiding=not self.whole
            )
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                self.solution = searches(task, vertices, edges).heaviest(
                    self.solution, vertices.least, 0, 0, 0
                )
        self.offer_matching(self.solution.matching)

    def _forget(self) -> None:
        """What a first pass found must not show in the answer."""
        self.weight, self.bound = -1.0, np.inf

    def _solve_whole(self, log: list[Edges]) -> None:
        self.retained, self.whole, self.stop_reason = distinct(log, self.vertices.size), True, None
        self._forget()
        self._tolerance = _TOLERANCE * self.task.epsilon
        if self.task.exact and (tolerance := self._exact_tolerance()):
            self._solve_retained(tolerance)
        exact = (self.task.exact and not self._sufficient) or self._records <= self.task.exact_records
        for _ in range(_EXACT_TRIES if exact else 0):
            self._solve_retained(0.0)
            if self._ended or self.optimal or self.ratio >= 1 - _EXACT_GAP or not self.task.signed:
                break
        while not (self.certified or self._ended):
            self._solve_retained(self._tolerance)
            if self.certified or self._ended:
                break
            if self._tolerance < LEAST_STEP:
                self.stop_reason = _ROUNDING
                break
            self._tolerance /= 8
        self._fill([self.retained])

    @property
    def _ended(self) -> bool:
        """Whether the run is halted, or is proven to have no answer."""
        return bool(self.task.halt[0] or self.witness)

    def _solve_retained(self, tolerance: float) -> None:
        """Solve and prove a log that is retained whole."""
        self._solve(tolerance)
        prices = self.solution.prices
        self._prove(prices, violations(self.task, self.vertices, prices, self.retained))

    def _fill(self, seen: list[Edges]) -> None:
        """Use each of these edges that gains something and has room at both ends, the heaviest first."""
        room = self.vertices.capacity - loads_of(self.matching, self.vertices.size)
        free, least = room > 0, -2 * (self.task.unmatched_cost or 0.0)
        spare = [part.take(free[part.u] & free[part.v] & (part.weight > least)) for part in seen]
        if any(part.size for part in spare):
            edges = distinct([*spare, self.matching.edges], self.vertices.size)
            counts, order = counts_in(edges, self.matching), np.argsort(-edges.weight, kind="stable")
            most = (self.task.pair_capacity(edges) - counts) * (edges.weight > least)
            counts[order] += greedy(edges.u[order], edges.v[order], most[order], room)
            self.offer_matching(Matching(edges.take(counts > 0), counts[counts > 0]), unless_lighter=True)

    def _spared(self) -> Edges:
        return self.solution.matching.edges

    def trim(self) -> None:
        """Leave half of the limit for the next pass's edges, or more in the first few passes.

        Half of a tight limit may not hold the edges that fix the prices, which then come and go for ever. So
        a run that goes on under one leaves less and less.
        """
        matching, prices = self.solution
        units = layout.units(self.task, self.vertices.capacity)
        core = self.limit // 2
        if self.limit < _TIGHT * self._limit.units and self.passes >= _SHRINK_PASSES:
            core = self.limit - (self.limit >> min(1 + self.passes // _SHRINK_PASSES, 3))
        if self.passes <= _LEAN_PASSES:
            # Until prices have chosen them, the edges are little better than a random sample.
            each = _LEAN_CORE if self.task.signed else min(2 + self.passes, _LEAN_CORE)
            core = min(core, each * max(int(self._limit.units), layout.LEAST_DEFAULT // 10))
        self.retained = trim(self.retained, self._spared(), prices, units, core)
        priced = prices.priced.take(rows_of(self.retained, prices.priced.u, prices.priced.v) >= 0)
        self.solution = Solution(matching, prices._replace(priced=priced))

    def _gap(self) -> float:
        return 1 - self.ratio

    def _judge_progress(self) -> None:
        gap = self._gap()
        if gap > _SLOW * self._last_gap:
            self._tolerance = max(self._tolerance / 2, _LEAST_TOLERANCE * self.task.epsilon)
        self._last_gap = gap
        self._idle_passes += 1
        if gap < _IDLE * self._gap_to_beat:
            self._gap_to_beat, self._idle_passes = gap, 0
        if self._idle_passes >= _PATIENCE or self.retained.size >= self.limit:
            enough = max(2 * self.limit, layout.EDGES_PER_UNIT * int(self._limit.units))
            self.stop_reason = (
                f"passes make no progress with {self.limit:,} edges retained: "
                f"raise --max-edges (try {min(enough, self._records)}) or --epsilon"
            )

    def export(self) -> tuple[dict[str, Any], Arrays]:
        values, arrays = super().export()
        progress = [self._tolerance, self._last_gap, self._gap_to_beat, self._idle_passes]
        values |= {"records": self._records, "whole": self.whole, "progress": progress}
        return values, arrays | flatten("solution", self.solution)

    def restore(self, vertices: Vertices, values: dict[str, Any], arrays: Arrays) -> None:
        super().restore(vertices, values, arrays)
        self._records, self.whole = values["records"], values["whole"]
        self._tolerance, self._last_gap, self._gap_to_beat, self._idle_passes = values["progress"]
        self.solution = unflatten("solution", Solution, arrays, self.task.frame(vertices))
