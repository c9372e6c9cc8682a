"""Rehearses the in-memory algorithms that a service comes to only on some graphs.

They are called directly, since which of them a running service reaches depends on when its records arrive.
"""

import numpy as np

from pipeline.solver import in_memory
from pipeline.solver.in_memory import Solution
from pipeline.solver.in_memory.searches import searches
from pipeline.solver.method import Task, Vertices
from state.edges import Edges


def solve_equal_weights(bipartite: bool) -> None:
    """On a path of two edges, or else on a triangle: exactly, and to a tolerance."""
    u, v = np.array([[0, 0], [1, 2]] if bipartite else [[0, 0, 1], [1, 2, 2]], np.int32)
    side = np.array([0, bipartite, bipartite], np.uint8)
    vertices = Vertices(side, np.arange(3, dtype=np.uint64), np.ones(3, np.int64))
    task, edges = Task(bipartite, 0.01), Edges.of(u, v, np.ones(len(u)))
    searches(task, vertices, edges).heaviest(Solution.empty(0), vertices.least, 0, 0, 0)
    in_memory.solve(task, vertices, edges, Solution.empty(0), task.epsilon, whole=True)
