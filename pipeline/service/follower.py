"""Reads each new record of the topics once, into the local history."""

import time
from contextlib import aclosing
from dataclasses import replace
from typing import TYPE_CHECKING

from consumers.batch import Batch
from consumers.errors import InputError, LogChangedError, MatchstreamError
from consumers.history import History
from consumers.kafka.log import KafkaLog
from consumers.log import Span, Tally
from pipeline.monitoring.status import Observer
from pipeline.passes.worker import Worker
from pipeline.reading.replay import replay
from pipeline.service.status import ServiceStatus

if TYPE_CHECKING:
    from pipeline.service.publish.dead_letters import DeadLetters

_WARNING_SECONDS = 10.0  # between two warnings of skipped records


class HistoryError(MatchstreamError):
    """The history may hold part of a batch, so reading it again is no remedy."""


class Follower:
    """`spans` is always exactly what the history holds, wherever a read fails or is cut short."""

    def __init__(
        self,
        log: KafkaLog,
        history: History,
        worker: Worker,
        status: ServiceStatus,
        observer: Observer,
        skip_bad: bool,
        dead_letters: "DeadLetters | None",
    ) -> None:
        self._log, self._history, self._worker = log, history, worker
        self._status, self._observer = status, observer
        self._skip_bad, self._dead_letters = skip_bad, dead_letters
        self._read: dict[str, Span] = {}
        self.tallies: dict[str, Tally] = {}
        self.records = 0  # edges and removals
        self._warned = -_WARNING_SECONDS

    @property
    def spans(self) -> list[Span]:
        """The range read so far."""
        return list(self._read.values())

    @property
    def skipped(self) -> int:
        """The bad records in it."""
        return sum(tally.skipped for tally in self.tallies.values())

    async def read_to(self, pinned: list[Span], most: float = float("inf")) -> bool:
        """Read on toward the ends of these spans. Returns False if `most` records came first."""
        if lost := self._read.keys() - {span.part for span in pinned}:
            raise LogChangedError(f"{min(lost)} no longer exists")
        self._read = {span.part: self._read.get(span.part, replace(span, end=span.start)) for span in pinned}
        unread = []
        for span in pinned:
            self.tallies.setdefault(span.part, Tally())
            position = self._read[span.part].end
            if not span.start <= position <= span.end:
                raise LogChangedError(
                    f"{span.part} holds offsets {span.start} to {span.end}, but offset {position} is next"
                )
            if position < span.end:
                unread.append(Span(span.part, position, span.end))
        enough = self.records + most
        async with aclosing(replay(self._log, unread, ordered=False, stamped=True)) as batches:
            async for span, batch in batches:
                self._status.contact_timestamp = time.time()
                if batch.skipped:
                    await self._skip(span.part, batch)
                await self._worker(self._append, span.part, batch)
                if self.records >= enough:
                    return False
        return True

    def _append(self, part: str, batch: Batch) -> None:
        try:
            self._history.append(part, batch)
        except MatchstreamError as error:
            raise HistoryError(str(error)) from error
        self._read[part] = Span(part, self._read[part].start, batch.position)
        self.tallies[part] = self.tallies[part].plus(batch)
        count = len(batch) + (len(batch.removals.kind) if batch.removals else 0)
        self.records += count
        self._status.records += count

    async def _skip(self, part: str, batch: Batch) -> None:
        if not self._skip_bad:
            raise InputError(f"{batch.bad[0]}. Pass over such records with --on-bad skip")
        if self._dead_letters:
            self._status.dead_letters += await self._dead_letters.write(part, batch)
        if time.monotonic() > self._warned + _WARNING_SECONDS:
            self._warned = time.monotonic()
            self._observer.warn(f"skipped {batch.bad[0]}")
