"""A log as the first release tallied it, for going on from one of its snapshots."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import replace

import numpy as np

from consumers.batch import Batch
from consumers.log import Span, Wrapper


class FiniteOnly(Wrapper):
    """A record of infinite weight is skipped as a bad one."""

    async def read(self, span: Span, stamped: bool = False) -> AsyncGenerator[Batch, None]:
        async with aclosing(self._log.read(span, stamped)) as batches:
            async for batch in batches:
                rows = np.flatnonzero(np.isfinite(batch.weight))
                yield replace(
                    batch,
                    u=batch.u.take(rows),
                    v=batch.v.take(rows),
                    weight=batch.weight[rows],
                    capacity=None if batch.capacity is None else batch.capacity[rows],
                    skipped=batch.skipped + len(batch) - len(rows),
                    stamps=batch.stamps and batch.stamps.take(rows),
                )
