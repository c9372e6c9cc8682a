"""Spreads a read over Ray workers. Ray is imported only for a run that asks for it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import import_module
from importlib.util import find_spec

from consumers.errors import InputError
from consumers.log import Log
from pipeline.monitoring.status import Observer
from pipeline.reading.feed import Cluster
from pipeline.requests import ClusterOptions


@asynccontextmanager
async def cluster_for(options: ClusterOptions, log: Log, observer: Observer) -> AsyncIterator[Cluster | None]:
    """The workers for a log that is open, or None without --ray."""
    if options.ray is None:
        yield None
        return
    sharing = log.sharing()
    if find_spec("ray") is None:
        raise InputError("--ray needs the extra matchstream[ray]: in a checkout, pip install '.[ray]'")
    driver = await asyncio.to_thread(import_module, ".driver", __package__)
    async with driver.RayCluster(options, sharing, observer) as cluster:
        yield cluster
