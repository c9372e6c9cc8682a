"""Turns a log's batches into the edges that a method sees: numbered, and each one worth matching."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.errors import LogChangedError
from pipeline.solver.method import Vertices
from state.arrays import Arrays, flatten, grown, require_form, unflatten
from state.edges import CAPACITY, Edges
from state.kernels import kernel
from state.names import Names
from state.vertices import VertexTable

CapacityOf = Callable[[Names, int], NDArray[np.int64]]  # the capacities of the vertices from a number on


class SeenVertices(NamedTuple):
    """What an intake learnt in a first pass."""

    names: Names
    self_loops: int
    nonpositive: int


class Intake:
    """Owns the vertex table. It learns the vertices in the first pass, and only looks them up after."""

    def __init__(self, bipartite: bool, capacity_of: CapacityOf) -> None:
        self._right_side = int(bipartite)
        self._capacity_of = capacity_of
        self.table = VertexTable()
        self._capacity = np.empty(0, np.int64)
        self._excludes = False  # whether any vertex has capacity 0
        self.learning = True
        self.self_loops = self.nonpositive = 0

    @property
    def vertices(self) -> Vertices:
        """All the vertices so far."""
        return Vertices(self.table.names.side, self.table.tags, self._capacity[: self.table.size])

    def edges(self, batch: Batch) -> Edges:
        """The batch without self loops, weights <= 0 and whatever has capacity 0.

        The tags are the batch's capacity, then its time and sequence, as far as it has them.
        """
        known = self.table.size
        u = self.table.number(batch.u.column, 0, self.learning)
        v = self.table.number(batch.v.column, self._right_side, self.learning)
        self._give_capacities(known)
        columns = [*([] if batch.capacity is None else [batch.capacity]), *(batch.stamps or ())]
        edges = Edges.of(u, v, batch.weight.copy(), *columns)
        size, strangers, self_loops, nonpositive = _keep_usable(
            edges, self._capacity[: None if self._excludes else 0], batch.capacity is not None
        )
        if strangers:
            raise LogChangedError("the log changed between passes: it names a vertex that it did not before")
        if self.learning:
            self.self_loops += self_loops
            self.nonpositive += nonpositive
        return edges.take(slice(size))

    def edges_in(self, part: str, batch: Batch) -> Edges:
        """`edges`, whose error names the part that the batch is from."""
        try:
            return self.edges(batch)
        except LogChangedError as error:
            raise LogChangedError(f"{part}: {error}. Restore it, or solve it afresh") from None

    def ends(self, batch: Batch, rows: NDArray[np.intp]) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """The vertices of some rows, usable or not, of a batch that `edges` has been given."""
        u, v = batch.u.take(rows).column, batch.v.take(rows).column
        return self.table.number(u, 0, False), self.table.number(v, self._right_side, False)

    def seen(self) -> SeenVertices | None:
        """What it has learnt, or None once settled."""
        return SeenVertices(self.table.names, self.self_loops, self.nonpositive) if self.learning else None

    def absorb(self, seen: SeenVertices | None) -> NDArray[np.int32]:
        """Learn what a copy has learnt since. Returns the number here of each of that copy's vertices."""
        if seen is None:
            return np.arange(self.table.size, dtype=np.int32)
        self.self_loops += seen.self_loops
        self.nonpositive += seen.nonpositive
        known = self.table.size
        numbers = self.table.find(seen.names, add=True)
        self._give_capacities(known)
        return numbers

    def settle(self) -> NDArray[np.int32]:
        """End the first pass: renumber canonically. Returns the old number of each new vertex."""
        self.learning = False
        return self.keep(np.ones(self.table.size, np.bool_))

    def keep(self, alive: NDArray[np.bool_]) -> NDArray[np.int32]:
        """Drop the other vertices. Returns the old number of each new vertex."""
        order = self.table.sort(alive)
        self._capacity = self._capacity[order]
        return order

    def export(self) -> tuple[dict[str, Any], Arrays]:
        """What `restore` needs, once settled."""
        counts = {"self_loops": self.self_loops, "nonpositive": self.nonpositive}
        return counts, flatten("names", self.table.names)

    def restore(self, values: dict[str, Any], arrays: Arrays) -> None:
        """Go on from what `export` gave. Raises ValueError or KeyError if that is malformed."""
        require_form(values, self.export()[0], "intake")
        names = unflatten("names", Names, arrays, None)
        names.check("names", sides=1 + self._right_side)
        self.self_loops, self.nonpositive = values["self_loops"], values["nonpositive"]
        self.table, self.learning = VertexTable(names), False
        self._capacity = self._capacity_of(self.table.names, 0)
        self._excludes = not self._capacity.all()

    def _give_capacities(self, known: int) -> None:
        if self.table.size > known:
            self._capacity = grown(self._capacity, self.table.size)
            self._capacity[known : self.table.size] = self._capacity_of(self.table.names, known)
            self._excludes |= not self._capacity[known : self.table.size].all()


@kernel(allocates=False)
def _keep_usable(edges: Edges, capacity: NDArray[np.int64], capped: bool) -> tuple[int, int, int, int]:
    """`capacity` is empty when none is 0. Returns the rows kept, then the counts of those dropped."""
    us, vs, weights, tags = edges
    size = strangers = self_loops = nonpositive = 0
    for row in range(len(us)):
        u, v = us[row], vs[row]
        if min(u, v) < 0:
            strangers += 1
        elif u == v:
            self_loops += 1
        elif weights[row] <= 0:
            nonpositive += 1
        elif (not len(capacity) or (capacity[u] > 0 and capacity[v] > 0)) and not (
            capped and tags[row, CAPACITY] == 0
        ):
            if size < row:
                us[size], vs[size], weights[size] = u, v, weights[row]
                for tag in range(tags.shape[1]):
                    tags[size, tag] = tags[row, tag]
            size += 1
    return size, strangers, self_loops, nonpositive
