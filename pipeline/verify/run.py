"""Finds a result's range in the log as it is now, and replays it once through an Audit."""

import asyncio
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from consumers.decode.capacities import CapacityTable
from consumers.decode.options import ReadOptions
from consumers.errors import InputError, LogChangedError, VerificationError
from consumers.history.overrides import Overrides
from consumers.log import Log, Span
from consumers.ranges import counterparts
from pipeline.monitoring.status import Observer, Status
from pipeline.problem import IN_MEMORY, Problem
from pipeline.ray import cluster_for
from pipeline.reading.capacities import VertexCapacities, read_capacities
from pipeline.reading.feed import BadRecords, Cluster, RemovalError, Sink, feed
from pipeline.reading.fixed import fixed_note
from pipeline.reading.live_edges import LiveEdges
from pipeline.reading.mutual import MutualPairs, without_cluster
from pipeline.reading.pair_lists import read_pair_lists
from pipeline.requests import VerifyRequest, needs_one_machine
from pipeline.results import read_certificate, read_matching
from pipeline.results.answer import Summary
from pipeline.verify.audit import Audit

_CHOICE = re.compile(r"; (u = .*?, v = [^;]*)")  # in a line of what was detected


async def verify_as_read(
    log_of: Callable[[ReadOptions], Log], summary: Summary, request: VerifyRequest, observer: Observer
) -> Summary:
    """`verify`, with the first release's rules for columns and headers if the result was made with them.

    A summary does not say which rules made it. The old ones are tried if today's fail, and only if they
    choose the columns that its notes name. Either way, the records must have the summary's digests.
    """
    old = replace(summary.read, by_position=True)
    try:
        held = await verify(log_of(summary.read), summary, request, observer)
    except (InputError, VerificationError) as error:
        if summary.read.by_position or not await _has_noted_columns(log_of(old), summary):
            raise
        try:
            held = await verify(log_of(old), summary, request, _Progress(observer))
        except (InputError, VerificationError):
            if await _has_noted_columns(log_of(summary.read), summary):
                raise error from None
            raise
    else:
        if not summary.read.by_position:
            return held
    columns = "; ".join(sorted(_choices(summary.notes)))
    observer.warn(
        f"this result was made, and is checked, with an earlier release's reading of the log ({columns}). "
        "`solve` would now read it otherwise, or ask for an option: solve it again, with --columns if need be"
    )
    return held


class _Progress(Observer):
    """Passes on the progress of a second attempt, whose notes would repeat those of the first."""

    def __init__(self, observer: Observer) -> None:
        self._observer = observer

    def started(self, status: Status) -> None:
        self._observer.started(status)


def _choices(lines: Iterable[str]) -> set[str]:
    return {found[1] for line in lines if (found := _CHOICE.search(line))}


async def _has_noted_columns(log: Log, summary: Summary) -> bool:
    """Whether a log can be opened, and chooses the columns that the result was made with."""
    try:
        noted = _choices(summary.notes)
        return bool(noted) and noted <= _choices((await log.open()).detected)
    except InputError:
        return False
    finally:
        await log.close()


