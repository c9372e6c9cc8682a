"""What a solve of a log and a pairing of points share: their setting, the loop over passes, and the end."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, replace
from typing import Any

from consumers.errors import InputError
from consumers.log import Traits
from consumers.threads import using_cores
from pipeline import results
from pipeline.monitoring.status import Observer, Status
from pipeline.passes.advance import Passes
from pipeline.passes.checkpoint import Checkpoints, identity, state_errors
from pipeline.passes.figures import figures_of
from pipeline.passes.report import count_notes, doubts
from pipeline.passes.worker import Worker
from pipeline.reading.capacities import read_capacities
from pipeline.reading.pair_lists import read_pair_lists
from pipeline.reading.rules import Rules
from pipeline.requests import SolveRequest
from pipeline.results.answer import Answer
from pipeline.solver.method import Outcome
from state.store import StateFolder

_ALWAYS_SAVED_PASSES = 16  # after these, snapshots may take a tenth of the time


@asynccontextmanager
async def running(request: SolveRequest, observer: Observer) -> AsyncIterator["Run"]:
    """Takes the state folder and starts the clock. Cancelling stops it promptly, and keeps the snapshot."""
    started, status = time.monotonic(), Status()
    observer.started(status)
    with state_errors(), using_cores(request.threads):
        async with AsyncExitStack() as stack:
            for line in results.check_writable(request.out) if request.out else ():
                observer.warn(line)
            folder = stack.enter_context(StateFolder(request.state)) if request.state else None
            yield Run(request, observer, status, started, folder, Worker(), stack)
            status.phase = "done"


@dataclass
class Run:
    """`prepare` comes first, once the source has said what it is."""

    request: SolveRequest
    observer: Observer
    status: Status
    started: float  # by the monotonic clock
    folder: StateFolder | None
    worker: Worker
    cleanup: AsyncExitStack
    checkpoints: Checkpoints | None = None

    async def prepare(self, source: str, traits: Traits, digests: dict[str, str]) -> Rules:
        """Start the worker, and read the capacities and the lists of pairs. `digests` name further inputs."""
        request, observer = self.request, self.observer
        await self.cleanup.enter_async_context(self.worker)
        if request.time_limit:
            left = request.time_limit - (time.monotonic() - self.started)
            self.cleanup.callback(
                asyncio.get_running_loop().call_later(left, self.worker.stop_kernels).cancel
            )
        capacities = await self.worker(read_capacities, request.problem, request.capacities)
        for line in capacities.warnings:
            observer.warn_of_reading(line)
        problem = replace(request.problem, listed_minimums=capacities.lists_minimums)
        self.request = replace(request, problem=problem)
        lists = await read_pair_lists(problem, request.require, request.forbid, observer, traits.detected)
        rules = Rules(problem, capacities, lists)
        if self.folder:
            this_run = identity(source, self.request, rules.digests | digests, traits.cluster)
            self.checkpoints = Checkpoints(self.folder, this_run, self.status)
        return rules

    def resume(self, passes: Passes, unchanged: str) -> None:
        """Tell the user that the run goes on from a snapshot."""
        self.status.pass_number = passes.method.passes
        passes.show(self.status)
        resuming = f"resuming after pass {passes.method.passes}"
        self.observer.note(f"{unchanged} since the last run" if passes.done else resuming)

    async def loop(
        self,
        passes: Passes,
        advance: Callable[[], Awaitable[Outcome | None]],
        more: Callable[[], dict[str, Any]] = dict,
    ) -> None:
        """Make passes until the method or a limit ends them. `more` gives further values to save."""
        method, limit, halt = passes.method, self.request.max_passes or math.inf, self.worker.halt
        while not passes.done and method.passes < limit and not (halt[0] and method.passes):
            outcome = await advance()
            if outcome is None:
                break
            for note in outcome.notes:
                self.observer.note(note)
            # A halted step is not the step that an undisturbed run takes, so no run may go on from it.
            if not halt[0] and (passes.done or method.passes >= limit or self._due()):
                await self.save(passes, more())
            if math.isinf(method.weight):
                break
            self.observer.pass_ended(self.status)
        if math.isinf(method.weight) or (math.isinf(method.bound) and not self.request.problem.signed):
            what = "the weights add" if math.isinf(method.weight) else "the bound so far adds"
            raise InputError(f"{what} up to more than a 64-bit float can hold: scale the weights down")
        if passes.intake.rules.fixed.pairs and math.isinf(figures_of(passes.intake, method).weight):
            raise InputError(
                "the weights add up to more than a 64-bit float can hold: scale the weights down"
            )

    def _due(self) -> bool:
        overdue = time.time() - self.status.snapshot_timestamp > 10 * self.status.snapshot_seconds
        return self.status.passes <= _ALWAYS_SAVED_PASSES or overdue

    async def save(self, passes: Passes, more: dict[str, Any]) -> None:
        """Store a snapshot, if the run keeps any."""
        if self.checkpoints:
            self.status.phase = "saving"
            values, arrays = await self.worker(passes.export)
            await self.worker(self.checkpoints.save, values | more, arrays)

    async def finish(self, passes: Passes, traits: Traits, answer: Answer) -> None:
        """Give the last warnings, and write the result."""
        for line in doubts(passes, traits):
            self.observer.warn_of_reading(line)
        for line in count_notes(passes, answer.summary.unknown_capacity_ids):
            self.observer.warn(line)
        for line in passes.intake.rules.fixed.notes():
            self.observer.note(line)
        if self.request.out:
            await self.worker(results.write_result, self.request.out, answer, self.request.format)
