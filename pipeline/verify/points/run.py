"""Reads the tables of a result of `pair` as its run read them, and checks the result against them."""

import asyncio
import os
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

from consumers.errors import InputError, VerificationError
from consumers.points.options import FUNCTION
from consumers.points.points import Points
from consumers.points.read import read_points
from pipeline.monitoring.status import Observer, Status
from pipeline.reading.pair_lists import read_pair_lists
from pipeline.requests import VerifyRequest
from pipeline.results import read_certificate, read_matching
from pipeline.results.answer import Summary
from pipeline.verify.points.audit import PointsAudit, metric_of
from pipeline.verify.run import capacities_of


async def verify_points(
    source: object, summary: Summary, request: VerifyRequest, observer: Observer
) -> Summary:
    """Returns the summary that holds, or raises VerificationError at the first fault."""
    problem, folder = summary.problem, request.folder
    _check_cost(metric_of(problem), request)
    left, right = _tables(source, summary)
    if request.cluster.ray:
        observer.warn("a result of pair is checked on this machine alone, so --ray is not used")
    status = Status(pass_number=1)
    observer.started(status)
    lists = await read_pair_lists(problem, request.require, request.forbid, observer, summary.notes)

    def new_audit() -> PointsAudit:
        assert problem.points is not None
        capacities = capacities_of(problem, request.capacities)
        points = read_points(left, right, problem.points, summary.read, request.cost)
        _require_solved(points, summary)
        return PointsAudit(
            summary, read_certificate(folder), read_matching(folder), capacities, lists, points
        )

    audit = await asyncio.to_thread(new_audit)
    status.spans = [span for span, _ in summary.range]
    status.positions, status.phase = {span.part: 0 for span in status.spans}, "scanning"
    steps, loop = audit.steps(), asyncio.get_running_loop()
    worker = ThreadPoolExecutor(1, "matchstream-verify")  # so that `steps` is closed only between steps
    context = copy_context()
    try:
        while (
            share := await loop.run_in_executor(worker, context.run, lambda: next(steps, None))
        ) is not None:
            status.positions.update({span.part: int(share * span.end) for span in status.spans})
    finally:
        worker.submit(steps.close)
        worker.shutdown(wait=False)
    held = await asyncio.to_thread(audit.conclude)
    await asyncio.to_thread(audit.check_listing, folder)
    status.passes, status.phase = 1, "done"
    return held


def _check_cost(metric: str, request: VerifyRequest) -> None:
    if metric == FUNCTION and request.cost is None:
        raise InputError(
            "this result was paired by a cost function, so checking it takes Python: "
            "call matchstream.verify(folder, tables, cost=function) with the same function"
        )
    if metric != FUNCTION and request.cost is not None:
        raise InputError(f"this result was paired by the metric {metric}, not by a function: leave out cost")


def _tables(source: object, summary: Summary) -> tuple[object, object | None]:
    """A list holds the tables, unless one is wanted and the list holds its rows or its files."""
    tables, wanted = [source], len(summary.sources)
    rows = sum(tally.edges for _, tally in summary.range)
    if isinstance(source, list | tuple) and len(source) in (1, 2):
        is_wrapped = len(source) == 1 and (rows != 1 or isinstance(source[0], str | os.PathLike))
        if wanted == 2 or is_wrapped or all(map(_is_table, source)):
            tables = list(source)
    if len(tables) != wanted:
        made_from = "two tables: give the left and the right" if wanted == 2 else "one table: give only that"
        raise InputError(f"this result was paired from {made_from}")
    return tables[0], tables[1] if wanted == 2 else None


def _is_table(item: object) -> bool:
    """Whether it is a table in memory, and not a row of one."""
    if isinstance(item, list | tuple | dict):
        cells = item.values() if isinstance(item, dict) else item
        return all(hasattr(cell, "__len__") and not isinstance(cell, str) for cell in cells)
    return hasattr(item, "columns") or getattr(item, "ndim", 0) > 1


def _require_solved(points: Points, summary: Summary) -> None:
    """Tables go by their order, since files may have moved."""
    if len(points.range) != len(summary.range):
        raise VerificationError("the summary's range does not have one part for each table")
    for (span, now), (_, solved) in zip(points.range, summary.range, strict=True):
        if now != solved:
            counts = f"it has {now.edges:,} rows, not {solved.edges:,}"
            raise VerificationError(
                f"{span.part!r} does not hold the rows that were paired: "
                + ("their values differ" if now.edges == solved.edges else counts)
            )
