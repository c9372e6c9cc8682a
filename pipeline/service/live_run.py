"""Reads a log whole, then keeps its matching current until the log is replaced or the service stops."""

import asyncio
import math
import time
from contextlib import closing
from dataclasses import asdict, dataclass, field

from consumers.errors import InputError
from consumers.history import History
from consumers.history.store import Changes
from consumers.log import Span
from pipeline.monitoring.status import Status
from pipeline.passes import checkpoint
from pipeline.passes.run import task_of
from pipeline.passes.worker import Worker
from pipeline.reading.intake import Intake
from pipeline.service.current import Current
from pipeline.service.difference import difference
from pipeline.service.follower import Follower
from pipeline.service.replay import solve_view
from pipeline.service.served import Pairs
from pipeline.service.surroundings import Surroundings
from state.store import Snapshot

TICK_SECONDS = 0.1  # between looks at an idle log
_TICK_RECORDS = 500_000  # a result follows at least this often while catching up
_BACKLOG_RECORDS = 4_000_000  # past this many during a replay, reading waits for it
_SNAPSHOT_SECONDS = 30.0


@dataclass
class _Replay:
    """A replay under way, and the changes that its solver will have missed."""

    task: "asyncio.Task[tuple[Current, str | None]]"
    records: int  # that the follower had read when it began
    began: float
    figures: Status
    missed: list[Changes] = field(default_factory=list)


