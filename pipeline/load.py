"""Copies a log's edges to a Kafka topic. It is read twice, so that a bad record leaves nothing written."""

import asyncio
from collections.abc import Iterator
from contextlib import aclosing

import numpy as np

from consumers.batch import NAMED_BAD_RECORDS, BadRecord, Batch
from consumers.decode.events import PAIR_UNDER_MAX
from consumers.errors import InputError, LogChangedError
from consumers.kafka.address import Address
from consumers.kafka.options import ClientOptions
from consumers.kafka.write.encode import ENCODERS
from consumers.kafka.write.writer import TopicWriter
from consumers.log import Log, Span, Tally
from pipeline.monitoring.status import Observer, Status

_PIECE_EDGES = 32_000  # the most that goes to one partition before the next has its turn
_MAX_PARTITIONS = 2**31 - 1  # what Kafka's protocol can say


async def load(
    log: Log,
    url: str,
    *,
    encoding: str = "packed",
    partitions: int | None = None,
    on_bad: str = "fail",
    client: ClientOptions,
    observer: Observer,
) -> int:
    """Append the log's edges to the topic at `url`, and return their number. Opens and closes the log.

    A topic that does not exist is created with `partitions`, or else with the broker's default.
    """
    try:
        address = Address.parse(url)
        _check_options(encoding, partitions, on_bad)
        async with aclosing(TopicWriter(address, client)) as writer:
            return await _Load(log, writer, address.topic, observer).run(encoding, partitions, on_bad)
    finally:
        await log.close()


def _check_options(encoding: str, partitions: int | None, on_bad: str) -> None:
    if encoding not in ENCODERS:
        raise InputError(f"--encoding must be one of {', '.join(ENCODERS)}, not {encoding!r}")
    if partitions is not None and not 1 <= partitions <= _MAX_PARTITIONS:
        raise InputError(f"--partitions must be from 1 to {_MAX_PARTITIONS:,}, not {partitions}")
    if on_bad not in ("fail", "skip"):
        raise InputError(f"--on-bad must be fail or skip, not {on_bad!r}")


class _Load:
    """One load. Its observer sees the check as pass 1, and the copy as pass 2."""

    def __init__(self, log: Log, writer: TopicWriter, topic: str, observer: Observer) -> None:
        self._log = log
        self._writer = writer
        self._topic = topic
        self._observer = observer
        self._status = Status()

    async def run(self, encoding: str, partitions: int | None, on_bad: str) -> int:
        self._observer.started(self._status)
        weighted = await self._open_log()
        await self._look_at_topic(partitions)
        self._status.spans = await self._log.pin()
        tallies = await self._check(on_bad)
        edges = sum(tally.edges for tally in tallies.values())
        piece_edges = min(_PIECE_EDGES, max(1, edges // await self._writer.open(partitions)))
        try:
            await self._copy(tallies, encoding, weighted, piece_edges)
        except BaseException:
            self._observer.warn(f"topic {self._topic} may hold only some of the edges; load a fresh topic")
            raise
        self._status.phase = "done"
        return edges

    async def _open_log(self) -> bool:
        """Report what the log found, and return whether it is weighted."""
        traits = await self._log.open()
        if traits.time_column:
            raise InputError(
                "load cannot keep the records' times: solve the file itself, or leave out --time-column"
            )
        self._observer.opened(traits)
        if traits.bipartite:
            self._observer.warn(
                "the source is bipartite, which a topic cannot say: solve it with --bipartite"
            )
        return traits.weighted

    async def _look_at_topic(self, partitions: int | None) -> None:
        extents = await self._writer.find()
        if extents and partitions not in (None, len(extents)):
            raise InputError(
                f"topic {self._topic} exists with {len(extents)} partitions, not {partitions}; "
                "leave out --partitions, or name a new topic"
            )
        if any(extent.high_water > extent.start for extent in extents):
            self._observer.warn(f"topic {self._topic} already holds records; these edges are added to them")

    def _begin_pass(self) -> None:
        self._status.positions = {span.part: span.start for span in self._status.spans}
        self._status.pass_number += 1
        self._status.phase = "scanning"

    def _count(self, span: Span, batch: Batch) -> None:
        self._status.positions[span.part] = batch.position
        self._status.edges_read += len(batch)

    async def _check(self, on_bad: str) -> dict[Span, Tally]:
        self._begin_pass()
        tallies = dict.fromkeys(self._status.spans, Tally())
        named: list[BadRecord] = []
        for span in tallies:
            async with aclosing(self._log.read(span)) as batches:
                async for batch in batches:
                    _refuse_removals(batch)
                    if batch.skipped and on_bad == "fail":
                        raise InputError(
                            f"{batch.bad[0]}. Nothing was written; fix it, or pass --on-bad skip"
                        )
                    named += batch.bad[: NAMED_BAD_RECORDS - len(named)]
                    tallies[span] = tallies[span].plus(batch)
                    self._status.bad_records += batch.skipped
                    self._count(span, batch)
        for record in named:
            self._observer.warn(f"skipped {record}")
        if self._status.bad_records > len(named):
            self._observer.warn(f"skipped {self._status.bad_records:,} bad records in all")
        return tallies

    async def _copy(
        self, tallies: dict[Span, Tally], encoding: str, weighted: bool, piece_edges: int
    ) -> None:
        self._begin_pass()
        for span, checked in tallies.items():
            tally = Tally()
            async with aclosing(self._log.read(span)) as batches:
                async for batch in batches:
                    for piece in _pieces(batch, piece_edges):
                        await self._writer.write(await asyncio.to_thread(ENCODERS[encoding], piece, weighted))
                    tally = tally.plus(batch)
                    self._count(span, batch)
            if tally != checked:
                raise LogChangedError(f"{span.part} changed while it was being loaded")
        await self._writer.flush()


def _refuse_removals(batch: Batch) -> None:
    """Spread over partitions, a removal would lose its place among the edges."""
    places = [batch.removals.place] if batch.removals else []
    if places := places or [bad.place for bad in batch.bad if bad.cause == PAIR_UNDER_MAX]:
        raise InputError(
            f"{places[0]} is a removal, and load copies only edges. Nothing was written; "
            "solve the file itself, or send its records in order with a Kafka producer"
        )


def _pieces(batch: Batch, edges: int) -> Iterator[Batch]:
    for start in range(0, len(batch), edges):
        rows = np.arange(start, min(start + edges, len(batch)))
        capacity = None if batch.capacity is None else batch.capacity[rows]
        yield Batch(batch.u.take(rows), batch.v.take(rows), batch.weight[rows], batch.position, capacity)
