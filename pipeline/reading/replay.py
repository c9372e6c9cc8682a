"""One replay of a pinned range: a consumer for each span, a bounded queue, and one stream of batches."""

import asyncio
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing

from consumers.batch import Batch
from consumers.errors import LogChangedError
from consumers.log import Log, Span, Tally

_QUEUED_BATCHES = 2


class RemovalError(LogChangedError):
    """An unstamped replay met a removal, so the edges that it gave may be dead.

    A first replay answers by starting again from a spool. In a later one, the log has changed.
    """

    def __init__(self, place: str) -> None:
        super().__init__(f"{place} is a removal, and was not in an earlier pass: solve the log afresh")
        self.place = place
        self.note = f"{place} is a removal: starting again, from a copy of the log on local disk"


def refuse_removals(batch: Batch) -> None:
    """Raise if a batch that is read for its edges alone holds more."""
    if batch.removals is not None:
        raise RemovalError(batch.removals.place)


async def replay(
    log: Log, spans: Sequence[Span], ordered: bool, stamped: bool = False
) -> AsyncGenerator[tuple[Span, Batch], None]:
    """Every batch of the spans: one span after another if `ordered`, else as they come."""
    queue: asyncio.Queue[tuple[Span, Batch] | Exception | None] = asyncio.Queue(_QUEUED_BATCHES)
    waiting = iter(spans)

    async def consume() -> None:
        try:
            for span in waiting:
                async with aclosing(log.read(span, stamped)) as batches:
                    async for batch in batches:
                        if not stamped:
                            refuse_removals(batch)
                        await queue.put((span, batch))
        except Exception as error:
            await queue.put(error)
        else:
            await queue.put(None)

    consumers = [
        asyncio.create_task(consume()) for _ in range(1 if ordered else min(log.readers, len(spans)))
    ]
    try:
        for _ in consumers:
            while (item := await queue.get()) is not None:
                if isinstance(item, Exception):
                    raise item
                yield item
    finally:
        for consumer in consumers:
            consumer.cancel()
        await asyncio.gather(*consumers, return_exceptions=True)


def require_unchanged(spans: Sequence[Span], first: dict[str, Tally], now: dict[str, Tally]) -> None:
    """Raise unless every span held the same records in both replays."""
    for span in spans:
        before, after = first[span.part], now[span.part]
        if before != after:
            counts = before.edges + before.skipped, after.edges + after.skipped
            how = "its records differ" if counts[0] == counts[1] else "it held {:,} records, and now {:,}"
            raise LogChangedError(
                f"{span.part} changed between passes in the range {span.start} to {span.end}: "
                f"{how.format(*counts)}. Restore it, or solve it afresh with another --state or none"
            )
