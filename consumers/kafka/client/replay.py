"""Replays a range of one partition as undecoded records, through whatever its broker does meanwhile."""

import asyncio
from bisect import bisect_left
from collections.abc import AsyncGenerator
from operator import attrgetter
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from consumers.errors import LogChangedError
from consumers.kafka.client.chunk import Chunk
from consumers.kafka.client.cluster import Cluster
from consumers.kafka.client.internals import bounded, point, stop

_CHUNK_RECORDS = 32_768  # bounds what one reader holds
_POLL_RECORDS = 256  # so few that aiokafka's record objects are freed before the garbage collector runs
_POLL_MILLISECONDS = 10  # aiokafka waits this out when a fetch holds only markers and aborted records
_IDLE_SECONDS = 1.0  # after this long without a record, ask whether the range still exists


def place_of(partition: TopicPartition) -> str:
    """A partition as messages name it."""
    return f"topic {partition.topic} partition {partition.partition}"


async def _fetched(consumer: AIOKafkaConsumer, partition: TopicPartition, end: int, limit: int) -> Chunk:
    """What the consumer has fetched below `end`, after a short wait if that is nothing."""
    records: list[Any] = []
    wait = _POLL_MILLISECONDS
    while True:
        wanted = min(_POLL_RECORDS, limit - len(records))
        polled = (await consumer.getmany(timeout_ms=wait, max_records=wanted)).get(partition, [])
        position, wait = min(end, await consumer.position(partition)), 0
        records += polled
        if position == end:
            consumer.pause(partition)  # before the fetcher's next turn, so that it asks for no more
            del records[bisect_left(records, end, key=attrgetter("offset")) :]
        if len(polled) < wanted or position == end or len(records) == limit:
            fields = ("value", "offset", "timestamp", "key", "headers")
            return Chunk.of(position, *(list(map(attrgetter(field), records)) for field in fields))


class Replayer:
    """Lends a consumer to each range being read, and keeps it connected for the next."""

    def __init__(self, cluster: Cluster) -> None:
        self._clients, self._cluster = cluster.clients, cluster
        self._idle: list[AIOKafkaConsumer] = []
        self._started: set[AIOKafkaConsumer] = set()  # idle or lent

    async def replay(
        self, partition: TopicPartition, start: int, end: int, limit: int = _CHUNK_RECORDS
    ) -> AsyncGenerator[Chunk, None]:
        """The range in chunks of at most `limit` records. One fetch is read ahead of the caller."""
        consumer, position = None, start

        async def advance() -> Chunk:
            nonlocal consumer
            try:
                if consumer is None:
                    consumer = await self._borrow(partition)
                    point(consumer, partition, position)
                return await self._poll(consumer, partition, position, end, limit)
            except BaseException:
                # Its position may be past records that we never saw.
                failed, consumer = consumer, None
                if failed is not None:
                    await self._discard(failed)
                raise

        try:
            while position < end:
                chunk = await self._clients.retry(f"read {place_of(partition)} offset {position}", advance)
                position = chunk.position
                yield chunk
        finally:
            if consumer in self._started:
                assert consumer is not None
                consumer.pause(partition)
                self._idle.append(consumer)

    async def first_offset(self, partition: TopicPartition, time: int) -> int | None:
        """The offset of the first record whose timestamp is `time` or later, if there is one."""

        async def look_up() -> int | None:
            consumer = await self._borrow(partition)
            try:
                found = (await consumer.offsets_for_times({partition: time}))[partition]
            except BaseException:
                await self._discard(consumer)
                raise
            self._idle.append(consumer)
            return None if found is None else int(found.offset)

        return await self._clients.retry(f"look up a time in {place_of(partition)}", look_up)

    async def close(self) -> None:
        """Stop every consumer."""
        self._idle.clear()
        await asyncio.gather(*map(self._discard, list(self._started)))

    async def _poll(
        self, consumer: AIOKafkaConsumer, partition: TopicPartition, position: int, end: int, limit: int
    ) -> Chunk:
        clock = asyncio.get_running_loop().time
        check_at = clock() + _IDLE_SECONDS
        while True:
            try:
                with bounded(place_of(partition), end):
                    chunk = await _fetched(consumer, partition, end, limit)
            except OffsetOutOfRangeError:
                await self._require(partition, position, end)
                raise
            if chunk.position > position:
                return chunk
            if clock() > check_at:
                await self._require(partition, position, end)
                check_at = clock() + _IDLE_SECONDS

    async def _require(self, partition: TopicPartition, position: int, end: int) -> None:
        """Tell a range that is gone from a broker that is down. To a consumer both are silence."""
        extent = (await self._cluster.extents([partition.topic])).get(partition)
        if extent is None:
            change = "it no longer exists"
        elif extent.start > position:
            change = f"offsets {position} to {extent.start - 1} were deleted. Raise the topic's retention"
        elif extent.high_water < end:
            change = f"it ends at offset {extent.high_water}, not {end}, so it was recreated or truncated"
        else:
            return
        raise LogChangedError(f"{place_of(partition)} changed after its range was pinned: {change}")

    async def _borrow(self, partition: TopicPartition) -> AIOKafkaConsumer:
        if self._idle:
            consumer = max(self._idle, key=lambda each: partition in each.assignment())
            self._idle.remove(consumer)
            return consumer
        consumer = self._clients.consumer()
        self._started.add(consumer)
        try:
            await consumer.start()
        except BaseException:
            await self._discard(consumer)
            raise
        return consumer

    async def _discard(self, consumer: AIOKafkaConsumer) -> None:
        self._started.discard(consumer)
        await stop(consumer)
