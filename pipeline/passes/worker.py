"""The one thread on which a solver's state is touched, so that the event loop stays free."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self, TypeVar

import numpy as np

from consumers.threads import usable_cores
from pipeline.monitoring.status import machine_bytes
from pipeline.problem import Problem, Target
from pipeline.solver.method import Task
from state.edges import UNLIMITED

T = TypeVar("T")


class Worker:
    """Runs calls one at a time. Leaving the context halts the kernels, and waits for the call under way."""

    def __init__(self) -> None:
        self.halt = np.zeros(1, np.uint8)
        self.cancelled = False  # whether nobody waits for an answer any more
        self._thread = ThreadPoolExecutor(1, "matchstream-solver")

    async def __call__(self, function: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function, *arguments)

    def task(self, problem: Problem, target: Target, weighted: bool = True, exact_records: int = 0) -> Task:
        """What a method that runs on this thread may know of the problem."""
        number = problem.edge_capacity if isinstance(problem.edge_capacity, int) else UNLIMITED
        return Task(
            bipartite=problem.bipartite,
            epsilon=target.epsilon,
            capacitated=problem.capacitated,
            edge_capacity=None if problem.counts_each_pair else number,
            max_edges=target.max_edges,
            weighted=weighted,
            paper_schedule=target.schedule == "paper",
            estimate=target.estimate,
            most_pairs=problem.most_pairs,
            unmatched_cost=problem.unmatched_cost,
            requirements=problem.has_requirements,
            exact=target.exact,
            exact_records=exact_records,
            threads=usable_cores(),
            memory_bytes=machine_bytes(),
            halt=self.halt,
        )

    def stop_kernels(self) -> None:
        """Make the solver return what it has, now and from now on."""
        self.halt[0] = 1

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.cancelled = True
        self.stop_kernels()
        await asyncio.to_thread(self._thread.shutdown, cancel_futures=True)
