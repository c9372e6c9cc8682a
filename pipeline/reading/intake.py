"""Turns a log's batches into the edges that a method sees: numbered, and each one worth matching."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.errors import InputError, LogChangedError
from consumers.ids import Ids
from pipeline.reading.rules import Rules
from pipeline.reading.weights import WeightFacts
from pipeline.solver.method import Vertices
from state.arrays import Arrays, flatten, grown, numbers, require_form, unflatten
from state.edges import Edges
from state.kernels import kernel
from state.names import Names
from state.vertices import VertexTable

_LARGEST_TOTAL = 1e300


class SeenVertices(NamedTuple):
    """What an intake learnt in a first pass."""

    names: Names
    self_loops: int
    nonpositive: int
    gains: WeightFacts
    required_gain: NDArray[np.float64]


class Intake:
    """Owns the vertex table. It learns the vertices in the first pass, and only looks them up after."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self._right_side = rules, int(rules.problem.bipartite)
        self.table = VertexTable()
        self._capacity = np.empty(0, np.int64)  # what the required, locked and held pairs leave
        self._excludes = False  # whether any vertex has capacity 0
        self._required_gain = np.full(len(rules.required), -np.inf)  # of each pair's best record
        self.learning = True
        self.self_loops = self.nonpositive = 0
        self.gains = WeightFacts()  # of the usable edges
        # These are known once it is settled.
        self.limits, self.required = rules.limits(self.table.names), Edges.empty()
        self.overbooked = np.empty(0, np.bool_)  # by vertex: whether it needs more pairs than its capacity
        self.added = 0  # vertices that only the capacities name
        self._minimum, self._unit = np.empty(0, np.int64), 0.0

    @property
    def vertices(self) -> Vertices:
        """All the vertices so far."""
        table, fixed = self.table, self.required.weight
        return Vertices(
            table.names.side, table.tags, self._capacity[: table.size], self._minimum, fixed, self._unit
        )

    def edges(self, batch: Batch) -> Edges:
        """The batch's gains, without self loops, and without what the rules or a capacity of 0 exclude.

        The tags are the batch's capacity, then its time and sequence, as far as it has them.
        """
        known = self.table.size
        u = self.table.number(batch.u.column, 0, self.learning)
        v = self.table.number(batch.v.column, self._right_side, self.learning)
        self._give_capacities(known)
        gain, capacity, required, required_gain = self.rules.restate(batch)
        edges = Edges.of(u, v, gain, *([] if capacity is None else [capacity]), *(batch.stamps or ()))
        size, strangers, self_loops, nonpositive = _keep_usable(
            edges, self._capacity[: None if self._excludes else 0], self.rules.least_gain
        )
        if strangers:
            raise LogChangedError("the log changed between passes: it names a vertex that it did not before")
        if self.learning:
            self.self_loops += self_loops
            self.nonpositive += nonpositive
            self.gains = self.gains.with_weights(edges.weight[:size])
            np.maximum.at(self._required_gain, required, required_gain)
        return edges.take(slice(size))

    def edges_in(self, part: str, batch: Batch) -> Edges:
        """`edges`, whose error names the part that the batch is from."""
        try:
            return self.edges(batch)
        except LogChangedError as error:
            raise LogChangedError(f"{part}: {error}. Restore it, or solve it afresh") from None

    def name(self, ids: Ids, side: int) -> NDArray[np.int32]:
        """The vertices of some ids, which before it is settled need no edge to be known."""
        known = self.table.size
        vertices = self.table.number(ids.column, side, self.learning)
        self._give_capacities(known)
        return vertices

    def ends(self, batch: Batch, rows: NDArray[np.intp]) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """The vertices of some rows, usable or not, of a batch that `edges` has been given."""
        u, v = batch.u.take(rows).column, batch.v.take(rows).column
        return self.table.number(u, 0, False), self.table.number(v, self._right_side, False)

    def seen(self) -> SeenVertices | None:
        """What it has learnt, or None once settled."""
        counts = self.self_loops, self.nonpositive
        return (
            SeenVertices(self.table.names, *counts, self.gains, self._required_gain)
            if self.learning
            else None
        )

    def absorb(self, seen: SeenVertices | None) -> NDArray[np.int32]:
        """Learn what a copy has learnt since. Returns the number here of each of that copy's vertices."""
        if seen is None:
            return np.arange(self.table.size, dtype=np.int32)
        self.self_loops += seen.self_loops
        self.nonpositive += seen.nonpositive
        self.gains = self.gains.merged(seen.gains)
        self._required_gain = np.maximum(self._required_gain, seen.required_gain)
        return self._add(seen.names)

    def settle(self) -> NDArray[np.int32]:
        """End the first pass: renumber canonically. Returns the old number of each new vertex."""
        if ends := self.rules.fixed_ends:
            self._add(ends)
        absent = self.rules.absent(self.table.names)
        if self.rules.problem.signed:  # only then can a vertex without an edge change the answer
            self.added = len(self._add(absent))
        order = self.keep(np.ones(self.table.size, np.bool_))
        self._settle_limits()
        if self.rules.problem.most_pairs or self.rules.problem.has_requirements:
            self._require_room()
        return order

    def renumber(self, order: NDArray[np.int32]) -> None:
        """Once settled: make vertex `order[i]` vertex i."""
        self.table.keep(order)
        self._capacity = self._capacity[order]
        self._settle_limits()

    def learn(self, gains: WeightFacts) -> None:
        """Once settled: take the facts of edges that came by another way than `edges`."""
        self.gains = gains
        self._settle_unit()
        self._require_room()

    def keep(self, alive: NDArray[np.bool_]) -> NDArray[np.int32]:
        """Drop the other vertices. Returns the old number of each new vertex."""
        order = self.table.sort(alive)
        self._capacity = self._capacity[order]
        return order

    def export(self) -> tuple[dict[str, Any], Arrays]:
        """What `restore` needs, once settled."""
        counts = {"self_loops": self.self_loops, "nonpositive": self.nonpositive}
        arrays = flatten("names", self.table.names) | {"gains": np.array(self.gains, np.float64)}
        if self.rules.problem.signed:
            counts["added"], arrays["required"] = self.added, self._required_gain
        return counts, arrays

    def restore(self, values: dict[str, Any], arrays: Arrays) -> None:
        """Go on from what `export` gave. Raises ValueError or KeyError if that is malformed."""
        require_form(values, self.export()[0], "intake")
        names = unflatten("names", Names, arrays, None)
        names.check("names", sides=1 + self._right_side)
        self.self_loops, self.nonpositive = values["self_loops"], values["nonpositive"]
        self.gains = WeightFacts.from_array(numbers(arrays, "gains", 4) if "gains" in arrays else None)
        if self.rules.problem.signed:
            self.added, self._required_gain = (
                values["added"],
                numbers(arrays, "required", len(self.rules.required)),
            )
        self.table = VertexTable(names)
        self._give_capacities(0)
        self._settle_limits()

    def _add(self, names: Names) -> NDArray[np.int32]:
        known = self.table.size
        found = self.table.find(names, add=True)
        self._give_capacities(known)
        return found

    def _give_capacities(self, known: int) -> None:
        if self.table.size > known:
            limits = self.rules.limits(self.table.names, known)
            self._capacity = grown(self._capacity, self.table.size)
            self._capacity[known : self.table.size] = np.maximum(limits.capacity - limits.required, 0)
            self._excludes |= not self._capacity[known : self.table.size].all()

    def _require_room(self) -> None:
        """A price may reach the sum of the gains along a path, and a bound has one for each vertex."""
        required = np.abs(self.required.weight).max(initial=0)
        size = max(
            -self.gains.least, self.gains.greatest, required, abs(self.rules.problem.unmatched_cost or 0)
        )
        if size > (limit := _LARGEST_TOTAL / max(self.table.size, 1) ** 2):
            raise InputError(
                f"a cost or weight of size {size:g} could make sums overflow: scale them all to below "
                f"{limit:.1g}. To forbid a pair, give it the cost inf or the weight -inf"
            )

    def _settle_limits(self) -> None:
        self.learning = False
        self.limits = self.rules.limits(self.table.names)
        self.rules.require_true_headers(self.table)
        self.required = self.rules.required_edges(self.table, self._required_gain)
        self.overbooked = np.maximum(self.limits.minimum, self.limits.required) > self.limits.capacity
        if self.limits.minimum.any():
            self._minimum = (self.limits.minimum - self.limits.required).clip(
                0, self._capacity[: self.table.size]
            )
        self._settle_unit()

    def _settle_unit(self) -> None:
        self._unit = self.gains.with_weights(np.array([2.0 * (self.rules.problem.unmatched_cost or 0)])).unit


@kernel(allocates=False)
def _keep_usable(edges: Edges, capacity: NDArray[np.int64], least: float) -> tuple[int, int, int, int]:
    """`capacity` is empty when none is 0. Returns the rows kept, then the counts of those dropped."""
    us, vs, weights, tags = edges
    size = strangers = self_loops = nonpositive = 0
    for row in range(len(us)):
        u, v = us[row], vs[row]
        if min(u, v) < 0:
            strangers += 1
        elif u == v:
            self_loops += 1
        elif weights[row] <= least:
            nonpositive += weights[row] > -np.inf
        elif not len(capacity) or (capacity[u] > 0 and capacity[v] > 0):
            if size < row:
                us[size], vs[size], weights[size] = u, v, weights[row]
                for tag in range(tags.shape[1]):
                    tags[size, tag] = tags[row, tag]
            size += 1
    return size, strangers, self_loops, nonpositive
