"""Decides which locks and holds a solve keeps. If there are any, it reads the live edges once for them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from consumers.batch import Batch
from consumers.history.overrides import Overrides
from consumers.ids import canonical_id
from consumers.log import Log, Span
from pipeline.monitoring.status import Status
from pipeline.reading.capacities import Vertex
from pipeline.reading.feed import Sink, feed
from pipeline.reading.fixed import Fixed, FixedPair
from pipeline.reading.pair_lists import Pair
from pipeline.reading.rules import PairIndex, Rules
from state.edges import UNLIMITED


class _BestRecords(Sink):
    """Finds each of some pairs' best gain, and how often it may be used beyond what is required."""

    def __init__(self, pairs: Sequence[Pair], rules: Rules) -> None:
        self._rules, self._index = rules, PairIndex(pairs, rules.problem.bipartite)
        self.gain, self.capacity = np.full(len(pairs), -np.inf), np.zeros(len(pairs), np.int64)

    def take(self, part: str, batch: Batch) -> None:
        rows, pairs = self._index.find(batch)
        if not len(rows):
            return
        gain, capacity, _, _ = self._rules.restate(batch)
        if capacity is None:
            stated = self._rules.problem.edge_capacity
            capacity = np.full(len(batch), stated if isinstance(stated, int) else UNLIMITED)
        usable = gain[rows] > self._rules.least_gain
        pairs, gain, capacity = pairs[usable], gain[rows[usable]], capacity[rows[usable]]
        self.capacity[pairs[gain > self.gain[pairs]]] = 0
        np.maximum.at(self.gain, pairs, gain)
        best = gain == self.gain[pairs]
        np.maximum.at(self.capacity, pairs[best], capacity[best])


class _Room:
    """What is left of each vertex's capacity."""

    def __init__(self, rules: Rules, overrides: Overrides) -> None:
        self._problem, self._listed = rules.problem, {**rules.capacities.by_vertex(), **overrides.capacities}
        self._used = Counter(end for pair in rules.required for end in self._ends(pair))

    def take(self, pair: Pair, uses: int) -> int:
        """Up to so many uses. Returns how many there was room for."""
        ends, by_side = self._ends(pair), (self._problem.capacity_left, self._problem.capacity_right)
        left = (self._listed.get(end, by_side[end[0]]) - self._used[end] for end in ends)
        uses = max(0, min(uses, *left)) if ends[0] != ends[1] else 0
        self._used.update(dict.fromkeys(ends, uses))
        return uses

    def _ends(self, pair: Pair) -> tuple[Vertex, Vertex]:
        return (0, canonical_id(pair[0])), (int(self._problem.bipartite), canonical_id(pair[1]))


async def fix(
    log: Log,
    spans: list[Span],
    rules: Rules,
    overrides: Overrides,
    held: Sequence[tuple[int | str, int | str, int]],
    status: Status,
) -> Fixed:
    """Required pairs come first, then the locks from the earliest on, then the holds in their order."""

    def spelled(u: int | str, v: int | str) -> Pair:
        first, second = str(u), str(v)
        return (first, second) if rules.problem.bipartite or first <= second else (second, first)

    room, required, forbidden = _Room(rules, overrides), set(rules.required), set(rules.forbidden)
    locks = [spelled(*pair) for pair in overrides.locks]
    taken = [pair for pair in locks if pair in required or (pair not in forbidden and room.take(pair, 1))]
    locked, wanted = set(taken) - required, Counter[Pair]()
    for u, v, count in held:
        wanted[spelled(u, v)] += count
    candidates = list(dict.fromkeys([*wanted, *sorted(locked)]))
    best, pairs, dropped = _BestRecords(candidates, rules), [], 0
    if candidates:
        await feed(log, spans, best, status=status)
    for pair, gain, capacity in zip(candidates, best.gain.tolist(), best.capacity.tolist(), strict=True):
        lock = int(pair in locked)
        spare = max(capacity - lock, 0)
        holds = room.take(pair, min(wanted[pair], spare))
        dropped += holds < wanted[pair]
        if lock or holds:
            pairs.append(FixedPair(*pair, gain if capacity else 0.0, lock, holds, spare - holds))
    return Fixed(overrides.capacities, tuple(pairs), len(taken), len(locks) - len(taken), dropped)
