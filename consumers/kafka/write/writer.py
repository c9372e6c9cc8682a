"""Appends records to a topic, spread over its partitions, and knows when the broker has them all."""

import asyncio
from collections import defaultdict, deque
from functools import partial
from itertools import cycle

from aiokafka import TopicPartition

from consumers.kafka.address import Address
from consumers.kafka.client import internals
from consumers.kafka.client.cluster import Cluster, Extent
from consumers.kafka.options import ClientOptions
from consumers.kafka.write.batches import Producer, RecordBatch, batches_of, check, produce

_UNCONFIRMED_BATCHES = 32
_CONNECTIONS = 8


class TopicWriter:
    """Call `open`, then `write` any number of times, then `flush`; and always `aclose`."""

    def __init__(self, address: Address, options: ClientOptions) -> None:
        self._topic, self._doing = address.topic, f"write to topic {address.topic}"
        self._cluster = Cluster(address.servers, options, needs=("Write",))
        self._producer = Producer(-1, -1)
        self._partitions = cycle([0])
        self._sequences: dict[int, int] = defaultdict(int)  # the next, by partition
        self._last: dict[int, asyncio.Task[None]] = {}  # by partition
        self._unconfirmed: deque[asyncio.Task[None]] = deque()
        self._sending = asyncio.Semaphore(_CONNECTIONS)

    async def find(self) -> list[Extent]:
        """What each partition of the topic holds: nothing if there is no such topic."""
        return await self._cluster.clients.retry(f"look up topic {self._topic}", self._extents)

    async def open(self, partitions: int | None) -> int:
        """Create the topic if needed, and return how many partitions it has."""
        ensure = partial(self._cluster.ensure, self._topic, partitions, {})
        count = len(await self._cluster.clients.retry(f"create topic {self._topic}", ensure))
        self._partitions = cycle(range(count))
        await self._cluster.clients.retry(self._doing, self._register)
        return count

    async def write(self, values: list[bytes], partition: int | None = None) -> None:
        """Send records to a partition, or to the next in turn, waiting while too much is unconfirmed."""
        if not values:
            return
        number = next(self._partitions) if partition is None else partition
        records = ((None, value) for value in values)
        for batch in await asyncio.to_thread(batches_of, records, self._producer, self._sequences[number]):
            await self._confirm(leave=_UNCONFIRMED_BATCHES - 1)
            self._sequences[number] = batch.next_sequence
            self._last[number] = asyncio.create_task(self._send(number, batch, self._last.get(number)))
            self._unconfirmed.append(self._last[number])

    async def flush(self) -> None:
        """Return once every record is stored."""
        await self._confirm(leave=0)

    async def aclose(self) -> None:
        """Release everything, whether or not it was flushed."""
        for sent in self._unconfirmed:
            sent.cancel()
        await asyncio.gather(*self._unconfirmed, return_exceptions=True)  # the first failure was reported
        await self._cluster.close()

    async def _extents(self) -> list[Extent]:
        await self._cluster.require_permissions([self._topic])
        return list((await self._cluster.extents([self._topic])).values())

    async def _register(self) -> None:
        answer = await self._cluster.send(internals.InitProducerIdRequest(None, 0))
        self._check(answer.error_code)
        self._producer = Producer(answer.producer_id, answer.producer_epoch)

    async def _send(self, number: int, batch: RecordBatch, earlier: "asyncio.Task[None] | None") -> None:
        """A partition has one batch under way at a time, so a repeat cannot overtake another."""

        async def attempt() -> None:
            code, _ = await produce(self._cluster, TopicPartition(self._topic, number), self._producer, batch)
            self._check(code)

        if earlier is not None:
            await earlier
        async with self._sending:
            await self._cluster.clients.retry(self._doing, attempt)

    async def _confirm(self, leave: int) -> None:
        while len(self._unconfirmed) > leave:
            await self._unconfirmed[0]
            self._unconfirmed.popleft()

    def _check(self, code: int) -> None:
        check(code, self._cluster, self._doing, self._topic, self._producer)
