"""A rounded matching waits here for one pass, which finds the record that counts for each of its pairs.

A maximal matching takes whichever record of a repeated pair it meets while both ends are free, and
cannot know of a heavier one that went by before.
"""

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.method import Task
from state.edges import Edges, Matching
from state.kernels import kernel


class Candidate:
    """Sees every edge of one pass."""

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
        u, v = min(edges.u[row], edges.v[row]), max(edges.u[row], edges.v[row])
        at, end = first[u], first[u + 1]
        while end - at > 1:
            middle = (at + end) // 2
            at, end = (middle, end) if best.v[middle] <= v else (at, middle)
        if at == end or best.v[at] != v:
            continue
        better = edges.weight[row] > best.weight[at]
        if edges.weight[row] == best.weight[at] and best.tags.shape[1]:
            better = edges.tags[row, 0] > best.tags[at, 0]
        if better:
            best.weight[at] = edges.weight[row]
            for tag in range(best.tags.shape[1]):
                best.tags[at, tag] = edges.tags[row, tag]
