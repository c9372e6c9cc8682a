"""Carries out the policy's actions. Solver and history are touched only on the worker's thread."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from consumers.errors import InputError, LogChangedError, UnexpectedChangeError
from consumers.log import Span, Traits
from pipeline.monitoring.status import Figures, Observer, Status
from pipeline.passes.checkpoint import Checkpoints
from pipeline.passes.worker import Worker
from pipeline.requests import ServeRequest
from pipeline.results.summary import plain_values
from pipeline.service.current import Current
from pipeline.service.follower import Follower
from pipeline.service.fresh_solve import FreshSolve
from pipeline.service.holds import Holds
from pipeline.service.policy import Action, Attempt, Facts, next_action, wake_time
from pipeline.service.served import Frozen, Pairs
from pipeline.service.settings import Settings
from pipeline.service.stored import Stored
from state.errors import DamagedError, DiskError

_READ_RECORDS = 500_000  # a result follows at least this often while catching up
_FREEZE_SECONDS = 1.0  # with results this far apart, each is frozen at once, so that no archive has to wait
_AHEAD_WARNING_SECONDS = 10.0
_HUGE_COST = ". If --unmatched-cost is far above the costs, lower it"


@dataclass
class Service:
    """What lasts from one history to the next."""

    request: ServeRequest
    traits: Traits
    settings: Settings
    holds: Holds
    checkpoints: Checkpoints
    worker: Worker
    # What must happen once the log has been caught up with, before the first result. Each step may return
    # the pairs that were last published.
    last_steps: list[Callable[[], Awaitable[Pairs | None]]]


class Driver:
    """Keeps the matching of one history current, until the log is replaced or the service stops."""

    def __init__(self, service: Service, follower: Follower, earlier: Pairs | None) -> None:
        self._service, self._request, self._worker = service, service.request, service.worker
        self._follower, self._history, self._holds = follower, follower.history, service.holds
        self._topics, self._status = follower.topics, follower.topics.status
        self._observer: Observer = follower.topics.observer
        self._facts = Facts(every=self._request.every)
        self._current: Current | None = None
        self._whole = False  # whether the solver exists, and is not halfway through a change
        self._applied = 0  # the records that it has been given
        self._preferred = earlier  # at the next settling
        self._fresh: FreshSolve | None = None
        self._frozen: Frozen | None = None
        self._ahead_warned = -math.inf

    async def run(self, stored: Stored | None) -> None:
        """Ends only by raising. A LogChangedError calls for a new history, and a new driver."""
        facts, steps = (
            self._facts,
            {
                Action.READ: self._read,
                Action.SETTLE: lambda: self._worker(self._settle),
                Action.PUBLISH: lambda: self._worker(self._publish),
                Action.FREEZE: self._hand_over_frozen,
                Action.RELOAD: lambda: self._worker(self._reload),
                Action.SOLVE_AFRESH: self._solve_afresh,
                Action.ADOPT: self._adopt,
                Action.SNAPSHOT: lambda: self._worker(self._snapshot),
                Action.WAIT: lambda: asyncio.sleep(wake_time(self._facts) - time.monotonic()),
            },
        )
        replaced = False
        try:
            resumed, stored = await self._resume(stored), None
            await self._start(resumed)
            while True:
                if self._fresh and facts.attempt:
                    facts.attempt.finished = self._fresh.job.done()
                facts.reload_wanted = self._service.settings.reload_wanted
                facts.archive_wanted, facts.frozen = bool(self._status.waiting), self._frozen is not None
                await steps[next_action(facts, time.monotonic())]()
        except asyncio.CancelledError:
            self._worker.stop_kernels()
            raise
        except (LogChangedError, UnexpectedChangeError):
            replaced = True  # a snapshot would tie the old log's records to the new one's marks
            raise
        finally:
            if self._fresh:
                self._fresh.job.cancel()
                await asyncio.gather(self._fresh.job, return_exceptions=True)
            self._status.replaying = False
            if not replaced:
                with suppress(LogChangedError):  # a damaged history must not turn a stop into a rebuild
                    await self._worker(self._snapshot)

    async def _resume(self, stored: Stored | None) -> bool:
        """Take the snapshot's solver and history, if the log goes on from them. Otherwise, only its pairs."""
        if stored is None:
            return False
        self._preferred = self._preferred or stored.current.pairs()
        if stored.history is None:
            self._observer.note("resuming from the snapshot")
            self._observer.note("the snapshot has no history: rebuilding that from the log")
            return False
        if not await self._topics.retry(lambda: self._topics.log.resume(stored.marks, stored.spans)):
            self._observer.note("the log no longer holds the snapshot's records: solving it afresh")
            return False
        try:
            await self._worker(self._history.reopen, *stored.history)
        except DamagedError as error:
            self._observer.warn(f"the history cannot be opened, so it is rebuilt from the log: {error}")
            return False
        self._observer.note("resuming from the snapshot")
        self._follower.resume(stored.spans, stored.tallies, stored.records)
        self._current, self._applied, self._status.ahead = stored.current, stored.records, self._history.ahead
        await self._worker(self._history.track)
        return True

    async def _start(self, resumed: bool) -> None:
        """Get a solver if there is none, catch up with the log, and serve it as it is."""
        if not resumed:
            await self._read_to(await self._topics.pin())
            await self._worker(self._history.track)
            await self._solve_afresh()
            await self._adopt()
        await self._catch_up()
        steps = self._service.last_steps
        while steps:
            if published := await steps[0]():
                self._preferred = published
                await self._worker(self._holds.adopt, published, time.time())
                self._facts.revision += bool(self._holds.seconds)  # the free part may need a fresh solve
            del steps[0]
            await self._catch_up()
        await self._worker(self._publish, False)
        self._status.problem = None
        self._observer.note(f"serving {len(self._solver.pairs().u):,} pairs")

    async def _catch_up(self) -> None:
        pinned = await self._topics.pin()
        while not await self._read_to(pinned, _READ_RECORDS):
            await self._worker(self._apply)
        if self._facts.outdated or self._preferred:
            await self._worker(self._settle)

    @property
    def _solver(self) -> Current:
        assert self._current is not None
        return self._current

    @property
    def _has_costs(self) -> bool:
        return self._request.problem.unmatched_cost is not None

    async def _read_to(self, pinned: list[Span], most: float = math.inf) -> bool:
        facts, follower = self._facts, self._follower
        facts.caught_up = await follower.read_to(pinned, self._worker, most)
        facts.unsaved |= facts.spans != follower.spans
        facts.spans, facts.records = follower.spans, follower.records
        await self._worker(self._tick)
        return facts.caught_up

    def _tick(self) -> None:
        follower, now = self._follower, time.time()
        expired, follower.expired = self._history.tick(now) or follower.expired, False
        if expired or (now >= self._holds.next_release and not self._facts.outdated):
            self._facts.revision += 1
        if self._history.ahead > self._status.ahead and now >= self._ahead_warned + _AHEAD_WARNING_SECONDS:
            self._ahead_warned = now
            self._observer.warn(
                f"records dated ahead of the clock: {self._history.ahead:,} so far. "
                "They end no other offer; check the clocks of the producers"
            )
        self._status.ahead = self._history.ahead

    async def _read(self) -> None:
        self._facts.read_began = time.monotonic()
        await self._read_to(await self._topics.pin(), _READ_RECORDS)
        if self._facts.records - self._applied >= _READ_RECORDS:  # no result may be due for a long time
            await self._worker(self._apply)
        self._status.problem = None
        self._show()

    def _apply(self) -> None:
        self._whole, changes = False, self._history.changes()
        if self._fresh:
            self._fresh.missed.append(changes)
        self._solver.apply(changes)
        self._whole, self._applied = True, self._follower.records

    def _settle(self) -> None:
        facts, current, preferred, self._preferred = self._facts, self._solver, self._preferred, None
        self._apply()
        self._whole = False
        current.settle(self._history, self._holds, time.time(), preferred)
        if math.isinf(current.figures.upper_bound):
            terms = "costs, with --unmatched-cost," if self._has_costs else "weights"
            raise InputError(f"the {terms} add up to more than a 64-bit float can hold: scale them down")
        facts.settled, facts.settled_revision = facts.spans, facts.revision
        facts.certified = current.solver.certified
        self._whole = facts.unpublished = facts.unsaved = True

    def _reload(self) -> None:
        settings, path = self._service.settings, self._request.problem.capacities
        settings.reload_wanted = False
        if path is None:
            self._observer.note("there is no --capacities file to read again")
            return
        try:
            rules = settings.read_again(self._observer)
            self._solver.use(rules)
        except InputError as error:
            self._status.reload_problem = str(error)
            self._observer.warn(f"{error}; the last good capacities stay")
            return
        settings.rules, self._status.reload_problem = rules, None
        self._facts.revision += 1
        self._observer.note(f"read {path} again")

    def _publish(self, following: bool = True) -> None:
        status, facts, now = self._status, self._facts, time.time()
        summary = {
            "result": status.results + 1,
            "records": facts.records,
            "skipped": self._follower.receipt.total.skipped,
            "replays": status.replays,
            "timestamp": now,
            "as_of": self._history.as_of,
            "problem": plain_values(self._request.problem),
            "read": plain_values(self._history.reading(self._request.read)),
            "sources": [self._topics.log.name],
            "range": [plain_values(span) for span in facts.spans],
        }
        served = self._solver.served(summary)
        self._holds.note(served.pairs, now)
        status.serve(served)
        status.delays.covered(time.time(), following)
        facts.unpublished, facts.published, self._frozen = False, time.monotonic(), None
        if facts.every >= _FREEZE_SECONDS:
            self._freeze()
        self._show()

    def _freeze(self) -> Frozen:
        """The history must not have changed since the served result, unless that is frozen already."""
        service, served = self._service, self._status.served
        if self._frozen is None:
            assert served is not None
            view = self._history.view(self._facts.spans, self._topics.log.name)
            request = replace(self._request, read=self._history.reading(self._request.read))
            tallies = dict(self._follower.receipt.tallies)
            self._frozen = Frozen(served, view, service.settings.rules, request, tallies, service.traits)
        return self._frozen

    async def _hand_over_frozen(self) -> None:
        frozen, waiting = await self._worker(self._freeze), self._status.waiting
        while waiting:
            if not (answer := waiting.pop()).done():
                answer.set_result(frozen)

    async def _solve_afresh(self) -> None:
        facts = self._facts
        if self._current:  # or the fresh solver would get these changes twice
            await self._worker(self._apply)
        view = await self._worker(self._history.view, facts.spans, self._topics.log.name)
        task = self._worker.task(self._request.problem, self._request.target)
        held = await self._worker(self._holds.in_force, time.time())
        self._fresh = FreshSolve(
            view, task, self._service.settings.rules, self._preferred or self._status.pairs, held
        )
        facts.attempt = Attempt(facts.spans, facts.records, time.monotonic(), revision=facts.revision)
        self._status.replaying = True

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
        await self._worker(current.use_accepted, self._service.settings.rules)
        for changes in fresh.missed:
            await self._worker(current.apply, changes)
        self._current, self._fresh, self._facts.settled = current, None, None
        self._preferred = self._preferred or status.pairs
        status.replaying = False
        status.replays += 1
        status.figures.passes += fresh.figures.passes
        status.figures.edges_read += fresh.figures.edges_read

    def _snapshot(self) -> None:
        """A failure costs only time at the next start, so it is reported and the service goes on."""
        facts, follower = self._facts, self._follower
        if facts.unsaved and self._whole and follower.exact:
            facts.unsaved, facts.snapshot_began = False, time.monotonic()
            self._apply()
            read = follower.spans, dict(follower.receipt.tallies), follower.records, self._topics.log.marks()
            try:
                self._service.checkpoints.save(*Stored(self._solver, *read, self._history.commit()).export())
                self._history.committed()
            except DiskError as error:
                self._observer.warn(str(error))
            facts.snapshot_seconds = time.monotonic() - facts.snapshot_began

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
