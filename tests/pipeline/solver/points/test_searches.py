"""Both searches beside the full matrix, in exact arithmetic where a bound rests on them."""

from fractions import Fraction

import numpy as np
import pytest

from pipeline.solver.points.graph import PointGraph
from pipeline.solver.points.space import ARC, LENGTH, MANHATTAN, SQUARE, Metric, Space
from pipeline.solver.points.tree import tree_order
from state.edges import Edges
from state.proof import OddSets, Prices

METRICS = {
    "length": Metric(LENGTH),
    "square": Metric(SQUARE, 0.5),
    "manhattan": Metric(MANHATTAN),
    "arc": Metric(ARC, 12742.0176),
}
SIZE = 260


def cloud(rng, shape, dimensions):
    points = rng.normal(size=(SIZE, dimensions))
    return {
        "spread": lambda: points,
        "equal": lambda: points[rng.integers(6, size=SIZE)],
        "collinear": lambda: points[:, :1] * points[0],
        "scales": lambda: points * 1e6 ** (np.arange(dimensions) % 2),
        "far": lambda: points + 1e9,
        "nearly equal": lambda: points[rng.integers(3, size=SIZE)] + 1e-7 * points,
        "outlier": lambda: np.vstack([points[1:], 1e60 * points[:1]]),
        "tiny": lambda: points * 1e-160,
    }[shape]()


def nested_sets(rng, scale):
    parent = np.array([rng.integers(-1, number) if number else -1 for number in range(12)], np.int32)
    return OddSets((np.arange(SIZE) * 13 // SIZE - 1).astype(np.int32), parent, scale * rng.random(12))


def chain(sets, vertex):
    found, number = set(), sets.innermost[vertex] if len(sets.price) else -1
    while number >= 0:
        found.add(number)
        number = sets.parent[number]
    return found


SHAPES = ["spread", "equal", "collinear", "scales", "far", "nearly equal", "outlier", "tiny"]
CASES = [(metric, size) for metric in METRICS for size in ((3,) if metric == "arc" else (1, 2, 40))]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("metric", "dimensions"), CASES)
@pytest.mark.parametrize("bipartite", [True, False])
def test_violations_are_never_below_the_exact_ones_and_the_best_partners_are_found(
    shape, metric, dimensions, bipartite
):
    rng = np.random.default_rng([SHAPES.index(shape), dimensions, bipartite, len(metric)])
    points = cloud(rng, shape, dimensions)
    if metric == "arc":
        points = points / np.abs(points).max(axis=1, keepdims=True)
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    side = (np.arange(SIZE) >= 110).astype(np.uint8) * bipartite
    space = Space(points, (rng.random(SIZE) < 0.2).astype(np.int32), side, METRICS[metric], bipartite)
    order = tree_order(space)
    space = space._replace(coordinates=points[order], group=space.group[order])
    u, v = np.indices((SIZE, SIZE)).reshape(2, -1)
    cost = -space.edges(u, v).weight.reshape(SIZE, SIZE)
    typical = np.median(cost) or 1.0
    # Minus the distance from one point is as steep as prices get, and makes many edges exactly tight.
    steep = np.where(side, -1, 1) * cost[0]
    for prices, max_cost in (
        (steep, np.inf),
        (typical * rng.normal(size=SIZE) / 9, typical),
        (0 * steep, np.inf),
    ):
        sets = OddSets.empty() if bipartite else nested_sets(rng, typical)
        forbidden = Edges.of(*rng.integers(SIZE, size=(2, 900)), np.zeros(900))
        allowed = (space.group[:, None] == space.group) & (cost <= max_cost) & ~np.eye(SIZE, dtype=bool)
        allowed &= (side[:, None] != side) == bipartite
        allowed[forbidden.u, forbidden.v] = allowed[forbidden.v, forbidden.u] = False
        graph = PointGraph(space, max_cost, forbidden)
        query = graph.query(Prices(prices, sets, Edges.empty()), 1e-12 * typical, 1)
        steps = graph.best_edges(query, np.full(SIZE, 3), np.full(SIZE, np.inf), 2)
        (lists,) = [lists for _, lists in steps if lists]
        violation, found = lists.violation(query), lists.edges()
        chains = [chain(sets, vertex) for vertex in range(SIZE)]
        holds = np.array([[number in own for number in range(len(sets.price))] for own in chains], float)
        rough = np.where(allowed, -cost - prices[:, None] - prices - (holds * sets.price) @ holds.T, -np.inf)
        assert allowed[found.u, found.v].all()
        assert (found.weight == -cost[found.u, found.v]).all()
        assert (np.bincount(found.u, minlength=SIZE) == allowed.sum(axis=1).clip(max=3)).all()
        for near in np.flatnonzero(allowed.any(axis=1)):
            best = np.argsort(-rough[near])[:3][: allowed[near].sum()]
            for far in best:
                shared = sum(Fraction(sets.price[number]) for number in chains[near] & chains[far])
                paid = Fraction(prices[near]) + Fraction(prices[far]) + shared
                assert Fraction(violation[near]) >= -Fraction(cost[near, far]) - paid
            margin = 1e-11 * (typical + cost[near, best].max() + abs(prices[near])) + 1e-300
            assert violation[near] <= rough[near].max() + margin
            assert rough[near, found.v[found.u == near]].min() >= rough[near, best[-1]] - margin
        assert (violation[~allowed.any(axis=1)] == -np.inf).all()


def test_equal_points_choose_different_partners():
    for dimensions in (2, 40):
        side = (np.arange(1000) >= 500).astype(np.uint8)
        graph = PointGraph(
            Space(np.ones((1000, dimensions)), np.zeros(1000, np.int32), side, Metric(LENGTH), True)
        )
        query = graph.query(Prices.of(), 1e-9, 1)
        (lists,) = [
            lists for _, lists in graph.best_edges(query, np.full(1000, 8), np.full(1000, np.inf), 1) if lists
        ]
        assert len(set(lists.edges().v)) > 900
