"""How fast a pass reads Kafka, beside a loop that decodes nothing: python -m benchmarks.kafka_rates.

It starts its own Apache Kafka on loopback, so the broker shares the machine.
"""

import asyncio
import statistics
import tempfile
import time
from pathlib import Path

from aiokafka import AIOKafkaConsumer, TopicPartition

import matchstream
from benchmarks.measure import print_table, workload
from consumers.decode.options import ReadOptions
from consumers.kafka.log import KafkaLog
from pipeline.monitoring.status import Observer, Status
from pipeline.passes.solve import run
from pipeline.problem import Problem
from pipeline.requests import SolveRequest
from tests.support.broker import Broker

PARTITIONS, REPEATS = 5, 3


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


async def pass_rate(url: str) -> float:
    """Edges a second, over all the passes of a solve."""
    timer = PassTimer()
    job = asyncio.create_task(
        run(KafkaLog([url], ReadOptions()), SolveRequest(Problem(bipartite=True)), timer)
    )
    seconds = await timer.scanning_seconds(job)
    return timer.status.edges_read / seconds


async def bare_rate(bootstrap: str, topic: str) -> float:
    """Records a second through `getmany`, with nothing done to them."""
    async with AIOKafkaConsumer(bootstrap_servers=bootstrap, isolation_level="read_committed") as consumer:
        partitions = [TopicPartition(topic, number) for number in range(PARTITIONS)]
        consumer.assign(partitions)
        await consumer.seek_to_beginning()
        left = total = sum((await consumer.end_offsets(partitions)).values())
        began = time.perf_counter()
        while left:
            left -= sum(map(len, (await consumer.getmany(timeout_ms=100)).values()))
        return total / (time.perf_counter() - began)


async def rows(bootstrap: str) -> list[list[str]]:
    urls = {encoding: f"kafka://{bootstrap}/{encoding}" for encoding in ("packed", "json")}
    for encoding, size in (("packed", (10**5, 10**7)), ("json", (20_000, 2 * 10**6))):
        await matchstream.load_async(
            workload("market", *size), urls[encoding], encoding=encoding, partitions=PARTITIONS
        )
    await pass_rate(urls["packed"])  # warms the kernels and the broker
    trials = {
        "A pass over packed records": lambda: pass_rate(urls["packed"]),
        "A pass over one-edge JSON records": lambda: pass_rate(urls["json"]),
        "A bare aiokafka loop over those records": lambda: bare_rate(bootstrap, "json"),
    }
    return [
        [name, f"{statistics.median([await trial() for _ in range(REPEATS)]) / 1e6:.2f}"]
        for name, trial in trials.items()
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        broker = Broker(Path(folder))
        broker.start()
        try:
            print_table(["Reader", "Million edges a second"], asyncio.run(rows(broker.address)))
        finally:
            broker.kill()
