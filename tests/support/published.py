"""Reads a results topic with aiokafka and the example reader, and makes results to publish."""

import asyncio
import json
import math

import numpy as np
import pyarrow as pa
from aiokafka import AIOKafkaConsumer, TopicPartition

from consumers.ids import Ids
from examples.read_results import Reader
from pipeline.service.served import Pairs, Served
from state.vertices import VertexTable


async def records_of(bootstrap, topic):
    """The committed (key, value) records of partition 0."""
    partition, records = TopicPartition(topic, 0), []
    settings = {"isolation_level": "read_committed", "fetch_max_wait_ms": 10}
    async with AIOKafkaConsumer(bootstrap_servers=bootstrap, **settings) as consumer:
        consumer.assign([partition])
        await consumer.seek_to_beginning(partition)
        end = await _settled_end(bootstrap, consumer, partition)
        while await consumer.position(partition) < end:
            fetched = await consumer.getmany(timeout_ms=50)
            records += [(record.key, record.value) for record in fetched.get(partition, [])]
    return records


async def _settled_end(bootstrap, consumer, partition):
    """Kafka answers a commit before it writes the marker that shows the records, so wait for that."""
    async with AIOKafkaConsumer(bootstrap_servers=bootstrap) as uncommitted:
        written = (await uncommitted.end_offsets([partition]))[partition]
    for _ in range(40):  # a transaction may also have been left open
        if (end := (await consumer.end_offsets([partition]))[partition]) >= written:
            break
        await asyncio.sleep(0.05)
    return end


def results_in(records):
    """(manifest, set of (u, v, weight, count)) for each result that a reader applies."""
    reader, results = Reader(), []
    for key, value in records:
        if manifest := reader.take(key, value):
            pairs = map(json.loads, reader.pairs.values())
            results.append((manifest, {(p["u"], p["v"], p["weight"], p["count"]) for p in pairs}))
    return results


async def take_over(publisher):
    """As the service does at its start. Returns the last matching on the topic."""
    await publisher.look()
    return await publisher.take_over()


def rows_of(pairs):
    """A matching as a set of (u, v, weight, count)."""
    ends = ([pairs.names.id_of(vertex) for vertex in end] for end in (pairs.u, pairs.v))
    return set(zip(*ends, pairs.weight.tolist(), pairs.count.tolist(), strict=True))


def served(rows, bipartite=True, table=None, **summary):
    """A result with these (u, v, weight, count). Results made on one `table` share a numbering."""
    numbering = id(table) if table else object()
    table = table or VertexTable()
    u, v, weight, count = zip(*rows, strict=True) if rows else ((),) * 4

    def numbered(ids, side):
        quoted = np.array([isinstance(each, str) for each in ids], bool)
        text = pa.array([str(each) for each in ids], pa.string())
        return table.number(Ids.from_text(text, quoted).column, side)

    u, v = numbered(u, 0), numbered(v, int(bipartite))
    pairs = Pairs(table.names, u, v, np.array(weight, float), np.array(count, np.int64))
    size = table.size
    summary = {"format": 1, "weight": math.fsum(pairs.weight * pairs.count), "range": []} | summary
    return Served(pairs, np.zeros(size), np.ones(size, np.int64), np.ones(size, bool), numbering, summary)
