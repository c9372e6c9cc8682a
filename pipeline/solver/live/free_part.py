"""What is left of a problem once some uses of some pairs are fixed."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import PairSet, among, counts_in, greedy, keys_of, loads_of
from pipeline.solver.method import Task, Vertices
from state.edges import CAPACITY, UNLIMITED, Edges, Matching
from state.proof import OddSets


class FreePart:
    """`task` and `vertices` are those of the free part. The fixed pairs must fit the capacities."""

    def __init__(self, task: Task, vertices: Vertices, fixed: Matching) -> None:
        self.fixed, self._each = fixed, task.edge_capacity
        self.vertices = vertices._replace(capacity=vertices.capacity - loads_of(fixed, vertices.size))
        self.has_room = self.vertices.capacity > 0
        self.whole = not fixed.edges.size and bool(self.has_room.all())
        self._keys = keys_of(*fixed.edges[:2])
        self.pairs = PairSet.of(self._keys, vertices.size if fixed.edges.size else 0)
        self._adds_column = bool(fixed.edges.size) and self._each not in (None, 1, UNLIMITED)
        self.task = replace(
            task,
            capacitated=task.capacitated or bool(vertices.capacity.max(initial=0) > 1),
            edge_capacity=None if self._adds_column else self._each,
        )

    def uses_left(self, edges: Edges) -> NDArray[np.int64]:
        """How often each edge may still be used, as far as its pair's capacity goes."""
        left = edges.capacity.copy() if self._each is None else np.full(edges.size, self._each)
        if len(self._keys):
            rows = np.flatnonzero(among(edges, *self.pairs))
            left[rows] -= self.fixed.count[self._keys.searchsorted(keys_of(edges.u[rows], edges.v[rows]))]
        return np.maximum(left, 0)

    def edges(self, edges: Edges, repeats: bool = False) -> Edges:
        """Those of the free part, with the tags of its task.

        With `repeats`, a record that has no use left stays, since it outranks the lighter ones of its pair.
        """
        if self.whole:
            return edges
        edges = edges.take(np.flatnonzero(self.has_room[edges.u] & self.has_room[edges.v]))
        left = self.uses_left(edges)
        if self._adds_column:
            edges = edges._replace(tags=np.column_stack((left, edges.tags)))
        elif self._each is None:
            edges.tags[:, CAPACITY] = left
            if repeats:
                return edges
        return edges.take(np.flatnonzero(left))

    def sets(self, sets: OddSets) -> OddSets:
        """A copy without the vertices that have no room. It pays as much toward each free edge."""
        inside = self.has_room[: len(sets.innermost)]
        return sets._replace(innermost=np.where(inside, sets.innermost, np.int32(-1)))


def fitted(edges: Edges, counts: NDArray[np.int64], room: NDArray[np.int64]) -> NDArray[np.int64]:
    """Counts of distinct pairs, cut down to fit each vertex's room. An overloaded one keeps its heaviest."""
    if (loads_of(Matching(edges, counts), len(room)) <= room).all():
        return counts
    order, fitting = np.argsort(-edges.weight, kind="stable"), np.empty_like(counts)
    fitting[order] = greedy(edges.u[order], edges.v[order], counts[order], room.copy())
    return fitting


def combined(first: Matching, second: Matching) -> Matching:
    """The uses of both. If both have any, it has no tags, and a pair of both weighs as in the first."""
    if not (first.edges.size and second.edges.size):
        return second if second.edges.size else first
    edges = Edges.join([Edges.of(*each.edges[:3]) for each in (first, second)])
    keys = keys_of(edges.u, edges.v)
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    counts = np.add.reduceat(np.concatenate((first.count, second.count))[order], starts)
    return Matching(edges.take(order[starts]), counts)


def beyond(matching: Matching, fixed: Matching) -> Matching:
    """The uses of a matching that are not fixed."""
    return in_use(matching.edges, matching.count - counts_in(matching.edges, fixed))


def in_use(edges: Edges, counts: NDArray[np.int64]) -> Matching:
    """Those of some sorted edges whose count is above 0."""
    rows = np.flatnonzero(counts > 0)
    return Matching(edges.take(rows), counts[rows])
