"""The service's life: connect, follow, publish, and start again if the log is replaced."""

import asyncio
import time
from contextlib import AsyncExitStack, closing
from functools import partial

from consumers.errors import InputError, LogChangedError, MatchstreamError, ReopenError, UnexpectedChangeError
from consumers.history import History
from consumers.log import Followed, Traits
from pipeline.monitoring.status import Observer
from pipeline.passes.checkpoint import Checkpoints, identity, state_errors
from pipeline.passes.worker import Worker
from pipeline.problem import MIN_COST
from pipeline.reading.feed import BadRecords
from pipeline.reading.pair_lists import read_pair_lists
from pipeline.requests import ServeRequest, with_implied_repeats
from pipeline.service.driver import Driver, Service
from pipeline.service.follower import Follower, Topics
from pipeline.service.holds import Holds
from pipeline.service.publish.dead_letters import DeadLetters
from pipeline.service.publish.publisher import FencedError, Publisher
from pipeline.service.served import Pairs
from pipeline.service.settings import Settings, capacities_of
from pipeline.service.status import ServiceStatus
from pipeline.service.stored import Stored
from pipeline.service.warm_up import warm_up
from state.store import StateFolder

_PAUSE_SECONDS = 0.05  # between looks for a result to publish
_FENCE_SECONDS = 2.0  # between looks for a successor, while there is nothing to publish
_RETRY_SECONDS = 1.0


async def serve(log: Followed, request: ServeRequest, status: ServiceStatus, observer: Observer) -> None:
    """Run until cancelled. A broker must answer at the start; after that, outages are waited out."""
    problem, topics = request.problem, Topics(log, status, observer)
    observer.started(status.figures)
    with state_errors():
        async with AsyncExitStack() as stack:
            folder = stack.enter_context(StateFolder(request.state))
            stack.push_async_callback(log.close)
            worker = await stack.enter_async_context(Worker())
            capacities = await worker(capacities_of, problem, observer)
            observer.opened(traits := await log.open())
            settings = Settings(
                problem, capacities, await read_pair_lists(problem, None, None, observer, traits.detected)
            )
            stack.enter_context(settings.reloaded_on_signal())

            def as_read(traits: Traits) -> tuple[ServeRequest, Traits, Checkpoints]:
                implied = with_implied_repeats(request, traits)
                this_run = identity(log.name, implied, settings.rules.digests, traits.cluster)
                return implied, traits, Checkpoints(folder, this_run, status.figures)

            implied, _, checkpoints = as_read(traits)
            restore = partial(Stored.restore, worker.task(problem, request.target), settings.rules)
            stored = await worker(checkpoints.load, restore, observer)
            holds = await worker(Holds, request.hold, folder.path)
            status.compiling = True
            compiled = asyncio.create_task(_compile(implied, traits, status, observer))
            stack.callback(compiled.cancel)
            service = Service(implied, traits, settings, holds, checkpoints, worker, [])
            dead_letters, earlier, jobs = None, None, []
            if request.dead_letter:
                dead_letters = DeadLetters(request.dead_letter, request.client, observer.warn)
                stack.push_async_callback(dead_letters.close)
                await dead_letters.open()
            if request.publish:
                publisher = Publisher(
                    request.publish, request.client, bipartite=problem.bipartite, warn=observer.warn
                )
                stack.push_async_callback(publisher.close)
                earlier, status.publishing = await publisher.look(), True
                # An earlier instance goes on publishing until this one can, without a pause to compile.
                service.last_steps += [lambda: compiled] if earlier else []
                service.last_steps += [publisher.look, publisher.take_over]
                jobs.append(asyncio.create_task(_keep_published(publisher, status, observer)))

            def reopened(traits: Traits) -> None:
                observer.opened(traits)
                service.request, service.traits, service.checkpoints = as_read(traits)

            async def follow(earlier: Pairs | None) -> None:
                nonlocal stored
                bad = BadRecords(request.on_bad == "skip", observer)
                if stored and service.traits.cluster is None:  # or a file's first pin would read all of it
                    await topics.retry(partial(log.resume, stored.marks, stored.spans))
                while True:
                    try:
                        history = _history(service.request, [span.part for span in await topics.pin()])
                        follower = Follower(topics, history, bad, dead_letters)
                        driving, stored = Driver(service, follower, earlier).run(stored), None
                        with closing(history):
                            await driving
                    except LogChangedError as error:
                        status.problem = str(error)
                        observer.warn(f"{error}; reading the log again from its start")
                        if isinstance(error, ReopenError):
                            reopened(await topics.retry(log.open))
                    except UnexpectedChangeError:  # the topic may have been empty when it was opened
                        traits = await log.open()
                        if traits.detected == service.traits.detected or not traits.repeats:
                            raise
                        reopened(traits)
                    earlier = status.pairs or earlier
                    await asyncio.sleep(_RETRY_SECONDS)

            await until_one_ends([*jobs, asyncio.create_task(follow(earlier))])


async def _compile(request: ServeRequest, traits: Traits, status: ServiceStatus, observer: Observer) -> None:
    try:
        await warm_up(request, traits.cluster is not None, observer)
    finally:
        status.compiling = False


def _history(request: ServeRequest, parts: list[str]) -> History:
    return History(
        request.read,
        bipartite=request.problem.bipartite,
        folder=request.state,
        parts=parts,
        costs=request.problem.objective == MIN_COST,
        wall_clock=request.clock == "wall",
    )


async def until_one_ends(jobs: list["asyncio.Task[None]"]) -> None:
    """Then cancel the others, and raise what it raised."""
    try:
        for failed in (await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED))[0]:
            failed.result()
    finally:
        for job in jobs:
            job.cancel()
        await asyncio.gather(*jobs, return_exceptions=True)


async def _keep_published(publisher: Publisher, status: ServiceStatus, observer: Observer) -> None:
    """Publish the latest result, passing over any that came meanwhile. Ends only by raising."""
    published, checked = None, time.monotonic()
    while True:
        await asyncio.sleep(_PAUSE_SECONDS)
        served = status.served  # there is none until this instance has taken over
        if served is None or (served is published and time.monotonic() < checked + _FENCE_SECONDS):
            continue
        checked = time.monotonic()
        if served is published:
            await publisher.require_unfenced()
            continue
        try:
            await publisher.publish(served)
        except (FencedError, InputError):
            raise
        except MatchstreamError as error:
            if status.publish_problem is None:
                observer.warn(f"{error}; trying again")
            status.publish_problem = str(error)
            status.publish_errors += 1
            await asyncio.sleep(_RETRY_SECONDS)
        else:
            published, status.publish_problem, status.published_timestamp = served, None, time.time()
            status.published += 1
