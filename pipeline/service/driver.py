"""Carries out the policy's actions. Solver and history are touched only on the worker's thread."""

import asyncio
import math
import time
from typing import Any, NamedTuple

from consumers.errors import InputError
from consumers.log import Span, Tally
from pipeline.monitoring.status import Figures, Observer, Status
from pipeline.passes.checkpoint import Checkpoints, pack_range, unpack_range
from pipeline.passes.worker import Worker
from pipeline.reading.intake import Intake
from pipeline.reading.rules import Rules
from pipeline.requests import ServeRequest
from pipeline.results.summary import plain_values
from pipeline.service.current import Current
from pipeline.service.follower import Follower
from pipeline.service.fresh_solve import FreshSolve
from pipeline.service.policy import Action, Attempt, Facts, next_action, next_read
from pipeline.service.served import Pairs
from pipeline.solver.method import Task
from state.arrays import Arrays, require_form
from state.errors import DiskError

_READ_RECORDS = 500_000  # a result follows at least this often while catching up
_HUGE_COST = ". If --unmatched-cost is far above the costs, lower it"


class Stored(NamedTuple):
    """What a snapshot of the service holds: a solver, and the range that it is settled on."""

    current: Current
    spans: list[Span]
    tallies: dict[str, Tally]
    records: int

    @classmethod
    def restore(cls, task: Task, rules: Rules, values: dict[str, Any], arrays: Arrays) -> "Stored":
        """From what `export` gave."""
        require_form(values["records"], 0, "records")
        current = Current.restore(Intake(rules), task, values["intake"], arrays)
        return cls(current, *unpack_range(values["range"]), values["records"])

    def export(self) -> tuple[dict[str, Any], Arrays]:
        """The contents of a snapshot."""
        intake, arrays = self.current.export()
        return {
            "range": pack_range(self.spans, self.tallies),
            "records": self.records,
            "intake": intake,
        }, arrays


