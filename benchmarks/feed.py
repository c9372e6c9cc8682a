"""Writes JSON records to Kafka at little cost, since a feed shares its machine with what it measures."""

import asyncio
import struct
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from contextlib import asynccontextmanager
from itertools import islice

import numpy as np
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import for_code
from aiokafka.record.util import calc_crc32c

from benchmarks.workloads import Draw, Edges
from consumers.kafka.client.internals import ProduceRequest
from tests.support.topics import create_topic

PARTITIONS, SLICES_A_SECOND = 4, 10
BATCH_RECORDS = 288  # about 16 kB, the default of Java's producer
_VALUE = b'{"u":        ,"v":        ,"weight":    .000000}'
# Length, attributes, time delta, two bytes of offset delta, a null key, the value, and no headers.
_RECORD = bytes([2 * (len(_VALUE) + 7), 0, 0, 0, 0, 1, 2 * len(_VALUE)]) + _VALUE + b"\0"
_SHORT = 64  # offset deltas below this take one byte
Send = Callable[[Iterator[bytes]], Awaitable[None]]


def _write(cells: np.ndarray, numbers: np.ndarray, padding: bytes) -> None:
    """Decimal digits, aligned to the right."""
    if numbers.min() < 0 or numbers.max() >= 10 ** cells.shape[1]:
        raise ValueError(f"the feed has room only for numbers of {cells.shape[1]} digits")
    rest = numbers.astype(np.uint32)
    for place, column in enumerate(cells.T[::-1]):
        higher = rest // 10
        column[:] = np.where((rest > 0) | (place == 0), rest - 10 * higher + ord("0"), ord(padding))
        rest = higher


def json_batches(edges: Edges) -> Iterator[bytes]:
    """Record batches, dated now. Numbers are padded with spaces, so that columns are written at once."""
    u, v, weight = edges
    rows = np.tile(np.frombuffer(_RECORD, np.uint8), (len(u), 1))
    values, millionths = rows[:, 7:], np.round(weight * 10**6).astype(np.int64)
    _write(values[:, 5:13], u, b" ")
    _write(values[:, 18:26], v, b" ")
    _write(values[:, 36:40], millionths // 10**6, b" ")
    _write(values[:, 41:47], millionths % 10**6, b"0")
    delta = np.arange(len(u)) % BATCH_RECORDS
    rows[:, 3], rows[:, 4] = 2 * delta & 127 | 128, delta >> 6
    now = int(time.time() * 1000)
    for start in range(0, len(u), BATCH_RECORDS):
        batch = rows[start : start + BATCH_RECORDS]
        short = batch[:_SHORT, 1:]  # without one byte, so the fields before the offset delta move up
        short[:, 0], short[:, 2], short[:, 3] = _RECORD[0] - 2, 0, 2 * delta[: len(short)]
        header = struct.pack(">hiqqqhii", 0, len(batch) - 1, now, now, -1, -1, -1, len(batch))
        checked = header + short.tobytes() + batch[_SHORT:].tobytes()
        yield struct.pack(">qiibI", 0, len(checked) + 9, -1, 2, calc_crc32c(checked)) + checked


@asynccontextmanager
async def new_topic(bootstrap: str, topic: str) -> AsyncIterator[Send]:
    """Yields a function that deals batches out to the partitions, and returns once the broker has them."""
    await create_topic(bootstrap, topic, PARTITIONS)
    async with AIOKafkaProducer(bootstrap_servers=bootstrap) as producer:
        await producer.partitions_for(topic)
        client = producer.client
        leader = client.cluster.leader_for_partition(TopicPartition(topic, 0))

        async def send_some(built: Iterator[bytes]) -> None:
            while group := list(enumerate(islice(built, PARTITIONS))):
                while group:  # again for partitions that the broker has yet to open
                    response = await client.send(leader, ProduceRequest(None, 1, 30_000, [(topic, group)]))
                    codes = {number: code for number, code, *_ in response.topics[0][1]}
                    if not all(for_code(code).retriable for code in codes.values() if code):
                        raise RuntimeError(f"the broker refused a batch with the error codes {codes}")
                    group = [(number, batch) for number, batch in group if codes[number]]

        async def send(built: Iterator[bytes]) -> None:
            """A broker takes one batch for each partition in a request, so many requests are sent at once."""
            await asyncio.gather(*(send_some(built) for _ in range(16)))

        await client.ready(leader)
        yield send


async def fill(send: Send, draw: Draw, records: int) -> None:
    """Send records as fast as the broker takes them."""
    for start in range(0, records, 10**5):
        await send(json_batches(draw(min(10**5, records - start))))


async def feed(send: Send, slices: Iterable[Edges], sent: list[tuple[float, int]]) -> None:
    """Send slices at a steady pace. `sent` gains when each was due, and the records up to its end."""
    total, began = 0, time.monotonic()
    for number, edges in enumerate(slices):
        due, total = began + number / SLICES_A_SECOND, total + len(edges[0])
        await asyncio.sleep(due - time.monotonic())
        sent.append((due, total))
        await send(json_batches(edges))
