"""Solves a frozen view of the history afresh, on a thread of its own, while the service goes on."""

from contextlib import aclosing
from dataclasses import replace

from consumers.batch import Batch
from consumers.log import Log
from pipeline.monitoring.status import Observer, Status
from pipeline.options import MIN_EPSILON
from pipeline.passes.passes import Passes
from pipeline.passes.worker import Worker
from pipeline.reading.capacities import VertexCapacities
from pipeline.reading.intake import Intake
from pipeline.reading.replay import replay
from pipeline.service.current import Current, numbered
from pipeline.service.served import Pairs
from pipeline.solver.live.adoption import Adoption
from pipeline.solver.method import Task
from pipeline.solver.reprice.method import Reprice


async def solve_view(
    view: Log, task: Task, capacities: VertexCapacities, earlier: Pairs | None, status: Status
) -> tuple[Current, str | None]:
    """A live solver for the view, with half of epsilon to spare, and why it fell short, if it did."""
    intake = Intake(task.bipartite, capacities)
    async with Worker() as worker:
        replay_task = replace(task, halt=worker.halt, epsilon=max(task.epsilon / 2, MIN_EPSILON))
        method = Reprice(replay_task)
        passes = Passes(view, intake, method, worker, Observer(), skip_bad=True)
        spans = passes.spans = await view.pin()
        while not method.done:
            await passes.advance(status)
        await worker(capacities.count_unknown, intake.table.names)  # raises for an ambiguous id
        adoption = await worker(Adoption, task, method, await worker(numbered, earlier, intake))
        stuck = method.stop_reason
        del passes, method  # the pool is about to hold as many edges as they do

        def adopt(batch: Batch) -> None:
            adoption.scan(intake.edges(batch))

        async with aclosing(replay(view, spans, ordered=False, stamped=True)) as batches:
            async for _, batch in batches:
                await worker(adopt, batch)
        return Current(intake, await worker(adoption.finish)), stuck
