"""From witnesses to lower bounds: a matching of the stored ones, or the value of their average."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import in_memory
from pipeline.solver.graph import copy_record, distinct, outranks, place_of
from pipeline.solver.in_memory import Solution
from pipeline.solver.method import Method, Task, Vertices, weight_of
from pipeline.solver.mwu.oracle import Floats, Witness
from state.arrays import Arrays, flatten, unflatten
from state.edges import Edges, Matching
from state.kernels import kernel

TOLERANCE = 1 / 8  # the share of epsilon that rounding may use up; the theorems leave at least 1/6
INTEGRALITY = 2 / 3  # the least share of a fractional matching that a general graph's best matching has
_ROUNDING = 2.0**-52
_LEAST_BACKLOG = 65_536  # edges


class Average:
    """The sum of some witnesses, without their edges: its value, and its load on each vertex."""

    def __init__(self, loads: Floats, value: float = 0.0, terms: int = 0) -> None:
        self.loads, self.value = loads, value
        self.terms = terms  # at least the number of roundings in `value`, and in any one load

    def add(self, witness: Witness, vertices: Vertices, unit: float) -> None:
        """Count one more witness. Its value is kept as a multiple of `unit`, so that it cannot overflow."""
        self.loads = self.loads + witness.loads(vertices)
        self.value += float((witness.edges.weight / unit * witness.amount).sum())
        self.terms += witness.edges.size + 4

    def lower_bound(self, unit: float) -> float:
        """At most the value of the sum, scaled down until it overloads no vertex."""
        if not self.terms:
            return 0.0
        scaled = self.value / float(self.loads.max()) * (1 - (2 * self.terms + 8) * _ROUNDING)
        return max(math.nextafter(scaled * unit, 0), 0.0)


def fractional_weight(task: Task, vertices: Vertices, edges: Edges) -> float:
    """Nearly the best fractional matching of a general graph: half the best of its double cover."""
    size = np.int32(vertices.size)
    side = np.repeat(np.array([0, 1], np.uint8), size)
    doubled = Vertices(side, np.tile(vertices.hash, 2), np.tile(vertices.capacity, 2))
    both_ways = [edges._replace(v=edges.v + size), edges._replace(u=edges.v, v=edges.u + size)]
    task, edges = replace(task, bipartite=True), distinct(both_ways, doubled.size)
    solved = in_memory.solve(task, doubled, edges, Solution.empty(task.tags), TOLERANCE * task.epsilon)
    return weight_of(solved.matching) / 2


class Candidate:
    """A rounded matching waits here for one pass, which finds the record that counts for each of its pairs.

    A maximal matching takes whichever record of a repeated pair it meets while both ends are free, and
    cannot know of a heavier one that went by before.
    """

    def __init__(self, matching: Matching, vertices: int) -> None:
        self.matching = matching
        edges = matching.edges
        self._best = edges._replace(weight=edges.weight.copy(), tags=edges.tags.copy())
        self._first = np.searchsorted(edges.u, np.arange(vertices + 1))  # per vertex: its first row

    def scan(self, edges: Edges) -> None:
        """Take in one batch."""
        _keep_heaviest(edges, self._first, self._best)

    def confirmed(self, task: Task) -> Matching:
        """The same pairs with their heaviest records, whose capacities may be lower."""
        return Matching(self._best, np.minimum(self.matching.count, task.pair_capacity(self._best)))


@kernel()
def _keep_heaviest(edges: Edges, first: NDArray[np.int64], best: Edges) -> None:
    for row in range(len(edges.u)):
        at = place_of(first, best.v, edges.u[row], edges.v[row])
        if at >= 0 and outranks(edges, row, best, at):
            copy_record(edges, row, best, at)


class WitnessStore(Method):
    """Witnesses wait in a backlog until a rounding adds them to `retained`. A subclass says when."""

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
        frame = self.task.frame(vertices)
        self._solution = unflatten("solution", Solution, arrays, frame)
        if values["candidate"]:
            self.candidate = Candidate(self._solution.matching, self.vertices.size)
        if (backlog := unflatten("backlog", Edges, arrays, frame._replace(sorted=False))).size:
            self.store(backlog)
