"""The jobs that the front door offers, each put together from a source, a driver and its observers."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from consumers.errors import InputError
from consumers.kafka.options import ClientOptions
from pipeline.answer import Answer
from pipeline.options import Options, Problem
from pipeline.sources import KAFKA_FORM, is_kafka, log_for
from pipeline.status import Observer, Status

if TYPE_CHECKING:
    from pipeline.verify import Capacities, Verdict


@dataclass(frozen=True)
class Monitoring:
    """Where a run shows its metrics."""

    listen: str | None = None
    metrics_file: Path | None = None


async def solve(
    source: object, options: Options, client: ClientOptions, monitoring: Monitoring, observer: Observer
) -> Answer:
    """Solve a source, with its metrics on show from before the first pass until after the last."""
    from pipeline.run import run

    log = log_for(source, options.read, client, bipartite=options.problem.bipartite)
    async with monitored(monitoring, observer) as observers:
        return await run(log, options, observers)


async def verify(
    folder: Path, source: object, capacities: Path | None, client: ClientOptions, observer: Observer
) -> "Verdict":
    """Check a stored result against a source, read as its run read it. `capacities` replaces a moved file."""
    from pipeline.results import read_summary
    from pipeline.results.layout import SUMMARY
    from pipeline.verify import verify as check

    summary = await asyncio.to_thread(read_summary, folder / SUMMARY)
    by_vertex = await asyncio.to_thread(_capacities, summary.problem, capacities)
    log = log_for(source, summary.read, client, bipartite=summary.problem.bipartite)
    return await check(folder, log, summary, by_vertex, observer)


async def load(
    source: object, url: str, options: Options, client: ClientOptions, observer: Observer, **topic: Any
) -> int:
    """Append a source's edges to a topic, and count them. `topic` is its `encoding` and `partitions`."""
    from pipeline.load import load as append

    if not isinstance(url, str) or not is_kafka(url):
        raise InputError(f"load writes to a topic: the destination must be {KAFKA_FORM}")
    if options.problem.edge_capacity not in (1, "column"):
        raise InputError(
            "load copies only a column of --edge-capacity: give a number or 'unlimited' to solve"
        )
    log = log_for(source, options.read, client, bipartite=options.problem.bipartite)
    return await append(log, url, on_bad=options.on_bad, client=client, observer=observer, **topic)


@asynccontextmanager
async def monitored(monitoring: Monitoring, observer: Observer) -> AsyncIterator[Observer]:
    """Yield an observer that tells `observer` everything, and feeds the metrics too."""
    if monitoring == Monitoring():
        yield observer
        return
    from pipeline.metrics import Metrics, MetricsFile

    metrics = Metrics()
    observers = [metrics, observer]
    async with AsyncExitStack() as stack:
        if monitoring.listen is not None:
            from pipeline.listener import listening, metrics_route

            url = await stack.enter_async_context(
                listening(monitoring.listen, [metrics_route(metrics.registry)])
            )
            observer.note(f"metrics are at {url}/metrics")
        if monitoring.metrics_file is not None:
            file = MetricsFile(monitoring.metrics_file, metrics.registry, observer)
            await stack.enter_async_context(file.kept_current())
            observers.insert(1, file)
        yield _Broadcast(observers)


class _Broadcast(Observer):
    """Tells several observers each event, in order."""

    def __init__(self, observers: list[Observer]) -> None:
        self._observers = observers

    def started(self, status: Status) -> None:
        for observer in self._observers:
            observer.started(status)

    def note(self, message: str) -> None:
        for observer in self._observers:
            observer.note(message)

    def warn(self, message: str) -> None:
        for observer in self._observers:
            observer.warn(message)

    def pass_ended(self, status: Status) -> None:
        for observer in self._observers:
            observer.pass_ended(status)


def _capacities(problem: Problem, moved: Path | None) -> "Capacities | None":
    if problem.capacities is None:
        if moved is not None:
            raise InputError("this result was solved without a capacities file: leave out --capacities")
        return None
    from pipeline.capacities import read_capacities
    from pipeline.verify import Capacities

    if moved is None and not Path(problem.capacities).exists():
        raise InputError(
            f"the capacities file {problem.capacities} is gone: give its new place with --capacities"
        )
    return Capacities(read_capacities(moved or Path(problem.capacities)))
