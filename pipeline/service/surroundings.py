"""What outlives a LiveRun: the service's log, options, state folder and the figures on show."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from consumers.errors import InputError, LogChangedError, MatchstreamError
from consumers.kafka.log import KafkaLog
from consumers.log import Span
from pipeline.monitoring.status import Observer, Status
from pipeline.options import Options
from pipeline.passes import checkpoint
from pipeline.passes.run import task_of
from pipeline.passes.worker import Worker
from pipeline.reading.capacities import VertexCapacities
from pipeline.reading.intake import Intake
from pipeline.service.follower import HistoryError
from pipeline.service.status import ServiceStatus
from pipeline.solver.live.solver import LiveSolver
from state.arrays import Arrays, require_form
from state.errors import DiskError
from state.store import Snapshot, StateFolder

if TYPE_CHECKING:
    from pipeline.service.publish.dead_letters import DeadLetters

T = TypeVar("T")
_RETRY_SECONDS = 1.0


@dataclass
class Surroundings:
    """Also the service's two ways out: to the broker, and to its snapshots."""

    log: KafkaLog
    options: Options
    folder: StateFolder
    status: ServiceStatus
    figures: Status
    observer: Observer
    dead_letters: "DeadLetters | None"

    def __post_init__(self) -> None:
        self.capacities = VertexCapacities(self.options.problem)
        for line in self.capacities.warnings:
            self.observer.warn(line)
        self._identity = checkpoint.identity(self.log.name, self.options, self.capacities.digest, "serve")

    async def persist(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Repeat an attempt for as long as the broker fails it."""
        while True:
            try:
                outcome = await attempt()
            except (InputError, LogChangedError, HistoryError):
                raise
            except MatchstreamError as error:
                if self.status.problem != str(error):
                    self.observer.warn(f"{error}; trying again")
                self.status.problem = str(error)
                self.status.broker_errors += 1
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                return outcome

    async def pin(self) -> list[Span]:
        """All that the log holds now."""
        spans = await self.persist(self.log.pin)
        self.status.log_ends, self.status.held_back = (
            {span.part: span.end for span in spans},
            self.log.held_back,
        )
        self.status.contact_timestamp = time.time()
        return spans

    def load_snapshot(self) -> Snapshot | None:
        """The last snapshot, unless it is another run's or malformed."""
        snapshot = self.folder.load()
        if snapshot:
            if snapshot.warning:
                self.observer.warn(snapshot.warning)
            with checkpoint.restoring(self.folder.path):
                checkpoint.require_same_run(self.folder.path, snapshot.meta["identity"], self._identity)
                self._require_sound(snapshot.meta, snapshot.arrays)
        return snapshot

    def _require_sound(self, values: dict[str, Any], arrays: Arrays) -> None:
        task = task_of(self.options, Worker())
        intake = Intake(task.bipartite, self.capacities)
        checkpoint.unpack_range(values["range"])
        require_form(values["records"], 0, "records")
        intake.restore(values["intake"], arrays)
        LiveSolver.restore(task, intake.vertices, arrays)

    def save_snapshot(self, values: dict[str, Any], arrays: Arrays) -> None:
        """A failure costs only time at the next start, so it is reported and the service goes on."""
        began = time.monotonic()
        try:
            self.folder.save({"identity": self._identity} | values, arrays)
        except DiskError as error:
            self.observer.warn(str(error))
        else:
            self.figures.snapshot_seconds, self.figures.snapshot_timestamp = (
                time.monotonic() - began,
                time.time(),
            )
