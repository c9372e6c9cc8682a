"""The one thread on which a solver's state is touched, so that the event loop stays free."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self, TypeVar

import numpy as np

T = TypeVar("T")


class Worker:
    """Runs calls one at a time. Leaving the context halts the kernels, and waits for the call under way."""

    def __init__(self) -> None:
        self.halt = np.zeros(1, np.uint8)
        self.deadline: float | None = None  # by the event loop's clock
        self._thread = ThreadPoolExecutor(1, "matchstream-solver")

    async def __call__(self, function: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function, *arguments)

    def stop_kernels(self) -> None:
        """Make the solver return what it has, now and from now on."""
        self.halt[0] = 1

    def stop_after(self, seconds: float) -> asyncio.TimerHandle:
        """Set the deadline, at which the kernels stop."""
        loop = asyncio.get_running_loop()
        self.deadline = loop.time() + seconds
        return loop.call_at(self.deadline, self.stop_kernels)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.stop_kernels()
        await asyncio.to_thread(self._thread.shutdown, cancel_futures=True)
