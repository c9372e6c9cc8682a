"""Runs a coroutine for a caller that cannot await, even where an event loop runs, as in a notebook."""

import asyncio
from collections.abc import Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")


def run_blocking(job: Coroutine[Any, Any, T]) -> T:
    """The job's result. KeyboardInterrupt cancels the job, and is raised once the job has cleaned up."""
    if not _loop_is_running():
        return asyncio.run(job)
    loop = asyncio.new_event_loop()
    task = loop.create_task(job)

    async def finish() -> T:
        return await task

    def drive() -> T:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            return runner.run(finish())

    with ThreadPoolExecutor(1, thread_name_prefix="matchstream") as pool:
        try:
            return pool.submit(drive).result()
        except KeyboardInterrupt:
            with suppress(RuntimeError):  # the job has just ended, and closed its loop
                loop.call_soon_threadsafe(task.cancel)
            raise


def _loop_is_running() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
