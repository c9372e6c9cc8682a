"""Reads each new record of the topics once, into the local history, and waits out the broker's outages."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from consumers.batch import Batch
from consumers.errors import InputError, LogChangedError, MatchstreamError
from consumers.history import History
from consumers.log import Followed, Span, Tally
from pipeline.monitoring.status import Observer
from pipeline.reading.feed import BadRecords, Receipt, Thread, feed
from pipeline.reading.live_edges import HistorySink
from pipeline.service.status import ServiceStatus

if TYPE_CHECKING:
    from pipeline.service.publish.dead_letters import DeadLetters

T = TypeVar("T")
_RETRY_SECONDS = 1.0


class HistoryError(MatchstreamError):
    """The history may hold part of a batch, so reading it again is no remedy."""


@dataclass
class Topics:
    """The service's log, with the broker's state kept on show."""

    log: Followed
    status: ServiceStatus
    observer: Observer

    async def retry(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Repeat an attempt for as long as the broker fails it."""
        while True:
            try:
                return await attempt()
            except (InputError, LogChangedError, HistoryError):
                raise
            except MatchstreamError as error:
                if self.status.problem != str(error):
                    self.observer.warn(f"{error}; trying again")
                self.status.problem = str(error)
                self.status.broker_errors += 1
                await asyncio.sleep(_RETRY_SECONDS)

    async def pin(self) -> list[Span]:
        """All that the log holds now."""
        spans = await self.retry(self.log.pin)
        self.status.log_ends = {span.part: span.end for span in spans}
        self.status.held_back, self.status.contact_timestamp = self.log.held_back, time.time()
        return spans


class Follower(HistorySink):
    """`spans` is always exactly what the history holds, wherever a read fails or is cut short."""

    def __init__(
        self, topics: Topics, history: History, bad: BadRecords, dead_letters: "DeadLetters | None"
    ) -> None:
        super().__init__(history)
        self.topics, self._bad, self._dead_letters = topics, bad, dead_letters
        self.receipt, self.records = Receipt(), 0  # edges and removals
        self._starts: dict[str, int] = {}
        self.expired = False  # whether the clock has ended a record; the driver resets it
        self.exact = True  # False if the history may have taken a batch that the receipt lacks

    @property
    def spans(self) -> list[Span]:
        """The range read so far."""
        return [Span(part, start, self.receipt.positions[part]) for part, start in self._starts.items()]

    def resume(self, spans: list[Span], tallies: dict[str, Tally], records: int) -> None:
        """The history already holds this range."""
        self._starts, self.records = {span.part: span.start for span in spans}, records
        for span in spans:
            self.receipt.add(span.part, tallies[span.part], span.end, ())

    async def read_to(self, pinned: list[Span], thread: Thread, most: float = math.inf) -> bool:
        """Read on toward the ends of these spans. Returns False if `most` records came first."""
        if lost := self._starts.keys() - {span.part for span in pinned}:
            raise LogChangedError(f"{min(lost)} no longer exists")
        for span in pinned:
            if span.part not in self._starts:
                self.receipt.add(span.part, Tally(), span.start, ())
            position = self.receipt.positions[span.part]
            holding = f"{span.part} holds offsets {span.start} to {span.end}, but offset {position} is next"
            if position > span.end:
                raise LogChangedError(holding)
            if position < span.start:  # starting again would lose the older edges too
                self.topics.observer.warn(
                    f"{holding}: the records between were deleted before they were read"
                )
                self.receipt.positions[span.part] = span.start
        self._starts = {span.part: self._starts.get(span.part, span.start) for span in pinned}
        enough = self.records + most
        read = partial(
            feed, self.topics.log, pinned, self, bad=self._bad, receipt=self.receipt, thread=thread
        )
        marks = self.topics.log.marks()
        try:
            return (await self.topics.retry(lambda: read(until=lambda: self.records >= enough))).complete
        except LogChangedError:
            pinned = await self.topics.pin()
            overtaken = any(self.receipt.positions.get(span.part, span.start) < span.start for span in pinned)
            if not overtaken or self.topics.log.marks() != marks:
                raise
        return await self.read_to(pinned, thread, most)  # retention deleted records during the read

    def take(self, part: str, batch: Batch) -> None:
        self.expired |= self.history.tick(time.time())  # a record is ahead only of the time when it arrives
        super().take(part, batch)

    async def deliver(self, part: str, batch: Batch, thread: Thread) -> None:
        status = self.topics.status
        status.contact_timestamp = time.time()
        if batch.skipped and self._dead_letters:
            status.dead_letters += await self._dead_letters.write(part, batch)
        before, self.exact = self.removals, False
        try:
            await super().deliver(part, batch, thread)
        except LogChangedError:  # the history is damaged, and is built again
            raise
        except MatchstreamError as error:
            raise HistoryError(str(error)) from error
        self.exact = True
        for stamps in filter(None, (batch.stamps, batch.removals and batch.removals.stamps)):
            status.delays.read(stamps.time, time.time())
        count = len(batch) + self.removals - before
        self.records += count
        status.records += count