class Driver:
    """Keeps the matching of one history current, until the log is replaced or the service stops."""

    def __init__(
        self,
        request: ServeRequest,
        rules: Rules,
        checkpoints: Checkpoints,
        worker: Worker,
        follower: Follower,
        stored: Stored | None,
        earlier: Pairs | None,
    ) -> None:
        self._request, self._rules, self._checkpoints = request, rules, checkpoints
        self._worker, self._follower, self._history = worker, follower, follower.history
        self._topics, self._status = follower.topics, follower.topics.status
        self._observer: Observer = follower.topics.observer
        self._facts = Facts()
        self._stored = stored  # once it serves: what the next snapshot holds; None while the solver changes
        self._current = stored.current if stored else None
        self._preferred = earlier or (stored.current.pairs() if stored else None)  # at the next settling
        self._fresh: FreshSolve | None = None

    async def run(self, pinned: list[Span]) -> None:
        """Ends only by raising. A LogChangedError calls for a new history, and a new driver."""
        steps = {
            Action.READ: self._read,
            Action.SETTLE: lambda: self._worker(self._settle),
            Action.PUBLISH: lambda: self._worker(self._publish),
            Action.SOLVE_AFRESH: self._solve_afresh,
            Action.ADOPT: self._adopt,
            Action.SNAPSHOT: lambda: self._worker(self._snapshot),
            Action.WAIT: lambda: asyncio.sleep(next_read(self._facts) - time.monotonic()),
        }
        try:
            await self._start(pinned)
            while True:
                if self._fresh and self._facts.attempt:
                    self._facts.attempt.finished = self._fresh.job.done()
                await steps[next_action(self._facts, time.monotonic())]()
        except asyncio.CancelledError:
            self._worker.stop_kernels()
            raise
        finally:
            if self._fresh:
                self._fresh.job.cancel()
                await asyncio.gather(self._fresh.job, return_exceptions=True)
            self._status.replaying = False
            await self._worker(self._snapshot)

    async def _start(self, pinned: list[Span]) -> None:
        """Get a solver, from the snapshot if the log still holds its range, and serve the log as it is."""
        if self._stored and await self._holds(self._stored, pinned):
            self._observer.note("resuming from the snapshot")
            await self._worker(self._history.track)
        else:
            if self._stored:
                self._observer.note("the log no longer holds the snapshot's records: solving it afresh")
            self._stored = self._current = None
            await self._read_to(pinned)
            await self._worker(self._history.track)
            await self._solve_afresh()
            await self._adopt()
        pinned = await self._topics.pin()
        while not await self._read_to(pinned, _READ_RECORDS):
            await self._worker(self._apply)
        await self._worker(self._settle)
        await self._worker(self._publish)
        self._status.problem = None
        self._observer.note(f"serving {self._solver.solver.matching.edges.size:,} pairs")

    async def _holds(self, stored: Stored, pinned: list[Span]) -> bool:
        now = {span.part: span for span in pinned}
        for span in stored.spans:
            if span.part not in now or now[span.part].start != span.start or now[span.part].end < span.end:
                return False
        await self._read_to(stored.spans)
        return (self._follower.receipt.tallies, self._follower.records) == (stored.tallies, stored.records)

    @property
    def _solver(self) -> Current:
        assert self._current is not None
        return self._current

    @property
    def _has_costs(self) -> bool:
        return self._request.problem.unmatched_cost is not None

    async def _read_to(self, pinned: list[Span], most: float = math.inf) -> bool:
        facts = self._facts
        facts.caught_up = await self._follower.read_to(pinned, self._worker, most)
        facts.spans, facts.records = self._follower.spans, self._follower.records
        return facts.caught_up

    async def _read(self) -> None:
        self._facts.read_began = time.monotonic()
        await self._read_to(await self._topics.pin(), _READ_RECORDS)
        self._status.problem = None
        self._show()

    def _apply(self) -> None:
        self._stored, changes = None, self._history.changes()
        if self._fresh:
            self._fresh.missed.append(changes)
        self._solver.apply(changes)

    def _settle(self) -> None:
        facts, current, preferred, self._preferred = self._facts, self._solver, self._preferred, None
        self._apply()
        current.settle(self._history, preferred)
        if math.isinf(current.figures.upper_bound):
            terms = "costs, with --unmatched-cost," if self._has_costs else "weights"
            raise InputError(f"the {terms} add up to more than a 64-bit float can hold: scale them down")
        self._stored = Stored(current, facts.spans, dict(self._follower.receipt.tallies), facts.records)
        facts.settled, facts.certified = facts.spans, current.solver.certified
        facts.unpublished = facts.unsaved = True

    def _publish(self) -> None:
        status, facts = self._status, self._facts
        summary = {
            "result": status.results + 1,
            "records": facts.records,
            "skipped": self._follower.receipt.total.skipped,
            "replays": status.replays,
            "timestamp": time.time(),
            "problem": plain_values(self._request.problem),
            "read": plain_values(self._request.read),
            "sources": [self._topics.log.name],
            "range": [plain_values(span) for span in facts.spans],
        }
        status.serve(self._solver.served(summary))
        facts.unpublished = False
        self._show()

    async def _solve_afresh(self) -> None:
        facts = self._facts
        view = await self._worker(self._history.view, facts.spans, self._topics.log.name)
        task = self._worker.task(self._request.problem, self._request.target)
        self._fresh = FreshSolve(view, task, self._rules, self._preferred or self._status.pairs)
        facts.attempt, self._status.replaying = Attempt(facts.spans, facts.records, time.monotonic()), True

    async def _adopt(self) -> None:
        fresh, attempt, status = self._fresh, self._facts.attempt, self._status
        assert fresh and attempt
        while not (await asyncio.wait([fresh.job], timeout=1))[0]:
            self._show_pass(fresh.figures)
            await self._topics.pin()  # keeps the lag, and the broker's state, on show
        current, stop_reason = fresh.job.result()
        attempt.adopted, attempt.proved = time.monotonic(), current.solver.certified
        if not attempt.proved:
            reason = stop_reason or "a fresh solve did not prove epsilon: raise --max-edges or --epsilon"
            self._observer.warn(reason + _HUGE_COST * self._has_costs)
        for changes in fresh.missed:
            await self._worker(current.apply, changes)
        self._current, self._fresh, self._stored, self._facts.settled = current, None, None, None
        self._preferred = self._preferred or status.pairs
        status.replaying = False
        status.replays += 1
        status.figures.passes += fresh.figures.passes
        status.figures.edges_read += fresh.figures.edges_read

    def _snapshot(self) -> None:
        """A failure costs only time at the next start, so it is reported and the service goes on."""
        facts = self._facts
        if facts.unsaved and self._stored:
            facts.unsaved, facts.snapshot_began = False, time.monotonic()
            try:
                self._checkpoints.save(*self._stored.export())
            except DiskError as error:
                self._observer.warn(str(error))
            facts.snapshot_seconds = self._status.figures.snapshot_seconds

    def _show(self) -> None:
        figures, solver = self._status.figures, self._solver.solver
        fresh = self._fresh.figures if self._fresh else Status(phase="done")
        if served := self._status.served:
            figures.show(Figures._make(served.summary[key] for key in Figures._fields))
        figures.vertices, figures.bad_records = solver.vertices.size, self._follower.receipt.total.skipped
        figures.edges_held = solver.pool.size + fresh.edges_held
        figures.state_bytes = solver.nbytes + self._solver.intake.table.nbytes + fresh.state_bytes
        self._show_pass(fresh)

    def _show_pass(self, fresh: Status) -> None:
        figures = self._status.figures
        figures.phase, figures.pass_number = fresh.phase, fresh.pass_number
        figures.spans, figures.positions = fresh.spans, fresh.positions
