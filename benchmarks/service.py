"""Latency, proof and memory of `matchstream serve` under a steady feed: python -m benchmarks.service.

It starts its own Apache Kafka on loopback, so the broker, the feed and the service share the machine.
"""

import argparse
import asyncio
import re
import signal
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import NamedTuple

import aiohttp
import numpy as np
from aiokafka import AIOKafkaProducer

import matchstream
from benchmarks import workloads
from benchmarks.measure import GENERAL, print_table
from tests.support.broker import Broker
from tests.support.topics import create_topic

PARTITIONS, SLICES_A_SECOND, SAMPLES_A_SECOND = 4, 10, 10


class Sample(NamedTuple):
    """The served result at one moment."""

    when: float
    covered: int  # the sum of its end offsets
    certified: bool
    replays: int
    megabytes: float


@asynccontextmanager
async def service(url: str, folder: str, options: list[str]) -> AsyncIterator[tuple[str, int]]:
    """A running service: its address, and its process id."""
    errors = Path(folder, "service.log")
    command = "-m", "matchstream", "serve", url, "--state", f"{folder}/state", "--listen", "0", *options
    with errors.open("w") as file:
        child = await asyncio.create_subprocess_exec(sys.executable, *command, stderr=file)
    try:
        while "serving" not in (said := errors.read_text()):
            assert child.returncode is None, said
            await asyncio.sleep(0.2)
        address = re.search(r"http://[\d.:]+", said)
        assert address is not None
        yield address[0], child.pid
    finally:
        if child.returncode is None:
            child.send_signal(signal.SIGTERM)
        await child.wait()


async def sample(client: aiohttp.ClientSession, address: str, process: int) -> Sample:
    async with client.get(f"{address}/v1/result") as response:
        result = await response.json()
    pages = int(Path(f"/proc/{process}/statm").read_text().split()[1])
    covered = sum(span["end"] for span in result["range"])
    return Sample(time.monotonic(), covered, result["certified"], result["replays"], pages * 4096 / 1e6)


def slices(edges: workloads.Edges, size: int, drift: int) -> Iterator[list[bytes]]:
    """The feed as JSON records. Ids move on by `drift` with each slice."""
    u, v, weight = edges
    for number, start in enumerate(range(0, len(u), size)):
        rows = slice(start, start + size)
        columns = (
            (u[rows] + drift * number).tolist(),
            (v[rows] + drift * number).tolist(),
            weight[rows].tolist(),
        )
        yield [b'{"u":%d,"v":%d,"weight":%r}' % row for row in zip(*columns, strict=True)]


async def feed(bootstrap: str, topic: str, records: Iterator[list[bytes]]) -> list[tuple[float, int]]:
    """When each slice was due to be sent, and how many records had been sent with it."""
    sent, total, began = [], 0, time.monotonic()
    async with AIOKafkaProducer(bootstrap_servers=bootstrap, max_batch_size=2**19) as producer:
        for number, values in enumerate(records):
            due = began + number / SLICES_A_SECOND
            await asyncio.sleep(due - time.monotonic())
            batch = producer.create_batch()
            for value in values:
                assert batch.append(key=None, value=value, timestamp=None)
            await (await producer.send_batch(batch, topic, partition=number % PARTITIONS))
            total += len(values)
            sent.append((due, total))
    return sent


async def run(bootstrap: str, scenario: str, arguments: argparse.Namespace) -> list[object]:
    """`growing` adds to a loaded log. `window` starts empty, with ids that move on and a short window."""
    url, growing = f"kafka://{bootstrap}/{scenario}", scenario == "growing"
    start, size = arguments.edges * growing, arguments.rate // SLICES_A_SECOND
    drawn = workloads.chunks(arguments.family, arguments.vertices, start + arguments.rate * arguments.seconds)
    u, v, weight = map(np.concatenate, zip(*drawn, strict=True))
    await create_topic(bootstrap, scenario, PARTITIONS)
    if growing:
        await matchstream.load_async((u[:start], v[:start], weight[:start]), url)
    options = ["--bipartite"] * (arguments.family not in GENERAL) + ["--window", "20s"] * (not growing)
    records = slices(
        (u[start:], v[start:], weight[start:]), size, 0 if growing else arguments.vertices // 400
    )
    with tempfile.TemporaryDirectory() as folder:
        async with service(url, folder, options) as place, aiohttp.ClientSession() as client:
            samples = [await sample(client, *place)]
            feeding = asyncio.create_task(feed(bootstrap, scenario, records))
            while not feeding.done() or samples[-1].covered - samples[0].covered < feeding.result()[-1][1]:
                await asyncio.sleep(1 / SAMPLES_A_SECOND)
                samples.append(await sample(client, *place))
    return [scenario, *summarise(samples, feeding.result())]


def summarise(samples: list[Sample], sent: list[tuple[float, int]]) -> list[object]:
    when, covered, certified, replays, megabytes = map(np.array, zip(*samples, strict=True))
    due, totals = map(np.array, zip(*sent, strict=True))
    delays = when[np.searchsorted(covered - covered[0], totals)] - due
    return [
        f"{np.mean(delays <= 2):.1%}",
        f"{np.percentile(delays, 95):.2f}",
        f"{np.average(certified[:-1], weights=np.diff(when)):.1%}",
        replays[-1] - replays[0],
        ", ".join(f"{np.median(fifth):.0f}" for fifth in np.array_split(megabytes, 5)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=["growing", "window"])
    parser.add_argument("--family", default="market", choices=workloads.FAMILIES)
    for name, default in (("vertices", 10**5), ("edges", 10**7), ("rate", 20_000), ("seconds", 300)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    header = ["Feed", "Within 2 s", "95th percentile, s", "Certified", "Replays", "MB, by fifth of the run"]
    with tempfile.TemporaryDirectory() as folder:
        broker = Broker(Path(folder))
        broker.start()
        try:
            print_table(
                header, (asyncio.run(run(broker.address, name, arguments)) for name in arguments.scenarios)
            )
        finally:
            broker.kill()


if __name__ == "__main__":
    main()
