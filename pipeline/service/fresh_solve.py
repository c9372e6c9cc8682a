"""Solves a frozen view of the history afresh, on a thread of its own, while the service goes on."""

import asyncio
from dataclasses import dataclass, replace

from consumers.batch import Batch
from consumers.history.store import Changes
from consumers.history.view import View
from consumers.log import Span
from pipeline.monitoring.status import Status
from pipeline.passes.advance import Passes
from pipeline.passes.worker import Worker
from pipeline.problem import MIN_EPSILON
from pipeline.reading.feed import Sink, feed
from pipeline.reading.intake import Intake
from pipeline.reading.rules import Rules
from pipeline.service.current import Current, numbered
from pipeline.service.fixing import Claims, NumberedOverrides
from pipeline.service.live_intake import FreeIntake, LiveIntake
from pipeline.service.served import Pairs
from pipeline.solver.graph import PairSet, among, distinct, keys_of, renumbered
from pipeline.solver.live.adoption import Adoption
from pipeline.solver.live.free_part import FreePart
from pipeline.solver.method import Task, Vertices, inverse
from pipeline.solver.reprice.constrained import Constrained
from pipeline.solver.reprice.method import Reprice
from state.edges import Edges, Matching


@dataclass
class _ClaimsSink(Sink):
    """Learns every vertex, and keeps the records of the claimed pairs."""

    intake: LiveIntake
    wanted: PairSet
    found: Edges

    stamped = True

    def take(self, part: str, batch: Batch) -> None:
        self.intake.edges(batch)
        edges = self.intake.allowed(batch)
        if (own := among(edges, *self.wanted)).any():
            self.found = distinct([self.found, edges.take(own)], self.intake.table.size)


@dataclass
class _AdoptionSink(Sink):
    intake: Intake
    adoption: Adoption

    stamped = True

    def take(self, part: str, batch: Batch) -> None:
        self.adoption.scan(self.intake.edges(batch))


class FreshSolve:
    """`job` gives a live solver with half of epsilon to spare, and why it fell short, if it did.

    It solves the free part alone, and then adopts the edges of the whole graph.
    """

    def __init__(self, view: View, task: Task, rules: Rules, earlier: Pairs | None, held: Pairs) -> None:
        """`earlier` are pairs to prefer, and `held` the holds in force, the oldest first."""
        self.figures = Status()
        self.missed: list[Changes] = []  # since the view was taken
        self.job = asyncio.create_task(self._solve(view, task, rules, earlier, held))

    async def _solve(
        self, view: View, task: Task, rules: Rules, earlier: Pairs | None, held: Pairs
    ) -> tuple[Current, str | None]:
        intake, spans = Intake(rules), await view.pin()
        try:
            async with Worker() as worker:
                free_task, full = task, None
                if view.overrides.locks or view.overrides.capacities or len(held.u):
                    free, full = await _free_part(view, spans, task, rules, held, worker)
                    intake, free_task = free, free.part.task
                kind = Constrained if task.signed else Reprice
                method = kind(
                    replace(free_task, halt=worker.halt, epsilon=max(task.epsilon / 2, MIN_EPSILON))
                )
                passes = Passes(intake, method, spans, {})
                while not method.done:
                    await passes.advance(view, worker, self.figures)
                live = await worker(LiveIntake.after, intake)
                live.learning = True  # of the weights at vertices without room
                adoption = await worker(Adoption, task, method, await worker(numbered, earlier, live), full)
                stop_reason = method.stop_reason
                del passes, method, intake  # the pool is about to retain as many edges as they do
                await feed(view, spans, _AdoptionSink(live, adoption), thread=worker)
                return await worker(Current, live, await worker(adoption.finish)), stop_reason
        finally:
            await view.close()


async def _free_part(
    view: View, spans: list[Span], task: Task, rules: Rules, held: Pairs, worker: Worker
) -> tuple[FreeIntake, tuple[Vertices, Matching]]:
    """One pass finds which holds have a live edge. Also gives the full capacities, and the fixed pairs."""
    intake, overrides = LiveIntake(rules), await worker(NumberedOverrides, view.overrides, rules)
    claimed = (await worker(Claims, intake, overrides, held)).pairs.edges
    wanted = PairSet.of(keys_of(claimed.u, claimed.v), intake.table.size)
    sink = _ClaimsSink(intake, wanted, Edges.empty(replace(task, stamped=True).tags))
    await feed(view, spans, sink, thread=worker)

    def restrict() -> tuple[FreeIntake, tuple[Vertices, Matching]]:
        live = distinct([renumbered(sink.found, inverse(intake.settle()))], intake.table.size)
        claims, free = Claims(intake, overrides, held), FreeIntake.after(intake)
        fixed = claims.grant(live, task.edge_capacity).pairs
        free.part = FreePart(task, claims.vertices, fixed)
        return free, (claims.vertices, fixed)

    return await worker(restrict)
