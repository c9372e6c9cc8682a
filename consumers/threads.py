"""Runs plain generators in threads of their own."""

import asyncio
import os
from collections.abc import AsyncGenerator, Generator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from consumers.batch import Batch

T = TypeVar("T")


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


async def in_thread(batches: Generator[Batch, None, None]) -> AsyncGenerator[Batch, None]:
    """The same batches, each made on demand in a worker thread.

    One thread does all the work, so its allocator reuses its pages, and after a cancellation the
    generator is closed only once the batch under way is done.
    """
    loop = asyncio.get_running_loop()
    worker = ThreadPoolExecutor(1, "matchstream-read")
    try:
        while (batch := await loop.run_in_executor(worker, next, batches, None)) is not None:
            yield batch
    finally:
        closed = worker.submit(batches.close)
        worker.shutdown(wait=False)
        await asyncio.shield(asyncio.wrap_future(closed))


def one_ahead(items: Generator[T, None, None]) -> Generator[T, None, None]:
    """The same items, none of them None, each made in a thread while the caller works on the one before."""
    with ThreadPoolExecutor(1, "matchstream-ahead") as worker:
        try:
            coming = worker.submit(next, items, None)
            while (item := coming.result()) is not None:
                coming = worker.submit(next, items, None)
                yield item
        finally:
            worker.submit(items.close).result()
