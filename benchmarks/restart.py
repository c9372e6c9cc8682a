"""How long `matchstream serve` goes without results after SIGKILL and in a handover.

Run it as python -m benchmarks.restart. It starts its own Apache Kafka on loopback.
"""

import argparse
import asyncio
import itertools
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import RecordsToDelete

from benchmarks import workloads
from benchmarks.feed import SLICES_A_SECOND, feed, fill, json_batches, new_topic
from benchmarks.measure import print_table
from benchmarks.served import Instance, broker, instance
from tests.support.topics import admin, eventually

MARKERS = 20  # pairs at the start of the log whose vertices have no other edge
STEADY_SECONDS = 3  # that a handover is watched for, before and after


async def saved(service: Instance, since: float) -> dict[TopicPartition, RecordsToDelete]:
    """Wait for a snapshot of an idle log, and return the records that it covers."""

    async def is_saved() -> bool:
        return await service.metric("snapshot_timestamp_seconds") > since

    await eventually(is_saved, 120)
    spans = [
        (*span["part"].rsplit("/", 1), span["end"]) for span in (await service.get("/v1/result"))["range"]
    ]
    return {TopicPartition(topic, int(number)): RecordsToDelete(end) for topic, number, end in spans}


async def restart(bootstrap: str, records: int, given: argparse.Namespace) -> list[object]:
    """Before each restart, Kafka deletes all that the snapshot covers, and more records arrive."""
    topic, markers = f"restart-{time.time_ns()}", given.vertices + np.arange(MARKERS)
    url, draw = f"kafka://{bootstrap}/{topic}", workloads.market(given.vertices, np.random.default_rng(0))
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        async with new_topic(bootstrap, topic) as send, admin(bootstrap) as client:
            await send(json_batches((markers, markers + MARKERS, np.full(MARKERS, 5.0))))
            await fill(send, draw, records - MARKERS)
            for left in range(given.repeats, -1, -1):
                began = time.time()
                async with instance(url, Path(folder, "state"), ["--bipartite"]) as service:
                    seconds.append(service.start_seconds)
                    result = await service.get("/v1/result")
                    found = [await service.get(f"/v1/vertices/{marker}") for marker in markers]
                    covered = await saved(service, began) if left else None
                if covered:
                    await client.delete_records(covered)
                    await fill(send, draw, given.tail)
    matched = sum(bool(answer and answer["vertices"][0]["partners"]) for answer in found)
    return [
        f"{records:,}",
        f"{seconds[0]:.1f}",
        f"{statistics.median(seconds[1:]):.1f}",
        f"{max(seconds[1:]):.1f}",
        f"{result['records']:,} of {records + given.repeats * given.tail:,}",
        f"{matched} of {MARKERS}",
        "yes" if result["certified"] else "no",
    ]


async def note_manifests(bootstrap: str, topic: str, arrivals: list[float]) -> None:
    """When a reader of committed records gets each manifest."""
    async with AIOKafkaConsumer(bootstrap_servers=bootstrap, isolation_level="read_committed") as consumer:
        consumer.assign([TopicPartition(topic, 0)])
        await consumer.seek_to_beginning()
        while True:
            for messages in (await consumer.getmany(timeout_ms=1000)).values():
                arrivals += [time.monotonic() for message in messages if b'"manifest"' in message.key]


def longest_gap(arrivals: list[float], start: float, end: float) -> float:
    """Between consecutive results, from the last one before `start`. A gap still open at `end` counts."""
    times = [
        max(when for when in arrivals if when <= start),
        *(when for when in arrivals if start < when < end),
    ]
    return float(np.diff([*times, end]).max())


async def handover(bootstrap: str, given: argparse.Namespace) -> list[object]:
    """The second instance has an empty state folder, so it reads and solves the whole log first."""
    topic, draw = f"handover-{time.time_ns()}", workloads.market(given.vertices, np.random.default_rng(0))
    url = f"kafka://{bootstrap}/{topic}"
    options = ["--bipartite", "--publish", f"{url}-results"]
    arrivals: list[float] = []

    async def is_steady() -> bool:
        return len(arrivals) >= 5

    with tempfile.TemporaryDirectory() as folder:
        async with new_topic(bootstrap, topic) as send:
            await fill(send, draw, given.handover_records)
            async with instance(url, Path(folder, "first"), options) as first, asyncio.TaskGroup() as group:
                slices = map(draw, itertools.repeat(given.rate // SLICES_A_SECOND))
                feeding = group.create_task(feed(send, slices, []))
                reading = group.create_task(note_manifests(bootstrap, f"{topic}-results", arrivals))
                await eventually(is_steady)
                await asyncio.sleep(STEADY_SECONDS)
                began = time.monotonic()
                async with instance(url, Path(folder, "second"), options) as second:
                    await asyncio.wait_for(first.child.wait(), 60)
                    exited = time.monotonic()
                    await eventually(lambda: second.metric("published_results_total"))
                    await asyncio.sleep(STEADY_SECONDS)
                    ended = time.monotonic()
                feeding.cancel()
                reading.cancel()
    gaps = longest_gap(arrivals, began - STEADY_SECONDS, began), longest_gap(arrivals, began, ended)
    moments = second.start_seconds, exited - began
    return [
        f"{given.handover_records:,}",
        f"{given.rate:,}",
        *(f"{value:.2f}" for value in (*gaps, *moments)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["restart", "handover"])
    parser.add_argument("--records", type=int, nargs="+", default=[10**6, 10**7], help="before a restart")
    parser.add_argument("--bootstrap", help="HOST:PORT of a single broker to use, where the topics are left")
    for name, default, meaning in (
        ("vertices", 10**5, "whatever the number of records"),
        ("tail", 100_000, "records that arrive between a snapshot and the restart"),
        ("repeats", 3, "restarts for each size"),
        ("handover-records", 10**6, "in the log before the first instance starts"),
        ("rate", 20_000, "events a second during the handover"),
    ):
        parser.add_argument(f"--{name}", type=int, default=default, help=f"{meaning} (default: {default})")
    given = parser.parse_args()
    with broker(given.bootstrap) as bootstrap:
        if given.only != "handover":
            header = ["Records", "First start, s", "Restart, median s", "Slowest, s", "Records covered"]
            rows = (asyncio.run(restart(bootstrap, records, given)) for records in given.records)
            print_table([*header, "Deleted pairs still matched", "Certified"], rows)
            print()
        if given.only != "restart":
            header = ["Records", "Events a second", "Longest gap before, s", "Longest gap in the handover, s"]
            header += ["Second serves after, s", "First exits after, s"]
            print_table(header, [asyncio.run(handover(bootstrap, given))])


if __name__ == "__main__":
    main()
