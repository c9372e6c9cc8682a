"""`mwu-kernel`: Algorithm 6 on a subgraph, in a number of passes that does not depend on n."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import bounds
from pipeline.solver.method import (
    EdgeSink,
    Method,
    Outcome,
    PassSummary,
    Task,
    UnsupportedError,
    Vertices,
    weight_of,
)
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
        self.note(f"at most {self.subgraph.rounds_left:,} passes choose a subgraph for the iterations")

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

    def restore(self, vertices: Vertices, values: dict[str, Any], arrays: Arrays) -> None:
        self._ceilings = arrays["ceilings"]
        super().restore(vertices, values, arrays)
        if "subgraph" in values:
            self.subgraph = Subgraph(self._constants)
            self.subgraph.hosts, self.subgraph.rounds_left = values["subgraph"]
            self.subgraph.members = arrays["members"]


class _Expanding(EdgeSink):
    """Gives another sink the edges between copies."""

    def __init__(self, sink: EdgeSink) -> None:
        self._sink = sink

    def take(self, vertices: Vertices, edges: Edges) -> None:
        copies = Copies(vertices)
        for part in copies.expand(edges):
            self._sink.take(copies.vertices, part)

    def summary(self, vertices: Vertices) -> PassSummary:
        return self._sink.summary(vertices)


class KernelMethod(Method):
    """Runs `FilteredSteps` on the graph or, with capacities, on copies of its vertices (Corollary 26)."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        if task.capacitated and task.edge_capacity != UNLIMITED:
            raise UnsupportedError("with capacities it needs --edge-capacity unlimited")
        self.steps = FilteredSteps(replace(task, capacitated=False))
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

    def begin_pass(self) -> EdgeSink:
        sink = self.steps.begin_pass()
        return _Expanding(sink) if self.task.capacitated else sink

    def end_pass(self, sink: EdgeSink, vertices: Vertices, order: NDArray[np.int32] | None) -> Outcome:
        vertices = self._adopt(vertices)
        if self._copies and order is not None:
            order = self._copies.order(order)
        outcome = self.steps.end_pass(sink, vertices, order)
        self._mirror()
        return outcome

    def step(self, summary: PassSummary) -> None:
        raise TypeError("`steps` takes the step")

    def _adopt(self, vertices: Vertices) -> Vertices:
        """Returns the vertices that `steps` works on."""
        self.vertices, self._copies = vertices, Copies(vertices) if self.task.capacitated else None
        return self._copies.vertices if self._copies else vertices

    def _mirror(self) -> None:
        """Take over the answer of `steps`, in terms of the real vertices."""
        steps, self.passes = self.steps, self.steps.passes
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
            self.stop_reason = (
                steps.stop_reason or "rounding error leaves the target just unproved: use the default method"
            )

    def export(self) -> tuple[dict[str, Any], Arrays]:
        return self.steps.export()

    def restore(self, vertices: Vertices, values: dict[str, Any], arrays: Arrays) -> None:
        self.steps.restore(self._adopt(vertices), values, arrays)
        self._mirror()
