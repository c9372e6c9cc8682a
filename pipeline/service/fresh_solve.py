"""Solves a frozen view of the history afresh, on a thread of its own, while the service goes on."""

import asyncio
from dataclasses import dataclass, replace

from consumers.batch import Batch
from consumers.history.store import Changes
from consumers.history.view import View
from consumers.log import Log
from pipeline.monitoring.status import Status
from pipeline.passes.advance import Passes
from pipeline.passes.worker import Worker
from pipeline.problem import MIN_EPSILON
from pipeline.reading.feed import Sink, feed
from pipeline.reading.intake import Intake
from pipeline.reading.rules import Rules
from pipeline.service.current import Current, numbered
from pipeline.service.served import Pairs, Served
from pipeline.solver.live.adoption import Adoption
from pipeline.solver.method import Task
from pipeline.solver.reprice.constrained import Constrained
from pipeline.solver.reprice.method import Reprice


@dataclass
class _AdoptionSink(Sink):
    intake: Intake
    adoption: Adoption

    stamped = True

    def take(self, part: str, batch: Batch) -> None:
        self.adoption.scan(self.intake.edges(batch))


class FreshSolve:
    """`job` gives a live solver with half of epsilon to spare, and why it fell short, if it did."""

    def __init__(self, view: View, task: Task, rules: Rules, earlier: Served | Pairs | None) -> None:
        """`earlier` is the served result, whose evidence says what is held, or else pairs to prefer."""
        earlier = earlier.pairs if isinstance(earlier, Served) else earlier
        self.figures = Status()
        self.missed: list[Changes] = []  # since the view was taken
        self.job = asyncio.create_task(self._solve(view, task, rules, earlier))

    async def _solve(
        self, view: Log, task: Task, rules: Rules, earlier: Pairs | None
    ) -> tuple[Current, str | None]:
        intake, spans = Intake(rules), await view.pin()
        try:
            async with Worker() as worker:
                kind = Constrained if task.signed else Reprice
                method = kind(replace(task, halt=worker.halt, epsilon=max(task.epsilon / 2, MIN_EPSILON)))
                passes = Passes(intake, method, spans, {})
                while not method.done:
                    await passes.advance(view, worker, self.figures)
                adoption = await worker(Adoption, task, method, await worker(numbered, earlier, intake))
                stop_reason = method.stop_reason
                del passes, method  # the pool is about to retain as many edges as they do
                await feed(view, spans, _AdoptionSink(intake, adoption), thread=worker)
                return await worker(Current, intake, await worker(adoption.finish)), stop_reason
        finally:
            await view.close()
