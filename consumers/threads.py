"""Says how many cores a job may use, and runs plain generators in threads of their own."""

import asyncio
import math
import os
from collections import deque
from collections.abc import AsyncGenerator, Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from consumers.batch import Batch

T = TypeVar("T")

_asked: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def using_cores(count: int | None) -> Iterator[None]:
    """Set `usable_cores` for this task, and for the tasks and readers that it starts."""
    token = _asked.set(count)
    try:
        yield
    finally:
        _asked.reset(token)


def usable_cores() -> int:
    """How many cores this job was given, or else how many the process may run on and has the quota for."""
    if asked := _asked.get():
        return asked
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))


@cache
def cpu_quota(groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> float:
    """The least quota, in cores, of the process's control group and those above it. Infinite if none."""
    quotas = [math.inf]
    with suppress(OSError, ValueError):
        for _, controllers, group in (line.split(":", 2) for line in groups.read_text().splitlines()):
            if controllers and "cpu" not in controllers.split(","):
                continue
            names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            own = Path(group.lstrip("/"))
            for folder in (root / controllers / each for each in (own, *own.parents)):
                with suppress(OSError, ValueError):  # no quota is spelled "max", or -1 in version 1
                    quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                    quotas += [quota / period] if min(quota, period) > 0 else []
    return min(quotas)


async def in_thread(batches: Generator["Batch", None, None]) -> AsyncGenerator["Batch", None]:
    """The same batches, each made on demand in a worker thread.

    One thread does all the work, so its allocator reuses its pages, and after a cancellation the
    generator is closed only once the batch under way is done.
    """
    loop, context = asyncio.get_running_loop(), copy_context()
    worker = ThreadPoolExecutor(1, "matchstream-read")
    step = partial(next, batches, None)
    try:
        while (batch := await loop.run_in_executor(worker, context.run, step)) is not None:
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


def chained(
    parts: Iterable[Generator[T, None, None]], threads: int, size: Callable[[T], int], most: int
) -> Generator[T, None, None]:
    """The items of one part after another, and any error in its place among them.

    Meanwhile each thread makes the first items of a later part, until their sizes add up to `most`.
    """

    def begin(part: Generator[T, None, None], made: deque[T]) -> None:
        total = 0
        while total < most and not ended and (item := next(part, None)) is not None:
            made.append(item)
            total += size(item)

    def finish() -> Iterator[T]:
        part, made, beginning = begun[0]
        error = beginning.exception()
        while made:
            yield made.popleft()
        if error:
            raise error
        yield from part
        begun.popleft()

    begun: deque[tuple[Generator[T, None, None], deque[T], Future[None]]] = deque()
    pool, ended = ThreadPoolExecutor(threads, "matchstream-ahead"), False
    try:
        for part in parts:
            made: deque[T] = deque()
            begun.append((part, made, pool.submit(begin, part, made)))
            if len(begun) > threads:
                yield from finish()
        while begun:
            yield from finish()
    finally:
        ended = True
        pool.shutdown(cancel_futures=True)
        for part, _, _ in begun:
            part.close()
