"""Keeps the results topic up with the served result, through outages."""

import asyncio
import time

from consumers.errors import InputError, MatchstreamError
from pipeline.monitoring.status import Observer
from pipeline.service.publish.publisher import FencedError, Publisher
from pipeline.service.status import ServiceStatus

_PAUSE_SECONDS = 0.1
_RETRY_SECONDS = 1.0


async def keep_published(publisher: Publisher, status: ServiceStatus, observer: Observer) -> None:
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
