"""Answers and a log built from a few records, with no solver and no reader."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pyarrow as pa

from consumers.batch import Batch
from consumers.decode.options import ReadOptions
from consumers.ids import Ids
from consumers.log import Span, Tally, Traits
from pipeline.problem import Problem
from pipeline.results.answer import Answer, Summary
from state.edges import Edges, Matching
from state.names import INTEGER, QUOTED, TEXT, Names
from state.proof import OddSets, PairPrices, Proof

GENERAL, BIPARTITE = Problem(), Problem(bipartite=True)


def ids_of(values):
    text = pa.array([str(value) for value in values], pa.string())
    return Ids.from_text(text, np.array([isinstance(value, str) for value in values], bool))


def batch_of(records, position=0):
    u, v, weight, *capacity = zip(*records, strict=True)
    capacity = np.array(capacity[0]) if capacity else None
    return Batch(ids_of(u), ids_of(v), np.array(weight, float), position, capacity)


class ListLog:
    """Parts that are lists of (u, v, weight) or (u, v, weight, capacity)."""

    name, readers = "lists", 1

    def __init__(self, parts, batch_edges=3, bipartite=False):
        self.parts = parts if isinstance(parts, dict) else {"/logs/edges": parts}
        self.batch_edges, self.bipartite, self.calls = batch_edges, bipartite, []

    async def open(self):
        self.calls.append("open")
        return Traits(self.bipartite)

    async def pin(self):
        return [Span(part, 0, len(records)) for part, records in self.parts.items()]

    async def read(self, span, stamped=False):
        self.calls.append("read")
        for start in range(span.start, span.end, self.batch_edges):
            end = min(start + self.batch_edges, span.end)
            yield batch_of(self.parts[span.part][start:end], end)

    async def close(self):
        self.calls.append("close")


def range_of(parts):
    return tuple(
        (Span(part, 0, len(records)), Tally().plus(batch_of(records)) if records else Tally())
        for part, records in ListLog(parts).parts.items()
    )


def names_of(vertices):
    """Names for (side, id) pairs, in the given order."""
    ids = ids_of([name for _, name in vertices])
    kinds = np.full(len(ids), INTEGER, np.uint8) if ids.kinds is None else ids.kinds
    assert set(kinds) <= {INTEGER, TEXT, QUOTED}
    text = [name.encode() if kind == TEXT else b"" for (_, name), kind in zip(vertices, kinds, strict=True)]
    sides = np.array([side for side, _ in vertices], np.uint8)
    return Names(sides, kinds, ids.keys, np.cumsum([0, *map(len, text)]), np.frombuffer(b"".join(text), "u1"))


def columns(rows, *dtypes):
    return [np.array([row[at] for row in rows], dtype) for at, dtype in enumerate(dtypes)]


def round_up(value):
    return float(value) if float(value) >= value else math.nextafter(float(value), math.inf)


def restated(answer, **changes):
    return replace(answer, summary=replace(answer.summary, **changes))


def answer_for(records, pairs, prices, problem=GENERAL, sets=(), priced=(), capacities=None):
    """An answer whose summary agrees with its content, right or wrong.

    pairs: (u, v, weight, count). prices and capacities: by id, or by (side, id).
    sets: (parent, price, ids whose smallest set it is). priced: (u, v, price, capacity).
    """
    span_tallies, right = range_of(records), int(problem.bipartite)
    rows = [record for part in ListLog(records).parts.values() for record in part]
    vertices = list(dict.fromkeys(end for u, v, *_ in rows for end in ((0, u), (right, v))))
    number = {vertex: at for at, vertex in enumerate(vertices)}

    def by_vertex(values, defaults):
        return np.array([values.get((s, name), values.get(name, defaults[s])) for s, name in vertices])

    def numbered(rows):
        rows = [(number[0, u], number[right, v], *rest) for u, v, *rest in rows]
        return columns(rows, np.int32, np.int32, float, np.int64)

    capacity = by_vertex(capacities or {}, (problem.capacity_left, problem.capacity_right)).astype(np.int64)
    vertex_prices = by_vertex(prices, (0, 0)).astype(float)
    innermost, sizes = np.full(len(vertices) if sets else 0, -1, np.int32), [0] * (len(sets) + 1)
    for at in reversed(range(len(sets))):
        parent, _, members = sets[at]
        innermost[[number[0, name] for name in members]] = at
        sizes[at] += len(members)
        sizes[parent] += sizes[at]
    terms = [
        *zip(vertex_prices.tolist(), capacity.tolist(), strict=True),
        *((price, size // 2) for (_, price, _), size in zip(sets, sizes, strict=False)),
        *((price, count) for _, _, price, count in priced),
    ]
    bound = round_up(sum(Fraction(price) * count for price, count in terms))
    weight = math.fsum(weight * count for _, _, weight, count in pairs)
    ratio = weight / bound if bound else 1.0
    summary = Summary(
        weight=weight, upper_bound=bound, ratio=ratio, certified=ratio >= 0.99, epsilon=0.01, stopped=None,
        pairs=len(pairs), passes=1, resumed_from_pass=0, vertices=len(vertices), edges=len(rows), skipped=0,
        self_loops=0, nonpositive=0, unknown_capacity_ids=0, peak_edges_held=len(rows), peak_rss_bytes=1,
        seconds=0.5, method="reprice", weighted=True, problem=problem, read=ReadOptions(),
        sources=("/logs",), range=span_tallies, notes=(), lower_bound=weight,
    )  # fmt: skip
    u, v, weights, counts = numbered(pairs)
    edges = Edges(u, v, weights, np.empty((len(u), 0), np.int64))
    proof = Proof(
        vertex_prices, OddSets(innermost, *columns(sets, np.int32, float)), PairPrices(*numbered(priced))
    )
    return Answer(summary, names_of(vertices), Matching(edges, counts), proof, capacity, edges)


def disjoint(pairs, problem=GENERAL):
    """The answer for records (u, v, weight) that share no vertex."""
    prices = {(0, u): weight for u, _, weight in pairs}
    return answer_for(pairs, [(*pair, 1) for pair in pairs], prices, problem)


# The log of tests/fixtures/result-v1: a triangle, which needs an odd set, and a pair apart.
FIXTURE_RECORDS = [("p", "=q", 5), ("=q", "r", 5), ("r", "p", 5), (7, "007", 0.5)]


def fixture_answer():
    pairs = [("p", "=q", 5, 1), (7, "007", 0.5, 1)]
    return answer_for(FIXTURE_RECORDS, pairs, {7: 0.5}, sets=[(-1, 5, ["p", "=q", "r"])])
