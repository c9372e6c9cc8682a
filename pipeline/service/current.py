"""The live solver with its vertex table: takes a history's changes by id, and gives matchings by id."""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumers.history.overrides import Overrides
from consumers.history.store import Changes, History
from pipeline.monitoring.status import Figures
from pipeline.reading.intake import Intake
from pipeline.reading.rules import Rules
from pipeline.service.claimed_edges import ClaimedEdges
from pipeline.service.fixing import Claims, FixedUses, NumberedOverrides
from pipeline.service.holds import Holds
from pipeline.service.known import Census, Known
from pipeline.service.live_intake import LiveIntake
from pipeline.service.served import Evidence, Pairs, Served
from pipeline.solver.graph import carried, named
from pipeline.solver.live.pool import NEVER
from pipeline.solver.live.solver import LiveSolver
from pipeline.solver.method import Task
from state.arrays import Arrays
from state.edges import UNLIMITED, Edges, Matching
from state.proof import Proof
from state.vertices import selected

_numberings = itertools.count()
_DEAD_SHARE = 0.25  # of the vertices; past it, those without a live record are dropped


class Current:
    """Not thread-safe, but what `served` returns is."""

    def __init__(self, intake: LiveIntake, solver: LiveSolver) -> None:
        self.intake, self.solver = intake, solver
        intake.learning = True
        self._numbering = next(_numberings)
        self._census = _census(intake.rules)
        self._overrides = NumberedOverrides(Overrides(), intake.rules)
        self._claimed = ClaimedEdges(solver.task.tags)
        # These are as when it was last settled.
        self._known: Known | None = None  # with an unmatched cost
        self._fixed, self._figures = FixedUses(), Figures(0.0, None, 0.0, math.inf, 0.0, False)

    @property
    def figures(self) -> Figures:
        """How good the settled result is. The ratio is that of the free part."""
        return self._figures

    def apply(self, changes: Changes) -> None:
        """The matching and bound are out of date until `settle`."""
        solver, table = self.solver, self.intake.table
        for side, ids, (time, sequence) in changes.removed:
            vertices = table.number(ids.column, side, add=False)
            known = vertices >= 0
            solver.remove(vertices[known], time[known], sequence[known])
            self._claimed.forget_vertices(vertices)
        if changes.cutoff is not None:
            solver.expire(changes.cutoff)
            self._claimed.expire(changes.cutoff)
        if not changes.edges:
            return
        edges = Edges.join([self.intake.edges(batch) for batch in changes.edges])
        solver.extend(self.intake.vertices)
        if changes.replace or self._claimed:
            u = np.concatenate([table.number(batch.u.column, 0) for batch in changes.edges])
            v = np.concatenate(
                [table.number(batch.v.column, int(solver.task.bipartite)) for batch in changes.edges]
            )
            self._claimed.forget_pairs(u, v)
            if changes.replace:
                solver.drop_pairs(u, v)
        solver.pool.add(edges, sole=changes.replace)
        solver.make_room()

    def use(self, rules: Rules) -> None:
        """Take other capacities, from the next `settle` on. Raises InputError if an id is ambiguous."""
        named = np.ones(self.intake.table.size, np.bool_)
        if self._known:  # the table may also hold a listed id that was absent, on a side that was a guess
            named[: len(self._known.named)] = self._known.named
        rules.absent(selected(self.intake.table.names, np.flatnonzero(named).astype(np.int32)))
        self.use_accepted(rules)

    def use_accepted(self, rules: Rules) -> None:
        """As `use`, for capacities that the solver before this one has taken."""
        if rules is not self.intake.rules:
            self.intake.use(rules)
            self._census = _census(rules)

    def settle(self, history: History, holds: Holds, now: float, earlier: Pairs | None = None) -> None:
        """Bring the matching and the bound up to date, once all the history's changes are applied.

        It keeps as many of the `earlier` pairs as are live and epsilon allows.
        """
        solver, claims = self.solver, self._fix(history, holds.in_force(now))
        holds.release(now)
        solver.unit = self.intake.gains.with_weights(np.array([solver.pool.objective.saving])).unit
        units = 0
        if self._census:
            certain = [*solver.pool.records[:2], *self._fixed.pairs.edges[:2]]
            self._known = self._census.count(
                self.intake.table, solver.vertices.capacity, certain, history, self._overrides
            )
            units = self._known.units
            solver.units = units - 2 * sum(self._fixed.pairs.count.tolist())
            solver.pool.clear_vertices(~self._known.named)
        if earlier:
            solver.start_from(numbered(earlier, self.intake), solver.matching)
        solver.settle()
        free = solver.standing
        standing = solver.pool.objective.with_fixed(free, self._fixed.pairs, solver.whole, units)
        self._figures = Figures(*standing[:5], not solver.bound or free.proves_optimum(solver.unit))
        needed = self._alive().copy()
        needed[claims.lock_ends] = True
        if np.count_nonzero(~needed) > _DEAD_SHARE * len(needed):
            self._renumber(needed)

    def _fix(self, history: History, held: Pairs) -> Claims:
        """Give the solver the capacities in force, and the locked and held pairs."""
        solver, intake, overrides = self.solver, self.intake, history.overrides()
        if overrides is not self._overrides.source:
            self._overrides = NumberedOverrides(overrides, intake.rules)
        claims = Claims(intake, self._overrides, held)
        solver.extend(claims.vertices)
        live = self._claimed.live(claims.pairs, solver.pool, intake, history)
        self._fixed = claims.grant(live, solver.task.edge_capacity)
        solver.fix(claims.vertices, self._fixed.pairs)
        return claims

    def _renumber(self, needed: NDArray[np.bool_]) -> None:
        order, numbers = self.intake.keep(needed), np.full(len(needed), -1, np.int32)
        numbers[order] = np.arange(len(order))
        self.solver.renumber(order, self.intake.vertices)
        self._claimed.renumber(numbers)
        self._fixed = self._fixed._replace(
            pairs=self.solver.free.fixed, locked=carried(self._fixed.locked, numbers)
        )
        self._numbering = next(_numberings)
        self._known = self._known and self._known._replace(named=self._known.named[order])

    def _alive(self) -> NDArray[np.bool_]:
        if self._known:
            return self._known.named
        alive, (u, v, _, _) = self.solver.pool.newest > NEVER, self._fixed.pairs.edges
        alive[u] = alive[v] = True
        return alive

    def pairs(self) -> Pairs:
        """The matching, by id."""
        names, ((u, v, gain, _), count) = self.intake.table.names, self.solver.whole
        names = names._replace(kind=names.kind.copy())  # the one column that later records can change
        turned, weight = names.side[u] == 1, self.solver.pool.objective.stated(gain)
        return Pairs(names, np.where(turned, v, u), np.where(turned, u, v), weight, count)

    def served(self, facts: dict[str, Any]) -> Served:
        """The settled result. `facts` end its summary."""
        solver, matching = self.solver, self.pairs()
        alive, figures, fixed, held = self._alive(), self.figures, self._fixed, self._fixed.held
        summary = {
            "format": 1,
            "objective": self.intake.rules.problem.objective,
            **figures._asdict(),
            "certified": solver.certified,
            "epsilon": solver.task.epsilon,
            "pairs": len(matching.u),
            "locked": fixed.locked.edges.size,
            "held": held.edges.size,
            "refused_locks": fixed.refused_locks,
            "vertices": int(np.count_nonzero(alive)) + (self._known.listed if self._known else 0),
        }
        proofs = solver.proofs
        if (
            saving := solver.pool.objective.saving
        ):  # from worths to gains, in a term of its own, which is exact
            proofs += (Proof.of(np.full(len(alive), -saving / 2)),)
        prices, capacity = np.sum([proof.prices for proof in proofs], axis=0), solver.vertices.capacity
        evidence = Evidence(proofs, solver.pool.records, fixed.locked, held)
        return Served(matching, prices, capacity, alive, self._numbering, summary | facts, evidence)

    def export(self) -> tuple[dict[str, Any], Arrays]:
        """All that `restore` needs."""
        values, arrays = self.intake.export()
        return values, arrays | self.solver.export()

    @classmethod
    def restore(cls, intake: LiveIntake, task: Task, values: dict[str, Any], arrays: Arrays) -> "Current":
        """From a fresh intake, perhaps with other capacities. The result is yet to be settled.

        Raises ValueError or KeyError if what it is given is malformed.
        """
        intake.restore(values, arrays)
        roomy = intake.vertices._replace(capacity=np.full(intake.table.size, UNLIMITED))
        solver = LiveSolver.restore(task, roomy, arrays)
        solver.fix(intake.vertices, Matching.empty())
        return cls(intake, solver)


def _census(rules: Rules) -> Census | None:
    return None if rules.problem.unmatched_cost is None else Census(rules)


def numbered(earlier: Pairs | None, intake: Intake) -> Matching:
    """Those of the pairs whose vertices an intake knows."""
    if earlier is None:
        return Matching.empty()
    return carried(named(earlier.u, earlier.v, earlier.count), intake.table.find(earlier.names))
