"""How far one method has come over one pinned range, and the pass that takes it further."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.errors import LogChangedError, MatchstreamError
from consumers.log import Log, Span, Tally
from pipeline.monitoring.status import Status
from pipeline.passes.checkpoint import pack_range, unpack_range
from pipeline.passes.figures import figures_of
from pipeline.passes.signs import MixedSigns, Pairs
from pipeline.passes.worker import Worker
from pipeline.reading.feed import BadRecords, Cluster, Sink, feed
from pipeline.reading.intake import Intake, SeenVertices
from pipeline.reading.spool import Spool
from pipeline.solver.method import EdgeSink, Method, Outcome, PassSummary
from state.arrays import Arrays
from state.pages import return_freed

Findings = tuple[SeenVertices | None, PassSummary | None, Pairs | None]

_LARGE_BYTES = 2**26  # of a sink; a smaller pass frees too little to be worth the page faults


@dataclass
class Scanner(Sink):
    """Numbers each batch's vertices, and gives its edges to a method's sink and to the check of signs."""

    intake: Intake
    sink: EdgeSink | None  # None in a read that only checks signs
    spool: Spool | None
    signs: MixedSigns | None

    def __post_init__(self) -> None:
        self.ordered = self.sink is not None and self.sink.ordered

    def take(self, part: str, batch: Batch) -> None:
        intake = self.intake
        edges = self.spool.edges_in(part, batch, intake) if self.spool else intake.edges_in(part, batch)
        if self.signs:
            self.signs.take(batch, edges)
        if self.sink:
            self.sink.take(intake.vertices, edges)

    def findings(self) -> Findings:
        summary = self.sink.summary(self.intake.vertices) if self.sink else None
        return self.intake.seen(), summary, self.signs.findings() if self.signs else None

    def absorb(self, findings: Findings) -> None:
        seen, summary, pairs = findings
        numbers = self.intake.absorb(seen)  # in a first pass, each worker numbers in its own way
        if self.sink and summary is not None:
            self.sink.absorb(self.intake.vertices, summary, numbers)
        if self.signs and pairs is not None:
            self.signs.absorb(pairs, numbers)

    def end_read(self) -> NDArray[np.int32] | None:
        """The range has been read. The first time, that renumbers: returns the old number of each vertex."""
        if self.signs:
            self.signs.end_scan()
        order = self.intake.settle() if self.intake.learning else None
        if self.spool:
            self.spool.end_pass(order)
        if self.signs:
            self.signs.end_read(order)
        return order


@dataclass
class Passes:
    """The state of a solve between passes."""

    intake: Intake
    method: Method
    spans: list[Span]
    tallies: dict[str, Tally]  # what the first pass found; empty until then
    signs: MixedSigns | None = None  # None if nobody asks

    @classmethod
    def restore(cls, intake: Intake, method: Method, values: dict[str, Any], arrays: Arrays) -> Self:
        """Make a fresh intake and method go on from what `export` gave."""
        passes = cls(intake, method, *unpack_range(values["range"]))
        intake.restore(values["intake"], arrays)
        method.restore(intake.vertices, values["method"], arrays)
        passes.require_coherent()
        return passes

    @property
    def done(self) -> bool:
        """Whether more passes would not help."""
        return self.method.done or bool(self.intake.overbooked.any())

    def export(self) -> tuple[dict[str, Any], Arrays]:
        """Everything that the next pass needs."""
        (intake, names), (method, arrays) = self.intake.export(), self.method.export()
        values = {"range": pack_range(self.spans, self.tallies), "intake": intake, "method": method}
        return values | (self.signs.export() if self.signs else {}), names | arrays

    async def advance(
        self,
        log: Log,
        worker: Worker,
        status: Status,
        bad: BadRecords | None = None,
        cluster: Cluster | None = None,
    ) -> Outcome | None:
        """Run one pass. Returns None if it was halted before its scan ended, which the first never is."""
        first, status.pass_number = self.method.passes == 0, self.method.passes + 1
        sink = await worker(self.method.begin_pass)
        if not cluster:
            sink.expect(lambda: status.progress)
        scanner = self._scanner(log, sink)
        receipt = await feed(
            log,
            self.spans,
            scanner,
            status=status,
            bad=bad if first else None,
            until=lambda: worker.halt[0] and not first,
            after_batch=lambda: self.show(status, sink),
            thread=worker,
            cluster=cluster,
        )
        if not receipt.complete:
            return None
        if bad and first:
            bad.require_readable()
        self.tallies = self.tallies or receipt.tallies
        self._require_unchanged(receipt.tallies)
        status.phase = "solving"
        return await worker(self._end_pass, scanner, sink, status)

    async def settle_signs(self, log: Log, worker: Worker, status: Status, cluster: Cluster | None) -> bool:
        """Make the reads that the check of signs needs beyond the passes. True if that settled it."""
        if not self.signs or self.signs.settled:
            return False
        while not self.signs.settled:
            scanner = self._scanner(log, None)
            if worker.halt[0]:
                return False
            receipt = await feed(
                log,
                self.spans,
                scanner,
                status=status,
                until=lambda: worker.halt[0],
                thread=worker,
                cluster=cluster,
            )
            if not receipt.complete:
                return False
            self._require_unchanged(receipt.tallies)
            await worker(scanner.end_read)
        return True

    def warnings(self) -> list[str]:
        """What the reads have shown about the meaning of the records."""
        return self.signs.warnings() if self.signs else []

    def show(self, status: Status, sink: EdgeSink | None = None) -> None:
        """Bring the figures that come from the solver up to date."""
        method, table = self.method, self.intake.table
        status.passes, status.vertices = method.passes, table.size
        if sink is None:  # the answer does not change during a scan
            status.show(figures_of(self.intake, method))
        status.edges_held = method.edges_held + (sink.edges_held if sink else 0)
        status.state_bytes = method.nbytes + table.nbytes + (sink.nbytes if sink else 0)

    def _scanner(self, log: Log, sink: EdgeSink | None) -> Scanner:
        signs = None if self.signs is None or self.signs.settled else self.signs
        return Scanner(self.intake, sink, log if isinstance(log, Spool) else None, signs)

    def _end_pass(self, scanner: Scanner, sink: EdgeSink, status: Status) -> Outcome:
        large, order = sink.nbytes >= _LARGE_BYTES, scanner.end_read()
        if large:
            return_freed()
        outcome = self.method.end_pass(sink, self.intake.vertices, order)
        if large:
            return_freed()
        self.require_coherent()
        self.show(status)
        return outcome

    def _require_unchanged(self, tallies: dict[str, Tally]) -> None:
        for span in self.spans:
            before, after = self.tallies[span.part], tallies[span.part]
            if before != after:
                counts = before.edges + before.skipped, after.edges + after.skipped
                how = "its records differ" if counts[0] == counts[1] else "it held {:,} records, and now {:,}"
                raise LogChangedError(
                    f"{span.part} changed between passes in the range {span.start} to {span.end}: "
                    f"{how.format(*counts)}. Restore it, or solve it afresh with another --state or none"
                )

    def require_coherent(self) -> None:
        """Refuse a state that no correct solver can be in."""
        method = self.method
        if method.weight > method.bound:
            fault = "the matching outweighs its own bound"
        elif method.done and not (
            method.certified or method.stop_reason or method.witness or math.isinf(method.bound)
        ):
            fault = "the solver has finished with neither a proof nor a reason"
        else:
            return
        raise MatchstreamError(
            f"{fault}, so its state cannot be trusted. If this run resumed, its snapshot was altered: "
            "use another --state folder. Otherwise this is a bug"
        )