class LiveRun:
    """Solver and history are touched only on the worker's thread, and only by `run`, one call at a time."""

    def __init__(self, around: Surroundings, snapshot: Snapshot | None, earlier: Pairs | None) -> None:
        self._around, self._status = around, around.status
        self._snapshot, self._earlier = snapshot, earlier
        self._worker = Worker()
        self._task = task_of(around.options, self._worker)
        self._replay: _Replay | None = None
        self._replayed: list[Span] | None = None  # the range of the last replay
        self._next_replay = self._next_snapshot = 0.0
        self._applied: list[list[object]] | None = None  # the range that the solver holds, when it is settled
        self._applied_records, self._unsaved = 0, False
        self._history: History
        self._follower: Follower
        self._current: Current

    async def run(self) -> None:
        """Ends only by raising. A LogChangedError calls for a new LiveRun."""
        around, options = self._around, self._around.options
        pinned = await around.pin()
        self._history = History(
            options.read,
            bipartite=self._task.bipartite,
            folder=around.folder.path,
            parts=[span.part for span in pinned],
        )
        self._follower = Follower(
            around.log,
            self._history,
            self._worker,
            self._status,
            around.observer,
            options.on_bad == "skip",
            around.dead_letters,
        )
        with closing(self._history):
            try:
                async with self._worker:
                    await self._start(pinned)
                    while True:
                        await self._tick()
            finally:
                if self._replay:
                    self._replay.task.cancel()
                    await asyncio.gather(self._replay.task, return_exceptions=True)
                self._status.replaying = False
                await asyncio.to_thread(self._save)

    async def _start(self, pinned: list[Span]) -> None:
        """Get a solver, from the snapshot if the log still holds its range, and serve the log as it is."""
        if not await self._restore(pinned):
            await self._read_to(pinned)
            await self._worker(self._history.track)
            await self._begin_replay()
            await self._end_replay()
        pinned = await self._around.pin()
        while not await self._read_to(pinned, _TICK_RECORDS):
            await self._worker(lambda: self._current.apply(self._history.changes()))
        await self._worker(self._advance, self._earlier)
        self._earlier = None
        self._status.problem = None
        self._around.observer.note(f"serving {self._current.solver.matching.edges.size:,} pairs")

    async def _restore(self, pinned: list[Span]) -> bool:
        snapshot, self._snapshot = self._snapshot, None
        if snapshot is None:
            return False
        spans, tallies = checkpoint.unpack_range(snapshot.meta["range"])
        intake = Intake(self._task.bipartite, self._around.capacities)
        task = self._task
        current = await self._worker(Current.restore, intake, task, snapshot.meta["intake"], snapshot.arrays)
        self._earlier = self._earlier or current.pairs()
        now = {span.part: span for span in pinned}
        if all(
            span.part in now and now[span.part].start == span.start and now[span.part].end >= span.end
            for span in spans
        ):
            await self._read_to(spans)
            if self._follower.tallies == tallies and self._follower.records == snapshot.meta["records"]:
                await self._worker(self._history.track)
                self._current = current
                self._around.observer.note("resuming from the snapshot")
                return True
        self._around.observer.note("the log no longer holds the snapshot's records: solving it afresh")
        return False

    async def _read_to(self, pinned: list[Span], most: float = math.inf) -> bool:
        return await self._around.persist(lambda: self._follower.read_to(pinned, most))

    async def _tick(self) -> None:
        began, before, replay = time.monotonic(), self._follower.spans, self._replay
        caught_up = await self._read_to(await self._around.pin(), _TICK_RECORDS)
        self._status.problem = None
        if replay and (replay.task.done() or self._follower.records - replay.records > _BACKLOG_RECORDS):
            await self._end_replay()
            await self._worker(self._advance, self._status.served and self._status.served.pairs)
        elif self._follower.spans != before:
            await self._worker(self._advance, None)
        self._show()
        stale = not self._current.solver.certified and self._follower.spans != self._replayed
        if stale and not self._replay and began >= self._next_replay:
            await self._begin_replay()
        if began >= self._next_snapshot:
            await self._worker(self._save)
            self._next_snapshot = began + max(_SNAPSHOT_SECONDS, 20 * self._around.figures.snapshot_seconds)
        if caught_up:
            await asyncio.sleep(began + TICK_SECONDS - time.monotonic())

    def _advance(self, preferred: Pairs | None) -> None:
        """Take the history's changes, and serve the result."""
        self._applied = None
        changes = self._history.changes()
        if self._replay:
            self._replay.missed.append(changes)
        self._current.apply(changes)
        if preferred:
            self._current.prefer(preferred)
        else:
            self._current.settle()
        if math.isinf(self._current.solver.bound):
            raise InputError("the weights add up to more than a 64-bit float can hold: scale them down")
        self._applied = checkpoint.pack_range(self._follower.spans, self._follower.tallies)
        self._applied_records, self._unsaved = self._follower.records, True
        self._serve()

    def _serve(self) -> None:
        status, options = self._status, self._around.options
        served = self._current.served(
            {
                "result": status.results + 1,
                "records": self._follower.records,
                "skipped": self._follower.skipped,
                "replays": status.replays,
                "timestamp": time.time(),
                "problem": asdict(options.problem),
                "read": asdict(options.read),
                "sources": [self._around.log.name],
                "range": [asdict(span) for span in self._follower.spans],
            }
        )
        if status.served:
            removed, added = difference(
                status.served.pairs, served.pairs, status.served.numbering == served.numbering
            )
            status.pairs_removed += len(removed)
            status.pairs_added += len(added)
        status.results += 1
        status.served = served
        self._show()

    def _show(self) -> None:
        figures, solver = self._around.figures, self._current.solver
        replay = self._replay.figures if self._replay else Status(phase="done")
        figures.weight, figures.upper_bound = solver.weight, solver.bound
        figures.vertices, figures.bad_records = solver.vertices.size, self._follower.skipped
        figures.edges_held = solver.pool.size + replay.edges_held
        figures.state_bytes = solver.nbytes + self._current.intake.table.nbytes + replay.state_bytes
        self._show_replay(replay)

    def _show_replay(self, replay: Status) -> None:
        figures = self._around.figures
        figures.phase, figures.pass_number = replay.phase, replay.pass_number
        figures.spans, figures.positions = replay.spans, replay.positions

    async def _begin_replay(self) -> None:
        around, served, figures = self._around, self._status.served, Status()
        self._replayed = self._follower.spans
        view = await self._worker(self._history.view, self._replayed, around.log.name)

        async def solve() -> tuple[Current, str | None]:
            try:
                earlier = self._earlier or (served.pairs if served else None)
                return await solve_view(view, self._task, around.capacities, earlier, figures)
            finally:
                await view.close()

        self._replay = _Replay(
            asyncio.create_task(solve()), self._follower.records, time.monotonic(), figures
        )
        self._status.replaying = True

    async def _end_replay(self) -> None:
        """Wait for the replay, and take over its solver, which is then yet to be settled."""
        assert self._replay is not None
        replay, figures = self._replay, self._around.figures
        while not (await asyncio.wait([replay.task], timeout=1))[0]:
            self._show_replay(replay.figures)
            await self._around.pin()  # keeps the lag, and the broker's state, on show
        current, stuck = replay.task.result()
        if not current.solver.certified:
            self._around.observer.warn(
                stuck or "a replay did not prove epsilon: raise --max-edges or --epsilon"
            )
            self._next_replay = time.monotonic() + 10 * (time.monotonic() - replay.began)
        for changes in replay.missed:
            await self._worker(current.apply, changes)
        self._current, self._replay, self._applied = current, None, None
        self._status.replaying = False
        self._status.replays += 1
        figures.passes += replay.figures.passes
        figures.edges_read += replay.figures.edges_read

    def _save(self) -> None:
        if self._unsaved and self._applied is not None:
            intake, arrays = self._current.export()
            values = {"range": self._applied, "records": self._applied_records, "intake": intake}
            self._around.save_snapshot(values, arrays)
            self._unsaved = False
