"""The jobs that the front door offers, each put together from a source, a driver and its observers."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.kafka.address import Address
from consumers.log import Log
from consumers.threads import using_cores
from pipeline.monitoring.status import Broadcast, Observer
from pipeline.reading.sources import KAFKA_FORM, followed_log, is_kafka, log_for
from pipeline.requests import LoadRequest, Monitoring, ServeRequest, SolveRequest, VerifyRequest
from pipeline.results.answer import Answer, Summary
from state.scratch import Scratch

if TYPE_CHECKING:
    from pipeline.service.status import ServiceStatus


async def solve(source: object, request: SolveRequest, observer: Observer) -> Answer:
    """Solve a source, with its metrics on show from before the first pass until after the last."""
    from pipeline.passes.solve import solve_log
    from pipeline.reading.capacities import with_listed_minimums

    request = await asyncio.to_thread(with_listed_minimums, request)
    problem = request.problem
    log = log_for(source, problem.reading(request.read), request.client, problem.bipartite, request.range)
    async with monitored(request.monitoring, observer) as observers:
        return await solve_log(log, request, observers)


async def pair(left: object, right: object | None, request: SolveRequest, observer: Observer) -> Answer:
    """Pair the rows of one table or two, with metrics as for `solve`."""
    from pipeline.passes.pair import pair_rows
    from pipeline.reading.capacities import with_listed_minimums

    request = await asyncio.to_thread(with_listed_minimums, request)
    async with monitored(request.monitoring, observer) as observers:
        return await pair_rows(left, right, request, observers)


async def verify(source: object, request: VerifyRequest, observer: Observer) -> Summary:
    """Check a stored result against a source, read as its run read it. Returns the summary that holds."""
    with using_cores(request.threads):
        return await _verify(source, request, observer)


async def _verify(source: object, request: VerifyRequest, observer: Observer) -> Summary:
    from pipeline.results import SUMMARY, read_summary
    from pipeline.verify.run import verify_as_read

    summary = await asyncio.to_thread(read_summary, request.folder / SUMMARY)
    if summary.problem.points is not None:
        from pipeline.verify.points.run import verify_points

        return await verify_points(source, summary, request, observer)
    if request.cost is not None:
        raise InputError("this result was solved from a log of edges, not by a function: leave out cost")
    pipes: dict[str, Scratch] = {}  # a second reading finds their copies here
    solved = [span for span, _ in summary.range]

    def log_of(read: ReadOptions) -> Log:
        read = summary.problem.reading(read)
        return log_for(source, read, request.client, summary.problem.bipartite, pipes=pipes, solved=solved)

    return await verify_as_read(log_of, summary, request, observer)


async def load(source: object, request: LoadRequest, observer: Observer) -> int:
    """Append a source's edges to a topic, and count them."""
    from pipeline.load import load as append

    if not isinstance(request.url, str) or not is_kafka(request.url):
        raise InputError(f"load writes to a topic: the destination must be {KAFKA_FORM}")
    # Where a pair's removal can be copied, it is no bad record.
    read = request.read if request.encoding == "packed" else replace(request.read, repeats="latest")
    return await append(log_for(source, read, request.client, request.bipartite), request, observer)


async def serve(
    sources: list[str],
    request: ServeRequest,
    observer: Observer,
    companion: "Callable[[str, ServiceStatus], Coroutine[Any, Any, None]] | None" = None,
) -> None:
    """Keep a matching of some topics or files current, and on show, until cancelled.

    A `companion` is given the server's URL and the status. It runs beside the service, which ends with it.
    """
    from pipeline.monitoring.metrics import Metrics
    from pipeline.service import loop
    from pipeline.service.http.server import serving
    from pipeline.service.metrics import ServiceMetrics
    from pipeline.service.status import ServiceStatus

    status, metrics = ServiceStatus(), Metrics()
    first_words = status.starting

    def waiting(reason: str | None) -> None:
        status.starting = reason or first_words
        if reason:
            observer.note(reason)

    problem = request.problem
    log = followed_log(sources, problem.reading(request.read), request.client, problem.bipartite, waiting)
    _check_outlets(sources, request)
    if not is_kafka(sources[0]):
        status.silence = "the files have not been looked at lately"
    metrics.registry.register(ServiceMetrics(status, request.target.epsilon, request.every))
    async with serving(request.listen, request.token, status, metrics.registry, observer) as url:
        jobs = [loop.serve(log, request, status, Broadcast([metrics, observer]))]
        jobs += [companion(url, status)] if companion else []
        await loop.until_one_ends(list(map(asyncio.create_task, jobs)))


def _check_outlets(sources: list[str], request: ServeRequest) -> None:
    """The service must not read what it writes. Topics go by name alone: a cluster has many addresses."""
    if request.publish is not None and not is_kafka(request.publish):
        raise InputError(f"--publish must be {KAFKA_FORM}")
    if request.dead_letter == "":
        raise InputError(f"--dead-letter is empty: give it a file or {KAFKA_FORM}")
    uses = {Address.parse(source).topic: "a source" for source in sources if is_kafka(source)}
    for flag, target in (("--publish", request.publish), ("--dead-letter", request.dead_letter)):
        if target is not None and is_kafka(target):
            topic = Address.parse(target).topic
            if topic in uses:
                raise InputError(f"{flag} names the topic {topic}, as {uses[topic]} does: choose another")
            uses[topic] = flag
    for flag, place in (("--state", str(request.state)), ("--dead-letter", request.dead_letter)):
        for source in sources:
            if place is not None and not is_kafka(place) and not is_kafka(source) and _holds(source, place):
                raise InputError(
                    f"{flag} names {place}, which serve would read as part of the log {source}: choose "
                    "another place, or a name within it that begins with a dot"
                )


def _holds(source: str, place: str) -> bool:
    outer, inner = (Path(path).expanduser().resolve() for path in (source, place))
    within = inner.is_relative_to(outer)
    return within and not any(name.startswith((".", "_")) for name in inner.relative_to(outer).parts)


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
        yield Broadcast(observers)
