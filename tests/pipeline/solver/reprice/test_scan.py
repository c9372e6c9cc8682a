"""The compiled scan against its naive twin, and its violations against exact arithmetic."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from pipeline.solver.graph import distinct
from pipeline.solver.method import Task, Vertices
from pipeline.solver.reprice import scan
from pipeline.solver.reprice.scan import Scan
from state.edges import Edges
from state.proof import OddSets, Prices
from tests.pipeline.solver.reprice import naive_scan
from tests.support.graphs import random_graph

SIZE = 40
ROOMS = (0, 9, 50, 130, 210, 250, 290, 330, 700, 10**5)  # every width of bucket, and fewer than one for each
cases = pytest.mark.parametrize("seed", range(30))
problems = pytest.mark.parametrize("problem", ["first pass", "odd sets", "capacities", "capacity column"])


def rows(edges):
    columns = [column.tolist() for column in (*edges[:3], *edges.tags.T)]
    return list(zip(*columns, strict=True))


class Case:
    def __init__(self, problem, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.seed, self.room, capacitated = seed % 4, ROOMS[seed % len(ROOMS)], problem.startswith("capacit")
        self.task = Task(False, 0.1, capacitated, None if problem == "capacity column" else 2)
        hashes = rng.integers(2**64, size=SIZE, dtype=np.uint64)
        capacity = rng.integers(1, 9 if capacitated else 2, SIZE)
        self.vertices = Vertices(np.zeros(SIZE, np.uint8), hashes, capacity)
        u, v, weight = random_graph(seed // 2, SIZE - 1, 1500)  # the last vertex has no edge
        tags = rng.integers(1, 4, (self.task.tags, len(u)))
        self.edges = Edges.of(u, v, weight, *tags).take((u != v) & (weight > 0))
        # Halves of weights make some edges exactly tight. The last vertices have no price yet.
        prices = Prices.of(rng.choice(self.edges.weight, SIZE - 5) / rng.choice([2, 2, 8], SIZE - 5))
        if problem == "odd sets":
            parent = np.int32(
                [rng.integers(number - 2, number) if number > 1 else -1 for number in range(12)]
            )
            innermost = rng.integers(-1, 12, SIZE - 5, dtype=np.int32)
            prices = prices._replace(sets=OddSets(innermost, parent, rng.choice(self.edges.weight, 12) / 9))
        if capacitated:
            prices = prices._replace(priced=distinct([self.edges.take(slice(100))], SIZE))
        self.prices = Prices.of() if problem == "first pass" else prices
        self.vertex_prices = self.prices.of_first(SIZE).tolist()
        self.sets = [column.tolist() for column in self.prices.sets]
        self.priced = {(u, v): weight for u, v, weight, *_ in rows(self.prices.priced)}

    def expected(self):
        units = [
            -(-capacity // (self.task.edge_capacity or 1)) for capacity in self.vertices.capacity.tolist()
        ]
        known = self.vertices.hash.tolist(), units, self.vertex_prices, self.sets, self.priced
        return naive_scan.scan(rows(self.edges), *known, self.seed, self.room)

    def sink(self):
        return Scan(self.task, self.prices, lambda _: self.room, self.seed)

    def scanned(self, order, batch):
        """Each batch comes with only the vertices so far."""
        sink, seen = self.sink(), 0
        for start in range(0, len(order), batch):
            edges = self.edges.take(order[start : start + batch])
            seen = max(seen, edges.u.max() + 1, edges.v.max() + 1)
            sink.take(Vertices(*(column[:seen] for column in self.vertices[:3])), edges)
            assert sink.edges_held <= self.room
        return sink.summary(self.vertices)

    def merged(self, shares):
        sink = self.sink()
        for share in np.array_split(self.rng.permutation(self.edges.size), shares):
            sink.absorb(self.vertices, self.scanned(share, 200), np.arange(SIZE, dtype=np.int32))
        return sink.summary(self.vertices)


@cases
@problems
def test_any_order_batching_or_sharing_gives_the_twins_answer(problem, seed):
    case = Case(problem, seed)
    (violations, retained), size = case.expected(), case.edges.size
    assert bool(retained) == bool(case.room)
    for summary in (
        case.scanned(np.arange(size), size),
        case.scanned(case.rng.permutation(size), 37),
        case.scanned(np.argsort(np.maximum(case.edges.u, case.edges.v)), 20),
        case.merged(shares=3),
    ):
        assert summary.records == size
        assert summary.violation.tolist() == violations
        assert sorted(rows(Edges.join(summary.edges))) == retained


@pytest.mark.parametrize("seed", range(10))
@problems
def test_threads_give_the_twins_answer(problem, seed, monkeypatch):
    monkeypatch.setattr(scan, "_EDGES_PER_THREAD", 1)
    case = Case(problem, seed)
    case.task = replace(case.task, threads=2 * (27 + seed))  # enough to part so few vertices
    summary = case.scanned(np.arange(case.edges.size), 500)
    assert (summary.violation.tolist(), sorted(rows(Edges.join(summary.edges)))) == case.expected()


@pytest.mark.parametrize("scale", [1e-300, 1e-44, 1e-38, 1.0, 3e38, 1e300])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_filter_hides_nothing_that_single_precision_cannot_tell(scale, sign):
    rng = np.random.default_rng(0)
    u, v = rng.integers(SIZE // 2, size=(2, 4000)) + np.array([[0], [SIZE // 2]])
    prices = scale * rng.uniform(1, 2, SIZE) * np.repeat([2, sign], SIZE // 2)
    slack = np.where(u % 2 + v % 2, 0.25 * scale, 0) + scale * rng.uniform(-1e-11, 1e-9, len(u))
    edges = Edges.of(u, v, prices[u] + prices[v] - slack)
    vertices = Vertices(np.zeros(SIZE, np.uint8), np.arange(SIZE, dtype=np.uint64), np.ones(SIZE, np.int64))
    expected, covers = np.full(SIZE, -np.inf), prices[u] + prices[v]
    for end in (u, v):
        np.maximum.at(expected, end, naive_scan.violation(edges.weight, covers))
    found = scan.violations(Task(False, 0.1), vertices, Prices.of(prices), edges)
    assert found.tolist() == expected.tolist()


@pytest.mark.parametrize("seed", range(0, 12, 2))
@problems
def test_no_violation_is_understated(problem, seed):
    case = Case(problem, seed)
    found = case.scanned(np.arange(case.edges.size), 500).violation.tolist()
    for u, v, weight, *_ in rows(case.edges):
        if weight > case.priced.get((min(u, v), max(u, v)), 0):
            paid = [case.vertex_prices[u], case.vertex_prices[v], *naive_scan.shared_prices(case.sets, u, v)]
            assert Fraction(weight) - sum(map(Fraction, paid)) <= min(found[u], found[v])
