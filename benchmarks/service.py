"""Delay, proof and memory of `matchstream serve` under a steady feed: python -m benchmarks.service.

growing adds to a loaded log. window starts empty, with ids that move on and a short window. fresh has a
window, falling weights and a small --max-edges, so the edges that were dropped become the best ones and
force fresh solves. steps is growing at a rate that rises, without a pause, until the service falls behind.

It starts its own Apache Kafka on loopback, so the broker, the feed and the service share the machine.
"""

import argparse
import asyncio
import itertools
import math
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import workloads
from benchmarks.feed import SLICES_A_SECOND, feed, fill, new_topic
from benchmarks.measure import GENERAL, percent, print_table
from benchmarks.served import Instance, broker, instance

FEEDS = ("growing", "window", "fresh", "steps")
TARGET_SECONDS, TARGET_SHARE = 2, 0.95
GIVE_UP_SECONDS = 5  # steps ends once an event has waited this long
DRAIN_SECONDS = 10  # an event that is not covered this long after the feed's end has an infinite delay


class Sample(NamedTuple):
    """The served result at one moment."""

    when: float
    covered: int  # the sum of its end offsets
    certified: bool
    replays: int
    megabytes: float
    cpu_seconds: tuple[float, float]  # of the service, and of the feed with this sampling


async def sample(service: Instance) -> Sample:
    result = await service.get("/v1/result")
    covered = sum(span["end"] for span in result["range"])
    proof = result["certified"], result["replays"]
    cpu_seconds = service.cpu_seconds, time.process_time()
    return Sample(time.monotonic(), covered, *proof, service.megabytes, cpu_seconds)


