"""Reads the pairs of --require and --forbid, from any source that has two columns of ids."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from consumers.batch import Batch
from consumers.decode.cells import shown
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.kafka.options import ClientOptions
from pipeline.monitoring.status import Observer
from pipeline.problem import IN_MEMORY, Problem
from pipeline.reading.feed import Sink, feed
from pipeline.reading.sources import log_for

Pair = tuple[str, str]  # two ids as spelled; in a general graph, the lesser first


class PairLists(NamedTuple):
    """Each list is sorted, and has no repeats."""

    required: Sequence[Pair] = ()
    forbidden: Sequence[Pair] = ()

    def digests(self) -> dict[str, str]:
        """By option: what each list says, however it is written."""
        spelled = zip(("require", "forbid"), (ascii(pairs).encode() for pairs in self), self, strict=True)
        return {
            name: f"the pairs with digest {hashlib.sha256(text).hexdigest()[:16]}"
            for name, text, pairs in spelled
            if pairs
        }


class _Pairs(Sink):
    def __init__(self) -> None:
        self.pairs: set[Pair] = set()

    def take(self, part: str, batch: Batch) -> None:
        self.pairs.update(zip(map(str, batch.u.to_list()), map(str, batch.v.to_list()), strict=True))


async def read_pair_lists(problem: Problem, require: object, forbid: object, observer: Observer) -> PairLists:
    """The lists in the problem's files, unless a source is given in the place of one."""
    required = await _read("--require", problem.require, require, problem.bipartite, observer)
    forbidden = await _read("--forbid", problem.forbid, forbid, problem.bipartite, observer)
    for u, v in sorted(set(required).intersection(forbidden))[:1]:
        raise InputError(f"the pair {shown(u)}, {shown(v)} is in both --require and --forbid: keep one")
    for u, v in required:
        if u == v and not problem.bipartite:
            raise InputError(f"--require pairs {shown(u)} with itself, which no matching does")
    return PairLists(required, forbidden)


async def _read(
    flag: str, stated: str | None, given: object, bipartite: bool, observer: Observer
) -> list[Pair]:
    if stated is None:
        if given is not None:
            raise InputError(f"this result was solved without {flag}: leave it out")
        return []
    if given is None and (stated == IN_MEMORY or not Path(stated).exists()):  # noqa: ASYNC240
        place = "were in memory" if stated == IN_MEMORY else f"are no longer in {stated}"
        raise InputError(f"the pairs that this result was solved with {place}: give them with {flag}")
    if isinstance(given, list | tuple) and not given:
        return []
    log, sink = (
        log_for(stated if given is None else given, ReadOptions(unweighted=True), ClientOptions(), bipartite),
        _Pairs(),
    )
    try:
        for line in (await log.open()).warnings:
            if "is read as an edge" not in line:  # a header would be refused as required, and forbid nothing
                observer.warn_of_reading(f"{flag}: {line.partition('; ')[0]}")  # its advice is for the log
        receipt = await feed(log, await log.pin(), sink)
    finally:
        await log.close()
    for record in receipt.bad:
        raise InputError(f"{record}. Each row of {flag} needs two ids")
    return sorted(sink.pairs if bipartite else {(min(pair), max(pair)) for pair in sink.pairs})
