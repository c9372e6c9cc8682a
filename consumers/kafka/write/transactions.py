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

from aiokafka import TopicPartition
from aiokafka.errors import ConcurrentTransactions

from consumers.errors import MatchstreamError
from consumers.kafka.client import internals
from consumers.kafka.client.clients import FAILURES
from consumers.kafka.client.cluster import Cluster
from consumers.kafka.write.batches import OutOfStepError as OutOfStepError
from consumers.kafka.write.batches import Producer, RecordBatch, batches_of, check, produce

T = TypeVar("T")
Record = tuple[bytes, bytes | None]  # key and value

TIMEOUT_MILLISECONDS = 300_000  # after which the broker aborts an open transaction
_TRANSACTION_COORDINATOR = 1
_UNKNOWN_ID = 105


class FencedError(MatchstreamError):
    """Another instance has taken over the topic."""


class Transactions:
    """Call `claim` once, then `commit`; and after any failure, `reclaim` before the next `commit`."""

    def __init__(self, cluster: Cluster, topic: str) -> None:
        self._clients, self._cluster, self._topic = cluster.clients, cluster, topic
        self._id = f"matchstream-{topic}"
        self._producer = self._epoch = -1
        self._sequence = 0
        self._end_unanswered = False  # in this epoch

    async def claim(self) -> None:
        """Fence every earlier writer, and end its open transaction."""
        await self._retry(self._next_epoch)

    async def reclaim(self) -> None:
        """End our own open transaction one way or the other, or raise FencedError if we have a successor."""
        await self._retry(self._reclaim)

    async def is_ours(self) -> bool:
        """Whether nobody, the broker included, has moved the id past our epoch. It asks only once."""
        code, _, _, _, _, producer, epoch, *_ = await self._describe()
        return bool(code) or (producer, epoch) == (self._producer, self._epoch)

    async def commit(self, records: Iterable[Record], not_before: int) -> int:
        """Write one transaction, and return its last record's offset. `records` is drawn on a thread.

        The topic must still reach `not_before`, or it is not the one that the caller knows.
        """
        if self._end_unanswered:  # that request may yet arrive, and would commit half of this transaction
            await self.reclaim()
        batches = await asyncio.to_thread(batches_of, records, self._identity(), self._sequence)
        await self._retry(self._begin)
        for batch in batches:
            offset = await self._retry(self._produce, batch)
            if offset < not_before:
                raise OutOfStepError(f"topic {self._topic} was recreated or truncated")
            self._sequence, not_before = batch.next_sequence, offset + batch.records
        await self._retry(self._end)
        return not_before - 1

    def _identity(self) -> Producer:
        return Producer(self._producer, self._epoch, self._id)

    async def _describe(self) -> Any:
        return (await self._ask(internals.DescribeTransactionRequest([self._id]))).states[0]

    async def _reclaim(self) -> None:
        code, _, state, _, _, producer, epoch, *_ = await self._describe()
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
        self._end_unanswered = False

    async def _begin(self) -> None:
        await self._require_topic()  # the coordinator takes a deleted topic for one that is slow to appear
        request = internals.AddPartitionsToTxnRequest(
            self._id, self._producer, self._epoch, [(self._topic, [0])]
        )
        [(_, [(_, code)])] = (await self._ask(request)).errors
        self._check(code)

    async def _produce(self, batch: RecordBatch) -> int:
        await self._require_topic()
        code, offset = await produce(self._cluster, TopicPartition(self._topic, 0), self._identity(), batch)
        self._check(code)
        return offset

    async def _end(self) -> None:
        try:
            answer = await self._ask(internals.EndTxnRequest(self._id, self._producer, self._epoch, True))
        except (*FAILURES, asyncio.CancelledError):
            self._end_unanswered = True
            raise
        self._check(answer.error_code)

    async def _require_topic(self) -> None:
        if await self._cluster.leader(self._topic) is None:
            raise OutOfStepError(f"topic {self._topic} was deleted")

    async def _ask(self, request: Any) -> Any:
        found = await self._cluster.send(internals.FindCoordinatorRequest(self._id, _TRANSACTION_COORDINATOR))
        self._check(found.error_code)
        return await self._cluster.send(request, found.coordinator_id)

    async def _retry(self, attempt: Callable[..., Awaitable[T]], *arguments: Any) -> T:
        """Each request is safe to repeat: the broker knows a batch by its sequence number."""
        return await self._clients.retry(f"publish to topic {self._topic}", lambda: attempt(*arguments))

    def _check(self, code: int) -> None:
        check(code, self._cluster, f"publish to topic {self._topic}", self._topic, self._identity())