def slices(
    name: str, draw: workloads.Draw, rates: list[int], seconds: int, given: argparse.Namespace
) -> Iterator[workloads.Edges]:
    sizes = (rate // SLICES_A_SECOND for rate in rates for _ in range(seconds * SLICES_A_SECOND))
    for number, size in enumerate(sizes):
        u, v, weight = draw(size)
        if name == "window":
            u, v = (end + number * (given.vertices // 400) for end in (u, v))
        if name == "fresh":  # weights halve with each window, and start again after six
            weight = weight * 0.5 ** (number / SLICES_A_SECOND / given.window % 6)
        yield u, v, np.maximum(weight, 1e-6)


async def watch(
    service: Instance,
    feeding: "asyncio.Task[None]",
    sent: list[tuple[float, int]],
    first: Sample,
    patience: float,
) -> list[Sample]:
    """Sample until all that was sent is covered, or the oldest event has waited for too long."""
    samples, oldest = [first], 0
    while not feeding.done() or (oldest < len(sent) and time.monotonic() < sent[-1][0] + DRAIN_SECONDS):
        await asyncio.sleep(1 / SLICES_A_SECOND / 1.5)  # out of step with the feed
        samples.append(await sample(service))
        while oldest < len(sent) and sent[oldest][1] <= samples[-1].covered - samples[0].covered:
            oldest += 1
        if oldest < len(sent) and samples[-1].when - sent[oldest][0] > patience:
            feeding.cancel()
            return samples
    feeding.result()
    return samples


async def run(bootstrap: str, name: str, given: argparse.Namespace) -> list[list[object]]:
    topic, stepping, loaded = f"{name}-{time.time_ns()}", name == "steps", name in ("growing", "steps")
    rates = [
        int(round(given.rate * given.factor**step, -2)) for step in range(given.steps if stepping else 1)
    ]
    seconds = given.step_seconds if stepping else given.seconds
    options = ["--bipartite"] * (given.family not in GENERAL) + ["--window", f"{given.window}s"] * (
        not loaded
    )
    options += ["--max-edges", str(given.fresh_edges * given.vertices)] * (name == "fresh")
    draw = workloads.FAMILIES[given.family](given.vertices, np.random.default_rng(0))
    sent: list[tuple[float, int]] = []
    with tempfile.TemporaryDirectory() as folder:
        async with new_topic(bootstrap, topic) as send:
            await fill(send, draw, given.edges * loaded)
            async with instance(f"kafka://{bootstrap}/{topic}", Path(folder, "state"), options) as service:
                first = await sample(service)
                feeding = asyncio.create_task(feed(send, slices(name, draw, rates, seconds, given), sent))
                samples = await watch(
                    service, feeding, sent, first, GIVE_UP_SECONDS if stepping else math.inf
                )
    length = seconds * SLICES_A_SECOND
    steps = [(rate, sent[at * length : (at + 1) * length]) for at, rate in enumerate(rates)]
    rows = [[name, f"{rate:,}", *summarise(samples, part)] for rate, part in steps if part]
    if stepping:
        held = [len(part) == length and in_time(samples, part) >= TARGET_SHARE for _, part in steps]
        count = len(list(itertools.takewhile(bool, held)))
        highest = f"{rates[count - 1]:,}{' or more' * all(held)}" if count else "none of these"
        rows.append(["highest rate held", highest, *[""] * (len(rows[0]) - 2)])
    return rows


def delays_of(samples: list[Sample], sent: list[tuple[float, int]]) -> np.ndarray:
    """Of each slice, from when it was due, so that a feed that is late counts against the service."""
    due, totals = map(np.array, zip(*sent, strict=True))
    when = np.array([*(each.when for each in samples), math.inf])
    delays: np.ndarray = when[
        np.searchsorted([each.covered - samples[0].covered for each in samples], totals)
    ]
    return delays - due


def in_time(samples: list[Sample], sent: list[tuple[float, int]]) -> float:
    return float(np.mean(delays_of(samples, sent) <= TARGET_SECONDS))


def summarise(samples: list[Sample], sent: list[tuple[float, int]]) -> list[object]:
    when, _, certified, replays, megabytes, cpu = map(np.array, zip(*samples, strict=True))
    first, last = np.searchsorted(when, [sent[0][0], sent[-1][0]]).clip(1, len(when) - 1) - (1, 0)
    during = slice(first, last + 1)
    return [
        percent(in_time(samples, sent)),
        f"{np.percentile(delays_of(samples, sent), 95, method='higher'):.2f}",
        percent(np.average(certified[first:last], weights=np.diff(when[during]))),
        replays[last] - replays[first],
        ", ".join(f"{np.median(fifth):.0f}" for fifth in np.array_split(megabytes[during], 5) if len(fifth)),
        ", ".join(f"{cores:.2f}" for cores in (cpu[last] - cpu[first]) / (when[last] - when[first])),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeds", nargs="*", default=FEEDS, help=f"any of {', '.join(FEEDS)}")
    parser.add_argument("--family", default="market", choices=workloads.FAMILIES)
    parser.add_argument("--bootstrap", help="HOST:PORT of a single broker to use, where the topics are left")
    parser.add_argument("--factor", type=float, default=1.5, help="by which the rate rises with each step")
    for name, default, meaning in (
        ("vertices", 10**5, "at any one time"),
        ("edges", 10**6, "in the log before growing and steps begin"),
        ("rate", 100_000, "events a second; that of the first step"),
        ("seconds", 25, "of each feed but steps"),
        ("window", 8, "in seconds, for window and fresh"),
        ("fresh-edges", 3, "the --max-edges of fresh, for each vertex"),
        ("steps", 6, "at most"),
        ("step-seconds", 8, "at each rate"),
    ):
        parser.add_argument(f"--{name}", type=int, default=default, help=f"{meaning} (default: {default})")
    given = parser.parse_args()
    if unknown := set(given.feeds) - set(FEEDS):
        parser.error(f"no feed is called {min(unknown)}")
    header = ["Feed", "Events a second", "Within 2 s", "95th percentile, s", "Certified", "Fresh solves"]
    with broker(given.bootstrap) as bootstrap:
        rows = (row for name in given.feeds for row in asyncio.run(run(bootstrap, name, given)))
        print_table([*header, "MB, by fifth of the run", "Cores: service, feed"], rows)


if __name__ == "__main__":
    main()
