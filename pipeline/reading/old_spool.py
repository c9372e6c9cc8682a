"""Decides whether passes read a source itself, or the live edges of a copy on local disk."""

import asyncio
from contextlib import aclosing, closing
from pathlib import Path

from consumers.batch import Batch
from consumers.errors import InputError
from consumers.log import Log, Span
from consumers.options import ReadOptions
from pipeline.monitoring.status import Status
from pipeline.reading.replay import replay


class Spool:
    """Hands out the source until it is `on`, and from then on a copy, which is made once for a range."""

    def __init__(
        self, source: Log, read: ReadOptions, *, bipartite: bool, folder: Path | None, skip_bad: bool
    ) -> None:
        self._source, self._read, self._bipartite = source, read, bipartite
        self._folder, self._skip_bad = folder, skip_bad
        self.on = read.history_flag is not None
        self.has_removals = False  # whether the range that was last copied holds any
        self._copy: Log | None = None

    async def log_of(self, spans: list[Span], status: Status) -> Log:
        """What to replay these spans from. While a copy is made, `status` shows how far it is."""
        if not self.on:
            return self._source
        if self._copy is None or await self._copy.pin() != spans:
            await self.close()
            self._copy = await self._copied(spans, status)
        return self._copy

    async def close(self) -> None:
        """Free the copy's disk. The source stays open."""
        copy, self._copy = self._copy, None
        if copy:
            await copy.close()

    async def _copied(self, spans: list[Span], status: Status) -> Log:
        from consumers.history import History

        status.spans, status.positions = spans, {span.part: span.start for span in spans}
        status.phase, status.pass_number = "scanning", max(status.pass_number, 1)
        parts, self.has_removals = [span.part for span in spans], False
        history = History(
            self._read, bipartite=self._bipartite, folder=self._folder, parts=parts, tracked=False
        )
        with closing(history):
            async with aclosing(replay(self._source, spans, ordered=False, stamped=True)) as batches:
                async for span, batch in batches:
                    if not self._skip_bad:
                        refuse_bad(batch)
                    await asyncio.to_thread(history.append, span.part, batch)
                    self.has_removals |= batch.removals is not None
                    status.positions[span.part] = batch.position
                    status.edges_read += len(batch)
            return await asyncio.to_thread(history.view, spans, self._source.name)


def refuse_bad(batch: Batch) -> None:
    """Raise at a batch's first bad record."""
    if batch.skipped:
        raise InputError(f"{batch.bad[0]}. Fix the record, or pass over such records with --on-bad skip")
