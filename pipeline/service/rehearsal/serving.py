"""Rehearses the service itself, so that whatever it comes to do is rehearsed too."""

import asyncio
import math
from collections.abc import Awaitable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from consumers.decode.options import ReadOptions
from pipeline.monitoring.status import Observer
from pipeline.problem import MIN_COST, Problem, Target
from pipeline.requests import ServeRequest
from pipeline.service.archive import packed
from pipeline.service.difference import difference
from pipeline.service.http.queries import matching_chunks, vertices_named
from pipeline.service.loop import serve
from pipeline.service.publish.result_records import pair_records, pairs_of
from pipeline.service.rehearsal.made_up_log import VERTICES, MadeUpLog
from pipeline.service.served import Frozen, Served
from pipeline.service.status import ServiceStatus

_POLL_SECONDS = 0.02
_ROUNDS = 2  # that arrive while a service runs


async def rehearse(folder: Path, bipartite: bool, costs: bool, services: int | None = None) -> None:
    """Run the services of one kind of problem, or the first few, side by side, since each mostly waits."""
    problem = Problem(bipartite)
    if costs:
        problem = replace(problem, objective=MIN_COST, unmatched_cost=6.0)
    await asyncio.gather(*map(_run_twice, islice(_requests(folder, problem), services)))


def _requests(folder: Path, problem: Problem) -> Iterator[ServeRequest]:
    """Between them, they have each form of the history's rows, and a loose and a tight epsilon.

    With so few edges in memory, the pool evicts some, and a fresh solve takes several passes.
    """
    loose, tight = Target(0.02, max_edges=4 * VERTICES), Target(1e-3, max_edges=8 * VERTICES)
    plain, windowed = ReadOptions(), ReadOptions(window="90s", repeats="sum")
    yield ServeRequest(folder / "plain", problem, plain, loose)
    yield ServeRequest(folder / "tight", problem, windowed, tight)
    yield ServeRequest(folder / "held", problem, replace(windowed, repeats="latest"), loose, hold=math.inf)
    if problem.bipartite:
        problem = replace(problem, capacity_left=2, capacity_right=3, edge_capacity="column")
        yield ServeRequest(folder / "capacities", problem, replace(plain, capacity_column="most"), loose)


async def _run_twice(request: ServeRequest) -> None:
    """The second run resumes from the first one's snapshot."""
    log = MadeUpLog(request.problem.reading(request.read), request.problem.bipartite)
    for rounds in (_ROUNDS, 0):
        status = ServiceStatus()
        service = asyncio.create_task(serve(log, request, status, Observer()))
        try:
            served = await _covering(len(log), status, service)
            for _ in range(rounds):
                log.grow()
                served = await _covering(len(log), status, service)
            _read(served, request.problem.bipartite)
            (await packed(await _while_serving(status.frozen(), service))).file.close()
        finally:
            service.cancel()
            with suppress(asyncio.CancelledError):
                await service


async def _covering(end: int, status: ServiceStatus, service: "asyncio.Task[None]") -> Served:
    while not status.served or status.served.summary["range"][0]["end"] < end or status.replaying:
        if (await asyncio.wait([service], timeout=_POLL_SECONDS))[0]:
            service.result()
    return status.served


async def _while_serving(frozen: Awaitable[Frozen], service: "asyncio.Task[None]") -> Frozen:
    """A service that has failed would never answer."""
    answer = asyncio.ensure_future(frozen)
    await asyncio.wait([answer, service], return_when=asyncio.FIRST_COMPLETED)
    if service.done():
        service.result()
    return answer.result()


def _read(served: Served, bipartite: bool) -> None:
    """Do with a result what the HTTP routes and the publisher do."""
    pairs = served.pairs
    for format in ("csv", "jsonl"):
        list(matching_chunks(pairs, format))
    for vertex in range(0, pairs.names.size, VERTICES // 8):
        vertices_named(served, str(pairs.names.id_of(vertex)))
    published = pair_records(pairs, np.arange(len(pairs.u)), bipartite)
    difference(pairs_of((value for _, value in published), bipartite), pairs, False)
