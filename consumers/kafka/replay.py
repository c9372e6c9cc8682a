"""Replays a range of one partition as undecoded records, through whatever its broker does meanwhile."""

import asyncio
from bisect import bisect_left
from collections.abc import AsyncGenerator
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from consumers.errors import LogChangedError
from consumers.kafka.clients import Clients, point, stop
from consumers.kafka.cluster import Cluster

POLL_RECORDS = 32_768  # bounds the Python objects that one reader holds
_POLL_MILLISECONDS = 10  # aiokafka waits this out when a fetch holds only markers and aborted records
_IDLE_SECONDS = 1.0  # after this long without a record, ask whether the range still exists


class Chunk(NamedTuple):
    """The committed records up to `position`, exclusive. There may be none."""

    records: list[ConsumerRecord]
    position: int


def place_of(partition: TopicPartition) -> str:
    """A partition as messages name it."""
    return f"topic {partition.topic} partition {partition.partition}"


class Replayer:
    """Lends a consumer to each range being read, and keeps it connected for the next."""

    def __init__(self, clients: Clients, cluster: Cluster) -> None:
        self._clients = clients
        self._cluster = cluster
        self._idle: list[AIOKafkaConsumer] = []
        self._started: set[AIOKafkaConsumer] = set()  # idle or lent

    async def replay(
        self, partition: TopicPartition, start: int, end: int, limit: int = POLL_RECORDS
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
                chunk = await self._clients.persist(f"read {place_of(partition)} offset {position}", advance)
                position = chunk.position
                yield chunk
        finally:
            if consumer in self._started:
                assert consumer is not None
                consumer.pause(partition)
                self._idle.append(consumer)

    async def close(self) -> None:
        """Stop every consumer."""
        self._idle.clear()
        await asyncio.gather(*map(self._discard, list(self._started)))

    async def _poll(
        self, consumer: AIOKafkaConsumer, partition: TopicPartition, position: int, end: int, limit: int
    ) -> Chunk:
        clock = asyncio.get_running_loop().time
        check_at = clock() + _IDLE_SECONDS
        getmany = partial(consumer.getmany, timeout_ms=_POLL_MILLISECONDS, max_records=limit)
        while True:
            try:
                records = (await getmany()).get(partition, [])
            except OffsetOutOfRangeError:
                await self._require(partition, position, end)
                raise
            reached = await consumer.position(partition)
            if reached >= end:
                consumer.pause(partition)  # before the fetcher's next turn, so that it asks for no more
                return Chunk(records[: bisect_left(records, end, key=attrgetter("offset"))], end)
            if reached > position:
                return Chunk(records, reached)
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
