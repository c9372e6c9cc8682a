"""The first pass: the 1/6 approximation of Feigenbaum and others, and each vertex's heaviest edge."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.method import EdgeSink, PassSummary, Vertices
from state.arrays import grown
from state.edges import Edges
from state.kernels import kernel


class Opening(EdgeSink):
    """An edge replaces the matched edges at its ends if it weighs more than twice their sum.

    With equal weights nothing is ever replaced: that is a maximal matching, and a 1/2 approximation.
    """

    def __init__(self, tags: int, admit: Callable[[Vertices], None]) -> None:
        self._admit, self._records = admit, 0
        self._heaviest = np.zeros(0)  # per vertex: the weight of its heaviest edge
        self._mate = np.zeros(0, np.int32)  # per vertex; means nothing where the weight is 0
        self._weight = np.zeros(0)  # per vertex: that of its matched edge, or 0
        self._tags = np.zeros((0, tags), np.int64)  # per vertex: those of its matched edge

    def take(self, vertices: Vertices, edges: Edges) -> None:
        self._admit(vertices)
        self._extend(vertices.size)
        self._records += edges.size
        _replace_lighter(edges, self._mate, self._weight, self._tags, self._heaviest)

    def summary(self, vertices: Vertices) -> PassSummary:
        """The matching, and the heaviest weights, which are the violations of prices that are all 0."""
        self._extend(vertices.size)
        u = np.flatnonzero((self._weight > 0) & (np.arange(len(self._mate)) < self._mate))
        matched = Edges(u.astype(np.int32), self._mate[u], self._weight[u], self._tags[u])
        return PassSummary(self._records, [matched], self._heaviest[: vertices.size])

    def _extend(self, vertices: int) -> None:
        self._mate, self._weight = grown(self._mate, vertices), grown(self._weight, vertices)
        self._tags, self._heaviest = grown(self._tags, vertices), grown(self._heaviest, vertices)


@kernel()
def _replace_lighter(
    edges: Edges,
    mate: NDArray[np.int32],
    matched: NDArray[np.float64],
    tags: NDArray[np.int64],
    heaviest: NDArray[np.float64],
) -> None:
    for row in range(len(edges.u)):
        u, v, weight = edges.u[row], edges.v[row], edges.weight[row]
        heaviest[u], heaviest[v] = max(heaviest[u], weight), max(heaviest[v], weight)
        in_the_way = matched[u] if matched[u] > 0 and mate[u] == v else matched[u] + matched[v]
        if weight > 2 * in_the_way:
            for end in (u, v):
                if matched[end] > 0:
                    matched[mate[end]] = 0
            mate[u], mate[v], matched[u], matched[v] = v, u, weight, weight
            for tag in range(tags.shape[1]):
                tags[u, tag] = tags[v, tag] = edges.tags[row, tag]
