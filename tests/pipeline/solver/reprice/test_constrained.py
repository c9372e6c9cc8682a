"""The bare method with requirements, against HiGHS on seeded small problems, retained whole or not."""

import random
from dataclasses import replace

import numpy as np
import pytest

from pipeline.solver import methods
from pipeline.solver.graph import counts_in, distinct, loads_of
from pipeline.solver.method import Task, Vertices
from state.edges import UNLIMITED, Edges
from tests.support.graphs import advance
from tests.support.optima import Program, by_highs

WEIGHTS = {
    "equal": lambda rng, count: np.full(count, -3.0),
    "small integers": lambda rng, count: rng.integers(-4, 3, count).astype(float),
    "costs": lambda rng, count: -100 * rng.random(count),
    "either sign": lambda rng, count: rng.normal(size=count),
    "skewed": lambda rng, count: -np.floor(10 ** (4 * rng.random(count))),
}


def problem(seed, bipartite, streamed):
    pick, rng = random.Random(seed), np.random.default_rng(seed)
    size = pick.choice([24, 40] if streamed else [2, 3, 6, 11, 20])
    left = pick.randint(size // 3 or 1, size - (size // 3 or 1))
    count = size * pick.choice([14, 30] if streamed else [1, 2, 4])
    skew = pick.choice([1, 1, 6])  # a few popular vertices leave no full matching
    u, v = rng.random(count), rng.random(count) ** skew
    u, v = (u * left, left + v * (size - left)) if bipartite else (u * size, v * size)
    kind = pick.choice(list(WEIGHTS))
    capacitated = bipartite and pick.random() < 0.5
    capacity = rng.integers(1, 4, size) if capacitated else np.ones(size, np.int64)
    edge_capacity = pick.choice([1, 2, UNLIMITED, None]) if capacitated else 1
    edges = Edges.of(u, v, WEIGHTS[kind](rng, count), *[rng.integers(1, 3, count)] * (edge_capacity is None))
    objective = pick.choice(
        [{"most_pairs": True}] * 3 + [{"unmatched_cost": pick.choice([0, 1, 40, 1e6])}, {}]
    )
    share = pick.choice([0, 0.2, 0.6, 1] if objective else [0.2, 0.6, 1])
    minimum = rng.integers(1, capacity + 1) * (rng.random(size) < share)
    sides = ((np.arange(size) >= left) & bipartite).astype(np.uint8)
    unit = float(kind in ("equal", "small integers", "skewed"))
    vertices = Vertices(sides, rng.integers(2**63, size=size).astype(np.uint64), capacity, minimum, unit=unit)
    settings = {"exact": pick.random() < 0.5, "max_edges": 5 * int(capacity.sum()) if streamed else None}
    epsilon = 1e-9 if settings["exact"] else 0.01
    task = Task(bipartite, epsilon, capacitated, edge_capacity, requirements=True, **objective, **settings)
    return task, vertices, edges.take(edges.u != edges.v)


def optimum(task, vertices, edges):
    """The best matching's pairs and value, or None if no matching meets the minimums."""
    edges = distinct([edges], vertices.size)
    uses = np.zeros(edges.size), task.pair_capacity(edges)
    objective = task.most_pairs, task.unmatched_cost or 0
    program = Program(*edges[:3], *uses, vertices.minimum, vertices.capacity, *objective)
    counts = by_highs(program)
    return None if counts is None else (counts.sum(), float(sum(program.terms(counts))))


def solved(task, vertices, edges):
    """Each pass is made by a new method, from the last one's snapshot."""
    method = methods.create("reprice", task)
    while not method.done:
        advance(method, vertices, edges.take(np.arange(edges.size)), batch=100)
        stored, method = method.export(), methods.create("reprice", task)
        method.restore(vertices, *stored)
    return method


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("bipartite", [False, True])
@pytest.mark.parametrize("block", range(3))
def test_the_optimum_lies_between_the_matching_and_its_bound(block, bipartite, streamed):
    for seed in range(20 * block, 20 * block + 20):
        task, vertices, edges = problem(seed, bipartite, streamed)
        method, best = solved(task, vertices, edges), optimum(task, vertices, edges)
        assert (method.witness is not None) == (best is None), seed
        if best is not None:
            pairs, value = best
            loads, slack = loads_of(method.matching, vertices.size), 1e-7 * (1 + abs(value))
            assert ((vertices.minimum <= loads) & (loads <= vertices.capacity)).all(), seed
            assert (method.matching.count <= task.pair_capacity(method.matching.edges)).all(), seed
            assert not task.most_pairs or method.matching.count.sum() == pairs, seed
            assert method.weight - slack <= value <= method.bound + slack, seed
            assert method.certified, (seed, method.stop_reason, method.weight, method.bound)
            assert not (task.exact and vertices.unit) or (method.optimal and method.weight == value), seed


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("bipartite", [False, True])
def test_a_halted_step_claims_nothing_false(bipartite, streamed):
    for seed in range(20):
        task, vertices, edges = problem(seed, bipartite, streamed)
        method, best = methods.create("reprice", task), optimum(task, vertices, edges)
        while not (method.done or task.halt[0]):
            task.halt[0] = method.passes == seed % 3 * streamed
            advance(method, vertices, edges.take(np.arange(edges.size)))
        assert method.witness is None or best is None, seed
        assert method.settled or not (method.certified or method.optimal), seed
        if method.settled:
            pairs, value = best
            assert (vertices.minimum <= loads_of(method.matching, vertices.size)).all(), seed
            assert not task.most_pairs or method.matching.count.sum() == pairs, seed
            assert value <= method.bound, seed


@pytest.mark.parametrize("objective", [{}, {"unmatched_cost": 0.5}, {"requirements": True}], ids=str)
@pytest.mark.parametrize("bipartite", [False, True])
def test_a_finished_matching_is_maximal_over_the_edges_that_the_last_pass_retained(bipartite, objective):
    for seed in range(20):
        task, vertices, edges = problem(seed, bipartite, streamed=True)
        plain = {"most_pairs": False, "unmatched_cost": None, "requirements": False, "exact": False}
        task = replace(task, **plain | objective, epsilon=0.3, max_edges=3 * int(vertices.capacity.sum()))
        vertices = vertices._replace(minimum=np.empty(0, np.int64), unit=0.0)
        edges = edges._replace(weight=np.random.default_rng(seed).random(edges.size) ** 30)
        method = methods.create("reprice", task)
        while not method.done:
            sink, twin = method.begin_pass(), method.begin_pass()
            for each in (sink, twin):
                each.take(vertices, edges.take(np.arange(edges.size)))
            seen = distinct([method.retained, *twin.summary(vertices).edges], vertices.size)
            method.end_pass(sink, vertices, None)
        room = loads_of(method.matching, vertices.size) < vertices.capacity
        usable = counts_in(seen, method.matching) < task.pair_capacity(seen)
        assert method.certified and not (room[seen.u] & room[seen.v] & usable).any(), seed


def test_a_gap_below_the_unit_proves_nothing_where_the_total_is_rounded_by_more():
    """The two products cancel, so the total is small and their rounding errors are not."""
    task = Task(True, 0.01, capacitated=True, edge_capacity=UNLIMITED, most_pairs=True)
    sides, hashes = np.array([0, 0, 1, 1], np.uint8), np.arange(4, dtype=np.uint64)
    vertices = Vertices(sides, hashes, np.full(4, 1001), unit=1.0)
    method = solved(
        task, vertices, Edges.of(np.array([0, 1]), np.array([2, 3]), np.array([1e15 - 1, 3 - 1e15]))
    )
    assert method.weight != 2 * 1001
    method.bound = method.weight + 0.5
    assert method.settled and not method.optimal
