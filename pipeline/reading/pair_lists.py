"""Reads the pairs of --require and --forbid, from any source that has two columns of ids."""

import hashlib
import re
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping, Sequence, Sized
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from consumers.batch import BadRecord, Batch
from consumers.decode.cells import from_bytes, shown
from consumers.decode.formulas import unguard
from consumers.decode.options import ReadOptions
from consumers.decode.vocabulary import names_an_id
from consumers.errors import InputError
from consumers.kafka.options import ClientOptions
from consumers.log import Traits
from pipeline.monitoring.status import Observer
from pipeline.problem import IN_MEMORY, Problem
from pipeline.reading.feed import Sink, feed
from pipeline.reading.sources import log_for
from state.scratch import Scratch

Pair = tuple[str, str]  # two ids as spelled; in a general graph, the lesser first

_CHOICE = re.compile(r"; u = ('.*?'), v = ('.*?')(?:[,;]|$)")  # in a line of what was detected
_TWO_IDS = ReadOptions(unweighted=True)
_EVERY_ROW = replace(_TWO_IDS, header=False, columns=("1", "2"))
_NO_DOUBTS = ("is read as an edge", "is read as the header", "looks like a matrix")  # in a list of pairs


class PairLists(NamedTuple):
    """Each list is sorted, and has no repeats."""

    required: Sequence[Pair] = ()
    forbidden: Sequence[Pair] = ()
    headers: Sequence[tuple[str, Pair]] = ()  # with its flag, each row that only the log can tell from a pair

    def digests(self) -> dict[str, str]:
        """By option: what each list says, however it is written."""
        spelled = zip(
            ("require", "forbid"), (ascii(pairs).encode() for pairs in self[:2]), self[:2], strict=True
        )
        return {
            name: f"the pairs with digest {hashlib.sha256(text).hexdigest()[:16]}"
            for name, text, pairs in spelled
            if pairs
        }


class _Rows(Sink):
    ordered = True

    def __init__(self) -> None:
        self.pairs: list[Pair] = []

    def take(self, part: str, batch: Batch) -> None:
        self.pairs += zip(map(str, batch.u.to_list()), map(str, batch.v.to_list()), strict=True)


class _Table(NamedTuple):
    pairs: list[Pair]  # in the order of the source
    traits: Traits
    bad: Sequence[BadRecord]


async def read_pair_lists(
    problem: Problem, require: object, forbid: object, observer: Observer, detected: Sequence[str] = ()
) -> PairLists:
    """The lists in the problem's files, unless a source is given in the place of one.

    `detected` has what was detected of the log, whose columns' names a list may have too.
    """
    lists, headers = [], []
    for flag, stated, given in (
        ("--require", problem.require, require),
        ("--forbid", problem.forbid, forbid),
    ):
        source = _source(flag, stated, given)
        pairs, above = await _read(flag, source, problem.bipartite, _names(detected), observer)
        lists.append(sorted(set(pairs) if problem.bipartite else {(min(pair), max(pair)) for pair in pairs}))
        headers += [(flag, row) for row in above]
    required, forbidden = lists
    for u, v in sorted(set(required).intersection(forbidden))[:1]:
        raise InputError(f"the pair {shown(u)}, {shown(v)} is in both --require and --forbid: keep one")
    for u, v in required:
        if u == v and not problem.bipartite:
            raise InputError(f"--require pairs {shown(u)} with itself, which no matching does")
    return PairLists(required, forbidden, headers)


def _source(flag: str, stated: str | None, given: object) -> object:
    """None if there are no pairs. Unlike a log, a tuple of tuples holds pairs, and a dict may."""
    if stated is None:
        if given is not None:
            raise InputError(f"this result was solved without {flag}: leave it out")
        return None
    if given is None and (stated == IN_MEMORY or not Path(stated).exists()):
        place = "were in memory" if stated == IN_MEMORY else f"are no longer in {stated}"
        raise InputError(f"the pairs that this result was solved with {place}: give them with {flag}")
    if given is None:
        return stated
    if isinstance(given, list | tuple | Mapping) and not given:
        return None
    if isinstance(given, Mapping) and all(map(_is_id, [*given, *given.values()])):
        return list(given.items())
    if isinstance(given, tuple) and len(given) == 2 and all(map(_is_id, given)):
        return [given]
    return list(given) if isinstance(given, tuple) and all(isinstance(x, tuple) for x in given) else given


