"""Writes to topics with aiokafka alone, and reads logs into plain rows."""

import asyncio
import json
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from consumers.decode.options import ReadOptions
from consumers.kafka.log import KafkaLog
from consumers.kafka.options import ClientOptions


def edge(u, v, weight=1.0):
    return json.dumps({"u": u, "v": v, "weight": weight}).encode()


async def eventually(condition, seconds=60):
    """Wait for something that a broker or a thread does in its own time."""
    async with asyncio.timeout(seconds):
        while not await condition():  # noqa: ASYNC110
            await asyncio.sleep(0.05)


@asynccontextmanager
async def admin(bootstrap):
    client = AIOKafkaAdminClient(bootstrap_servers=bootstrap)
    try:
        await client.start()
        yield client
    finally:
        await client.close()


async def topic_exists(bootstrap, topic):
    async with admin(bootstrap) as client:
        return topic in await client.list_topics()


async def create_topic(bootstrap, topic, partitions=1, settings=None):
    async with admin(bootstrap) as client:
        await client.create_topics([NewTopic(topic, partitions, 1, topic_configs=settings)])
    await eventually(lambda: topic_exists(bootstrap, topic))


async def send(producer, topic, values, partition=0, key=b"key"):
    await asyncio.gather(*[await producer.send(topic, value, key, partition) for value in values])


async def produce(bootstrap, topic, values, partition=0, key=b"key", **settings):
    async with AIOKafkaProducer(bootstrap_servers=bootstrap, enable_idempotence=True, **settings) as producer:
        await send(producer, topic, values, partition, key)


@asynccontextmanager
async def opened(bootstrap, *topics, broker_timeout=60, **options):
    """An open KafkaLog and its traits."""
    urls = [f"kafka://{bootstrap}/{topic}" for topic in topics]
    log = KafkaLog(urls, ReadOptions(**options), ClientOptions(broker_timeout=broker_timeout))
    try:
        yield log, await log.open()
    finally:
        await log.close()


async def replay(log, spans=None):
    """The batches of the spans; by default, of all that the log holds now."""
    return [batch for span in spans or await log.pin() async for batch in log.read(span)]


def rows_of(batches):
    """(u, v, weight) for each edge, and its capacity where there is one."""
    rows = []
    for batch in batches:
        capacity = [] if batch.capacity is None else [batch.capacity.tolist()]
        rows += zip(batch.u.to_list(), batch.v.to_list(), batch.weight.tolist(), *capacity, strict=True)
    return rows
