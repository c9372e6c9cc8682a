"""Logs that show only some of another: between two times or offsets, or the spans of an earlier result."""

import asyncio
import zlib
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from contextlib import aclosing
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath

import numpy as np
from numpy.typing import NDArray

from consumers.batch import Batch, Removals
from consumers.decode.options import Bound
from consumers.errors import InputError, LogChangedError
from consumers.log import Log, Sharing, Span, Traits, Wrapper

Since = Callable[[Span, int], Awaitable[Span]]  # drops a beginning that is all earlier than a time


class BetweenOffsets(Wrapper):
    """Each partition from one offset up to another. A partition that has nothing there is left out."""

    def __init__(self, log: Log, start: Bound, end: Bound) -> None:
        super().__init__(log)
        self._start, self._end = start, end

    async def open(self) -> Traits:
        traits, spans = await self._log.open(), await self._log.pin()
        for bound in (self._start, self._end):
            bound.require_known([span.part for span in spans])
        warnings = []
        for span in spans:
            start, end = self._start.offset_in(span.part), self._end.offset_in(span.part)
            if start is not None and end is not None and start > end:
                raise InputError(f"--from is after --to in {span.part}: offset {start}, and {end}")
            if start is not None and start < span.start:
                warnings.append(f"{span.part} no longer holds offsets {start} to {span.start - 1} of --from")
        if not self._cut(spans):
            warnings.append("no record lies between the offsets of --from and --to")
        return replace(traits, warnings=(*traits.warnings, *warnings))

    async def pin(self) -> list[Span]:
        return self._cut(await self._log.pin())

    def _cut(self, spans: list[Span]) -> list[Span]:
        cut = []
        for span in spans:
            start, end = (
                max(span.start, self._start.offset_in(span.part) or 0),
                self._end.offset_in(span.part),
            )
            cut.append(Span(span.part, start, span.end if end is None else min(span.end, end)))
        return [span for span in cut if span.start < span.end]


class BetweenTimes(Wrapper):
    """The records with `start <= time < end`. Times need not rise, so every span is read to its end."""

    def __init__(self, log: Log, start: int | None, end: int | None, since: Since | None) -> None:
        super().__init__(log)
        self._start = -(2**63) if start is None else start
        self._end = 2**63 - 1 if end is None else end
        self._since = None if start is None else since
        if self._start >= self._end:
            raise InputError("--from must be earlier than --to")

    async def pin(self) -> list[Span]:
        spans = await self._log.pin()
        if self._since is None:
            return spans
        spans = [await self._since(span, self._start) for span in spans]
        return [span for span in spans if span.start < span.end]

    async def read(self, span: Span, stamped: bool = False) -> AsyncGenerator[Batch, None]:
        async with aclosing(self._log.read(span, stamped=True)) as batches:
            async for batch in batches:
                yield await asyncio.to_thread(self._filtered, batch, stamped)

    def sharing(self) -> Sharing:
        inner = self._log.sharing()
        return inner._replace(remake=partial(self._around, inner.remake, self._start, self._end))

    @classmethod
    def _around(cls, remake: Callable[[], Log], start: int, end: int) -> Log:
        return cls(remake(), start, end, None)

    def _within(self, times: NDArray[np.int64]) -> NDArray[np.intp]:
        return np.flatnonzero((times >= self._start) & (times < self._end))

    def _filtered(self, batch: Batch, stamped: bool) -> Batch:
        """A bad record stays unless its time is known to be outside."""
        assert batch.stamps is not None
        rows = self._within(batch.stamps.time)
        bad = tuple(each for each in batch.bad if each.time is None or self._start <= each.time < self._end)
        return Batch(
            batch.u.take(rows),
            batch.v.take(rows),
            batch.weight[rows],
            batch.position,
            None if batch.capacity is None else batch.capacity[rows],
            batch.skipped - len(batch.bad) + len(bad),
            bad,
            batch.stamps.take(rows) if stamped else None,
            batch.removals and self._filtered_removals(batch.removals, stamped),
        )

    def _filtered_removals(self, removals: Removals, stamped: bool) -> Removals | None:
        assert removals.stamps is not None
        rows = self._within(removals.stamps.time)
        kept = (removals if stamped else removals._replace(stamps=None)).take(rows)
        return kept if len(rows) else None


class ExactSpans(Wrapper):
    """The given spans, whatever the log has gained since. `origin` names the file that lists them."""

    def __init__(self, log: Log, spans: Sequence[Span], origin: str, movable: bool = False) -> None:
        super().__init__(log)
        self._spans, self._origin, self._movable = list(spans), origin, movable
        # So that a state is never resumed for another range.
        self.name = f"{log.name} (range {zlib.crc32(ascii(self._spans).encode()):08x})"

    async def pin(self) -> list[Span]:
        held = {span.part: span for span in await self._log.pin()}
        spans = self._spans
        if self._movable and (found := counterparts(spans, list(held.values()))):
            spans = [replace(span, part=now.part) for span, now in zip(spans, found, strict=True)]
        for span in spans:
            now = held.get(span.part)
            if now is None:
                raise InputError(
                    f"{self._origin} covers {span.part!r}, which is not in this log; name the same sources"
                )
            if span.start < span.end and not now.start <= span.start <= span.end <= now.end:
                raise LogChangedError(
                    f"the range of {self._origin} is no longer there: it covers {span.start} to {span.end} "
                    f"of {span.part!r}, which now holds {now.start} to {now.end}. "
                    + ("Name the log that was solved" if self._movable else "Solve without --range")
                )
        # In the log's order, which decides between records of one time.
        wanted = {span.part: span for span in spans if span.start < span.end}
        return [wanted[part] for part in held if part in wanted]


def counterparts(solved: Sequence[Span], pinned: Sequence[Span]) -> Sequence[Span] | None:
    """The pinned span of each solved one, if all have one.

    They go by name. Failing that, files go by their own name without the folder, and then by order.
    """
    by_part = {now.part: now for now in pinned}
    if all(span.part in by_part for span in solved):
        return [by_part[span.part] for span in solved]
    if all(PurePosixPath(span.part).is_absolute() for span in solved):
        by_name = {PurePosixPath(now.part).name: now for now in pinned}
        names = [PurePosixPath(span.part).name for span in solved]
        if len(by_name) == len(pinned) and len(by_name.keys() & names) == len(solved):
            return [by_name[name] for name in names]
        if len(solved) == len(pinned):
            return pinned
    return None
