"""Seeded random graphs, their exact optima from other libraries, and a check of a result against them."""

from collections import Counter

import networkx
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

WEIGHTS = {
    "uniform": lambda rng, u, v: rng.random(len(u)) + 1e-3,
    "ties": lambda rng, u, v: rng.integers(1, 4, len(u)).astype(float),
    "unit": lambda rng, u, v: np.ones(len(u)),
    "product": lambda rng, u, v: (1.0 + u % 17) * (1.0 + v % 13),
    "wide": lambda rng, u, v: 10.0 ** rng.uniform(-6, 6, len(u)),
    "signed": lambda rng, u, v: rng.normal(size=len(u)),
}


def random_graph(seed, vertices, edges, weights=None):
    """Ids below `vertices` in both columns, with repeated pairs and self loops."""
    rng = np.random.default_rng(seed)
    u = rng.integers(vertices, size=edges)
    v = (vertices * rng.random(edges) ** rng.choice([1, 2])).astype(np.int64)
    return u, v, WEIGHTS[weights or list(WEIGHTS)[seed % len(WEIGHTS)]](rng, u, v)


def nested_triangles(seed, depth):
    """Triangles of triangles, lighter at each level: the optimum needs blossoms that deep."""
    rng = np.random.default_rng(seed)
    rows = []
    for level in range(depth):
        size = 3**level
        for first in range(0, 3**depth, 3 * size):
            for a, b in ((0, 1), (1, 2), (2, 0)) * (1 + level):
                ends = first + size * np.array([a, b]) + rng.integers(size, size=2)
                rows.append((*ends, 100 - 10 * level + rng.integers(3)))
    noise = 10 * 3**depth
    rows += zip(*rng.integers(3**depth, size=(2, noise)), rng.integers(1, 40, noise), strict=True)
    u, v, weight = map(np.array, zip(*rows, strict=True))
    return u, v, weight.astype(float)


def heaviest(graph, bipartite):
    """The weight of each usable pair."""
    pairs = {}
    for u, v, weight in zip(*(np.asarray(column).tolist() for column in graph), strict=True):
        pair = (u, v) if bipartite else (min(u, v), max(u, v))
        if weight > pairs.get(pair, 0) and (bipartite or u != v):
            pairs[pair] = weight
    return pairs


def optimum(graph, bipartite):
    pairs = heaviest(graph, bipartite)
    if bipartite:
        matrix = np.zeros((max(graph[0]) + 1, max(graph[1]) + 1))
        for pair, weight in pairs.items():
            matrix[pair] = weight
        return matrix[scipy.optimize.linear_sum_assignment(matrix, maximize=True)].sum()
    reference = networkx.Graph((u, v, {"weight": weight}) for (u, v), weight in pairs.items())
    return sum(pairs[min(pair), max(pair)] for pair in networkx.max_weight_matching(reference))


def b_optimum(graph, capacity_of, pair_capacity):
    """By linear programming. `capacity_of` takes a side and an id; `pair_capacity` may give None."""
    pairs = heaviest(graph, bipartite=True)
    rows = {}
    ends = [rows.setdefault(vertex, len(rows)) for pair in pairs for vertex in enumerate(pair)]
    loads = scipy.sparse.coo_array((np.ones(len(ends)), (ends, np.arange(len(ends)) // 2)))
    solved = scipy.optimize.linprog(
        -np.array(list(pairs.values())),
        A_ub=loads,
        b_ub=[capacity_of(*vertex) for vertex in rows],
        bounds=[(0, pair_capacity(pair)) for pair in pairs],
    )
    assert solved.success
    return -solved.fun


def advance(method, vertices, edges, batch=10**9):
    """One pass of a bare method, over vertices that already have their final numbers."""
    sink = method.begin_pass()
    for first in range(0, edges.size, batch):
        sink.take(vertices, edges.take(slice(first, first + batch)))
    return method.end_pass(sink, vertices, None)


def check(result, graph, bipartite, best, capacity_of=lambda side, vertex: 1, slack=1e-12):
    """The pairs are the log's, within the capacities, and weight <= optimum <= bound."""
    pairs, loads, total = heaviest(graph, bipartite), Counter(), 0.0
    for row in result.matching.to_pylist():
        assert row["weight"] == pairs.pop((row["u"], row["v"]))
        loads.update({(0, row["u"]): row["count"], (int(bipartite), row["v"]): row["count"]})
        total += row["weight"] * row["count"]
    assert all(load <= capacity_of(*vertex) for vertex, load in loads.items())
    assert result.weight == pytest.approx(total, rel=1e-12)
    assert result.weight * (1 - slack) <= best <= result.upper_bound * (1 + slack)
