"""`pair` beside SciPy, HiGHS and NetworkX on the full matrix. Every result is verified too."""

import logging

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment, linprog
from scipy.spatial.distance import cdist

import matchstream
from pipeline.passes import pair as driver
from pipeline.passes import worker
from pipeline.solver.in_memory import auction

METRICS = ["euclidean", "sqeuclidean", "manhattan", "cosine", "haversine", "mahalanobis"]
SHAPES = ["like", "clusters", "duplicates", "collinear", "scales", "many dimensions"]


@pytest.fixture(autouse=True)
def searched(monkeypatch):
    """Small problems too are searched, and not enumerated."""
    monkeypatch.setattr(driver, "EXACT_RECORDS", 10)


def cloud(rng, shape, metric, size):
    if metric == "haversine":
        places = rng.uniform([-90, -180], [90, 180], (size, 2))
        poles = np.column_stack([rng.choice([-90, 90, 89.999], size), places[:, 1]])
        date_line = np.column_stack([places[:, 0] / 50, rng.choice([-180, 180, 179.9, -179.95], size)])
        opposite = np.where(np.arange(size)[:, None] < size // 2, [10, 20], [-10, -160]) + places / 1e4
        repeated, meridian = places[rng.integers(20, size=size)], places * [1, 0]
        return [places, poles, repeated, meridian, date_line, opposite][SHAPES.index(shape)]
    points = rng.normal(size=(size, 30 if shape == "many dimensions" else 2))
    if shape == "clusters":
        return points[np.sort(rng.integers(7, size=size))] + points / 100
    if shape == "duplicates":
        return points[rng.integers(20, size=size)]
    if shape == "collinear":
        return points[:, :1] if metric == "mahalanobis" else points[:, :1] * [1, 2] + [0, 1]
    return points * [1, 1e6] if shape == "scales" else points


def matrix(metric, left, right, every):
    if metric == "haversine":
        (north, east), (other_north, other_east) = np.radians(left).T[:, :, None], np.radians(right).T
        turn = other_east - east
        across = np.cos(north) * np.sin(other_north) - np.sin(north) * np.cos(other_north) * np.cos(turn)
        along = np.sin(north) * np.sin(other_north) + np.cos(north) * np.cos(other_north) * np.cos(turn)
        return 6371.0088 * np.arctan2(np.hypot(np.cos(other_north) * np.sin(turn), across), along)
    if metric == "mahalanobis":
        spread = every.std(axis=0)
        inverse = np.linalg.inv(np.atleast_2d(np.cov((every / spread).T)))
        return cdist(left / spread, right / spread, metric, VI=inverse)
    return cdist(left, right, {"manhattan": "cityblock"}.get(metric, metric))


def holds(result, pairs, least, epsilon, noise=0.0):
    allowance = 1e-9 * abs(least) + noise
    assert result.certified
    assert pairs is None or sum(result.matching["count"].to_pylist()) == pairs
    assert result.lower_bound - allowance <= least <= result.cost + allowance
    assert result.cost * (1 - epsilon) <= least + allowance


def noise_of(metric, size):
    """What the reference's own formula can lose."""
    return size * {"cosine": 1e-15, "haversine": 1e-10}.get(metric, 0)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(("sizes", "epsilon"), [((300, 300), 0.01), ((90, 330), 0.01), ((210, 200), 1e-9)])
def test_two_sets(tmp_path, shape, metric, sizes, epsilon):
    rng = np.random.default_rng([SHAPES.index(shape), METRICS.index(metric), *sizes])
    every = cloud(rng, shape, metric, sum(sizes))
    left, right = np.split(every, sizes[:1])
    costs = matrix(metric, left, right, every)
    target = {"exact": True} if epsilon < 0.01 else {"epsilon": epsilon}
    result = matchstream.pair(left, right, metric=metric, out=tmp_path, **target)
    holds(result, min(sizes), costs[linear_sum_assignment(costs)].sum(), epsilon, noise_of(metric, 300))
    u, v, distance = (result.matching[name].to_numpy() for name in ("u", "v", "weight"))
    assert np.allclose(distance, costs[u, v], 1e-9, noise_of(metric, 1))
    assert matchstream.verify(tmp_path, [left, right]).certified


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("metric", METRICS)
def test_one_set(tmp_path, shape, metric):
    rng = np.random.default_rng([SHAPES.index(shape), METRICS.index(metric)])
    points = cloud(rng, shape, metric, int(rng.integers(50, 60)))
    costs = matrix(metric, points, points, points)
    graph = nx.Graph(
        (u, v, {"weight": round(-costs[u, v] / costs.max() * 2**100)})
        for u, v in nx.complete_graph(len(points)).edges
    )
    least = sum(costs[pair] for pair in nx.max_weight_matching(graph, maxcardinality=True))
    for target, epsilon in (({"epsilon": 0.01}, 0.01), ({"exact": True}, 1e-9)):
        result = matchstream.pair(points, metric=metric, out=tmp_path, **target)
        holds(result, len(points) // 2, least, epsilon, noise_of(metric, 60))
        assert matchstream.verify(tmp_path, points).certified


def by_linear_program(costs, options, allowed, required):
    """The number of pairs and the least cost, or None if the requirements cannot be met."""
    rows, columns = np.nonzero(allowed)
    ends = np.concatenate([rows, len(costs) + columns])
    loads = sparse.csr_array(
        (np.ones(len(ends)), (ends, np.tile(np.arange(len(rows)), 2))), (sum(costs.shape), len(rows))
    )
    most, least = (
        np.repeat([options.get(f"{name}_{side}", usual) for side in ("left", "right")], costs.shape)
        for name, usual in (("capacity", 1), ("minimum", 0))
    )
    each = options.get("edge_capacity", 1)
    bounds = [
        (required[pair], None if each == "unlimited" else each) for pair in zip(rows, columns, strict=True)
    ]
    limits = {
        "A_ub": sparse.vstack([loads, -loads]),
        "b_ub": np.concatenate([most, -least]),
        "bounds": bounds,
    }
    largest = linprog(-np.ones(len(rows)), **limits)
    if not largest.success:
        return None
    if (idle := options.get("unmatched_cost")) is not None:
        return None, linprog(costs[rows, columns] - 2 * idle, **limits).fun + idle * most.sum()
    pairs = round(-largest.fun)
    return pairs, linprog(costs[rows, columns], A_eq=np.ones((1, len(rows))), b_eq=[pairs], **limits).fun


CHOICES = [
    {"capacity_left": 3},
    {"capacity_right": 2},
    {"edge_capacity": "unlimited"},
    {"max_cost": 0.6},
    {"unmatched_cost": 0.2},
    {"minimum_left": 1},
    {"group": "group"},
    {"max_edges": 2500},
]


@pytest.mark.parametrize("seed", range(40))
def test_capacities_groups_and_requirements(tmp_path, seed):
    rng = np.random.default_rng(seed)
    options = {key: value for choice in CHOICES if rng.random() < 0.4 for key, value in choice.items()}
    sizes, dimensions = (int(rng.integers(40, 80)), int(rng.integers(70, 110))), 5 if seed % 3 else 2
    places = [
        rng.random((size, dimensions)) * 2 ** (dimensions == 2) + side / 5 for side, size in enumerate(sizes)
    ]
    groups = [rng.integers(2 + side, size=size) * ("group" in options) for side, size in enumerate(sizes)]
    tables = [{"at": list(own), "group": group} for own, group in zip(places, groups, strict=True)]
    costs = cdist(*places)
    allowed = (groups[0][:, None] == groups[1]) & (costs <= options.get("max_cost", np.inf))
    required, lists = np.zeros(sizes, int), {}
    if seed % 2:
        lists["forbid"] = list(enumerate(costs.argmin(axis=1).tolist()))
        allowed[tuple(np.array(lists["forbid"]).T)] = False
        lists["require"] = [tuple(np.argwhere(allowed)[-1].tolist())]
        required[lists["require"][0]] = 1
    expected = by_linear_program(costs, options, allowed, required)
    options |= (
        lists
        | {"features": ["at"], "out": tmp_path}
        | ({"exact": True} if seed % 4 == 0 else {"epsilon": 0.01})
    )
    if expected is None:
        with pytest.raises(matchstream.InfeasibleError):
            matchstream.pair(*tables, **options)
    else:
        holds(matchstream.pair(*tables, **options), *expected, options.get("epsilon", 1e-9), 1e-7)
    assert matchstream.verify(tmp_path, tables, **lists).infeasible == (expected is None)


def test_a_set_with_itself_costs_nothing_and_that_is_proven():
    points = np.random.default_rng(0).normal(size=(700, 3))
    result = matchstream.pair(points, points[::-1], epsilon=0.01)
    assert (result.cost, result.lower_bound, result.optimal, result.pairs) == (0, 0, True, 700)


def test_whole_distances_are_proven_optimal():
    left, right = np.random.default_rng(0).integers(50, size=(2, 400, 2))
    costs, result = (
        cdist(left, right, "cityblock"),
        matchstream.pair(left, right, metric="manhattan", exact=True),
    )
    assert result.optimal
    assert result.cost == costs[linear_sum_assignment(costs)].sum()


def test_the_order_of_the_rows_does_not_change_the_pairs():
    rng = np.random.default_rng(0)
    table = {
        "id": np.arange(900),
        "x": rng.integers(30, size=900),
        "y": rng.random(900),
        "left": np.arange(900) % 2,
    }
    order = rng.permutation(900)
    first, second = (
        matchstream.pair(each, split="left", metric="mahalanobis", epsilon=0.01)
        for each in (table, {name: column[order] for name, column in table.items()})
    )
    assert first.matching == second.matching
    assert first.lower_bound == second.lower_bound


def odd_costs(left, right):
    """Of both signs, and no metric. Some pairs are forbidden."""
    costs = np.sin(9 * left[:, :1] * right[:, 0]) + left[:, 1:] * right[:, 1]
    return np.where(costs > 0.9, np.inf, costs)


@pytest.mark.parametrize("options", [{}, {"max_edges": 15_000}])
def test_a_function_gives_the_costs(tmp_path, options):
    left, right = np.split(np.random.default_rng(0).random((1130, 2)), [530])
    costs = odd_costs(left, right)
    least = costs[linear_sum_assignment(costs)].sum()
    result = matchstream.pair(left, right, cost=odd_costs, exact=True, out=tmp_path, **options)
    assert (result.pairs, result.passes > 1) == (530, bool(options))
    assert result.cost == pytest.approx(least, rel=1e-9)
    assert result.lower_bound <= least + 1e-10
    assert matchstream.verify(tmp_path, [left, right], cost=odd_costs).certified


def test_a_function_pairs_one_set_only_if_it_is_symmetric():
    points = np.random.default_rng(0).random((600, 2))
    by_metric = matchstream.pair(points, exact=True)
    assert matchstream.pair(points, cost=cdist, exact=True).cost == pytest.approx(by_metric.cost, rel=1e-9)
    with pytest.raises(matchstream.InputError, match="must be symmetric"):
        matchstream.pair(points, cost=lambda left, right: cdist(left, right) + left[:, :1])


def test_costs_that_change_are_never_certified(tmp_path, caplog):
    rng = np.random.default_rng(0)
    left, right = rng.random((2, 200, 2))
    with pytest.raises(matchstream.LogChangedError, match="other costs"):
        matchstream.pair(left, right, cost=lambda a, b: cdist(a, b) + rng.random(), max_edges=4000)
    caplog.set_level(logging.INFO, "matchstream")
    once = matchstream.pair(left, right, cost=cdist, state=tmp_path)
    twice = matchstream.pair(left, right, cost=lambda a, b: 2 * cdist(a, b), state=tmp_path)
    assert twice.cost == pytest.approx(2 * once.cost)
    assert "the costs have changed" in caplog.text


def test_the_last_bidders_of_a_round_may_be_left(monkeypatch):
    """As happens from 10,000 pairs on."""
    monkeypatch.setattr(auction, "_SPARED", 0.03)
    for seed, size in enumerate((700, 700, 690, 500)):
        left, right = np.split(np.random.default_rng(seed).random((700 + size, 2)), [700])
        costs = cdist(left, right)
        holds(
            matchstream.pair(left, right, epsilon=0.001),
            size,
            costs[linear_sum_assignment(costs)].sum(),
            0.001,
        )


@pytest.mark.parametrize("dimensions", [2, 20])
def test_many_equal_points_take_one_pass(dimensions):
    rng = np.random.default_rng(0)
    left, right = rng.random((12, dimensions))[rng.integers(12, size=(2, 900))]
    costs, result = cdist(left, right), matchstream.pair(left, right, epsilon=0.01)
    holds(result, 900, costs[linear_sum_assignment(costs)].sum(), 0.01)
    assert result.passes == 1


@pytest.mark.parametrize("metric", METRICS)
def test_so_do_many_nearly_equal_points(metric):
    rng = np.random.default_rng(0)
    left, right = 10 * rng.random((12, 2))[rng.integers(12, size=(2, 900))] + 1e-7 * rng.random((2, 900, 2))
    costs = matrix(metric, left, right, np.vstack([left, right]))
    result = matchstream.pair(left, right, metric=metric, epsilon=0.01)
    holds(result, 900, costs[linear_sum_assignment(costs)].sum(), 0.01, noise_of(metric, 900))
    assert result.passes == 1


def test_clusters_are_not_merged_if_the_cost_lies_within_them():
    rng = np.random.default_rng(0)
    sites = np.repeat(rng.random((3, 2)), 500, axis=0)
    left, right = sites + 1e-6 * rng.normal(size=(2, 1500, 2)) * [[[1, 1]], [[5, 0.2]]]
    costs, result = cdist(left, right), matchstream.pair(left, right, epsilon=0.01)
    holds(result, 1500, costs[linear_sum_assignment(costs)].sum(), 0.01)
    assert result.passes <= 5


@pytest.mark.parametrize("outliers", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_far_outliers_cost_few_passes(seed, outliers):
    rng = np.random.default_rng(seed)
    left = rng.random((10, 2))[rng.integers(10, size=4000)] + rng.normal(0, 0.02, (4000, 2))
    right, far = rng.random((4000, 2)), np.full((outliers, 2), [1e6, 0.5])
    plain, result = (
        matchstream.pair(left, right),
        matchstream.pair(*(np.vstack([far, x]) for x in (left, right))),
    )
    assert result.certified and result.lower_bound <= plain.cost and plain.lower_bound <= result.cost
    assert result.passes <= plain.passes + 2


def test_the_answer_does_not_depend_on_the_threads(monkeypatch):
    left, right = np.random.default_rng(0).random((2, 2500, 2))
    results = []
    for cores in (1, 3):
        monkeypatch.setattr(worker, "usable_cores", lambda cores=cores: cores)
        results.append(matchstream.pair(left, right, epsilon=0.01))
    assert (results[0].matching, results[0].lower_bound) == (results[1].matching, results[1].lower_bound)