def _is_id(value: object) -> bool:
    return isinstance(value, str) or not isinstance(value, Sized | PathLike)


def _names(detected: Sequence[str]) -> tuple[str, ...]:
    """Of the two columns of ids, as messages quote them; none if they have no names."""
    found = next(filter(None, map(_CHOICE.search, detected)), None)
    return (found[1].casefold(), found[2].casefold()) if found else ()


async def _read(
    flag: str, source: object, bipartite: bool, names: tuple[str, ...], observer: Observer
) -> tuple[list[Pair], list[Pair]]:
    """The pairs, and the rows above them that could be pairs."""
    if source is None:
        return [], []
    pipes: dict[str, Scratch] = {}

    async def read(options: ReadOptions) -> _Table:
        log, sink = log_for(source, options, ClientOptions(), bipartite, pipes=pipes), _Rows()
        try:
            traits = await log.open()
            return _Table(sink.pairs, traits, (await feed(log, await log.pin(), sink)).bad)
        finally:
            await log.close()

    try:
        table = await read(_TWO_IDS)
    except InputError as error:  # its advice is for the log
        cause = re.sub(r"[;.] [^;]*--.*", "", str(error))
        raise InputError(f"{flag}: {cause}. Give it two columns of ids, named u and v") from None
    above: list[Pair] = []
    if isinstance(source, str | PathLike):
        if table.pairs and not _names(table.traits.detected) and _is_header(table.pairs[0], names):
            table = await read(replace(_TWO_IDS, header=True))
        with suppress(InputError):  # not every format has rows
            rows = await read(_EVERY_ROW)
            above = _leading(rows.pairs, len(rows.pairs) - len(table.pairs))
            if above and not rows.bad and _is_pair(above[0], table):
                table, above = rows, []
    for line in table.traits.warnings:
        if not any(words in line for words in _NO_DOUBTS):
            observer.warn_of_reading(f"{flag}: {line.partition('; ')[0]}")
    for record in table.bad:
        raise InputError(f"{record}. Each row of {flag} needs two ids")
    pairs = table.pairs
    if above == [("u", "v")]:  # as in matching.csv
        ends = (unguard(from_bytes([pair[end].encode() for pair in pairs])).to_pylist() for end in (0, 1))
        pairs = list(zip(*ends, strict=True))
        above *= not await _is_matching(read)
    if names and _names(table.traits.detected) == names[::-1]:
        pairs = [(v, u) for u, v in pairs]
    return pairs, above


def _leading(rows: list[Pair], passed_over: int) -> list[Pair]:
    """The first rows, which with their repeats are so many. Files that were joined repeat their header."""
    counts, taken = Counter(rows), 0
    while passed_over > 0:
        passed_over -= counts.pop(rows[taken], 0)
        taken += 1
    return rows[:taken]


async def _is_matching(read: Callable[[ReadOptions], Awaitable[_Table]]) -> bool:
    """Whether a file's header goes on to name a weight, which no pair does."""
    try:
        await read(replace(_TWO_IDS, unweighted=False, columns=("u", "v", "weight")))
    except InputError:
        return False
    return True


def _is_header(row: Pair, names: tuple[str, ...]) -> bool:
    """Whether a first row has the usual names of ids, or the log's."""
    return all(map(names_an_id, row)) or {shown(name).casefold() for name in row} == set(names)


def _is_pair(row: Pair, below: _Table) -> bool:
    """Whether a row that a log would pass over is numbered as those below are, or seemed to count them."""
    counts = any("counts on line" in line for line in below.traits.detected)
    shapes = [[re.sub(r"\d+", "0", name) for name in pair] for pair in (row, *below.pairs[:1])]
    return counts or (all("0" in name for name in shapes[0]) and shapes[1:] == shapes[:1])
