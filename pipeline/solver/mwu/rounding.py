"""From witnesses to lower bounds: a matching of the stored ones, or the value of their average."""

import math
from dataclasses import replace

import numpy as np

from pipeline.solver import in_memory
from pipeline.solver.graph import distinct
from pipeline.solver.in_memory import Solution
from pipeline.solver.method import Task, Vertices, weight_of
from pipeline.solver.mwu.oracle import Floats, Witness
from state.edges import Edges

TOLERANCE = 1 / 8  # the share of epsilon that rounding may use up; the theorems leave at least 1/6
INTEGRALITY = 2 / 3  # the least share of a fractional matching that a general graph's best matching has
_ROUNDING = 2.0**-52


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
    doubled = Vertices(side, np.tile(vertices.tag, 2), np.tile(vertices.capacity, 2))
    both_ways = [edges._replace(v=edges.v + size), edges._replace(u=edges.v, v=edges.u + size)]
    cover, tolerance = distinct(both_ways, doubled.size), TOLERANCE * task.epsilon
    solved = in_memory.solve(
        replace(task, bipartite=True), doubled, cover, Solution.empty(task.tags), tolerance
    )
    return weight_of(solved.matching) / 2
