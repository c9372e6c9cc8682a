"""The intakes of a service, where a vertex that has no room now may get some at any time."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from consumers.batch import Batch
from pipeline.reading.intake import Intake
from pipeline.reading.rules import Rules
from pipeline.solver.live.free_part import FreePart
from pipeline.solver.method import Vertices
from state.edges import Edges
from state.names import Names
from state.vertices import selected


class LiveIntake(Intake):
    """Keeps the edges of a vertex with capacity 0. Its capacities are the rules', before any override."""

    @classmethod
    def after(cls, settled: Intake) -> Self:
        """One that knows the same vertices, by the same numbers."""
        intake = cls(settled.rules)
        intake.restore(*settled.export())
        return intake

    def use(self, rules: Rules) -> None:
        """Take rules with other capacities."""
        self.rules, self._capacity = rules, np.empty(0, np.int64)
        self._give_capacities(0)

    def include(self, names: Names, some: NDArray[np.int32] | None = None) -> NDArray[np.int32]:
        """The numbers here of another table's vertices. Missing ones are added, if among `some`, else -1."""
        numbers = self.table.find(names)
        missing = np.flatnonzero(numbers < 0) if some is None else np.unique(some[numbers[some] < 0])
        if len(missing):
            numbers[missing] = self._add(selected(names, missing.astype(np.int32)))
        return numbers

    def allowed(self, batch: Batch) -> Edges:
        """A stamped batch's edges between known vertices. Unlike `edges`, it learns nothing."""
        u, v = self.ends(batch, np.arange(len(batch)))
        restated = self.rules.restate(batch)
        tags = [] if restated.capacity is None else [restated.capacity]
        edges = Edges.of(u, v, restated.gain, *tags, *(batch.stamps or ()))
        return edges.take((np.minimum(u, v) >= 0) & (u != v) & (restated.gain > self.rules.least_gain))

    def _give_capacities(self, known: int) -> None:
        super()._give_capacities(known)
        self._excludes = False


class FreeIntake(LiveIntake):
    """Shows a method only the free part."""

    part: FreePart

    @property
    def vertices(self) -> Vertices:
        return self.part.vertices

    def edges(self, batch: Batch) -> Edges:
        return self.part.edges(super().edges(batch), repeats=True)
