"""Writes whole transactions to partition 0 of a topic, as its only writer.

Kafka gives a transactional id to whoever asked last, under a rising epoch. aiokafka's producer can
recover from a failure only by asking anew, which would take the id back from a successor. So this
module makes the few requests itself, and after `claim` only ever asks for the epoch after its own.

It never aborts a transaction by request. So an aborted transaction one epoch past ours is always ours,
ended by the broker, and no successor holds that epoch.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, TypeVar

from aiokafka.errors import ConcurrentTransactions, InvalidProducerEpoch, for_code

from consumers.errors import MatchstreamError
from consumers.kafka.client import internals
from consumers.kafka.client.clients import BATCH_BYTES, DENIALS
from consumers.kafka.client.cluster import Cluster

T = TypeVar("T")
Record = tuple[bytes, bytes | None]  # key and value

TIMEOUT_MILLISECONDS = 300_000  # after which the broker aborts an open transaction
_TRANSACTION_COORDINATOR = 1
_ALL_REPLICAS = -1
_UNKNOWN_ID = 105
_SEQUENCES = 2**31


class FencedError(MatchstreamError):
    """Another instance has taken over the topic."""


class OutOfStepError(MatchstreamError):
    """The broker no longer takes this epoch's records. `reclaim` finds out why."""


class Transactions:
    """Call `claim` once, then `commit`; and after any failure, `reclaim` before the next `commit`."""

    def __init__(self, cluster: Cluster, topic: str) -> None:
        self._clients, self._cluster, self._topic = cluster.clients, cluster, topic
        self._id = f"matchstream-{topic}"
        self._producer = self._epoch = -1
        self._sequence = 0

    async def claim(self) -> None:
        """Fence every earlier writer, and end its open transaction."""
        await self._retry(self._next_epoch)

    async def reclaim(self) -> None:
        """End our own open transaction one way or the other, or raise FencedError if we have a successor."""
        await self._retry(self._reclaim)

    async def commit(self, records: Iterable[Record], not_before: int) -> int:
        """Write one transaction, and return its last record's offset. `records` is drawn on a thread.

        The topic must still reach `not_before`, or it is not the one that the caller knows.
        """
        batches = await asyncio.to_thread(self._batches, records)
        await self._retry(self._begin)
        for batch, count in batches:
            offset = await self._retry(self._produce, batch)
            if offset < not_before:
                raise OutOfStepError(f"topic {self._topic} was recreated or truncated")
            self._sequence = (self._sequence + count) % _SEQUENCES
            not_before = offset + count
        await self._retry(self._end)
        return not_before - 1

    def _batches(self, records: Iterable[Record]) -> list[tuple[bytes, int]]:
        def fresh() -> Any:
            return internals.DefaultRecordBatchBuilder(
                2, 0, 1, self._producer, self._epoch, sequence, BATCH_BYTES
            )

        batches, sequence, count = [], self._sequence, 0
        builder = fresh()
        for key, value in records:
            while builder.append(count, None, key, value, []) is None:
                batches.append((bytes(builder.build()), count))
                sequence, count = (sequence + count) % _SEQUENCES, 0
                builder = fresh()
            count += 1
        return [*batches, (bytes(builder.build()), count)]

    async def _reclaim(self) -> None:
        code, _, state, _, _, producer, epoch, *_ = (
            await self._ask(internals.DescribeTransactionRequest([self._id]))
        ).states[0]
        if code != _UNKNOWN_ID:  # the broker forgets an id that is idle for days
            self._check(code)
        if state.endswith("Abort") and (producer, epoch) == (self._producer, self._epoch + 1):
            self._epoch = epoch
        ours = (producer, epoch) == (self._producer, self._epoch)
        if ours or state != "Ongoing":  # the broker would abort an open one without looking at our epoch
            try:
                return await self._next_epoch()
            except OutOfStepError:
                if ours:  # a moment ago, so look again
                    raise ConcurrentTransactions from None
        raise FencedError(
            f"another instance now publishes to topic {self._topic}, so this one stops. "
            "Run one instance for each results topic"
        )

    async def _next_epoch(self) -> None:
        answer = await self._ask(
            internals.NextEpochRequest(self._id, TIMEOUT_MILLISECONDS, self._producer, self._epoch)
        )
        self._check(answer.error_code)
        self._producer, self._epoch, self._sequence = answer.producer_id, answer.producer_epoch, 0

    async def _begin(self) -> None:
        await self._leader()  # the coordinator takes a deleted topic for one that is slow to appear
        request = internals.AddPartitionsToTxnRequest(
            self._id, self._producer, self._epoch, [(self._topic, [0])]
        )
        [(_, [(_, code)])] = (await self._ask(request)).errors
        self._check(code)

    async def _produce(self, batch: bytes) -> int:
        request = internals.ProduceRequest(self._id, _ALL_REPLICAS, 30_000, [(self._topic, [(0, batch)])])
        [(_, [(_, code, offset, *_)])] = (await self._cluster.send(request, await self._leader())).topics
        self._check(code)
        return offset

    async def _end(self) -> None:
        self._check(
            (await self._ask(internals.EndTxnRequest(self._id, self._producer, self._epoch, True))).error_code
        )

    async def _leader(self) -> int:
        leader = await self._cluster.leader(self._topic)
        if leader is None:
            raise OutOfStepError(f"topic {self._topic} was deleted")
        return leader

    async def _ask(self, request: Any) -> Any:
        found = await self._cluster.send(internals.FindCoordinatorRequest(self._id, _TRANSACTION_COORDINATOR))
        self._check(found.error_code)
        return await self._cluster.send(request, found.coordinator_id)

    async def _retry(self, attempt: Callable[..., Awaitable[T]], *arguments: Any) -> T:
        """Each request is safe to repeat: the broker knows a batch by its sequence number."""
        return await self._clients.retry(f"publish to topic {self._topic}", lambda: attempt(*arguments))

    def _check(self, code: int) -> None:
        if not code:
            return
        error = for_code(code)()
        if error.retriable or isinstance(error, (ConcurrentTransactions, *DENIALS)):
            raise error
        message = str(self._clients.failure(f"publish to topic {self._topic}", error))
        raise (OutOfStepError if isinstance(error, InvalidProducerEpoch) else MatchstreamError)(message)
