"""Rehearses the exact searches, which a service comes to only on some graphs."""

import numpy as np

from pipeline.solver.in_memory import Solution
from pipeline.solver.in_memory.searches import searches
from pipeline.solver.method import Task, Vertices
from state.edges import Edges


def search_exactly(bipartite: bool) -> None:
    """On a path of two edges, or else on a triangle."""
    u, v = np.array([[0, 0], [1, 2]] if bipartite else [[0, 0, 1], [1, 2, 2]], np.int32)
    side = np.array([0, bipartite, bipartite], np.uint8)
    vertices = Vertices(side, np.arange(3, dtype=np.uint64), np.ones(3, np.int64))
    found = searches(Task(bipartite, 0.01), vertices, Edges.of(u, v, np.ones(len(u))))
    found.heaviest(Solution.empty(0), vertices.least, 0, 0, 0)
