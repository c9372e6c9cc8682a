"""Copies a log's edges to a Kafka topic. It is read twice, so that a bad record leaves nothing written."""

from collections.abc import Sequence
from contextlib import aclosing
from dataclasses import dataclass

import numpy as np

from consumers.batch import BadRecord, Batch
from consumers.decode.events import PAIR_UNDER_MAX
from consumers.errors import InputError, LogChangedError
from consumers.kafka.address import Address
from consumers.kafka.write.encode import ENCODERS
from consumers.kafka.write.writer import TopicWriter
from consumers.log import Log, Span
from pipeline.monitoring.status import Observer, Status
from pipeline.reading.feed import BadRecords, Receipt, RemovalError, Sink, Thread, feed
from pipeline.requests import LoadRequest

_PIECE_EDGES = 32_000  # the most that goes to one partition before the next has its turn


async def load(log: Log, request: LoadRequest, observer: Observer) -> int:
    """Open the log, append its edges, close it, and count them. The check is pass 1, and the copy pass 2."""
    status = Status(pass_number=1)
    observer.started(status)
    try:
        address = Address.parse(request.url)
        async with aclosing(TopicWriter(address, request.client)) as writer:
            weighted = await _open(log, observer)
            await _look_at_topic(writer, address.topic, request.partitions, observer)
            spans = await log.pin()
            checked = await _check(log, spans, _NoPairRemovals(request.on_bad == "skip", observer), status)
            if checked.total.skipped > 1:
                observer.warn(f"skipped {checked.total.skipped:,} bad records in all")
            piece_edges = min(
                _PIECE_EDGES, max(1, checked.total.edges // await writer.open(request.partitions))
            )
            try:
                status.pass_number = 2
                sink = _TopicSink(writer, request.encoding, weighted, piece_edges)
                for part, tally in (await feed(log, spans, sink, status=status)).tallies.items():
                    if tally != checked.tallies[part]:
                        raise LogChangedError(f"{part} changed while it was being loaded")
                await writer.flush()
            except BaseException:
                observer.warn(f"topic {address.topic} may hold only some of the edges; load a fresh topic")
                raise
    finally:
        await log.close()
    status.phase = "done"
    return checked.total.edges


async def _open(log: Log, observer: Observer) -> bool:
    """Report what the log found, and return whether it is weighted."""
    traits = await log.open()
    if traits.time_column:
        raise InputError(
            "load cannot keep the records' times: solve the file itself, or leave out --time-column"
        )
    observer.opened(traits)
    if traits.repeats:
        observer.warn(
            f"the source implies --repeats {traits.repeats}, which plain edges cannot say, and partitions do "
            "not keep their order: use --partitions 1, and solve the topic with that option"
        )
    if traits.bipartite:
        observer.warn("the source is bipartite, which a topic cannot say: solve it with --bipartite")
    return traits.weighted


async def _look_at_topic(writer: TopicWriter, topic: str, partitions: int | None, observer: Observer) -> None:
    extents = await writer.find()
    if extents and partitions not in (None, len(extents)):
        raise InputError(
            f"topic {topic} exists with {len(extents)} partitions, not {partitions}; "
            "leave out --partitions, or name a new topic"
        )
    if any(extent.high_water > extent.start for extent in extents):
        observer.warn(f"topic {topic} already holds records; these edges are added to them")


async def _check(log: Log, spans: list[Span], bad: BadRecords, status: Status) -> Receipt:
    try:
        receipt = await feed(log, spans, Sink(), status=status, bad=bad)
        bad.require_readable()
    except RemovalError as removal:  # spread over partitions, it would lose its place among the edges
        raise InputError(
            f"{removal.place} is a removal, and load copies only edges. Nothing was written; "
            "solve the file itself, or send its records in order with a Kafka producer"
        ) from None
    except InputError as error:
        raise InputError(f"{error}. Nothing was written") from error
    return receipt


class _NoPairRemovals(BadRecords):
    """A pair's removal is read as a bad record here, and must not be skipped as one."""

    def see(self, records: Sequence[BadRecord], telling: bool = False) -> None:
        for record in records:
            if record.cause == PAIR_UNDER_MAX:
                raise RemovalError(record.place)
        super().see(records, telling)


@dataclass
class _TopicSink(Sink):
    """Writes each batch in pieces, so that all partitions get some."""

    writer: TopicWriter
    encoding: str
    weighted: bool
    piece_edges: int

    ordered = True

    async def deliver(self, part: str, batch: Batch, thread: Thread) -> None:
        for start in range(0, len(batch), self.piece_edges):
            rows = np.arange(start, min(start + self.piece_edges, len(batch)))
            capacity = None if batch.capacity is None else batch.capacity[rows]
            piece = Batch(
                batch.u.take(rows), batch.v.take(rows), batch.weight[rows], batch.position, capacity
            )
            await self.writer.write(await thread(ENCODERS[self.encoding], piece, self.weighted))
