"""One pairing of points, from reading the tables to writing the result."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from consumers.batch import Batch
from consumers.errors import LogChangedError
from consumers.ids import Ids
from consumers.log import Traits
from consumers.points.points import Points
from consumers.points.read import read_points
from pipeline.monitoring.status import Observer, Status
from pipeline.passes.advance import Passes
from pipeline.passes.checkpoint import unpack_range
from pipeline.passes.report import answer_of
from pipeline.passes.run import Run, running
from pipeline.passes.worker import Worker
from pipeline.problem import EXACT_RECORDS
from pipeline.reading.intake import Intake
from pipeline.reading.point_intake import PlacedRows
from pipeline.reading.rules import Rules
from pipeline.reading.weights import WeightFacts
from pipeline.requests import SolveRequest
from pipeline.results import plot
from pipeline.results.answer import Answer
from pipeline.results.renumbering import in_canonical_order
from pipeline.solver.method import EdgeSink, Method, Outcome
from pipeline.solver.points.method import Pairing
from pipeline.solver.points.partner_search import PartnerSearch
from pipeline.solver.reprice.constrained import Constrained
from state.arrays import Arrays, require_form
from state.edges import Edges


async def pair_rows(left: object, right: object | None, request: SolveRequest, observer: Observer) -> Answer:
    """Pair the rows of one table or two."""
    assert request.problem.points
    async with running(request, observer) as run:
        if request.plot:
            await asyncio.to_thread(plot.check, request.plot)
        points = await asyncio.to_thread(
            read_points, left, right, request.problem.points, request.read, request.cost
        )
        traits = Traits(points.bipartite, detected=points.detected, warnings=points.warnings)
        observer.opened(traits)
        if request.plot:
            plot.check_features(points)
        rules = await run.prepare(", ".join(points.sources), traits, {})
        passes = await run.worker(_start, run, points, rules)
        resumed = passes.method.passes
        await run.loop(passes, partial(run.worker, passes.search, run.worker, run.status))
        answer = await run.worker(answer_of, passes, run.request, "", traits, resumed, run.started)
        summary = replace(answer.summary, sources=points.sources, edges=_pairs(points))
        canonical = await run.worker(in_canonical_order, replace(answer, summary=summary))
        await run.finish(passes, traits, canonical)
        if request.plot and not summary.infeasible:
            (u, v, _, _), count = answer.matching
            rows, metric = passes.placed.rows, request.problem.points.metric
            await run.worker(plot.draw, request.plot, points, rows[u], rows[v], count, metric)
        return canonical


@dataclass
class PointPasses(Passes):
    """Its range is the tables' rows. A pass computes its edges."""

    placed: PlacedRows = field(kw_only=True)
    digest: int = -1  # of the costs that a function gave in the first pass

    @property
    def done(self) -> bool:
        """The requirements are known before the first pass, but an answer needs one."""
        return self.method.passes > 0 and super().done

    def export(self) -> tuple[dict[str, Any], Arrays]:
        values, arrays = super().export()
        return values | {"costs": self.digest}, arrays

    def search(self, worker: Worker, status: Status) -> Outcome | None:
        """Run one pass. Returns None if it was halted before its search ended, which the first never is."""
        status.pass_number, status.phase = self.method.passes + 1, "solving"
        sink, done, counted = self.method.begin_pass(), 0.0, status.edges_read
        status.spans, status.phase = self.spans, "scanning"
        for share in sink.steps() if isinstance(sink, PartnerSearch) else self._every_edge(sink):
            done = min(done + share, 1)
            status.positions = {span.part: round(done * span.end) for span in self.spans}
            status.edges_read = counted + round(done * self.placed.graph.pairs)
            if worker.cancelled or (worker.halt[0] and self.method.passes):
                return None
        self.show(status, sink)
        status.phase = "solving"
        outcome = self.method.end_pass(sink, self.intake.vertices, None)
        self.require_coherent()
        self.show(status)
        return outcome

    def _every_edge(self, sink: EdgeSink) -> Iterator[float]:
        vertices, graph = self.intake.vertices, self.placed.graph
        sink.take(vertices, Edges.empty())
        for pairs, edges in self._checked_blocks():
            sink.take(vertices, edges)
            yield pairs / max(graph.pairs, 1)

    def _checked_blocks(self) -> Iterator[tuple[int, Edges]]:
        """A bound from one pass and a matching from another must be about the same costs."""
        graph, digest, gains = self.placed.graph, 0, WeightFacts()
        for pairs, edges in graph.every_edge():
            if graph.costs:
                digest = (digest + _digest(edges)) % 2**63
                gains = gains if self.method.passes else gains.with_weights(edges.weight)
            yield pairs, edges
        if graph.costs and not self.method.passes:
            self.digest = digest
            self.intake.learn(gains)
        elif graph.costs and digest != self.digest:
            raise LogChangedError(
                "the cost function gave other costs than in the first pass: they must never change"
            )

    def has_same_costs(self) -> bool:
        """Whether a function still gives the costs that this resumed run is about."""
        try:
            for _ in self._checked_blocks() if self.placed.graph.costs else ():
                pass
        except LogChangedError:
            return False
        required = self.intake.required  # no block need hold these pairs
        return not self.placed.graph.costs or np.array_equal(self.placed.costs_of(required), -required.weight)


def _start(run: Run, points: Points, rules: Rules) -> PointPasses:
    """Go on from the snapshot, unless the tables or the costs have changed."""
    spans, tallies = [span for span, _ in points.range], {span.part: tally for span, tally in points.range}

    def passes_of(intake: Intake) -> PointPasses:
        placed = PlacedRows(points, intake)
        return PointPasses(intake, _method(run, placed, intake), spans, tallies, placed=placed)

    def restore(values: dict[str, Any], arrays: Arrays) -> PointPasses | None:
        if unpack_range(values["range"]) != (spans, tallies):
            run.observer.note("the tables have changed since the last run: pairing them afresh")
            return None
        intake = Intake(rules)
        intake.restore(values["intake"], arrays)
        passes = passes_of(intake)
        passes.method.restore(intake.vertices, values["method"], arrays)
        require_form(values["costs"], 0, "costs")
        passes.digest = values["costs"]
        passes.require_coherent()
        return passes

    passes = run.checkpoints.load(restore, run.observer) if run.checkpoints else None
    if passes and not passes.has_same_costs():
        run.observer.note("the costs have changed since the last run: pairing the rows afresh")
    elif passes:
        run.resume(passes, "the tables are unchanged")
        return passes
    return passes_of(Intake(rules))


def _method(run: Run, placed: PlacedRows, intake: Intake) -> Method:
    """A few pairs, and those of a function, are all looked at, as a log's are."""
    task = run.worker.task(run.request.problem, run.request.target, True, run.request.exact_records)
    if placed.graph.costs or placed.graph.pairs <= min(EXACT_RECORDS, task.max_edges or EXACT_RECORDS):
        return Constrained(task)
    return Pairing(task, placed.graph, intake.vertices)


def _digest(edges: Edges) -> int:
    return Batch(Ids.from_integers(edges.u), Ids.from_integers(edges.v), edges.weight, 0).digest


def _pairs(points: Points) -> int:
    """How many pairs of rows share a group and lie on opposite sides."""
    sides = np.split(points.group, [len(points.ids[0])])
    left, right = (np.bincount(side, minlength=points.group.max() + 1) for side in sides)
    return int(left @ right if points.bipartite else left @ (left - 1) // 2)
