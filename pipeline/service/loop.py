"""The service's life: connect, follow, start again if the log is replaced, and save on the way out."""

import asyncio
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING

from consumers.errors import LogChangedError
from consumers.kafka.log import KafkaLog
from pipeline.monitoring.status import Observer, Status
from pipeline.options import Options
from pipeline.passes import checkpoint
from pipeline.service.live_run import LiveRun
from pipeline.service.status import ServiceStatus
from pipeline.service.surroundings import Surroundings
from state.store import StateFolder

if TYPE_CHECKING:
    from pipeline.service.publish.dead_letters import DeadLetters
    from pipeline.service.publish.publisher import Publisher


async def serve(
    log: KafkaLog,
    options: Options,
    status: ServiceStatus,
    observer: Observer,
    publisher: "Publisher | None" = None,
    dead_letters: "DeadLetters | None" = None,
) -> None:
    """Run until cancelled. A broker must answer at the start; after that, outages are waited out."""
    assert options.state is not None
    figures = Status()
    observer.started(figures)
    with checkpoint.state_errors():
        async with AsyncExitStack() as stack:
            folder = stack.enter_context(StateFolder(options.state))
            stack.push_async_callback(log.close)
            observer.opened(await log.open())
            around = Surroundings(log, options, folder, status, figures, observer, dead_letters)
            snapshot = await asyncio.to_thread(around.load_snapshot)  # refuse it before fencing anyone
            if dead_letters:
                stack.push_async_callback(dead_letters.close)
                await dead_letters.open()
            jobs, earlier = [], None
            if publisher:
                from pipeline.service.publish.publishing import keep_published

                stack.push_async_callback(publisher.close)
                earlier, status.publishing = await publisher.open(), True
                jobs.append(asyncio.create_task(keep_published(publisher, status, observer)))
            jobs.append(asyncio.create_task(_follow(LiveRun(around, snapshot, earlier), around)))
            del snapshot, earlier
            try:
                for failed in (await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED))[0]:
                    failed.result()
            finally:
                for job in jobs:
                    job.cancel()
                await asyncio.gather(*jobs, return_exceptions=True)


async def _follow(run: LiveRun, around: Surroundings) -> None:
    while True:
        try:
            await run.run()
        except LogChangedError as error:
            around.status.problem = str(error)
            around.observer.warn(f"{error}; reading the log again from its start")
        served = around.status.served
        run = LiveRun(around, None, served.pairs if served else None)
        await asyncio.sleep(1)
