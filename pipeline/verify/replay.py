"""Replays a result's range once, through an Audit."""

import asyncio
from contextlib import aclosing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from consumers.errors import LogChangedError, VerificationError
from consumers.log import Log, Span, Tally
from pipeline.monitoring.status import Observer, Status
from pipeline.ray.options import ClusterOptions, needs_one_machine
from pipeline.ray.start import cluster_for
from pipeline.reading.old_spool import Spool
from pipeline.reading.replay import RemovalError, refuse_removals, replay
from pipeline.results.answer import Summary
from pipeline.verify.audit import Audit
from pipeline.verify.shared_audit import SharedAudit
from pipeline.verify.spans import find_spans, parts_left_out
from pipeline.verify.vertices import Capacities

if TYPE_CHECKING:
    from pipeline.ray.driver import RayCluster


@dataclass(frozen=True)
class Verdict:
    """The figures of a result that verified. It may be valid and yet not certified."""

    weight: float
    upper_bound: float
    ratio: float
    certified: bool
    pairs: int
    edges: int


async def verify(
    folder: Path,
    log: Log,
    summary: Summary,
    capacities: Capacities | None,
    observer: Observer,
    where: ClusterOptions = ClusterOptions(),  # noqa: B008 (frozen)
) -> Verdict:
    """Open the log, check the result in `folder` against it, and close it.

    Raises VerificationError at the first fault. Memory follows the size of the result, not of the log.
    """
    if where.ray and (flag := summary.read.history_flag):
        raise needs_one_machine(f"this result was solved with {flag}, which")
    status = Status()
    spool = Spool(log, summary.read, bipartite=summary.problem.bipartite, folder=None, skip_bad=True)
    observer.started(status)
    try:
        if (await log.open()).bipartite and not summary.problem.bipartite:
            raise VerificationError("the log is bipartite, but the result treats it as a general graph")
        pinned = await log.pin()
        spans = find_spans([span for span, _ in summary.range], pinned)
        if grown := parts_left_out(spans, pinned):
            others = f" and {len(grown) - 1} more" if len(grown) > 1 else ""
            observer.note(
                f"the log has grown past the result's range, in {grown[0]!r}{others}; "
                "only that range is checked"
            )
        solved = {span: tally for span, (_, tally) in zip(spans, summary.range, strict=True)}
        new_audit = partial(Audit, folder, summary, capacities)
        audit = await asyncio.to_thread(new_audit)
        async with cluster_for(where, log, observer) as cluster:
            try:
                await (
                    _check_on(cluster, solved, audit, status)
                    if cluster
                    else _check(spool, solved, audit, status)
                )
            except RemovalError as removal:
                observer.note(removal.note)
                spool.on, status.bad_records, audit = True, 0, await asyncio.to_thread(new_audit)
                await _check(spool, solved, audit, status)
        await asyncio.to_thread(audit.finish)
    except LogChangedError as error:
        raise VerificationError(str(error)) from error
    finally:
        await spool.close()
        await log.close()
    status.passes, status.phase = 1, "done"
    return Verdict(
        summary.weight, summary.upper_bound, summary.ratio, summary.certified, summary.pairs, summary.edges
    )


def _begin(spans: list[Span], status: Status) -> None:
    status.positions = {span.part: span.start for span in spans}
    status.spans, status.pass_number, status.phase = spans, 1, "scanning"


async def _check(spool: Spool, solved: dict[Span, Tally], audit: Audit, status: Status) -> None:
    spans = list(solved)
    log = await spool.log_of(spans, status)
    _begin(spans, status)
    for place, span in enumerate(spans):
        try:
            _require_solved(span, await _replay(log, span, audit, status), solved[span])
        except VerificationError:
            if not spool.on:  # the edge at fault may be one that a later record removes
                await _look_for_removals(log, spans[place:], status)
            raise


async def _check_on(cluster: "RayCluster", solved: dict[Span, Tally], audit: Audit, status: Status) -> None:
    _begin(list(solved), status)
    shared = SharedAudit(audit)
    receipt = await cluster.feed(list(solved), shared, status)
    if shared.fault:
        raise shared.fault
    for span, tally in solved.items():
        _require_solved(span, receipt.tallies[span.part], tally)


async def _look_for_removals(log: Log, spans: list[Span], status: Status) -> None:
    async with aclosing(replay(log, spans, ordered=False)) as batches:
        async for span, batch in batches:
            status.positions[span.part] = batch.position


async def _replay(log: Log, span: Span, audit: Audit, status: Status) -> Tally:
    tally, part = Tally(), repr(span.part)
    async with aclosing(log.read(span)) as batches:
        async for batch in batches:
            refuse_removals(batch)
            await asyncio.to_thread(audit.see, batch, part)
            tally = tally.plus(batch)
            status.positions[span.part] = batch.position
            status.edges_read += len(batch)
            status.bad_records += batch.skipped
    status.positions[span.part] = span.end
    return tally


def _require_solved(span: Span, tally: Tally, solved: Tally) -> None:
    if tally != solved:
        difference = (
            "their values differ"
            if (tally.edges, tally.skipped) == (solved.edges, solved.skipped)
            else f"it has {tally.edges} edges and {tally.skipped} bad records, "
            f"not {solved.edges} and {solved.skipped}"
        )
        raise VerificationError(f"{span.part!r} does not hold the records that were solved: {difference}")
