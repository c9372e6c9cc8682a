"""Logs for tests."""

from consumers.arrays.log import ArrayLog
from consumers.log import Span


class Rebatched(ArrayLog):
    """Data in memory, in batches of a given size."""

    def __init__(self, source, options, size):
        super().__init__(source, options)
        self.size = size

    async def read(self, span, stamped=False):
        for start in range(span.start, span.end, self.size):
            async for batch in super().read(
                Span(span.part, start, min(start + self.size, span.end)), stamped
            ):
                yield batch
