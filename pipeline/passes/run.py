"""One solve, from opening the log to writing the result."""

import math
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from consumers.errors import InputError
from consumers.log import Log
from pipeline import results
from pipeline.monitoring.status import Observer, Status
from pipeline.options import Options
from pipeline.passes import checkpoint
from pipeline.passes.passes import Passes
from pipeline.passes.report import answer_of
from pipeline.passes.worker import Worker
from pipeline.ray.options import needs_one_machine
from pipeline.ray.start import cluster_for
from pipeline.reading.capacities import VertexCapacities
from pipeline.reading.intake import Intake
from pipeline.reading.old_spool import Spool
from pipeline.reading.replay import RemovalError
from pipeline.results.answer import Answer
from pipeline.solver import methods
from pipeline.solver.method import Task, UnsupportedError
from state.edges import UNLIMITED
from state.store import StateFolder

if TYPE_CHECKING:
    from pipeline.ray.driver import RayCluster

_ALWAYS_SAVED_PASSES = 16  # after these, snapshots may take a tenth of the time


async def run(log: Log, options: Options, observer: Observer) -> Answer:
    """Solve a log that is not yet open. Cancelling stops it promptly, and keeps the last snapshot."""
    started = time.monotonic()
    status = Status()
    observer.started(status)
    with checkpoint.state_errors(), _refusals(options.method):
        async with AsyncExitStack() as stack:
            if options.out:
                results.check_writable(options.out)
            folder = stack.enter_context(StateFolder(options.state)) if options.state else None
            stack.push_async_callback(log.close)
            traits = await log.open()
            observer.opened(traits)
            problem = replace(options.problem, bipartite=options.problem.bipartite or traits.bipartite)
            worker = await stack.enter_async_context(Worker())
            if options.time_limit:
                left = options.time_limit - (time.monotonic() - started)
                stack.callback(worker.stop_after(left).cancel)
            options = replace(options, problem=problem)
            cluster = await stack.enter_async_context(cluster_for(options.cluster, log, observer))
            solve = _Solve(log, options, traits.weighted, observer, status, worker, folder, cluster)
            stack.push_async_callback(solve.spool.close)
            await solve.start()
            stopped = await solve.finish()
            answer = await worker(
                answer_of,
                solve.passes,
                solve.options,
                solve.capacities,
                traits,
                solve.resumed,
                stopped,
                started,
            )
            for line in answer.summary.notes[len(traits.detected) + len(traits.warnings) :]:
                observer.warn(line)
            if options.out:
                await worker(results.write_result, options.out, answer, options.format)
            status.phase = "done"
            return answer


@contextmanager
def _refusals(method: str) -> Iterator[None]:
    try:
        yield
    except UnsupportedError as error:
        raise InputError(
            f"--method {method} cannot solve this problem: {error}. "
            "Leave out --method to use the default, reprice"
        ) from None


def task_of(options: Options, worker: Worker, weighted: bool = True) -> Task:
    """The options as a method may know them."""
    problem = options.problem
    by_column = problem.edge_capacity == "column"
    number = problem.edge_capacity if isinstance(problem.edge_capacity, int) else UNLIMITED
    return Task(
        bipartite=problem.bipartite,
        epsilon=options.epsilon,
        capacitated=problem.capacitated,
        edge_capacity=None if by_column else number,
        max_edges=options.max_edges,
        weighted=weighted,
        paper_schedule=options.schedule == "paper",
        estimate=options.estimate,
        halt=worker.halt,
    )


