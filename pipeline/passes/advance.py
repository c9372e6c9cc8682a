"""How far one method has come over one pinned range, and the pass that takes it further."""

import math
from dataclasses import dataclass
from typing import Any, Self

from consumers.batch import Batch
from consumers.errors import LogChangedError, MatchstreamError
from consumers.log import Log, Span, Tally
from pipeline.monitoring.status import Status
from pipeline.passes.checkpoint import pack_range, unpack_range
from pipeline.passes.worker import Worker
from pipeline.reading.feed import BadRecords, Cluster, Sink, feed
from pipeline.reading.intake import Intake, SeenVertices
from pipeline.reading.spool import Spool
from pipeline.solver.method import EdgeSink, Method, Outcome, PassSummary
from state.arrays import Arrays


@dataclass
class Scanner(Sink):
    """Numbers each batch's vertices, and gives its edges to a method's sink."""

    intake: Intake
    sink: EdgeSink
    spool: Spool | None

    def __post_init__(self) -> None:
        self.ordered = self.sink.ordered

    def take(self, part: str, batch: Batch) -> None:
        intake = self.intake
        edges = self.spool.edges_in(part, batch, intake) if self.spool else intake.edges_in(part, batch)
        self.sink.take(intake.vertices, edges)

    def findings(self) -> tuple[SeenVertices | None, PassSummary]:
        return self.intake.seen(), self.sink.summary(self.intake.vertices)

    def absorb(self, findings: tuple[SeenVertices | None, PassSummary]) -> None:
        numbers = self.intake.absorb(findings[0])  # in a first pass, each worker numbers in its own way
        self.sink.absorb(self.intake.vertices, findings[1], numbers)


@dataclass
class Passes:
    """The state of a solve between passes."""

    intake: Intake
    method: Method
    spans: list[Span]
    tallies: dict[str, Tally]  # what the first pass found; empty until then

    @classmethod
    def restore(cls, intake: Intake, method: Method, values: dict[str, Any], arrays: Arrays) -> Self:
        """Make a fresh intake and method go on from what `export` gave."""
        passes = cls(intake, method, *unpack_range(values["range"]))
        intake.restore(values["intake"], arrays)
        method.restore(intake.vertices, values["method"], arrays)
        passes._require_coherent()
        return passes

    def export(self) -> tuple[dict[str, Any], Arrays]:
        """Everything that the next pass needs."""
        (intake, names), (method, arrays) = self.intake.export(), self.method.export()
        values = {"range": pack_range(self.spans, self.tallies), "intake": intake, "method": method}
        return values, names | arrays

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
        spool = log if isinstance(log, Spool) else None
        scanner = Scanner(self.intake, await worker(self.method.begin_pass), spool)
        receipt = await feed(
            log,
            self.spans,
            scanner,
            status=status,
            bad=bad if first else None,
            until=lambda: worker.halt[0] and not first,
            after_batch=lambda: self.show(status, scanner.sink),
            thread=worker,
            cluster=cluster,
        )
        if not receipt.complete:
            return None
        self.tallies = self.tallies or receipt.tallies
        self._require_unchanged(receipt.tallies)
        status.phase = "solving"
        return await worker(self._end_pass, scanner, status)

    def show(self, status: Status, sink: EdgeSink | None = None) -> None:
        """Bring the figures that come from the solver up to date."""
        method, table = self.method, self.intake.table
        status.passes, status.vertices = method.passes, table.size
        status.weight, status.upper_bound = method.weight, method.bound
        status.edges_held = method.edges_held + (sink.edges_held if sink else 0)
        status.state_bytes = method.nbytes + table.nbytes + (sink.nbytes if sink else 0)

    def _end_pass(self, scanner: Scanner, status: Status) -> Outcome:
        order = self.intake.settle() if self.intake.learning else None
        if scanner.spool:
            scanner.spool.end_pass(order)
        outcome = self.method.end_pass(scanner.sink, self.intake.vertices, order)
        self._require_coherent()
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
