"""Appends records to a topic, spread over its partitions, and knows when the broker has them all."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from itertools import cycle
from typing import Any

from aiokafka import AIOKafkaProducer

from consumers.kafka.address import Address
from consumers.kafka.client.clients import FAILURES
from consumers.kafka.client.cluster import Cluster, Extent
from consumers.kafka.client.internals import stop
from consumers.kafka.options import ClientOptions

_UNCONFIRMED_BATCHES = 32


class TopicWriter:
    """Call `open`, then `write` any number of times, then `flush`; and always `aclose`."""

    def __init__(self, address: Address, options: ClientOptions) -> None:
        self._topic = address.topic
        self._cluster = Cluster(address.servers, options)
        self._producer: AIOKafkaProducer = self._cluster.clients.producer()
        self._partitions = cycle([0])
        self._unconfirmed: deque[asyncio.Future[Any]] = deque()

    async def find(self) -> list[Extent]:
        """What each partition of the topic holds: nothing if there is no such topic."""
        return await self._cluster.clients.retry(f"look up topic {self._topic}", self._extents)

    async def open(self, partitions: int | None) -> int:
        """Create the topic if needed, and return how many partitions it has."""
        ensure = partial(self._cluster.ensure, self._topic, partitions, {})
        count = len(await self._cluster.clients.retry(f"create topic {self._topic}", ensure))
        self._partitions = cycle(range(count))
        async with self._deadline():
            await self._producer.start()
        return count

    async def write(self, values: list[bytes]) -> None:
        """Send records to the next partition in turn, waiting while too much is unconfirmed."""
        partition = next(self._partitions)
        for batch in await asyncio.to_thread(self._batches, values):
            await self._confirm(leave=_UNCONFIRMED_BATCHES - 1)
            async with self._deadline():
                sent = await self._producer.send_batch(batch, self._topic, partition=partition)
            self._unconfirmed.append(sent)

    async def flush(self) -> None:
        """Return once every record is stored."""
        await self._confirm(leave=0)

    async def aclose(self) -> None:
        """Release everything, whether or not it was flushed."""
        for sent in self._unconfirmed:
            if not sent.cancel() and not sent.cancelled():
                sent.exception()  # the first failure has been reported
        await stop(self._producer)
        await self._cluster.close()

    async def _extents(self) -> list[Extent]:
        return list((await self._cluster.extents([self._topic])).values())

    def _batches(self, values: list[bytes]) -> list[Any]:
        batches = [self._producer.create_batch()]
        for value in values:
            while batches[-1].append(key=None, value=value, timestamp=None) is None:
                batches.append(self._producer.create_batch())
        return batches

    async def _confirm(self, leave: int) -> None:
        while len(self._unconfirmed) > leave:
            async with self._deadline():
                await self._unconfirmed.popleft()

    @asynccontextmanager
    async def _deadline(self) -> AsyncIterator[None]:
        """An idempotent producer retries without limit."""
        try:
            async with asyncio.timeout(self._cluster.clients.timeout):
                yield
        except FAILURES as error:
            raise self._cluster.clients.failure(f"write to topic {self._topic}", error) from error
