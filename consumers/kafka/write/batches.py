"""Numbered batches of records, which a broker stores once however often they are sent."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from aiokafka.errors import InvalidProducerEpoch, for_code

from consumers.errors import MatchstreamError
from consumers.kafka.client import internals
from consumers.kafka.client.clients import DeniedError
from consumers.kafka.client.cluster import PASSING_CODES, Cluster

Record = tuple[bytes | None, bytes | None]  # key and value

BATCH_BYTES = 260_000  # eight fill a fetch, which wastes a batch that it cuts
_ALL_REPLICAS = -1
_SEQUENCES = 2**31
_TOPIC_DENIED, _CLUSTER_DENIED, _TRANSACTIONAL_ID_DENIED = 29, 31, 53


class OutOfStepError(MatchstreamError):
    """The broker no longer takes this epoch's records."""


class Producer(NamedTuple):
    """Who writes, as the cluster knows it."""

    id: int
    epoch: int
    transactional_id: str | None = None


class RecordBatch(NamedTuple):
    """Records as they are sent."""

    data: bytes
    records: int
    next_sequence: int


def batches_of(records: Iterable[Record], producer: Producer, sequence: int) -> list[RecordBatch]:
    """At least one record, in batches that are numbered on from `sequence`."""

    def fresh() -> Any:
        transactional = int(producer.transactional_id is not None)
        return internals.DefaultRecordBatchBuilder(
            2, 0, transactional, producer.id, producer.epoch, sequence, BATCH_BYTES
        )

    batches, count, builder = [], 0, fresh()
    for key, value in records:
        while builder.append(count, None, key, value, []) is None:
            sequence = (sequence + count) % _SEQUENCES
            batches.append(RecordBatch(bytes(builder.build()), count, sequence))
            count, builder = 0, fresh()
        count += 1
    return [*batches, RecordBatch(bytes(builder.build()), count, (sequence + count) % _SEQUENCES)]


async def produce(
    cluster: Cluster, partition: TopicPartition, producer: Producer, batch: RecordBatch
) -> tuple[int, int]:
    """Send a batch once. Returns the broker's error code, and the first record's offset."""
    topics = [(partition.topic, [(partition.partition, batch.data)])]
    request = internals.ProduceRequest(producer.transactional_id, _ALL_REPLICAS, 30_000, topics)
    [(_, [(_, code, offset, *_)])] = (await cluster.ask_leader(partition, request)).topics
    if code:
        cluster.forget_leader(partition)
    return code, offset


def check(code: int, cluster: Cluster, doing: str, topic: str, producer: Producer) -> None:
    """Raise what the error code of a writer's request means. `Clients.retry` repeats what may pass."""
    if not code:
        return
    if code == _TRANSACTIONAL_ID_DENIED:
        raise DeniedError(f"Write on transactional id {producer.transactional_id}")
    if code == _TOPIC_DENIED:
        raise DeniedError(f"Write on topic {topic}")
    if code == _CLUSTER_DENIED:
        raise DeniedError(f"Write on topic {topic}, and before Kafka 2.8 IdempotentWrite on the cluster")
    error = for_code(code)()
    if code in PASSING_CODES:
        raise error
    message = str(cluster.clients.failure(doing, error))
    raise (OutOfStepError if isinstance(error, InvalidProducerEpoch) else MatchstreamError)(message)