async def verify(log: Log, summary: Summary, request: VerifyRequest, observer: Observer) -> Summary:
    """Open the log, check the result against it, and close it. The result may be valid and not certified.

    Returns the summary that holds, or raises VerificationError at the first fault. Memory follows the size
    of the result, not of the log.
    """
    if request.cluster.ray and (flag := summary.read.history_flag):
        raise needs_one_machine(f"this result was solved with {flag}, which")
    status = Status(pass_number=1)
    observer.started(status)
    read = summary.problem.reading(summary.read)
    workers = without_cluster(summary.problem, request.cluster, observer)

    def new_audit(overrides: Overrides) -> Audit:
        capacities = capacities_of(summary.problem, request.capacities)
        if capacities.lists_minimums and not summary.problem.signed:  # the first release ignored the column
            observer.warn("the capacities list minimums, but this result was solved, and is checked, without")
        return Audit(
            summary,
            read_certificate(request.folder),
            read_matching(request.folder),
            capacities,
            lists,
            overrides,
        )

    async def check(edges: Log, cluster: Cluster | None = None) -> Summary:
        overrides, counted = Overrides(), BadRecords(True, Observer())
        if isinstance(edges, LiveEdges):
            overrides = await edges.overrides()
        try:
            audit = await asyncio.to_thread(new_audit, overrides)
        except VerificationError:
            if not isinstance(edges, LiveEdges):  # a lock or a capacity record may account for the fault
                await feed(edges, spans, Sink(), status=status, cluster=cluster)
            raise
        edges = MutualPairs(edges, spans, read, status) if read.arcs else edges
        receipt = await feed(edges, spans, audit, status=status, bad=counted, cluster=cluster)
        held = await asyncio.to_thread(audit.finish, receipt.tallies)
        await asyncio.to_thread(audit.check_listing, request.folder)
        return held

    try:
        lists = await read_pair_lists(
            summary.problem, request.require, request.forbid, observer, summary.notes
        )
        spans, changing = await _solved_spans(log, summary, observer), summary.read.history_flag is not None
        try:
            if not changing:
                async with cluster_for(workers, log, observer) as cluster:
                    held = await check(log, cluster)
        except RemovalError as removal:
            observer.note(removal.note)
            changing = True
        if changing:
            names = {old.part: now.part for (old, _), now in zip(summary.range, spans, strict=True)}
            redated = tuple(replace(each, part=names.get(each.part, each.part)) for each in read.redated)
            live = LiveEdges(log, spans, replace(read, redated=redated), summary.problem.bipartite, status)
            try:
                held = await check(live)
            finally:
                await live.close()
    except LogChangedError as error:
        raise VerificationError(str(error)) from error
    finally:
        await log.close()
    if held.locked or held.held:
        observer.note(fixed_note(held.locked, held.held))
    status.passes, status.phase = 1, "done"
    return held


def capacities_of(problem: Problem, moved: Path | CapacityTable | None) -> VertexCapacities:
    """Those that a result was solved with, from their new place if they have one."""
    if problem.capacities is None:
        if moved is not None:
            raise InputError("this result was solved without a capacities file: leave out --capacities")
        return VertexCapacities(problem, {}, [])
    if moved is None and problem.capacities == IN_MEMORY:
        raise InputError("this result was solved with capacities in memory: give the same with --capacities")
    if moved is None and not Path(problem.capacities).exists():
        raise InputError(
            f"the capacities file {problem.capacities} is gone: give its new place with --capacities"
        )
    return read_capacities(problem, moved)


async def _solved_spans(log: Log, summary: Summary, observer: Observer) -> list[Span]:
    """The result's spans under the names that their parts have now. Tallies will show a wrong guess."""
    traits = await log.open()
    if not traits.allows(summary.read.repeats):
        raise VerificationError(
            "the log adds and removes pairs, but the result counts every record "
            f"(--repeats {summary.read.repeats})"
        )
    if traits.bipartite and not summary.problem.bipartite:
        raise VerificationError("the log is bipartite, but the result treats it as a general graph")
    solved, pinned = [span for span, _ in summary.range], await log.pin()
    if len({span.part for span in solved}) < len(solved):
        raise VerificationError("the summary's range lists a part twice")
    spans = []
    for span, now in zip(solved, _counterparts(solved, pinned), strict=True):
        if not now.start <= span.start <= span.end <= now.end:
            raise VerificationError(
                f"the result covers {span.start} to {span.end} of {now.part!r}, "
                f"which now holds {now.start} to {now.end}; is this the log that was solved?"
            )
        spans.append(replace(span, part=now.part))
    covered = set(spans)
    if grown := [now.part for now in pinned if now not in covered and now.start < now.end]:
        others = f" and {len(grown) - 1} more" if len(grown) > 1 else ""
        observer.note(
            f"the log has grown past the result's range, in {grown[0]!r}{others}; only that range is checked"
        )
    return spans


def _counterparts(solved: Sequence[Span], pinned: Sequence[Span]) -> Sequence[Span]:
    if (found := counterparts(solved, pinned)) is not None:
        return found
    missing = next(span.part for span in solved if span.part not in {now.part for now in pinned})
    raise VerificationError(
        f"the result covers {missing!r}, which is not in this log; name the sources that were solved"
    )
