"""From the overrides and the holds, by id, to the capacities in force and the fixed pairs, by number."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.history.overrides import Overrides
from consumers.ids import Ids
from pipeline.reading.rules import Rules
from pipeline.service.live_intake import LiveIntake
from pipeline.service.served import Pairs
from pipeline.solver.graph import counts_in, greedy, keys_of, named, rows_of
from pipeline.solver.live.free_part import beyond, combined, in_use
from pipeline.solver.method import Vertices
from state.edges import Edges, Matching
from state.names import Names
from state.vertices import VertexTable


class NumberedOverrides:
    """Overrides as arrays, over a vertex table of their own."""

    def __init__(self, overrides: Overrides, rules: Rules) -> None:
        self.source, table = overrides, VertexTable()
        u, v = (Ids.of([str(pair[end]) for pair in overrides.locks]) for end in (0, 1))
        self.u, self.v = table.number(u.column, 0), table.number(v.column, int(rules.problem.bipartite))
        self.allowed = (self.u != self.v) & ~rules.forbids(Batch(u, v, np.zeros(len(u)), 0))
        vertices = []
        amounts: list[int] = []
        for side in (0, 1):
            own = {str(name): amount for (its, name), amount in overrides.capacities.items() if its == side}
            vertices.append(table.number(Ids.of(list(own)).column, side))
            amounts += own.values()
        self._vertices, self._amounts = np.concatenate(vertices), np.array(amounts, np.int64)
        self._table, self.names = table, table.names

    def capacities(self, names: Names, listed: NDArray[np.int64]) -> NDArray[np.int64]:
        """Those in force for some vertices, which would otherwise have the listed ones."""
        if not len(self._vertices):
            return listed
        amounts = np.full(self.names.size + 1, -1)  # the last is for any other vertex
        amounts[self._vertices] = self._amounts
        amounts = amounts[self._table.find(names)]
        return np.where(amounts < 0, listed, amounts)


class FixedUses(NamedTuple):
    """The uses of pairs that are not the solver's to choose, in gains."""

    pairs: Matching = Matching.empty()  # locked and held together
    locked: Matching = Matching.empty()
    refused_locks: int = 0

    @property
    def held(self) -> Matching:
        """The uses beyond the locked ones."""
        return beyond(self.pairs, self.locked)


class Claims:
    """What the locks and holds ask for, in an intake's present numbers. It adds their ends to the intake."""

    def __init__(self, intake: LiveIntake, overrides: NumberedOverrides, held: Pairs) -> None:
        """`held` has the oldest first."""
        ends = np.concatenate((overrides.u, overrides.v))
        numbers, held_numbers = intake.include(overrides.names, ends), intake.include(held.names)
        self.lock_ends = numbers[ends]
        capacity = overrides.capacities(intake.table.names, intake.vertices.capacity)
        self.vertices: Vertices = intake.vertices._replace(capacity=capacity)

        u, v, self._room = numbers[overrides.u], numbers[overrides.v], capacity.copy()
        taken = overrides.allowed.copy()
        taken[taken] = greedy(u[taken], v[taken], np.ones(taken.sum(), np.int64), self._room) > 0
        self._locked = named(u[taken], v[taken], np.ones(taken.sum(), np.int64))
        self._refused = int(np.count_nonzero(~taken))
        self._held = held_numbers[held.u], held_numbers[held.v]
        self._order = np.argsort(keys_of(*self._held))  # of the holds, by pair
        self._holds = named(self._held[0][self._order], self._held[1][self._order], held.count[self._order])
        self.pairs = combined(self._locked, beyond(self._holds, self._locked))  # `grant` needs their edges

    def grant(self, live: Edges, edge_capacity: int | None) -> FixedUses:
        """`live` has the record that counts of each claimed pair with a live edge, sorted."""
        holds, rows = self._holds, rows_of(live, *self._holds.edges[:2])
        most = np.zeros(len(rows), np.int64)
        most[rows >= 0] = live.capacity[rows[rows >= 0]] if edge_capacity is None else edge_capacity
        asked = np.empty_like(most)
        asked[self._order] = np.maximum(
            np.minimum(holds.count, most) - counts_in(holds.edges, self._locked), 0
        )
        granted = greedy(*self._held, asked, self._room.copy())
        pairs = combined(self._locked, in_use(holds.edges, granted[self._order]))
        return FixedUses(_weighed(pairs, live), _weighed(self._locked, live), self._refused)


def _weighed(matching: Matching, live: Edges) -> Matching:
    u, v, _, _ = matching.edges
    rows, gain = rows_of(live, u, v), np.zeros(len(u))
    gain[rows >= 0] = live.weight[rows[rows >= 0]]
    return Matching(Edges.of(u, v, gain), matching.count)
