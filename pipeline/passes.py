"""Drives one method over one pinned range, a pass at a time."""

from contextlib import aclosing
from typing import Any

from consumers.batch import Batch
from consumers.errors import InputError, LogChangedError
from consumers.log import Log, Span, Tally
from pipeline.checkpoint import pack_range, unpack_range
from pipeline.intake import Intake
from pipeline.replay import replay, require_unchanged
from pipeline.solver.method import Method
from pipeline.status import Observer, Status
from pipeline.worker import Worker
from state.arrays import Arrays

_NAMED_BAD_RECORDS = 5


class Passes:
    """The state of a solve between passes, and the pass that advances it."""

    def __init__(
        self, log: Log, intake: Intake, method: Method, worker: Worker, observer: Observer, skip_bad: bool
    ) -> None:
        self.log, self.intake, self.method = log, intake, method
        self._worker, self._observer, self._skip_bad = worker, observer, skip_bad
        self.spans: list[Span] = []
        self.tallies: dict[str, Tally] = {}  # what the first pass found
        self._bad_named = 0

    async def advance(self, status: Status) -> bool:
        """Run one pass. Returns False if it was halted before its scan ended, which the first never is."""
        first = self.method.passes == 0
        status.phase, status.pass_number = "scanning", self.method.passes + 1
        status.spans, status.positions = self.spans, {span.part: span.start for span in self.spans}
        tallies = dict.fromkeys(status.positions, Tally())
        await self._worker(self.method.begin_pass)
        async with aclosing(replay(self.log, self.spans, self.method.ordered)) as batches:
            async for span, batch in batches:
                if first:
                    self._note_bad(batch, status)
                elif self._worker.halt[0]:
                    return False
                await self._worker(self._scan, span, batch, status)
                tallies[span.part] = tallies[span.part].plus(batch)
                status.positions[span.part] = batch.position
                status.edges_read += len(batch)
        status.positions.update((span.part, span.end) for span in self.spans)
        if first:
            self.tallies = tallies
        require_unchanged(self.spans, self.tallies, tallies)
        status.phase = "solving"
        await self._worker(self._end_pass, status)
        while self.method.notes:
            self._observer.note(self.method.notes.pop(0))
        return True

    async def unchanged(self) -> bool:
        """Whether the log holds just the pinned range, with the same records. May cost a replay."""
        if await self.log.pin() != self.spans:
            return False
        tallies = dict.fromkeys(self.tallies, Tally())
        async with aclosing(replay(self.log, self.spans, ordered=False)) as batches:
            async for span, batch in batches:
                tallies[span.part] = tallies[span.part].plus(batch)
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
        self.method.vertices = self.intake.vertices
        self.method.restore(values["method"], arrays)

    def _note_bad(self, batch: Batch, status: Status) -> None:
        if batch.skipped and not self._skip_bad:
            raise InputError(f"{batch.bad[0]}. Fix the record, or pass over such records with --on-bad skip")
        status.bad_records += batch.skipped
        for record in batch.bad[: _NAMED_BAD_RECORDS - self._bad_named]:
            self._bad_named += 1
            self._observer.warn(f"skipped {record}")

    def _scan(self, span: Span, batch: Batch, status: Status) -> None:
        try:
            edges = self.intake.edges(batch)
        except LogChangedError as error:
            raise LogChangedError(f"{span.part}: {error}. Restore it, or solve it afresh") from None
        self.method.vertices = self.intake.vertices
        self.method.scan(edges)
        self.show(status)

    def _end_pass(self, status: Status) -> None:
        if self.intake.learning:
            order = self.intake.settle()
            self.method.vertices = self.intake.vertices
            self.method.renumber(order)
        self.method.passes += 1
        self.method.end_pass()
        self.show(status)
