"""What a replay makes of each answer to a fetch."""

import asyncio
import time
from types import SimpleNamespace

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import NotLeaderForPartitionError

from consumers.errors import MatchstreamError
from consumers.kafka.client.cluster import Cluster, Extent
from consumers.kafka.client.replay import Replayer
from consumers.kafka.options import ClientOptions
from tests.support.record_batches import batch_of
from tests.support.splitting import rows_in
from tests.support.topics import create_topic

PARTITION = TopicPartition("t", 0)
BATCHES = [batch_of(at, [b"%d" % at]) for at in range(4)]
THROTTLED = SimpleNamespace(topics=[], throttle_time_ms=1)


def answer(data, code=0):
    return SimpleNamespace(topics=[("t", [(0, code, 4, 4, None, data)])], throttle_time_ms=0)


class Scripted(Cluster):
    """Connects to nothing. It gives the `faults` first, and then a batch and a half for each fetch."""

    def __init__(self, faults=(), timeout=60):
        super().__init__(("127.0.0.1:1",), ClientOptions(broker_timeout=timeout))
        self.faults, self.asked, self.forgotten = list(faults), [], 0

    async def ask_leader(self, partition, request):
        [(_, [(_, offset, _)])] = request.topics
        self.asked.append(offset)
        return self.faults.pop(0) if self.faults else answer(b"".join(BATCHES[offset:])[:100])

    async def extents(self, topics):
        return {PARTITION: Extent(0, 4, 4)}

    def forget_leader(self, partition):
        self.forgotten += 1


async def values_of(cluster, limit=None):
    chunks = Replayer(cluster).replay(PARTITION, 0, 4, limit)
    return [value async for chunk in chunks for value in chunk.values.to_pylist()]


@pytest.mark.parametrize("limit", [None, 1])
async def test_a_fetch_that_gives_nothing_is_made_again(limit):
    moved = answer(None, NotLeaderForPartitionError.errno)
    cluster = Scripted([moved, THROTTLED, answer(b""), answer(BATCHES[0][:-1] + b"x")])
    assert await values_of(cluster, limit) == [b"0", b"1", b"2", b"3"]
    assert (cluster.asked, cluster.forgotten) == ([0, 0, 0, 0, 0, 1, 2, 3], 1)


async def test_a_batch_that_stays_damaged_is_named():
    with pytest.raises(MatchstreamError, match=r"topic t partition 0 offset 0 .* fails its checksum"):
        await values_of(Scripted([answer(BATCHES[0][:-1] + b"x")] * 100, timeout=1))


@pytest.mark.parametrize(("limit", "asked"), [(None, [0, 1]), (1, [0])])
async def test_one_fetch_is_read_ahead_and_none_for_a_sample(limit, asked):
    cluster = Scripted()
    chunks = Replayer(cluster).replay(PARTITION, 0, 4, limit)
    await anext(chunks)
    for _ in range(5):  # a stall must not use up the whole wait in one turn of the loop
        await asyncio.sleep(0.01)
    assert cluster.asked == asked
    await chunks.aclose()


@pytest.mark.parametrize("clock", ["CreateTime", "LogAppendTime"])
async def test_keys_headers_and_times_come_through_a_broker(bootstrap, topic, clock):
    await create_topic(bootstrap, topic, settings={"message.timestamp.type": clock})
    now = int(time.time() * 1000)
    records = [(b"k", b"v", [("a", b"1"), ("a", b"2")]), (b"gone", None, []), (None, b"", [("b", None)])]
    async with AIOKafkaProducer(bootstrap_servers=bootstrap, linger_ms=50) as producer:
        sent = [
            await producer.send(topic, value, key, 0, now - 10**6 - at, headers)
            for at, (key, value, headers) in enumerate(records)
        ]
        times = [each.timestamp for each in await asyncio.gather(*sent)]
    cluster = Cluster((bootstrap,), ClientOptions())
    try:
        chunks = Replayer(cluster).replay(TopicPartition(topic, 0), 0, 3)
        rows = [row async for chunk in chunks for row in rows_in(chunk)]
    finally:
        await cluster.close()
    assert [row[2:] for row in rows] == records
    expected = times if clock == "LogAppendTime" else [now - 10**6 - at for at in range(3)]
    assert [row[:2] for row in rows] == list(enumerate(expected))
