"""Reads a whole log into plain Python values."""

import asyncio
from typing import NamedTuple

from consumers.decode.options import ReadOptions
from consumers.files import FileLog
from consumers.log import Tally, Traits


class Contents(NamedTuple):
    edges: list
    bad: list
    tally: Tally
    traits: Traits | None = None


def unpack(batches):
    edges, bad, tally = [], [], Tally()
    for batch in batches:
        capacity = [] if batch.capacity is None else [batch.capacity.tolist()]
        edges += zip(batch.u.to_list(), batch.v.to_list(), batch.weight.tolist(), *capacity, strict=True)
        bad += map(str, batch.bad)
        tally = tally.plus(batch)
    return Contents(edges, bad, tally)


def read_log(log):
    async def run():
        try:
            traits = await log.open()
            batches = [batch for span in await log.pin() async for batch in log.read(span)]
            return unpack(batches)._replace(traits=traits)
        finally:
            await log.close()

    return asyncio.run(run())


def read_path(path, bipartite=False, **options):
    return read_log(FileLog([path], ReadOptions(**options), bipartite=bipartite))
