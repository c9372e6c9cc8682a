"""`mwu-kernel`: Algorithm 6 on a subgraph, in a number of passes that does not depend on n."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import bounds
from pipeline.solver.graph import distinct
from pipeline.solver.method import (
    EdgeSink,
    Method,
    Outcome,
    PassSummary,
    Task,
    UnsupportedError,
    Vertices,
    inverse,
    weight_of,
)
from pipeline.solver.mwu.oracle import Floats, Oracle
from pipeline.solver.mwu.subgraph import Plan, Subgraph, inside
from pipeline.solver.mwu.tiers import LongSteps
from state.arrays import Arrays, numbers, require, require_form, require_within, typed
from state.edges import UNLIMITED, Edges, Matching
from state.proof import Proof

MOST_COPIES = 10_000  # a pass may scan an edge between every two of them
_CHUNK = 65_536  # edges between copies that exist at once


class FilteredSteps(LongSteps):
    """Theorems 19 and 22. The subgraph may lose half of epsilon, and the iterations the other half.

    The filter only keeps edges out of the witnesses. Every proof covers the whole log at its true weights.
    """

    epsilon_share = 0.5

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._ceilings = np.empty(0)  # until the subgraph is chosen

    @property
    def _constants(self) -> Plan:
        if self.task.weighted:
            return Plan.weighted(self.task.epsilon / 8, self.progress.opening_weight, self.vertices.size)
        return Plan.unweighted(self.task.epsilon)

    @property
    def nbytes(self) -> int:
        return super().nbytes + (self.subgraph.members if self.subgraph else self._ceilings).nbytes

    def opened(self) -> None:
        self.subgraph = Subgraph(self._constants)
        self.note(f"at most {self.subgraph.rounds_left:,} passes choose a subgraph for the iterations")

    def chosen(self, subgraph: Subgraph) -> None:
        self._ceilings = subgraph.ceilings(self.vertices.size)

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
        chosen = arrays["ceilings"].size or "loads0" in arrays  # whether the subgraph's rounds are over
        self._ceilings = numbers(arrays, "ceilings", vertices.size if chosen else 0)
        super().restore(vertices, values, arrays)
        if "subgraph" in values:
            self.subgraph = Subgraph(self._constants)
            require_form(values["subgraph"], [0, 0], "subgraph")
            self.subgraph.hosts, self.subgraph.rounds_left = values["subgraph"]
            self.subgraph.members = members = typed(arrays, "members", np.int64, 2)
            require(members.shape[1] == 2, "members")
            require_within("members", 0, vertices.size, members[:, 1])


class Copies:
    """Corollary 26: a vertex of capacity b becomes b copies, and an edge joins all copies of its ends.

    Each vertex's copies are numbered consecutively, so that they keep the order of the vertices.
    """

    def __init__(self, vertices: Vertices) -> None:
        if vertices.capacity.sum(dtype=np.float64) > MOST_COPIES:
            raise UnsupportedError(
                f"it makes a vertex of each unit of capacity, and the total is over {MOST_COPIES:,}"
            )
        self._count = vertices.capacity
        self._first = np.cumsum(self._count) - self._count
        self._owner = np.repeat(np.arange(vertices.size, dtype=np.int32), self._count)
        ones = np.ones(len(self._owner), np.int64)
        self.vertices = Vertices(vertices.side[self._owner], vertices.hash[self._owner], ones)

    def expand(self, edges: Edges) -> Iterator[Edges]:
        """The edges between copies, record by record, a chunk at a time."""
        sizes = self._count[edges.u] * self._count[edges.v]
        ends, total = np.cumsum(sizes), int(sizes.sum())
        for start in range(0, total, _CHUNK):
            places = np.arange(start, min(start + _CHUNK, total))
            rows = np.searchsorted(ends, places, side="right")
            records = edges.take(rows)
            of_u, of_v = np.divmod(places - (ends[rows] - sizes[rows]), self._count[records.v])
            u, v = self._first[records.u] + of_u, self._first[records.v] + of_v
            yield records._replace(u=u.astype(np.int32), v=v.astype(np.int32))

    def order(self, order: NDArray[np.int32]) -> NDArray[np.int32]:
        """The old number of each copy, if vertex i used to be vertex `order[i]`."""
        counts = self._count[inverse(order)]
        shifts = np.repeat((np.cumsum(counts) - counts)[order] - self._first, self._count)
        return (np.arange(len(shifts)) + shifts).astype(np.int32)

    def fold_edges(self, edges: Edges) -> Edges:
        """The sorted distinct pairs that edges between copies stand for."""
        return distinct([edges._replace(u=self._owner[edges.u], v=self._owner[edges.v])], len(self._count))

    def fold_matching(self, matching: Matching) -> Matching:
        """The b-matching that a matching of copies stands for."""
        pairs = self._owner[matching.edges.u].astype(np.int64) << 32 | self._owner[matching.edges.v]
        return Matching(self.fold_edges(matching.edges), np.unique(pairs, return_counts=True)[1])

    def fold_prices(self, prices: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each vertex's least price. An edge is covered, as the one between its cheapest copies was."""
        least = np.where(self._count > 0, np.inf, 0.0)
        np.minimum.at(least, self._owner, prices)
        return least


class _Expanding(EdgeSink):
    """Gives another sink the edges between copies."""

    def __init__(self, sink: EdgeSink, copies: Copies | None) -> None:
        self._sink, self._copies = sink, copies  # None in the first pass, while vertices keep appearing

    def take(self, vertices: Vertices, edges: Edges) -> None:
        copies = self._copies or Copies(vertices)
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
        return _Expanding(sink, self._copies) if self.task.capacitated else sink

    def end_pass(self, sink: EdgeSink, vertices: Vertices, order: NDArray[np.int32] | None) -> Outcome:
        vertices = self._adopt(vertices)
        if self._copies and order is not None:
            order = self._copies.order(order)
        outcome = self.steps.end_pass(sink, vertices, order)
        self._mirror()
        return outcome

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
