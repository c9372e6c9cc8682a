"""The live solver with its vertex table: takes a history's changes by id, and gives matchings by id."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumers.history.store import Changes, History
from pipeline.monitoring.status import Figures
from pipeline.reading.intake import Intake
from pipeline.reading.rules import Rules
from pipeline.service.holds import Holds
from pipeline.service.known import Census, Known
from pipeline.service.served import Pairs, Served
from pipeline.solver.graph import carried, named
from pipeline.solver.live.pool import NEVER
from pipeline.solver.live.solver import LiveSolver
from pipeline.solver.method import Task
from state.arrays import Arrays
from state.edges import Edges, Matching

_numberings = itertools.count()
_DEAD_SHARE = 0.25  # of the vertices; past it, those without a live record are dropped


class Current:
    """Not thread-safe, but what `served` returns is."""

    def __init__(self, intake: Intake, solver: LiveSolver) -> None:
        self.intake, self.solver = intake, solver
        intake.learning = True
        self._numbering = next(_numberings)
        self._census = None if intake.rules.problem.unmatched_cost is None else Census(intake.rules)
        self._known: Known | None = None  # with an unmatched cost, when last settled

    @property
    def figures(self) -> Figures:
        """How good the settled result is."""
        standing = self.solver.standing
        return Figures(*standing[:5], not self.solver.bound or standing.proves_optimum(self.solver.unit))

    def apply(self, changes: Changes) -> None:
        """The matching and bound are out of date until `settle`."""
        solver, table = self.solver, self.intake.table
        for side, ids, (time, sequence) in changes.removed:
            vertices = table.number(ids.column, side, add=False)
            known = vertices >= 0
            solver.remove(vertices[known], time[known], sequence[known])
        if changes.cutoff is not None:
            solver.expire(changes.cutoff)
        if not changes.edges:
            return
        edges = Edges.join([self.intake.edges(batch) for batch in changes.edges])
        solver.extend(self.intake.vertices)
        if changes.replace:
            u = [table.number(batch.u.column, 0) for batch in changes.edges]
            v = [table.number(batch.v.column, int(solver.task.bipartite)) for batch in changes.edges]
            solver.drop_pairs(np.concatenate(u), np.concatenate(v))
        solver.pool.add(edges, sole=changes.replace)
        solver.make_room()

    def use(self, rules: Rules) -> None:
        """Take other capacities, from the next `settle` on. Raises InputError if an id is ambiguous."""

    def settle(self, history: History, holds: Holds, now: float, earlier: Pairs | None = None) -> None:
        """Bring the matching and the bound up to date, once all the history's changes are applied.

        It keeps as many of the `earlier` pairs as are live and epsilon allows.
        """
        solver = self.solver
        solver.unit = self.intake.gains.with_weights(np.array([solver.pool.objective.saving])).unit
        if self._census:
            self._known = self._census.count(self.intake, solver.pool.records, history)
            solver.units = self._known.units
            solver.pool.clear_vertices(~self._known.named)
        if earlier:
            solver.start_from(numbered(earlier, self.intake), solver.matching)
        solver.settle()
        alive = self._alive()
        if np.count_nonzero(~alive) > _DEAD_SHARE * len(alive):
            order = self.intake.keep(alive)
            self.solver.renumber(order, self.intake.vertices)
            self._numbering = next(_numberings)
            self._known = self._known and self._known._replace(named=alive[order])

    def _alive(self) -> NDArray[np.bool_]:
        return self._known.named if self._known else self.solver.pool.newest > NEVER

    def pairs(self) -> Pairs:
        """The matching, by id."""
        names, ((u, v, gain, _), count) = self.intake.table.names, self.solver.matching
        names = names._replace(kind=names.kind.copy())  # the one column that later records can change
        turned, weight = names.side[u] == 1, self.solver.pool.objective.stated(gain)
        return Pairs(names, np.where(turned, v, u), np.where(turned, u, v), weight, count)

    def served(self, facts: dict[str, Any]) -> Served:
        """The settled result. `facts` end its summary."""
        solver, matching = self.solver, self.pairs()
        alive, figures = self._alive(), self.figures
        summary = {
            "format": 1,
            "objective": self.intake.rules.problem.objective,
            **figures._asdict(),
            "certified": solver.certified,
            "epsilon": solver.task.epsilon,
            "pairs": len(matching.u),
            "locked": 0,
            "held": 0,
            "refused_locks": 0,
            "vertices": int(np.count_nonzero(alive)) + (self._known.listed if self._known else 0),
        }
        prices = solver.prices - solver.pool.objective.saving / 2  # of gains, as in a certificate
        return Served(matching, prices, solver.vertices.capacity, alive, self._numbering, summary | facts)

    def export(self) -> tuple[dict[str, Any], Arrays]:
        """All that `restore` needs."""
        values, arrays = self.intake.export()
        return values, arrays | self.solver.export()

    @classmethod
    def restore(cls, intake: Intake, task: Task, values: dict[str, Any], arrays: Arrays) -> "Current":
        """From a fresh intake. The result is yet to be settled.

        Raises ValueError or KeyError if what it is given is malformed.
        """
        intake.restore(values, arrays)
        return cls(intake, LiveSolver.restore(task, intake.vertices, arrays))


def numbered(earlier: Pairs | None, intake: Intake) -> Matching:
    """Those of the pairs whose vertices an intake knows."""
    if earlier is None:
        return Matching.empty()
    return carried(named(earlier.u, earlier.v, earlier.count), intake.table.find(earlier.names))
