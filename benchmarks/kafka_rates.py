"""How fast a pass reads Kafka, beside a loop that decodes nothing: python -m benchmarks.kafka_rates.

It starts its own Apache Kafka on loopback, so the broker shares the machine.
"""

import argparse
import asyncio
import statistics
import struct
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import msgpack
from aiokafka import AIOKafkaConsumer, TopicPartition

import matchstream
from benchmarks.feed import PARTITIONS, new_topic
from benchmarks.measure import print_table, workload
from benchmarks.workloads import chunks
from consumers.decode.options import ReadOptions
from consumers.kafka.client.internals import DefaultRecordBatchBuilder
from consumers.kafka.log import KafkaLog
from consumers.kafka.options import ClientOptions
from pipeline.monitoring.status import Observer, Status
from pipeline.passes.solve import solve_log
from pipeline.problem import Problem
from pipeline.requests import SolveRequest
from tests.support.broker import Broker
from tests.support.registry import running_registry

VERTICES = 10**5
BATCH_BYTES = 16_384  # the default of Java's producer
DOUBLE = struct.Struct("<d")
Row = dict[str, Any]


class PassTimer(Observer):
    """Times each pass from its first request to its last edge scanned."""

    def __init__(self) -> None:
        self.status = Status()

    def started(self, status: Status) -> None:
        self.status = status

    async def scanning_seconds(self, job: "asyncio.Task[object]") -> float:
        total = 0.0
        while not job.done():
            began, scanning = time.perf_counter(), self.status.phase == "scanning"
            await asyncio.sleep(0.005)
            total += (time.perf_counter() - began) * scanning
        job.result()
        return total


async def pass_rates(url: str, client: ClientOptions) -> tuple[float, float]:
    """Edges read a second in all the passes of a solve: while it scans, and from its start to its result."""
    timer, began = PassTimer(), time.perf_counter()
    log = KafkaLog([url], ReadOptions(), client)
    job = asyncio.create_task(solve_log(log, SolveRequest(Problem(bipartite=True)), timer))
    seconds = await timer.scanning_seconds(job)
    return timer.status.edges_read / seconds, timer.status.edges_read / (time.perf_counter() - began)


async def bare_rates(bootstrap: str, topic: str) -> tuple[float, float]:
    """Records a second through `getmany`, with nothing done to them."""
    async with AIOKafkaConsumer(bootstrap_servers=bootstrap, isolation_level="read_committed") as consumer:
        partitions = [TopicPartition(topic, number) for number in range(PARTITIONS)]
        consumer.assign(partitions)
        await consumer.seek_to_beginning()
        left = total = sum((await consumer.end_offsets(partitions)).values())
        began = time.perf_counter()
        while left:
            left -= sum(map(len, (await consumer.getmany(timeout_ms=100)).values()))
        rate = total / (time.perf_counter() - began)
        return rate, rate


def offers(count: int) -> Iterator[Row]:
    for columns in chunks("market", VERTICES, count):
        for u, v, weight in zip(*(column.tolist() for column in columns), strict=True):
            yield {"u": u, "v": v, "weight": weight}


def batches(values: Iterator[bytes], size: int) -> Iterator[bytes]:
    """Batches of at least `size` bytes, as a producer sends them."""
    now = int(time.time() * 1000)
    for first in values:
        builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 2**20)
        for offset, value in enumerate([first, *islice(values, size // (len(first) + 9))]):
            builder.append(offset, now, None, value, [])
        yield bytes(builder.build())


def as_json(row: Row) -> bytes:
    return b'{"u": %d, "v": %d, "weight": %a}' % (row["u"], row["v"], row["weight"])


@cache
def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def registered(registry: Any, kind: str) -> Callable[[Row], bytes]:
    """An encoder that gives the bytes of Confluent's serializer many times sooner."""
    examples = list(offers(100))
    serialize = registry.serializer(kind, examples)
    prefix, scale = serialize(examples[0])[:5], 2 if kind == "avro" else 1
    form = b"%b\2%b\2%b\2%b" if kind == "avro" else b"%b\0\x08%b\x10%b\x19%b"

    def encode(row: Row) -> bytes:
        return form % (prefix, varint(scale * row["u"]), varint(scale * row["v"]), DOUBLE.pack(row["weight"]))

    if list(map(encode, examples)) != list(map(serialize, examples)):
        raise RuntimeError(f"our {kind} records are not those that Confluent's serializer writes")
    return encode


async def rows(bootstrap: str, records: int, repeats: int, only: list[str] | None) -> list[list[str]]:
    table, prefix = [], f"rates-{time.time_ns()}"

    async def measure(name: str, count: int, trial: Callable[[], Awaitable[tuple[float, float]]]) -> None:
        rates = zip(*[await trial() for _ in range(repeats)], strict=True)
        table.append([name, f"{count:,}", *(f"{statistics.median(each) / 1e6:.2f}" for each in rates)])

    with running_registry() as registry:
        kinds: dict[str, tuple[str, int, int, Callable[[], Callable[[Row], bytes]]]] = {
            "json": ("JSON", records, BATCH_BYTES, lambda: as_json),
            "unbatched": ("JSON, one record to a batch", records // 8, 0, lambda: as_json),
            "msgpack": ("msgpack maps", records // 2, BATCH_BYTES, lambda: msgpack.packb),
            "avro": ("Avro", records // 2, BATCH_BYTES, partial(registered, registry, "avro")),
            "protobuf": ("Protobuf", records // 2, BATCH_BYTES, partial(registered, registry, "protobuf")),
        }
        for kind in only or [*kinds, "packed"]:
            topic = f"{prefix}-{kind}"
            url = f"kafka://{bootstrap}/{topic}"
            if kind == "packed":
                name, count = "packed records", records
                await matchstream.load_async(workload("market", VERTICES, count), url, partitions=PARTITIONS)
            else:
                name, count, size, encoder = kinds[kind]
                async with new_topic(bootstrap, topic) as send:
                    await send(batches(map(encoder(), offers(count)), size))
            client = ClientOptions(schema_registry=registry.url if kind in ("avro", "protobuf") else None)
            await pass_rates(url, client)  # warms the kernels and the broker
            await measure(f"A pass over {name}", count, partial(pass_rates, url, client))
            if kind in ("json", "unbatched"):
                await measure("A bare aiokafka loop over those", count, partial(bare_rates, bootstrap, topic))
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=8 * 10**6, help="of JSON; slower kinds get fewer")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--only", nargs="+", choices=["json", "unbatched", "msgpack", "avro", "protobuf", "packed"]
    )
    parser.add_argument("--bootstrap", help="HOST:PORT of a single broker to use, where the topics are left")
    given = parser.parse_args()
    with ExitStack() as stack:
        bootstrap = given.bootstrap
        if bootstrap is None:
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            bootstrap = stack.enter_context(Broker(Path(folder))).address
        table = asyncio.run(rows(bootstrap, given.records, given.repeats, given.only))
    print_table(["Reader", "Edges", "Million a second, scanning", "Million a second, with solving"], table)


if __name__ == "__main__":
    main()
