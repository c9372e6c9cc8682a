"""The half of a multiplicative-weights method that stores witnesses, and rounds them to a matching."""

from typing import Any

import numpy as np

from pipeline.solver import in_memory
from pipeline.solver.graph import distinct
from pipeline.solver.in_memory import Solution
from pipeline.solver.method import Method, Task, Vertices, weight_of
from pipeline.solver.mwu.candidate import Candidate
from pipeline.solver.mwu.rounding import TOLERANCE
from state.arrays import Arrays, flatten, unflatten
from state.edges import Edges

_LEAST_BACKLOG = 65_536  # edges


class WitnessStore(Method):
    """Edges wait in a backlog until a rounding adds them to `retained`. A subclass says when to round."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.candidate: Candidate | None = None  # must scan the next pass, and then be confirmed
        self._backlog: list[Edges] = []
        self._backlog_size = 0
        self._solution = Solution.empty(task.tags)

    @property
    def edges_held(self) -> int:
        return self.retained.size + self._backlog_size

    @property
    def backlog_full(self) -> bool:
        """Whether the backlog is large, and larger than all that came before it."""
        return self._backlog_size > max(self.retained.size, _LEAST_BACKLOG)

    def store(self, edges: Edges) -> None:
        """Keep edges for the rounding."""
        self._backlog.append(edges)
        self._backlog_size += edges.size

    def round_stored(self) -> bool:
        """Match the stored edges. False if none of them is new since the last time."""
        if not self._backlog:
            return False
        self.peak_edges_held = max(self.peak_edges_held, self.edges_held)
        before, parts = self.retained, [self.retained, Edges.join(self._backlog)]
        self._backlog, self._backlog_size = [], 0
        self.retained = distinct(parts, self.vertices.size)
        after = self.retained  # a superset of the pairs, so equal columns mean that nothing is new
        if np.array_equal(before.weight, after.weight) and np.array_equal(before.tags, after.tags):
            return False
        tolerance = TOLERANCE * self.task.epsilon
        self._solution = in_memory.solve(self.task, self.vertices, self.retained, self._solution, tolerance)
        if not self.task.weighted:
            self.offer_matching(self._solution.matching)
        elif weight_of(self._solution.matching) > self.weight:
            self.candidate = Candidate(self._solution.matching, self.vertices.size)
        return True

    def confirm_candidate(self) -> None:
        """At the end of a pass: take the matching that waited for it, if one did."""
        if self.candidate:
            matching, self.candidate = self.candidate.confirmed(self.task), None
            self.offer_matching(matching)
            self.store(matching.edges)

    def export(self) -> tuple[dict[str, Any], Arrays]:
        values, arrays = super().export()
        values["candidate"] = self.candidate is not None
        arrays |= flatten("solution", self._solution)
        arrays |= flatten("backlog", Edges.join([Edges.empty(self.task.tags), *self._backlog]))
        return values, arrays

    def restore(self, vertices: Vertices, values: dict[str, Any], arrays: Arrays) -> None:
        super().restore(vertices, values, arrays)
        self._solution = unflatten("solution", Solution, arrays)
        if values["candidate"]:
            self.candidate = Candidate(self._solution.matching, self.vertices.size)
        if (backlog := unflatten("backlog", Edges, arrays)).size:
            self.store(backlog)
