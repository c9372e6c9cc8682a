"""The service's life: connect, follow, publish, and start again if the log is replaced."""

import asyncio
import time
from contextlib import AsyncExitStack, closing
from functools import partial

from consumers.errors import InputError, LogChangedError, MatchstreamError, UnexpectedChangeError
from consumers.history import History
from consumers.kafka.log import KafkaLog
from pipeline.monitoring.status import Observer
from pipeline.passes.checkpoint import Checkpoints, identity, state_errors
from pipeline.passes.worker import Worker
from pipeline.problem import MIN_COST
from pipeline.reading.capacities import read_capacities
from pipeline.reading.feed import BadRecords
from pipeline.reading.pair_lists import read_pair_lists
from pipeline.reading.rules import Rules
from pipeline.requests import ServeRequest, with_implied_repeats
from pipeline.service.driver import Driver, Stored
from pipeline.service.follower import Follower, Topics
from pipeline.service.publish.dead_letters import DeadLetters
from pipeline.service.publish.publisher import FencedError, Publisher
from pipeline.service.status import ServiceStatus
from state.store import StateFolder

_PAUSE_SECONDS = 0.1  # between looks for a result to publish
_RETRY_SECONDS = 1.0


async def serve(log: KafkaLog, request: ServeRequest, status: ServiceStatus, observer: Observer) -> None:
    """Run until cancelled. A broker must answer at the start; after that, outages are waited out."""
    problem, topics = request.problem, Topics(log, status, observer)
    observer.started(status.figures)
    with state_errors():
        async with AsyncExitStack() as stack:
            folder = stack.enter_context(StateFolder(request.state))
            stack.push_async_callback(log.close)
            worker = await stack.enter_async_context(Worker())
            capacities = await worker(read_capacities, problem)
            for line in capacities.warnings:
                observer.warn(line)
            if capacities.lists_minimums:
                raise InputError(
                    "serve does not take the minimum column of --capacities, since any record can put a "
                    "minimum out of reach: leave that column out, or use solve"
                )
            observer.opened(traits := await log.open())
            lists = await read_pair_lists(problem, None, None, observer, traits.detected)
            rules = Rules(problem, capacities, lists)
            request = with_implied_repeats(request, traits)

            def new_checkpoints() -> Checkpoints:
                this_run = identity(log.name, request, rules.digests, traits.cluster)
                return Checkpoints(folder, this_run, status.figures)

            checkpoints = new_checkpoints()
            restore = partial(Stored.restore, worker.task(problem, request.target), rules)
            stored = await worker(checkpoints.load, restore, observer)  # refuse it before fencing anyone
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
                earlier, status.publishing = await publisher.open(), True
                jobs.append(asyncio.create_task(_keep_published(publisher, status, observer)))

            async def follow() -> None:
                nonlocal stored, earlier, request, traits, checkpoints
                bad = BadRecords(request.on_bad == "skip", observer)
                while True:
                    pinned = await topics.pin()
                    parts = [span.part for span in pinned]
                    history = History(
                        request.read,
                        bipartite=problem.bipartite,
                        folder=folder.path,
                        parts=parts,
                        costs=problem.objective == MIN_COST,
                    )
                    follower = Follower(topics, history, bad, dead_letters)
                    driver = Driver(request, rules, checkpoints, worker, follower, stored, earlier)
                    stored = earlier = None
                    try:
                        with closing(history):
                            await driver.run(pinned)
                    except LogChangedError as error:
                        status.problem, earlier = str(error), status.pairs
                        observer.warn(f"{error}; reading the log again from its start")
                    except UnexpectedChangeError:  # the topic may have been empty when it was opened
                        before, traits = traits, await log.open()
                        if traits.detected == before.detected or not traits.repeats:
                            raise
                        observer.opened(traits)
                        request, earlier = with_implied_repeats(request, traits), status.pairs
                        checkpoints = new_checkpoints()
                    await asyncio.sleep(_RETRY_SECONDS)

            await _until_one_fails([*jobs, asyncio.create_task(follow())])


async def _until_one_fails(jobs: list["asyncio.Task[None]"]) -> None:
    try:
        for failed in (await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED))[0]:
            failed.result()
    finally:
        for job in jobs:
            job.cancel()
        await asyncio.gather(*jobs, return_exceptions=True)


async def _keep_published(publisher: Publisher, status: ServiceStatus, observer: Observer) -> None:
    """Publish the latest result, passing over any that came meanwhile. Ends only by raising."""
    published = None
    while True:
        await asyncio.sleep(_PAUSE_SECONDS)
        served = status.served
        if served is None or served is published:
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
