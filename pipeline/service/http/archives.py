"""Shares archives among the clients that ask for them, within a bound on disk and threads."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from consumers.errors import MatchstreamError
from pipeline.monitoring.status import Observer
from pipeline.service.archive import Archive, packed
from pipeline.service.status import ServiceStatus

MAX_ARCHIVES = 3  # that are waited for, built or sent at once


class BusyError(Exception):
    """No archive can be had for now."""


class _Shared:
    job: "asyncio.Task[Archive]"
    result: int | None = None  # known once the service has handed it over
    clients = 0


class Archives:
    """Builds one at a time. For the service's event loop alone."""

    def __init__(self, status: ServiceStatus, observer: Observer) -> None:
        self._status, self._observer, self._turn = status, observer, asyncio.Lock()
        self._wanted: list[_Shared] = []  # the oldest first
        self._running: set[asyncio.Task[Archive]] = set()

    @contextmanager
    def claim(self, result: int) -> Iterator["asyncio.Task[Archive]"]:
        """The build of that result's archive, or a later one's. It ends with its last claim."""
        shared = self._wanted[-1] if self._wanted else None
        if shared is None or (shared.result is not None and shared.result < result):
            if self._status.problem or len(self._wanted) >= MAX_ARCHIVES:
                raise BusyError(self._status.problem or f"{MAX_ARCHIVES} archives are being built or sent")
            self._wanted.append(shared := _Shared())
            shared.job = asyncio.create_task(self._build(shared))
            self._running.add(shared.job)
            shared.job.add_done_callback(self._running.discard)
        shared.clients += 1
        try:
            yield shared.job
        finally:
            shared.clients -= 1
            if not shared.clients:
                self._wanted.remove(shared)
                shared.job.add_done_callback(_discard)
                shared.job.cancel()

    def require_progress(self) -> None:
        """Raise if a build waits for the service, which hands over nothing while it cannot read its log."""
        if self._status.problem and self._status.waiting:
            raise BusyError(self._status.problem)

    async def close(self) -> None:
        """Stop every build, and wait until it has cleaned up."""
        for job in self._running:
            if not job.cancelling():
                job.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    async def _build(self, shared: _Shared) -> Archive:
        async with self._turn:
            frozen = await self._status.frozen()
            shared.result = frozen.served.summary["result"]
            try:
                return await packed(frozen)
            except MatchstreamError as error:
                self._observer.warn(str(error))
                raise


def _discard(job: "asyncio.Task[Archive]") -> None:
    if not job.cancelled() and job.exception() is None:
        job.result().file.close()
