"""What the service shows of itself. The service writes it; HTTP and metrics only read."""

import asyncio
import time
from dataclasses import dataclass, field

from pipeline.monitoring.status import Status
from pipeline.service.delays import Delays
from pipeline.service.difference import difference
from pipeline.service.served import Frozen, Pairs, Served

SILENCE_SECONDS = 5.0  # a broker that has not answered for this long counts as down


@dataclass
class ServiceStatus:
    """The service's figures now."""

    served: Served | None = None  # None until the first result
    log_ends: dict[str, int] = field(default_factory=dict)  # by part, when the broker last answered
    held_back: dict[str, int] = field(default_factory=dict)  # by part: offsets behind open transactions
    contact_timestamp: float = 0.0  # when the broker last answered, in Unix seconds
    problem: str | None = None  # what last went wrong with reading, until it clears
    broker_errors: int = 0
    replaying: bool = False  # whether a fresh solve runs; the metrics and routes call that a replay
    replays: int = 0  # fresh solves finished, the first included
    results: int = 0
    records: int = 0  # edges and removals read by this process, each once
    pairs_added: int = 0  # between consecutive results, in all
    pairs_removed: int = 0
    dead_letters: int = 0  # written by this process
    publishing: bool = False  # whether there is a results topic
    published: int = 0  # results that this process committed there, or found to be there already
    published_timestamp: float = 0.0
    publish_errors: int = 0
    publish_problem: str | None = None  # until it clears
    ahead: int = 0  # records that were dated ahead of the wall clock
    reload_problem: str | None = None  # why the file of capacities was last refused, until it is read
    delays: Delays = field(default_factory=Delays)
    starting: str = "the first result is not ready"  # what it waits for, until then
    silence: str = "the broker does not answer"  # what it means that `broker_up` is False
    compiling: bool = False  # results may be served meanwhile, but with pauses
    waiting: list["asyncio.Future[Frozen]"] = field(default_factory=list)  # the driver answers these
    figures: Status = field(default_factory=Status)  # those that every run has

    def serve(self, served: Served) -> None:
        """Make this the served result, and count what it changes."""
        if last := self.served:
            removed, added = difference(last.pairs, served.pairs, last.numbering == served.numbering)
            self.pairs_removed += len(removed)
            self.pairs_added += len(added)
        self.results += 1
        self.served = served

    async def frozen(self) -> Frozen:
        """The served result or the next, with its live edges. Call it on the service's event loop."""
        self.waiting.append(answer := asyncio.get_running_loop().create_future())
        return await answer

    @property
    def pairs(self) -> Pairs | None:
        """The served matching."""
        return self.served.pairs if self.served else None

    @property
    def broker_up(self) -> bool:
        """Whether the broker has answered lately."""
        return time.time() - self.contact_timestamp < SILENCE_SECONDS

    @property
    def lag(self) -> dict[str, int]:
        """By part: the offsets at the log's end that the served result does not cover."""
        covered = {span["part"]: span["end"] for span in self.served.summary["range"]} if self.served else {}
        return {part: max(end - covered.get(part, 0), 0) for part, end in self.log_ends.items()}

    @property
    def unready(self) -> str | None:
        """Why the service should get no traffic, or None."""
        if self.compiling:
            return self.problem or "the kernels are being compiled"
        if self.served is None:
            return self.problem or self.starting
        return self.problem or (None if self.broker_up else self.silence)
