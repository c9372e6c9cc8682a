"""A log that changes, as the log of the edges that its windows, removals and repeats leave live."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, closing
from pathlib import Path
from typing import TYPE_CHECKING

from consumers.batch import Batch
from consumers.decode.options import ReadOptions
from consumers.log import Log, Span, Wrapper
from pipeline.monitoring.status import Status
from pipeline.reading.feed import BadRecords, Sink, feed
from pipeline.reading.late_dates import LateDates

if TYPE_CHECKING:
    from consumers.history import History
    from consumers.history.overrides import Overrides
    from consumers.history.view import View


class HistorySink(Sink):
    """Appends every record to a history."""

    stamped = True

    def __init__(self, history: "History", late: LateDates | None = None) -> None:
        self.history, self.removals, self._late = history, 0, late

    def take(self, part: str, batch: Batch) -> None:
        self.history.append(part, batch)
        if self._late:
            for stamps in filter(None, (batch.stamps, batch.removals and batch.removals.stamps)):
                self._late.note(stamps.time)
        self.removals += len(batch.removals.kind) if batch.removals else 0


class LiveEdges(Wrapper):
    """Of a pinned range, which the first read copies to a history in `folder`, as `status` shows."""

    def __init__(
        self,
        log: Log,
        spans: list[Span],
        read: ReadOptions,
        bipartite: bool,
        status: Status,
        folder: Path | None = None,
        bad: BadRecords | None = None,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        from consumers.history import History

        super().__init__(log)
        parts = [span.part for span in spans]
        self._history = History(read, bipartite=bipartite, folder=folder, parts=parts, tracked=False)
        self._spans, self._status, self._bad = spans, status, bad
        window = read.window_ms if read.as_of is None and not read.redated else None
        self._warn, self._late = warn, LateDates(window) if warn and window else None
        self._view: View | None = None
        self.readers, self.has_removals = 1, False

    @property
    def as_of(self) -> float | None:
        """Where the window ends, once the range has been read."""
        return self._history.as_of

    async def read(self, span: Span, stamped: bool = False) -> AsyncGenerator[Batch, None]:
        self._view = self._view or await self._copied()
        async with aclosing(self._view.read(span, stamped)) as batches:
            async for batch in batches:
                yield batch

    async def overrides(self) -> "Overrides":
        """The locks and capacities in force at the end of the range."""
        self._view = self._view or await self._copied()
        return self._view.overrides

    async def close(self) -> None:
        """Free the copy's disk. The source stays open."""
        if self._view:
            await self._view.close()

    async def _copied(self) -> "View":
        status, positions = self._status, self._status.positions
        with closing(self._history) as history:
            sink = HistorySink(history, self._late)
            await feed(self._log, self._spans, sink, status=status, bad=self._bad)
            self.has_removals, status.positions = sink.removals > 0, positions
            if self._warn and self._late and (warning := self._late.warning()):
                self._warn(warning)
            return await asyncio.to_thread(history.view, self._spans, self.name)
