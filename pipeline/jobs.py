"""The jobs that the front door offers, each put together from a source, a driver and its observers."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from consumers.errors import InputError
from consumers.kafka.address import Address
from consumers.kafka.options import ClientOptions
from pipeline.monitoring.status import Observer, Status
from pipeline.options import Options, Problem
from pipeline.ray.options import ClusterOptions
from pipeline.reading.sources import KAFKA_FORM, is_kafka, log_for
from pipeline.results.answer import Answer

if TYPE_CHECKING:
    from pipeline.verify import Capacities, Verdict


@dataclass(frozen=True)
class Monitoring:
    """Where a run shows its metrics."""

    listen: str | None = None
    metrics_file: Path | None = None


@dataclass(frozen=True)
class Outlets:
    """Where the service shows its results, and keeps the records that it skips."""

    listen: str
    token: str | None = field(default=None, repr=False)
    publish: str | None = None
    dead_letter: str | None = None


async def solve(
    source: object, options: Options, client: ClientOptions, monitoring: Monitoring, observer: Observer
) -> Answer:
    """Solve a source, with its metrics on show from before the first pass until after the last."""
    from pipeline.passes.run import run

    log = log_for(source, options.read, client, bipartite=options.problem.bipartite, range=options.range)
    async with monitored(monitoring, observer) as observers:
        return await run(log, options, observers)


async def verify(
    folder: Path,
    source: object,
    capacities: Path | None,
    client: ClientOptions,
    where: ClusterOptions,
    observer: Observer,
) -> "Verdict":
    """Check a stored result against a source, read as its run read it. `capacities` replaces a moved file."""
    from pipeline.results import read_summary
    from pipeline.results.layout import SUMMARY
    from pipeline.verify import verify as check

    summary = await asyncio.to_thread(read_summary, folder / SUMMARY)
    by_vertex = await asyncio.to_thread(_capacities, summary.problem, capacities)
    log = log_for(source, summary.read, client, bipartite=summary.problem.bipartite)
    return await check(folder, log, summary, by_vertex, observer, where)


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


async def serve(
    sources: list[str], options: Options, client: ClientOptions, outlets: Outlets, observer: Observer
) -> None:
    """Keep a matching of some topics current, and on show, until cancelled."""
    _check_topics(sources, outlets)
    if outlets.dead_letter is not None and options.on_bad == "fail":
        raise InputError("--dead-letter keeps skipped records, and --on-bad fail skips none: leave one out")
    from consumers.kafka.log import KafkaLog
    from pipeline.monitoring.metrics import Metrics
    from pipeline.service import loop
    from pipeline.service.http.server import serving
    from pipeline.service.metrics import ServiceMetrics
    from pipeline.service.status import ServiceStatus

    log, publisher, dead_letters = KafkaLog(sources, options.read, client), None, None
    if outlets.publish is not None:
        from pipeline.service.publish.publisher import Publisher

        publisher = Publisher(outlets.publish, client, bipartite=options.problem.bipartite)
    if outlets.dead_letter is not None:
        from pipeline.service.publish.dead_letters import DeadLetters

        dead_letters = DeadLetters(os.path.expanduser(outlets.dead_letter), client)  # noqa: PTH111, ASYNC240
    status, metrics = ServiceStatus(), Metrics()
    metrics.registry.register(ServiceMetrics(status, options.epsilon))
    async with serving(outlets.listen, outlets.token, status, metrics.registry, observer):
        await loop.serve(log, options, status, _Broadcast([metrics, observer]), publisher, dead_letters)


def _check_topics(sources: list[str], outlets: Outlets) -> None:
    """Topics are told apart by name alone, since one cluster has many addresses."""
    for source in sources:
        if not is_kafka(source):
            raise InputError(
                f"serve follows topics, and {source!r} is not {KAFKA_FORM}. "
                "`matchstream load` copies a file to a topic"
            )
    if outlets.publish is not None and not is_kafka(outlets.publish):
        raise InputError(f"--publish must be {KAFKA_FORM}")
    if outlets.dead_letter == "":
        raise InputError(f"--dead-letter is empty: give it a file or {KAFKA_FORM}")
    uses = {Address.parse(source).topic: "a source" for source in sources}
    for flag, target in (("--publish", outlets.publish), ("--dead-letter", outlets.dead_letter)):
        if target is not None and is_kafka(target):
            topic = Address.parse(target).topic
            if topic in uses:
                raise InputError(f"{flag} names the topic {topic}, as {uses[topic]} does: choose another")
            uses[topic] = flag


@asynccontextmanager
async def monitored(monitoring: Monitoring, observer: Observer) -> AsyncIterator[Observer]:
    """Yield an observer that tells `observer` everything, and feeds the metrics too."""
    if monitoring == Monitoring():
        yield observer
        return
    from pipeline.monitoring.metrics import Metrics, MetricsFile

    metrics = Metrics()
    observers = [metrics, observer]
    async with AsyncExitStack() as stack:
        if monitoring.listen is not None:
            from pipeline.monitoring.listener import listening, metrics_route

            bound = await stack.enter_async_context(
                listening(monitoring.listen, [metrics_route(metrics.registry)])
            )
            observer.note(f"metrics are at {bound.url}/metrics")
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
    from pipeline.reading.capacities import read_capacities
    from pipeline.verify import Capacities

    if moved is None and not Path(problem.capacities).exists():
        raise InputError(
            f"the capacities file {problem.capacities} is gone: give its new place with --capacities"
        )
    return Capacities(read_capacities(moved or Path(problem.capacities)))
