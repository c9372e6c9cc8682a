"""The one loop that reads a range of a log into a sink. It owns tallies, bad records, order and progress."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from contextlib import aclosing
from dataclasses import dataclass, field
from typing import Any, Protocol

from consumers.batch import NAMED_BAD_RECORDS, BadRecord, Batch
from consumers.errors import InputError, LogChangedError
from consumers.log import Log, Span, Tally
from consumers.threads import usable_cores
from pipeline.monitoring.status import Observer, Status

Thread = Callable[..., Awaitable[Any]]  # calls a function with some arguments, off the event loop

_QUEUED_BATCHES = 2
_POLL_SECONDS = 0.05
_FIRST_WARNINGS, _WARNING_SECONDS = 5, 10.0
_CHECK_THE_READING = "check the source, and the format and columns that were detected"


class Sink:
    """Takes batches, and never knows where they came from. This base keeps nothing.

    On a cluster, each worker gets a copy of the sink as it was before the read.
    """

    ordered = False  # whether it needs one span after another, rather than batches as they come
    stamped = False  # whether it needs each record's time, and takes removals

    def take(self, part: str, batch: Batch) -> None:
        """Take in one batch."""

    async def deliver(self, part: str, batch: Batch, thread: Thread) -> None:
        """Have the batch taken. A sink that must wait for IO of its own extends this."""
        await thread(self.take, part, batch)

    def findings(self) -> Any:
        """What a copy has learnt, in a size that does not grow with the edges."""

    def absorb(self, findings: Any) -> None:
        """Become as if it had taken the batches that a copy took."""


@dataclass
class Receipt:
    """Exactly what a sink has taken, wherever a read fails or stops."""

    tallies: dict[str, Tally] = field(default_factory=dict)
    positions: dict[str, int] = field(default_factory=dict)  # by part: where to go on from
    bad: tuple[BadRecord, ...] = ()  # the first few
    complete: bool = False  # whether the last read reached the end of its range

    @property
    def total(self) -> Tally:
        """The tally of all parts."""
        return sum(self.tallies.values(), Tally())

    def add(self, part: str, tally: Tally, position: int, bad: Sequence[BadRecord]) -> None:
        """Note the next records of a part."""
        self.tallies[part], self.positions[part] = self.tallies.get(part, Tally()) + tally, position
        self.bad = (*self.bad, *bad[:NAMED_BAD_RECORDS])[:NAMED_BAD_RECORDS]

    def extend(self, later: "Receipt") -> None:
        """Note the records of the next share of a range."""
        for at, (part, tally) in enumerate(later.tallies.items()):
            self.add(part, tally, later.positions[part], () if at else later.bad)


class BadRecords:
    """Refuses the first bad record, or else warns of the first few and then of one now and then."""

    def __init__(self, skip: bool, observer: Observer) -> None:
        self.skip, self._observer = skip, observer
        self._first: set[str] = set()  # a range may be read again, and none of these is named twice
        self._warned = -math.inf
        self._example: str | None = None
        self.any_readable = False  # whether any record so far was an edge or a removal

    def see(self, records: Sequence[BadRecord], telling: bool = False) -> None:
        """Deal with the next bad records. They are `telling` if they are several, or the whole range."""
        for record in map(str, records[:NAMED_BAD_RECORDS]):
            self._example = self._example or record
            if not self.skip and telling and not self.any_readable:
                raise InputError(f"{record}. No record so far is readable: {_CHECK_THE_READING}")
            if not self.skip:
                raise InputError(f"{record}. Fix the record, or pass over such records with --on-bad skip")
            early = len(self._first) < _FIRST_WARNINGS
            if record not in self._first and (early or time.monotonic() > self._warned + _WARNING_SECONDS):
                self._first.update([record] * early)
                self._warned = time.monotonic()
                self._observer.warn(f"skipped {record}")

    def require_readable(self) -> None:
        """Refuse a whole range that had only bad records: an answer would be about nothing in it."""
        if self._example and not self.any_readable:
            raise InputError(f"{self._example}. No record is readable: {_CHECK_THE_READING}")


class RemovalError(LogChangedError):
    """A sink that takes no removals met one, so the edges that it has taken may be dead.

    A first pass answers by starting again from the live edges. In a later one, the log has changed.
    """

    def __init__(self, place: str, what: str = "a removal") -> None:
        super().__init__(f"{place} is {what}, and was not in an earlier pass: solve the log afresh")
        self.place, self.what = place, what
        self.note = f"{place} is {what}: starting again, from a copy of the log on local disk"


class Cluster(Protocol):
    """Workers that read a log, each calling `feed` for its share."""

    async def read(self, spans: Sequence[Span], sink: Sink, status: Status, skip_bad: bool) -> Receipt:
        """Make the sink as if it had taken the spans, whose bad records are skipped or refused."""


async def feed(
    log: Log,
    spans: Sequence[Span],
    sink: Sink,
    *,
    status: Status | None = None,
    bad: BadRecords | None = None,
    receipt: Receipt | None = None,
    until: Callable[[], object] = lambda: False,
    after_batch: Callable[[], object] = lambda: None,
    thread: Thread = asyncio.to_thread,
    cluster: Cluster | None = None,
) -> Receipt:
    """Give a sink every batch of the spans, here or on a cluster, and stop early once `until` is true.

    Without `bad`, bad records are only tallied, as suits a range that has been read before. An earlier
    `receipt` is kept current, and the read goes on from where it ends.
    """
    receipt, status = receipt or Receipt(), status or Status()
    known = receipt.positions
    unread = [
        Span(span.part, known[span.part], span.end) if span.part in known else span
        for span in spans
        if known.get(span.part) != span.end
    ]
    for span in unread:
        receipt.add(span.part, Tally(), span.start, ())
    receipt.complete = False
    status.spans, status.positions, status.phase = list(spans), receipt.positions, "scanning"

    def count_bad() -> None:
        status.bad_records = max(status.bad_records, receipt.total.skipped)

    if cluster:
        shared = await _unless(until, cluster.read(unread, sink, status, bad is None or bad.skip))
        if shared is None:
            return receipt
        receipt.extend(shared)
        if bad:
            bad.any_readable |= receipt.total.edges > 0
            bad.see(receipt.bad)
            count_bad()
    else:
        async with aclosing(_batches(log, unread, sink)) as batches:
            async for part, batch in batches:
                if bad:
                    bad.any_readable |= len(batch) > 0 or batch.removals is not None
                    bad.see(batch.bad, batch.skipped > 1 or (len(spans), batch.position) == (1, spans[0].end))
                await sink.deliver(part, batch, thread)
                receipt.add(part, Tally().plus(batch), batch.position, batch.bad)
                status.edges_read += len(batch)
                if bad and batch.skipped:
                    count_bad()
                after_batch()
                if until():
                    return receipt
    receipt.positions.update((span.part, span.end) for span in unread)
    receipt.complete, status.positions = True, receipt.positions
    return receipt


async def _unless(until: Callable[[], object], work: Awaitable[Receipt]) -> Receipt | None:
    task = asyncio.ensure_future(work)
    try:
        while not (await asyncio.wait([task], timeout=_POLL_SECONDS))[0]:
            if until():
                return None
        return task.result()
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


async def _batches(log: Log, spans: Sequence[Span], sink: Sink) -> AsyncGenerator[tuple[str, Batch], None]:
    """One stream of batches, through a bounded queue, from as many consumers as the log and sink allow."""
    queue: asyncio.Queue[tuple[str, Batch] | Exception | None] = asyncio.Queue(_QUEUED_BATCHES)
    waiting, in_turn = iter(spans), usable_cores() == 1 and log.readers == 1

    async def consume() -> None:
        try:
            for span in waiting:
                async with aclosing(log.read(span, sink.stamped)) as batches:
                    async for batch in batches:
                        if batch.removals and not sink.stamped:
                            raise RemovalError(batch.removals.place, batch.removals.first)
                        await queue.put((span.part, batch))
                        if in_turn:  # one core either reads or takes
                            await queue.join()
        except Exception as error:
            await queue.put(error)
        else:
            await queue.put(None)

    count = min(1 if sink.ordered else log.readers, len(spans))
    consumers = [asyncio.create_task(consume()) for _ in range(count)]
    try:
        for _ in consumers:
            while (item := await queue.get()) is not None:
                if isinstance(item, Exception):
                    raise item
                yield item
                queue.task_done()
    finally:
        for consumer in consumers:
            consumer.cancel()
        await asyncio.gather(*consumers, return_exceptions=True)
