"""The bare method with requirements, against HiGHS on seeded small problems, retained whole or not."""

import random

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from pipeline.solver import methods
from pipeline.solver.graph import distinct, loads_of
from pipeline.solver.method import Task, Vertices
from state.edges import UNLIMITED, Edges
from tests.support.graphs import advance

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
    edges, cost = distinct([edges], vertices.size), task.unmatched_cost or 0
    incidence = np.zeros((vertices.size, edges.size + 1))  # HiGHS needs one variable at least
    incidence[edges.u, np.arange(edges.size)] = incidence[edges.v, np.arange(edges.size)] = 1
    rules = [LinearConstraint(incidence, vertices.minimum, vertices.capacity)]
    bounds = Bounds(0, np.append(np.minimum(task.pair_capacity(edges), 9), 0))

    def best(weights):
        found = milp(-weights, constraints=rules, bounds=bounds, integrality=1, options={"mip_rel_gap": 0})
        return None if found.x is None else np.round(found.x)

    ones, weights = np.ones(edges.size + 1), np.append(edges.weight, 0)
    if (counts := best(ones)) is None:
        return None
    if task.most_pairs:
        rules.append(LinearConstraint(ones, counts.sum(), counts.sum()))
    counts = best(weights + 2 * cost)
    return counts.sum(), counts @ weights - cost * (vertices.capacity.sum() - 2 * counts.sum())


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
