"""Restates a problem's records as a method sees them: as gains, less what is forbidden or fixed."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.decode.cells import shown
from consumers.errors import InputError
from consumers.ids import Ids
from pipeline.problem import MIN_COST, Problem
from pipeline.reading.capacities import Limits, VertexCapacities
from pipeline.reading.fixed import Fixed
from pipeline.reading.pair_lists import Pair, PairLists
from pipeline.solver.graph import keys_of
from state.edges import Edges, Matching
from state.names import Names
from state.vertices import VertexTable


class Restated(NamedTuple):
    """The columns of a batch."""

    gain: NDArray[np.float64]  # the weight, or minus the cost; -inf where the method may not use the record
    capacity: NDArray[np.int64] | None  # what the required pairs leave of each pair's own
    required: NDArray[np.intp]  # of the usable records of required pairs: which pair,
    required_gain: NDArray[np.float64]  # and the gain


def _ends(pairs: Sequence[Pair]) -> tuple[Ids, Ids]:
    return Ids.of([u for u, _ in pairs]), Ids.of([v for _, v in pairs])


def _tail(names: Names, start: int) -> Names:
    return Names(names.side[start:], names.kind[start:], names.key[start:], names.offsets[start:], names.text)


class _Fixing:
    """A `Fixed`, in the form that finds its pairs and vertices."""

    def __init__(self, fixed: Fixed, bipartite: bool) -> None:
        self.pairs = PairIndex(fixed.ends, bipartite, [pair.locked + pair.held for pair in fixed.pairs])
        self.gain = np.array([pair.gain for pair in fixed.pairs])
        self.spare = np.array([pair.spare for pair in fixed.pairs], np.int64)
        self._table, self._amounts = VertexTable(), np.full(len(fixed.capacities) + 1, -1)
        for side in (0, 1):
            if own := {str(name): amount for (its, name), amount in fixed.capacities.items() if its == side}:
                self._amounts[self._table.number(Ids.of(list(own)).column, side)] = list(own.values())

    def limits(self, limits: Limits, names: Names, start: int) -> Limits:
        """A capacity record lowers a minimum that it leaves no room for."""
        amount = self._amounts[self._table.find(_tail(names, start))]
        return Limits(
            np.where(amount < 0, limits.capacity, amount),
            np.where(amount < 0, limits.minimum, np.minimum(limits.minimum, amount)),
            limits.required + self.pairs.loads(names, start),
        )


class PairIndex:
    """Finds some listed pairs among a batch's records. It numbers their ids by itself."""

    def __init__(self, pairs: Sequence[Pair], bipartite: bool, uses: Sequence[int] | None = None) -> None:
        self._table, self._right_side = VertexTable(), int(bipartite)
        keys = self._keys_of(*_ends(pairs), add=True) if pairs else np.empty(0, np.int64)
        ends = np.concatenate([keys >> 32, keys & 0xFFFFFFFF])
        self._loads = np.zeros(self._table.size + 1, np.int64)  # the last is for any other vertex
        np.add.at(self._loads, ends, 1 if uses is None else np.tile(np.array(uses, np.int64), 2))
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    @property
    def names(self) -> Names:
        """The ends of the pairs."""
        return self._table.names

    def find(self, batch: Batch) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The rows that hold a listed pair, and the place of each in the list."""
        if not len(self._keys):
            return self._order, self._order
        keys = self._keys_of(batch.u, batch.v, add=False)
        rows = np.flatnonzero(keys >= 0)
        at = np.searchsorted(self._keys, keys[rows]).clip(max=len(self._keys) - 1)
        found = self._keys[at] == keys[rows]
        return rows[found], self._order[at[found]]

    def loads(self, names: Names, start: int) -> NDArray[np.int64]:
        """How many uses of the pairs each vertex is in, from a number on."""
        return self._loads[self._table.find(_tail(names, start))]

    def _keys_of(self, u: Ids, v: Ids, add: bool) -> NDArray[np.int64]:
        return keys_of(
            self._table.number(u.column, 0, add), self._table.number(v.column, self._right_side, add)
        )


class Rules:
    """What a problem asks of its vertices and pairs. It holds no state of a run, so intakes share it."""

    def __init__(
        self, problem: Problem, capacities: VertexCapacities, lists: PairLists | None = None
    ) -> None:
        lists = lists or PairLists()
        self.problem, self.capacities, self.required = problem, capacities, lists.required
        self._required, self._forbidden = (PairIndex(pairs, problem.bipartite) for pairs in lists[:2])
        self._headers = lists.headers
        self.digests = {"capacities": capacities.digest, **lists.digests()}  # by option
        self.least_gain = -np.inf if problem.signed else 0.0  # a method is shown only greater ones
        self.forbidden, self.fixed = lists.forbidden, Fixed()
        self._fixing: _Fixing | None = None

    def after(self, fixed: Fixed) -> "Rules":
        """The rules of what is left, in place of what these had fixed."""
        rules = copy.copy(self)
        rules.fixed = fixed
        rules._fixing = _Fixing(fixed, self.problem.bipartite) if fixed.pairs or fixed.capacities else None
        return rules

    @property
    def counts_each_pair(self) -> bool:
        """As the problem's, now that some pairs may have been used."""
        limited = self.problem.edge_capacity != "unlimited"
        return self.problem.counts_each_pair or (limited and any(pair.spare for pair in self.fixed.pairs))

    @property
    def fixed_ends(self) -> Names | None:
        """The vertices of the locked and held pairs, which no edge need name."""
        return self._fixing.pairs.names if self._fixing and self.fixed.pairs else None

    def fixed_uses(self, table: VertexTable) -> tuple[Matching, Matching]:
        """The locked uses and the held ones, with their gains, once the table has their ends."""
        pairs = self.fixed.pairs
        if not self._fixing or not pairs:
            return Matching.empty(), Matching.empty()
        ends = self._numbers(table, self.fixed.ends)
        edges = Edges.of(np.minimum(*ends), np.maximum(*ends), self._fixing.gain)
        order = np.argsort(keys_of(edges.u, edges.v))
        uses = np.array([(pair.locked, pair.held) for pair in pairs], np.int64)[order].T
        locked, held = (Matching(edges.take(order[count > 0]), count[count > 0]) for count in uses)
        return locked, held

    def limits(self, names: Names, start: int = 0) -> Limits:
        """Of the vertices from a number on."""
        limits = self.capacities.limits(names, start)
        limits = limits._replace(required=self._required.loads(names, start)) if self.required else limits
        return self._fixing.limits(limits, names, start) if self._fixing else limits

    def absent(self, names: Names) -> Names:
        """The vertices that the capacities list, and that are not among these."""
        table, listed = VertexTable(), self.capacities.absent(names)
        for side in sorted({side for side, _ in listed}):
            table.number(Ids.of(sorted(str(name) for its, name in listed if its == side)).column, side)
        return table.names

    def forbidden_in_vain(self, table: VertexTable) -> list[Pair]:
        """Once the log is read: the forbidden pairs with an id that it lacks, which may be misspelt."""
        if not self.forbidden:
            return []
        lacking = np.flatnonzero(~self._has_both_ends(table, self.forbidden)).tolist()
        return [self.forbidden[at] for at in lacking]

    def _numbers(self, table: VertexTable, pairs: Sequence[Pair]) -> list[NDArray[np.int32]]:
        """Of the pairs' first ends and of their second. An id that the table lacks gets a negative one."""
        ends = zip(_ends(pairs), (0, int(self.problem.bipartite)), strict=True)
        return [table.number(ids.column, side, False) for ids, side in ends]

    def _has_both_ends(self, table: VertexTable, pairs: Sequence[Pair]) -> NDArray[np.bool_]:
        return np.minimum(*self._numbers(table, pairs)) >= 0

    def require_true_headers(self, table: VertexTable) -> None:
        """Once the log is read: refuses a list whose header may be its first pair."""
        for flag, pair in self._headers:
            if self._has_both_ends(table, [pair])[0]:
                raise InputError(
                    f"the row {', '.join(map(shown, pair))} of {flag} looks like a header, but the log has "
                    "these ids: begin the file with a header of other names, such as first_id,second_id"
                )

    def required_edges(self, table: VertexTable, gain: NDArray[np.float64]) -> Edges:
        """The required pairs with their best gains, once the log is read. Refuses one that is no edge."""
        if not self.required:
            return Edges.empty()
        if len(missing := np.flatnonzero(gain == -np.inf)):
            u, v = map(shown, self.required[missing[0]])
            more = f", nor are {len(missing) - 1:,} more" * (len(missing) > 1)
            what = "pair of the tables' rows" if self.problem.points else "edge of the log"
            raise InputError(f"the pair {u}, {v} of --require is not an allowed {what}{more}")
        ends = self._numbers(table, self.required)
        return Edges.of(np.minimum(*ends), np.maximum(*ends), gain)

    def forbids(self, batch: Batch) -> NDArray[np.bool_]:
        """Whether each row's pair is listed as forbidden."""
        forbidden = np.zeros(len(batch), np.bool_)
        forbidden[self._forbidden.find(batch)[0]] = True
        return forbidden

    def restate(self, batch: Batch) -> Restated:
        """A new array of gains, which the caller may change."""
        problem = self.problem
        gain = 0.0 - batch.weight if problem.objective == MIN_COST else batch.weight.copy()
        if problem.max_cost is not None:
            gain[batch.weight > problem.max_cost] = -np.inf
        if problem.min_weight is not None:
            gain[batch.weight < problem.min_weight] = -np.inf
        gain[self._forbidden.find(batch)[0]] = -np.inf
        capacity = batch.capacity
        if capacity is not None:
            gain[capacity == 0] = -np.inf
        elif self.counts_each_pair:
            capacity = np.full(len(batch), problem.edge_capacity)
        rows, pairs = self._required.find(batch)
        required_gain = gain[rows]
        if capacity is not None and len(rows):  # a 0 here is an edge, since it still outranks lighter records
            capacity = capacity.copy()
            capacity[rows] -= 1
        elif problem.edge_capacity == 1:
            gain[rows] = -np.inf
        if self._fixing and self.fixed.pairs:  # only a pair's best record is shown, if it has uses to spare
            rows, fixed = self._fixing.pairs.find(batch)
            spent = (self._fixing.spare[fixed] == 0) | (gain[rows] < self._fixing.gain[fixed])
            gain[rows[spent & (gain[rows] > self.least_gain)]] = -np.inf
            if capacity is not None:
                capacity = capacity.copy()
                capacity[rows] = self._fixing.spare[fixed]
        return Restated(gain, capacity, pairs, required_gain)