class _Solve:
    """Decides where a run starts, when it saves, and when it stops."""

    def __init__(
        self,
        log: Log,
        options: Options,
        weighted: bool,
        observer: Observer,
        status: Status,
        worker: Worker,
        folder: StateFolder | None,
        cluster: "RayCluster | None",
    ) -> None:
        self.options, self.resumed, self._weighted = options, 0, weighted
        self._log, self._observer, self._status = log, observer, status
        self._worker, self._folder, self._cluster = worker, folder, cluster
        self.capacities = VertexCapacities(options.problem)
        self._identity = checkpoint.identity(log.name, options, self.capacities.digest)
        self._skip_bad = options.on_bad == "skip"
        self.spool = Spool(
            log,
            options.read,
            bipartite=options.problem.bipartite,
            folder=options.state,
            skip_bad=self._skip_bad,
        )
        self.passes = self._fresh()

    def _fresh(self) -> Passes:
        intake = Intake(self.options.problem.bipartite, self.capacities)
        method = methods.create(self.options.method, task_of(self.options, self._worker, self._weighted))
        passes = Passes(self._log, intake, method, self._worker, self._observer, self._skip_bad, self.spool)
        passes.cluster = self._cluster
        if self.options.spool and not self.spool.on:
            from pipeline.reading.edge_copy import EdgeCopy

            passes.copy = EdgeCopy(self.options.state, method.task.tags)
        return passes

    async def start(self) -> None:
        """Go on from the snapshot, unless it is of a finished run whose log has moved on."""
        if self._folder and (snapshot := await self._worker(self._folder.load)):
            if snapshot.warning:
                self._observer.warn(snapshot.warning)
            with checkpoint.restoring(self._folder.path):
                checkpoint.require_same_run(self._folder.path, snapshot.meta["identity"], self._identity)
                await self._worker(self.passes.restore, snapshot.meta, snapshot.arrays)
                self.spool.on |= snapshot.meta.get("removals", False)
            if self.spool.on and self._cluster:
                raise needs_one_machine(f"the run in {self._folder.path} met removals, so it")
            finished = self.passes.method.done
            if not finished or await self.passes.unchanged(self._status):
                self.resumed = self._status.pass_number = self.passes.method.passes
                self._status.bad_records = sum(tally.skipped for tally in self.passes.tallies.values())
                self.passes.show(self._status)
                self._observer.note(
                    "the log is unchanged since the last run"
                    if finished
                    else f"resuming after pass {self.resumed}"
                )
                return
            self._observer.note("the log has changed since the last run: solving it afresh")
            self.passes = self._fresh()
        self.passes.spans = await self._log.pin()

    async def finish(self) -> str | None:
        """Run passes. Returns why they ended short of the target, if they did."""
        try:
            return await self._run_passes()
        except RemovalError as removal:
            if self.passes.method.passes:
                raise
            self._observer.note(removal.note)
        spans, named_bad = self.passes.spans, self.passes.named_bad
        self.spool.on, self._status.bad_records = True, 0
        self.passes = self._fresh()
        self.passes.spans, self.passes.named_bad = spans, named_bad
        return await self._run_passes()

    async def _run_passes(self) -> str | None:
        method, limit = self.passes.method, self.options.max_passes or math.inf
        while not method.done and method.passes < limit and not (self._worker.halt[0] and method.passes):
            if not await self.passes.advance(self._status):
                break
            if method.passes == 1:
                self.capacities.count_unknown(self.passes.intake.table.names)  # raises for an ambiguous id
            # A halted step is not the step that an undisturbed run takes, so no run may go on from it.
            if self._folder and not self._worker.halt[0] and (method.done or self._worth_saving(limit)):
                await self._worker(self._save, self._folder)
            if math.isinf(method.weight):
                break
            self._observer.pass_ended(self._status)
        if math.isinf(method.bound) or math.isinf(method.weight):
            what = "the weights add" if math.isinf(method.weight) else "the bound so far adds"
            raise InputError(f"{what} up to more than a 64-bit float can hold: scale the weights down")
        if method.certified:
            return None
        if method.stop_reason:
            return method.stop_reason
        if method.passes >= limit:
            return f"stopped after pass {method.passes}: raise --max-passes"
        return f"stopped after {self.options.time_limit:g} seconds: raise --time-limit"

    def _worth_saving(self, limit: float) -> bool:
        passes, status = self.passes.method.passes, self._status
        overdue = time.time() - status.snapshot_timestamp > 10 * status.snapshot_seconds
        return passes <= _ALWAYS_SAVED_PASSES or passes >= limit or overdue

    def _save(self, folder: StateFolder) -> None:
        self._status.phase, began = "saving", time.monotonic()
        values, arrays = self.passes.export()
        folder.save({"identity": self._identity, "removals": self.spool.has_removals} | values, arrays)
        self._status.snapshot_seconds, self._status.snapshot_timestamp = time.monotonic() - began, time.time()
