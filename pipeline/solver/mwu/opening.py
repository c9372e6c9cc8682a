"""The first pass: the 1/6 approximation of Feigenbaum and others, and each vertex's heaviest edge."""

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.method import inverse
from state.arrays import grown
from state.edges import Edges
from state.kernels import kernel


class Opening:
    """An edge replaces the matched edges at its ends if it weighs more than twice their sum.

    With equal weights nothing is ever replaced: that is a maximal matching, and a 1/2 approximation.
    """

    def __init__(self, tags: int) -> None:
        self.records = 0
        self.heaviest = np.zeros(0)  # per vertex: the weight of its heaviest edge
        self._mate = np.zeros(0, np.int32)  # per vertex; means nothing where the weight is 0
        self._weight = np.zeros(0)  # per vertex: that of its matched edge, or 0
        self._tags = np.zeros((0, tags), np.int64)  # per vertex: those of its matched edge

    def scan(self, edges: Edges, vertices: int) -> None:
        """Take in one batch."""
        self._extend(vertices)
        self.records += edges.size
        _replace_lighter(edges, self._mate, self._weight, self._tags, self.heaviest)

    def renumber(self, order: NDArray[np.int32]) -> None:
        """Vertex `order[i]` is now vertex i."""
        self._extend(len(order))
        self._mate = inverse(order)[self._mate[order]]
        self._weight, self._tags, self.heaviest = self._weight[order], self._tags[order], self.heaviest[order]

    def matched(self) -> Edges:
        """The matching, sorted."""
        u = np.flatnonzero((self._weight > 0) & (np.arange(len(self._mate)) < self._mate))
        return Edges(u.astype(np.int32), self._mate[u], self._weight[u], self._tags[u])

    def _extend(self, vertices: int) -> None:
        self._mate, self._weight = grown(self._mate, vertices), grown(self._weight, vertices)
        self._tags, self.heaviest = grown(self._tags, vertices), grown(self.heaviest, vertices)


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
