"""The default method: find the edges that the prices miss, solve those retained, and take its prices."""

from typing import Any

import numpy as np

from pipeline.solver import in_memory
from pipeline.solver.bounds import prove
from pipeline.solver.graph import distinct, rows_of
from pipeline.solver.in_memory import Solution
from pipeline.solver.in_memory.auction import LEAST_STEP
from pipeline.solver.method import Method, PassSummary, Task, Vertices, ratio_of
from pipeline.solver.reprice import layout
from pipeline.solver.reprice.collector import PassCollector
from pipeline.solver.reprice.scan import prove_retained
from pipeline.solver.reprice.trim import trim
from state.arrays import Arrays, flatten, unflatten
from state.edges import Edges

_TOLERANCE = 0.4  # the share of epsilon that the in-memory solve may use up
_LEAST_TOLERANCE = 0.05
_LEAN_PASSES, _LEAN_CORE = 4, 5  # most runs end this soon, and no later with so few edges per unit
_SLOW = 0.7  # a pass that leaves more of the gap than this tightens the in-memory solve
_IDLE = 0.98  # passes that leave more of the gap than this, together, have made no progress
_PATIENCE = 12  # so many of those end the run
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
        return super().done and (self.whole or self._records > self.limit)

    def begin_pass(self) -> PassCollector:
        # The default limit grows as vertices appear, so a log can overflow it early in the first pass and
        # yet fit. The second pass then keeps it whole, so that the answer does not depend on the order.
        whole = self.passes == 0 or self._records <= self.limit
        if whole:
            self.retained, self.solution = Edges.empty(self.task.tags), Solution.empty(self.task.tags)
        prices, core = self.solution.prices, self.retained.size
        return PassCollector(self.task, self._limit, prices, self.passes, core, whole)

    def step(self, summary: PassSummary) -> None:
        self._records, found, violation = summary
        if violation is None:
            self._solve_whole(found)
            return
        self.offer_proof(*prove(self.task, self.vertices, self.solution.prices, violation))
        del summary, violation
        if self.certified:
            return
        found.append(self.retained)
        self.retained = Edges.empty(self.task.tags)
        self.retained = distinct(found, self.vertices.size)
        self._solve()
        if not self.certified:
            self.trim()
            self._judge_progress()

    def _solve(self) -> None:
        self.solution = in_memory.solve(
            self.task, self.vertices, self.retained, self.solution, self._tolerance
        )
        self.offer_matching(self.solution.matching)

    def _solve_whole(self, log: list[Edges]) -> None:
        self.retained, self.whole = distinct(log, self.vertices.size), True
        self.weight, self.bound = -1.0, np.inf  # what a first pass found must not show in the answer
        self._tolerance = _TOLERANCE * self.task.epsilon
        while True:
            self._solve()
            self.offer_proof(*prove_retained(self.task, self.vertices, self.solution.prices, self.retained))
            if self.certified or self.task.halt[0]:
                return
            if self._tolerance < LEAST_STEP:
                self.stop_reason = _ROUNDING
                return
            self._tolerance /= 8

    def trim(self) -> None:
        """Leave half of the limit for the next pass's edges, or more in the first few passes."""
        matching, prices = self.solution
        units = layout.units(self.task, self.vertices.capacity)
        core = self.limit // 2
        if self.passes <= _LEAN_PASSES:
            core = min(core, max(_LEAN_CORE * int(self._limit.units), layout.LEAST_DEFAULT // 2))
        self.retained = trim(self.retained, matching, prices, units, core)
        priced = prices.priced.take(rows_of(self.retained, prices.priced.u, prices.priced.v) >= 0)
        self.solution = Solution(matching, prices._replace(priced=priced))

    def _judge_progress(self) -> None:
        gap = 1 - ratio_of(self.weight, self.bound)
        if gap > _SLOW * self._last_gap:
            self._tolerance = max(self._tolerance / 2, _LEAST_TOLERANCE * self.task.epsilon)
        self._last_gap = gap
        self._idle_passes += 1
        if gap < _IDLE * self._gap_to_beat:
            self._gap_to_beat, self._idle_passes = gap, 0
        if self._idle_passes >= _PATIENCE or self.retained.size >= self.limit:
            enough = max(2 * self.limit, layout.EDGES_PER_UNIT * int(self._limit.units))
            self.stop_reason = (
                f"passes make no progress with {self.limit:,} edges held: "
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
