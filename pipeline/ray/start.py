"""From a run's options to its cluster, if it has one. Ray is imported only then."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from consumers.errors import InputError
from consumers.log import Log
from pipeline.monitoring.status import Observer
from pipeline.ray.options import ClusterOptions

if TYPE_CHECKING:
    from pipeline.ray.driver import RayCluster


@asynccontextmanager
async def cluster_for(
    options: ClusterOptions, log: Log, observer: Observer
) -> AsyncIterator["RayCluster | None"]:
    """The workers for a log that is open, or None without --ray."""
    if options.ray is None:
        yield None
        return
    sharing = log.sharing()
    if find_spec("ray") is None:
        raise InputError("--ray needs the extra matchstream[ray]: in a checkout, pip install '.[ray]'")
    driver = await asyncio.to_thread(import_module, f"{__package__}.driver")
    async with driver.RayCluster(options, sharing, observer) as cluster:
        yield cluster
