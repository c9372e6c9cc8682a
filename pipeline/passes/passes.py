"""Drives one method over one pinned range, a pass at a time."""

import asyncio
import math
from collections.abc import Sequence
from contextlib import aclosing
from typing import TYPE_CHECKING, Any

from consumers.batch import BadRecord, Batch
from consumers.errors import MatchstreamError
from consumers.log import Log, Span, Tally
from pipeline.monitoring.status import Observer, Status
from pipeline.passes.checkpoint import pack_range, unpack_range
from pipeline.passes.worker import Worker
from pipeline.ray.sinks import Nothing, Scanner
from pipeline.reading.intake import Intake
from pipeline.reading.old_spool import Spool, refuse_bad
from pipeline.reading.replay import RemovalError, replay, require_unchanged
from pipeline.solver.method import EdgeSink, Method, inverse
from state.arrays import Arrays

if TYPE_CHECKING:
    from pipeline.ray.driver import RayCluster
    from pipeline.reading.edge_copy import EdgeCopy

_NAMED_BAD_RECORDS = 5


class Passes:
    """The state of a solve between passes, and the pass that advances it."""

    def __init__(
        self,
        log: Log,
        intake: Intake,
        method: Method,
        worker: Worker,
        observer: Observer,
        skip_bad: bool,
        spool: Spool | None = None,
    ) -> None:
        self.log, self.intake, self.method = log, intake, method
        self._worker, self._observer, self._skip_bad = worker, observer, skip_bad
        self.spans: list[Span] = []
        self.tallies: dict[str, Tally] = {}  # what the first pass found
        self._spool = spool
        self._sink: EdgeSink
        self.copy: EdgeCopy | None = None  # if set, it is filled by one pass and serves the rest
        self.cluster: RayCluster | None = None  # if set, its workers read the log
        self.named_bad: set[str] = set()  # the bad records that the user has been told of

    async def advance(self, status: Status) -> bool:
        """Run one pass. Returns False if it was halted before its scan ended, which the first never is."""
        status.pass_number = self.method.passes + 1
        log = await self._replayed(status)
        status.phase = "scanning"
        status.spans, status.positions = self.spans, {span.part: span.start for span in self.spans}
        self._sink = await self._worker(self.method.begin_pass)
        if self.copy and self.copy.complete:
            ended = await self._worker(self._scan_copy, self.copy, status)
        elif self.cluster:
            ended = await self._scan_on(self.cluster, status)
        else:
            ended = await self._scan_log(log, status)
        if not ended:
            return False
        status.positions.update((span.part, span.end) for span in self.spans)
        status.phase = "solving"
        for note in await self._worker(self._end_pass, status):
            self._observer.note(note)
        return True

    async def unchanged(self, status: Status) -> bool:
        """Whether the log holds just the pinned range, with the same records. May cost a replay."""
        if await self.log.pin() != self.spans:
            return False
        if self.cluster:
            return (await self.cluster.feed(self.spans, Nothing(), status)).tallies == self.tallies
        tallies = dict.fromkeys(self.tallies, Tally())
        try:
            async with aclosing(replay(await self._replayed(status), self.spans, ordered=False)) as batches:
                async for span, batch in batches:
                    tallies[span.part] = tallies[span.part].plus(batch)
        except RemovalError:
            return False
        return tallies == self.tallies

    def show(self, status: Status) -> None:
        """Bring the figures that come from the solver up to date."""
        status.passes, status.vertices = self.method.passes, self.intake.table.size
        status.weight, status.upper_bound = self.method.weight, self.method.bound
        status.edges_held = self.method.edges_held
        status.state_bytes = self.method.nbytes + self.intake.table.nbytes

    def export(self) -> tuple[dict[str, Any], Arrays]:
        """Everything that the next pass needs."""
        (intake, names), (method, arrays) = self.intake.export(), self.method.export()
        return {
            "range": pack_range(self.spans, self.tallies),
            "intake": intake,
            "method": method,
        }, names | arrays

    def restore(self, values: dict[str, Any], arrays: Arrays) -> None:
        """Go on from what `export` gave."""
        self.spans, self.tallies = unpack_range(values["range"])
        self.intake.restore(values["intake"], arrays)
        self.method.restore(self.intake.vertices, values["method"], arrays)
        self._require_coherent()

    async def _scan_log(self, log: Log, status: Status) -> bool:
        first, tallies = self.method.passes == 0, dict.fromkeys(status.positions, Tally())
        async with aclosing(replay(log, self.spans, self._sink.ordered)) as batches:
            async for span, batch in batches:
                if first:
                    if not self._skip_bad:
                        refuse_bad(batch)
                    self._note_bad(batch.skipped, batch.bad, status)
                elif self._worker.halt[0]:
                    return False
                await self._worker(self._scan, span, batch, status)
                tallies[span.part] = tallies[span.part].plus(batch)
                status.positions[span.part] = batch.position
                status.edges_read += len(batch)
        self._require_same(tallies)
        if self.copy:
            self.copy.complete = True
        return True

    async def _scan_on(self, cluster: "RayCluster", status: Status) -> bool:
        first = self.method.passes == 0
        scanner = Scanner(self.intake, self._sink, self._skip_bad or not first)
        try:
            async with asyncio.timeout_at(None if first else self._worker.deadline):
                receipt = await cluster.feed(self.spans, scanner, status)
        except TimeoutError:
            return False
        if first:
            self._note_bad(sum(tally.skipped for tally in receipt.tallies.values()), receipt.bad, status)
        self._require_same(receipt.tallies)
        return True

    def _require_same(self, tallies: dict[str, Tally]) -> None:
        if self.method.passes == 0:
            self.tallies = tallies
        require_unchanged(self.spans, self.tallies, tallies)

    def _scan_copy(self, copy: "EdgeCopy", status: Status) -> bool:
        for piece in copy.pieces:
            if self._worker.halt[0]:
                return False
            self._sink.take(self.intake.vertices, copy.read(piece))
            status.positions[piece.part] = piece.position
            status.edges_read += piece.records
        return True

    async def _replayed(self, status: Status) -> Log:
        return await self._spool.log_of(self.spans, status) if self._spool else self.log

    def _note_bad(self, count: int, bad: Sequence[BadRecord], status: Status) -> None:
        status.bad_records += count
        for record in map(str, bad[:_NAMED_BAD_RECORDS]):
            if len(self.named_bad) < _NAMED_BAD_RECORDS and record not in self.named_bad:
                self.named_bad.add(record)
                self._observer.warn(f"skipped {record}")

    def _scan(self, span: Span, batch: Batch, status: Status) -> None:
        edges = self.intake.edges_in(span.part, batch)
        if self.copy:
            self.copy.append(span.part, batch.position, len(batch), edges)
        self._sink.take(self.intake.vertices, edges)
        self.show(status)
        status.edges_held += self._sink.edges_held
        status.state_bytes += self._sink.nbytes

    def _end_pass(self, status: Status) -> tuple[str, ...]:
        order = self.intake.settle() if self.intake.learning else None
        if self.copy and order is not None:
            self.copy.numbers = inverse(order)
        outcome = self.method.end_pass(self._sink, self.intake.vertices, order)
        self._require_coherent()
        self.show(status)
        return outcome.notes

    def _require_coherent(self) -> None:
        method = self.method
        if method.weight > method.bound:
            fault = "the matching outweighs its own bound"
        elif method.done and not (method.certified or method.stop_reason or math.isinf(method.bound)):
            fault = "the solver has finished with neither a proof nor a reason"
        else:
            return
        raise MatchstreamError(
            f"{fault}, so its state cannot be trusted. If this run resumed, its snapshot was altered: "
            "use another --state folder. Otherwise this is a bug"
        )
