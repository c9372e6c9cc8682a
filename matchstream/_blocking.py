"""Runs a coroutine for a caller that cannot await, even where an event loop runs, as in a notebook."""

import asyncio
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

_RELAYED_ITEMS = 8192  # at a time


def run_with(source: object, job_of: Callable[[object], Coroutine[Any, Any, T]]) -> T:
    """The result of the job for a source.

    An iterator is advanced on the caller's thread, outside any loop of ours, as a database's cursor may need.
    """
    if not isinstance(source, Iterator) or hasattr(source, "__arrow_c_stream__"):
        return run_blocking(job_of(source))
    relay = _Relay(source)
    return _run_in_thread(job_of(relay.items()), relay.serve)


def run_blocking(job: Coroutine[Any, Any, T]) -> T:
    """The job's result. KeyboardInterrupt cancels the job, and is raised once the job has cleaned up."""
    return _run_in_thread(job, Future.result) if _loop_is_running() else asyncio.run(job)


def _run_in_thread(job: Coroutine[Any, Any, T], wait: Callable[[Future[T]], T]) -> T:
    loop = asyncio.new_event_loop()
    task = loop.create_task(job)

    async def finish() -> T:
        return await task

    def drive() -> T:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            return runner.run(finish())

    with ThreadPoolExecutor(1, thread_name_prefix="matchstream") as pool:
        try:
            return wait(pool.submit(drive))
        except BaseException:
            with suppress(RuntimeError):  # the job has ended, and closed its loop
                loop.call_soon_threadsafe(task.cancel)
            raise


class _Relay:
    """Hands an iterator's items from the caller's thread to a job's, only as the job asks for them."""

    def __init__(self, source: Iterator[object]) -> None:
        self._source = source
        self._wanted: SimpleQueue[bool] = SimpleQueue()  # False once the job has ended
        self._given: SimpleQueue[list[object] | None] = SimpleQueue()  # None once nothing more is served

    def items(self) -> Iterator[object]:
        """For the job. A source that fails never looks like one that has ended."""
        while True:
            self._wanted.put(True)
            if (items := self._given.get()) is None:
                raise asyncio.CancelledError
            if not items:
                return
            yield from items

    def serve(self, job: Future[T]) -> T:
        """For the caller: give items until the job ends, and return its result."""
        try:
            job.add_done_callback(lambda _: self._wanted.put(False))
            while self._wanted.get():
                self._given.put(list(islice(self._source, _RELAYED_ITEMS)))
        finally:
            self._given.put(None)
        return job.result()


def _loop_is_running() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
