"""The live solver with its vertex table: takes a history's changes by id, and gives matchings by id."""

import itertools
from typing import Any

import numpy as np

from consumers.history.store import Changes
from pipeline.reading.intake import Intake
from pipeline.service.served import Pairs, Served
from pipeline.solver.graph import carried, named
from pipeline.solver.live.pool import NEVER
from pipeline.solver.live.solver import LiveSolver
from pipeline.solver.method import Task, ratio_of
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

    def settle(self) -> None:
        """Bring the matching and the bound up to date."""
        self.solver.settle()
        alive = self.solver.pool.newest > NEVER
        if np.count_nonzero(~alive) > _DEAD_SHARE * len(alive):
            order = self.intake.keep(alive)
            self.solver.renumber(order, self.intake.vertices)
            self._numbering = next(_numberings)

    def prefer(self, earlier: Pairs) -> None:
        """Settle, with as many of these pairs as are live and epsilon allows."""
        self.solver.start_from(numbered(earlier, self.intake), self.solver.matching)
        self.settle()

    def pairs(self) -> Pairs:
        """The matching, by id."""
        names, ((u, v, weight, _), count) = self.intake.table.names, self.solver.matching
        names = names._replace(kind=names.kind.copy())  # the one column that later records can change
        turned = names.side[u] == 1
        return Pairs(names, np.where(turned, v, u), np.where(turned, u, v), weight, count)

    def served(self, facts: dict[str, Any]) -> Served:
        """The settled result. `facts` end its summary."""
        solver, matching = self.solver, self.pairs()
        alive = solver.pool.newest > NEVER
        summary = {
            "format": 1,
            "weight": solver.weight,
            "upper_bound": solver.bound,
            "ratio": ratio_of(solver.weight, solver.bound),
            "certified": solver.certified,
            "epsilon": solver.task.epsilon,
            "pairs": len(matching.u),
            "vertices": int(np.count_nonzero(alive)),
        }
        return Served(
            matching, solver.prices, solver.vertices.capacity, alive, self._numbering, summary | facts
        )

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
