"""Replays a result's range once, through an Audit."""

import asyncio
from contextlib import aclosing
from dataclasses import dataclass
from pathlib import Path

from consumers.errors import LogChangedError, VerificationError
from consumers.log import Log, Span, Tally
from pipeline.answer import Summary
from pipeline.replay import RemovalError, refuse_removals, replay
from pipeline.spool import Spool
from pipeline.status import Observer, Status
from pipeline.verify.audit import Audit
from pipeline.verify.spans import find_spans, parts_left_out
from pipeline.verify.vertices import Capacities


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
    folder: Path, log: Log, summary: Summary, capacities: Capacities | None, observer: Observer
) -> Verdict:
    """Open the log, check the result in `folder` against it, and close it.

    Raises VerificationError at the first fault. Memory follows the size of the result, not of the log.
    """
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
        try:
            await _check(folder, spool, spans, summary, capacities, status)
        except RemovalError as removal:
            observer.note(removal.note)
            spool.on, status.bad_records = True, 0
            await _check(folder, spool, spans, summary, capacities, status)
    except LogChangedError as error:
        raise VerificationError(str(error)) from error
    finally:
        await spool.close()
        await log.close()
    status.passes, status.phase = 1, "done"
    return Verdict(
        summary.weight, summary.upper_bound, summary.ratio, summary.certified, summary.pairs, summary.edges
    )


async def _check(
    folder: Path,
    spool: Spool,
    spans: list[Span],
    summary: Summary,
    capacities: Capacities | None,
    status: Status,
) -> None:
    audit = await asyncio.to_thread(Audit, folder, summary, capacities)
    log = await spool.log_of(spans, status)
    status.positions = {span.part: span.start for span in spans}
    status.spans, status.pass_number, status.phase = spans, 1, "scanning"
    for place, (span, (_, tally)) in enumerate(zip(spans, summary.range, strict=True)):
        try:
            await _replay(log, span, tally, audit, status)
        except VerificationError:
            if not spool.on:  # the edge at fault may be one that a later record removes
                await _look_for_removals(log, spans[place:], status)
            raise
    await asyncio.to_thread(audit.finish)


async def _look_for_removals(log: Log, spans: list[Span], status: Status) -> None:
    async with aclosing(replay(log, spans, ordered=False)) as batches:
        async for span, batch in batches:
            status.positions[span.part] = batch.position


async def _replay(log: Log, span: Span, solved: Tally, audit: Audit, status: Status) -> None:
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
    if tally != solved:
        difference = (
            "their values differ"
            if (tally.edges, tally.skipped) == (solved.edges, solved.skipped)
            else f"it has {tally.edges} edges and {tally.skipped} bad records, "
            f"not {solved.edges} and {solved.skipped}"
        )
        raise VerificationError(f"{part} does not hold the records that were solved: {difference}")
