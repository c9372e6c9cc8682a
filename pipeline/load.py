"""Copies a log's records to a Kafka topic. It is read twice, so that a bad record leaves nothing written."""

import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import aclosing
from dataclasses import dataclass

import numpy as np

from consumers.batch import REMOVE_PAIR, BadRecord, Batch
from consumers.decode.events import PAIR_UNDER_MAX
from consumers.errors import InputError, LogChangedError
from consumers.kafka.address import Address
from consumers.kafka.write.encode import ENCODERS, encode_removals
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
            checked, order = await _check(log, spans, request, observer, status)
            if checked.total.skipped > 1:
                observer.warn(f"skipped {checked.total.skipped:,} bad records in all")
            partitions = await writer.open(request.partitions or (1 if order else None))
            if order and partitions > 1:
                observer.warn("the order of these records matters, so all of them go to partition 0")
            if order and order.removes_pairs:
                observer.warn(
                    "the source removes pairs: solve the topic with --repeats latest or --repeats sum"
                )
            piece_edges = min(_PIECE_EDGES, max(1, checked.total.edges // partitions))
            try:
                status.pass_number = 2
                in_order = _OrderedSink(request.encoding, writer, weighted)
                sink = in_order if order else _TopicSink(writer, request.encoding, weighted, piece_edges)
                for part, tally in (await feed(log, spans, sink, status=status)).tallies.items():
                    if tally != checked.tallies[part] or (
                        order and order.digests[part] != in_order.digests[part]
                    ):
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


async def _check(
    log: Log, spans: list[Span], request: LoadRequest, observer: Observer, status: Status
) -> tuple[Receipt, "_Order | None"]:
    """What the range holds; and its order, if it has records that are no edges."""
    bad, order = _NoPairRemovals(request.on_bad == "skip", observer), None
    try:
        try:
            receipt = await feed(log, spans, Sink(), status=status, bad=bad)
        except RemovalError:
            if request.encoding == "packed":
                raise
            order = _Order(request.encoding)
            receipt = await feed(log, spans, order, status=status, bad=bad)
        bad.require_readable()
    except RemovalError as removal:
        raise InputError(
            f"{removal.place} is {removal.what}, and a packed record holds only edges. Nothing was written; "
            "pass --encoding json or --encoding msgpack"
        ) from None
    except InputError as error:
        raise InputError(f"{error}. Nothing was written") from error
    return receipt, order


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


class _Order(Sink):
    """Refuses records whose order by time is not the one in which they are read, and so written."""

    ordered = stamped = True

    def __init__(self, encoding: str) -> None:
        self.digests = Counter[str]()  # by part, of the records that are no edges
        self.removes_pairs = False
        self._encoding, self._part, self._newest = encoding, "", 0

    def take(self, part: str, batch: Batch) -> None:
        self._arranged(part, batch)

    def _arranged(self, part: str, batch: Batch) -> tuple[list[bytes], list[int]]:
        """The values of the records that are no edges, and the order of those followed by the edges."""
        removals, values = batch.removals, []
        if removals:
            values = encode_removals(removals, self._encoding)
            self.digests[part] += sum(map(zlib.crc32, values))
            self.removes_pairs |= bool((removals.kind == REMOVE_PAIR).any())
        if not values and not len(batch):
            return [], []
        stamps = filter(None, (removals and removals.stamps, batch.stamps))
        times, sequences = map(np.concatenate, zip(*stamps, strict=True))
        order = np.argsort(sequences, kind="stable")  # one record may end a pair, and then give it anew
        ties_differ = part != self._part and self._newest > 0  # between topics, ties go by partition first
        if (np.diff(times[order], prepend=self._newest + ties_differ) < 0).any():
            raise InputError(
                f"the records of {part} are not in order of time, and load cannot keep their times, "
                "which decide what a removal or a lock means: solve the source itself"
            )
        self._part, self._newest = part, int(times.max())
        return values, order.tolist()


class _OrderedSink(_Order):
    """Writes every record to one partition, since no order holds between two."""

    def __init__(self, encoding: str, writer: TopicWriter, weighted: bool) -> None:
        super().__init__(encoding)
        self._writer, self._weighted = writer, weighted

    async def deliver(self, part: str, batch: Batch, thread: Thread) -> None:
        await self._writer.write(await thread(self._values, part, batch), partition=0)

    def _values(self, part: str, batch: Batch) -> list[bytes]:
        values, order = self._arranged(part, batch)
        values += ENCODERS[self._encoding](batch, self._weighted) if len(batch) else []
        return [values[at] for at in order]
