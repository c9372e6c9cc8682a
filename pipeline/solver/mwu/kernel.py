"""`mwu-kernel`: Algorithm 6 on a subgraph, in a number of passes that does not depend on n."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import bounds
from pipeline.solver.method import Method, Task, UnsupportedError, Vertices, weight_of
from pipeline.solver.mwu.copies import Copies
from pipeline.solver.mwu.matching import LongSteps
from pipeline.solver.mwu.oracle import Floats, Oracle
from pipeline.solver.mwu.subgraph import Plan, Subgraph, inside
from state.arrays import Arrays
from state.edges import UNLIMITED, Edges
from state.proof import Proof


class FilteredSteps(LongSteps):
    """Theorems 19 and 22. The subgraph may lose half of epsilon, and the iterations the other half.

    The filter only keeps edges out of the witnesses. Every proof covers the whole log at its true weights.
    """

    epsilon_share = 0.5

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.subgraph: Subgraph | None = None  # until its last round has ended
        self._ceilings = np.empty(0)  # from then on

    @property
    def _constants(self) -> Plan:
        if self.task.weighted:
            return Plan.weighted(self.task.epsilon / 8, self.progress.opening_weight, self.vertices.size)
        return Plan.unweighted(self.task.epsilon)

    @property
    def preparing(self) -> bool:
        return self.subgraph is not None

    @property
    def nbytes(self) -> int:
        return super().nbytes + (self.subgraph.members if self.subgraph else self._ceilings).nbytes

    def opened(self) -> None:
        self.subgraph = Subgraph(self._constants)
        self.notes.append(
            f"at most {self.subgraph.rounds_left:,} passes choose a subgraph for the iterations"
        )

    def begin_preliminary(self) -> None:
        assert self.subgraph
        self.subgraph.begin_round()

    def scan_preliminary(self, edges: Edges) -> None:
        assert self.subgraph
        self.subgraph.scan(edges)

    def end_preliminary(self) -> None:
        assert self.subgraph
        self.subgraph.end_round()
        if not self.subgraph.rounds_left:
            self._ceilings, self.subgraph = self.subgraph.ceilings(self.vertices.size), None

    def shape(self, edges: Edges) -> Floats:
        return np.where(inside(edges, self._constants.lightest, self._ceilings), edges.weight, 0)

    def initial_log_weights(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self._ceilings)

    def spread(self, oracle: Oracle) -> float:
        """Theorem 17's logarithm, with a lower bound in place of the optimum."""
        return math.log(12 * max(float((self._ceilings / self.progress.opening_weight).sum()), 1))

    def export(self) -> tuple[dict[str, Any], Arrays]:
        values, arrays = super().export()
        if self.subgraph:
            values["subgraph"] = [self.subgraph.hosts, self.subgraph.rounds_left]
            arrays["members"] = self.subgraph.members
        return values, arrays | {"ceilings": self._ceilings}

    def restore(self, values: dict[str, Any], arrays: Arrays) -> None:
        self._ceilings = arrays["ceilings"]
        super().restore(values, arrays)
        if "subgraph" in values:
            self.subgraph = Subgraph(self._constants)
            self.subgraph.hosts, self.subgraph.rounds_left = values["subgraph"]
            self.subgraph.members = arrays["members"]


class KernelMethod(Method):
    """Runs `FilteredSteps` on the graph or, with capacities, on copies of its vertices (Corollary 26)."""

    ordered = True

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        if task.capacitated and task.edge_capacity != UNLIMITED:
            raise UnsupportedError("with capacities it needs --edge-capacity unlimited")
        self.steps = FilteredSteps(replace(task, capacitated=False))
        self.notes = self.steps.notes
        self._copies: Copies | None = None

    @property
    def done(self) -> bool:
        return self.steps.done or (super().done and not self.task.paper_schedule)

    @property
    def edges_held(self) -> int:
        return self.steps.edges_held

    @property
    def nbytes(self) -> int:
        return self.steps.nbytes

    def begin_pass(self) -> None:
        self.steps.begin_pass()

    def scan(self, edges: Edges) -> None:
        if not self.passes:
            self._adopt(self.vertices)
        for part in self._copies.expand(edges) if self._copies else [edges]:
            self.steps.scan(part)

    def renumber(self, order: NDArray[np.int32]) -> None:
        order = self._copies.order(order) if self._copies else order
        self._adopt(self.vertices)
        self.steps.renumber(order)

    def end_pass(self) -> None:
        self.steps.passes = self.passes
        self.steps.end_pass()
        self._mirror()

    def _adopt(self, vertices: Vertices) -> None:
        self._copies = Copies(vertices) if self.task.capacitated else None
        self.steps.vertices = self._copies.vertices if self._copies else vertices

    def _mirror(self) -> None:
        """Take over the answer of `steps`, in terms of the real vertices."""
        steps = self.steps
        self.matching, self.weight, self.retained = steps.matching, steps.weight, steps.retained
        self.proof, self.bound = steps.proof, steps.bound
        if self._copies:
            self.matching = self._copies.fold_matching(steps.matching)
            self.retained = self._copies.fold_edges(steps.retained)
            self.weight = steps.weight if self.task.estimate else weight_of(self.matching)
            self.proof = Proof.of(self._copies.fold_prices(steps.proof.prices))
            self.bound = bounds.bound_of(self.proof, self.vertices)
        self.peak_edges_held = steps.peak_edges_held
        if steps.done and not self.certified:
            self.stuck = (
                steps.stuck or "rounding error leaves the target just unproved: use the default method"
            )

    def export(self) -> tuple[dict[str, Any], Arrays]:
        return self.steps.export()

    def restore(self, values: dict[str, Any], arrays: Arrays) -> None:
        self._adopt(self.vertices)
        self.steps.restore(values, arrays)
        self.passes = self.steps.passes
        self._mirror()
