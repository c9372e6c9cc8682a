"""The tree and the blocks against all pairs in exact arithmetic, on prices that are tight or nearly so."""

import math
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from consumers.ids import Ids
from consumers.points.points import EARTH_RADIUS, Points
from pipeline.verify.cover import Claim
from pipeline.verify.forest import Forest
from pipeline.verify.points.distances import FORMULAS, of_block
from pipeline.verify.points.prices import Prices
from pipeline.verify.points.screen import Screen
from state.proof import OddSets

METRICS = ["euclidean", "sqeuclidean", "manhattan", "cosine", "haversine"]


def placed(metric, features):
    if metric == "haversine":
        north, east = np.radians(features[:, :2].T)
        return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    return features / np.linalg.norm(features, axis=1, keepdims=True) if metric == "cosine" else features


def by_contract(metric, a, b):
    def added(terms):
        return terms.cumsum(axis=-1)[..., -1]

    squares = added((a - b) ** 2)
    if metric == "haversine":
        half = np.sqrt(np.where(squares <= 2, squares, added((a + b) ** 2))) * 0.5
        angles = np.where(squares <= 2, np.vectorize(math.asin)(half), np.vectorize(math.acos)(half))
        return (2 * EARTH_RADIUS) * angles
    plain = {"euclidean": np.sqrt(squares), "sqeuclidean": squares, "cosine": squares * 0.5}
    return plain.get(metric, added(abs(a - b)))


def screen_of(
    metric, coordinates, left, price, group=None, sets=(), level=None, max_cost=None, allowance=0.0
):
    size = len(coordinates)
    ids = tuple(Ids.from_integers(np.arange(count)) for count in ((left, size - left) if left else (size,)))
    group = np.zeros(size, np.int32) if group is None else group
    points = Points(ids, coordinates, (), coordinates, group, (), ())
    cover = SimpleNamespace(
        claim=Claim("", level=level), forests=[*map(Forest, sets)], price=price, allowance=allowance
    )
    return Screen(points, FORMULAS[metric], Prices.of(cover, np.arange(size), max_cost), np.ones(size, bool))


def pairs_of(doubts):
    return sorted(pair for each in doubts for pair in zip(each.u.tolist(), each.v.tolist(), strict=True))


def nested_sets(rng, coordinates, scale):
    """Sets that grow from a few centres, and the price that each two points share."""
    centres = coordinates[rng.choice(len(coordinates), 3)]
    away = np.linalg.norm(coordinates[:, None] - centres, axis=2)
    depth = 5 - np.minimum(away.min(axis=1).argsort().argsort() * 7 // len(away), 6)
    innermost = np.where(depth < 0, -1, 6 * away.argmin(axis=1) + depth).astype(np.int32)
    parent = np.int32([-1 if each % 6 == 0 else each - 1 for each in range(18)])
    price = rng.integers(0, 8, 18) * 2.0 ** math.floor(math.log2(scale / 16))
    holds = (innermost[:, None] // 6 == np.arange(18) // 6) & (innermost[:, None] >= np.arange(18))
    return OddSets(innermost, parent, price), (holds * price) @ holds.T


def shaped(rng, size, left):
    features = rng.uniform(-80, 80, (size, rng.integers(2, 6)))
    match rng.integers(6):
        case 0:
            features = features[rng.integers(0, 5, size)]
        case 1:
            features = np.sort(features[:, :1], axis=0) * rng.choice([0, 1, 0.3], features.shape[1]) + 1
        case 2:
            features = features / 50 + 60 * (np.arange(size) < left)[:, None]
        case 3:
            features = np.rint(features / 20) + 0.5
        case 4:
            features[:, 1] *= 1e6
    return features


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("seed", range(24))
def test_every_uncovered_pair_is_found_and_none_that_is_well_covered(metric, seed):
    rng, size = np.random.default_rng([seed, METRICS.index(metric)]), 260
    left = 0 if seed % 2 else int(rng.integers(60, 200))
    coordinates = placed(metric, shaped(rng, size, left))
    cost, row = by_contract(metric, coordinates[:, None], coordinates), np.arange(size)
    assert (of_block(FORMULAS[metric], coordinates, row, row) == cost).all()
    group = rng.integers(0, 1 + 2 * (seed % 3 == 0), size).astype(np.int32)
    max_cost = float(np.sort(cost[0, left:])[(size - left) // 2]) if seed % 5 == 0 else None
    is_pair = ((row[:, None] < left) & (row >= left) if left else row[:, None] < row) & (
        group[:, None] == group
    )
    is_pair &= cost <= (math.inf if max_cost is None else max_cost)
    families = [
        nested_sets(rng, coordinates, cost.mean() + 1e-9) for _ in range(0 if left else seed // 2 % 3)
    ]
    shared = sum((each for _, each in families), np.zeros_like(cost))
    level = 1.0 if seed % 7 == 6 else None
    needed = -cost if level is None else np.ones_like(cost)

    # Each price in turn falls until one of its pairs is tight, give or take a rounding.
    price = cost[0] * rng.choice([-1, 0, 1]) + rng.choice([0, 1e6]) * np.where(row < left, 1, -1) * bool(left)
    for each in np.tile(rng.permutation(size), 2):
        lacking = (needed[each] - shared[each] - price)[is_pair[each] | is_pair[:, each]]
        price[each] = lacking.max() if len(lacking) else 0
    price[rng.choice(size, 28, replace=False)] -= (cost.mean() or 1) * 10.0 ** -(1 + np.arange(28) / 2)

    slack = price[:, None] + price + shared - needed
    near = is_pair & (slack <= 1e-14 * (abs(price[:, None]) + abs(price) + shared + cost + 1))
    close = list(zip(*(ends.tolist() for ends in np.nonzero(near)), strict=True))
    short = {
        (u, v) for u, v in close if sum(map(Fraction, (price[u], price[v], shared[u, v], -needed[u, v]))) < 0
    }
    assert short
    for way in (Screen.in_blocks, lambda screen: screen.by_tree(FORMULAS[metric])):
        sets = [each for each, _ in families]
        found = pairs_of(way(screen_of(metric, coordinates, left, price, group, sets, level, max_cost)))
        assert short <= set(found) <= set(close)
        assert len(found) == len(set(found))


@pytest.mark.parametrize(
    ("metric", "direction"),
    [("euclidean", (0.6, 0.8)), ("manhattan", (1, -2)), ("haversine", (0, 1)), ("haversine", (1, 0))],
)
def test_sets_in_line_where_most_pairs_are_tight_take_little_work(metric, direction):
    rng, size = np.random.default_rng(1), 20_000
    along = np.append(rng.uniform(0, 30, size), rng.uniform(31, 60, size))
    coordinates = placed(metric, along[:, None] * np.array(direction, float))
    away = by_contract(metric, placed(metric, np.zeros((1, 2))), coordinates)
    price = np.append(away[:size], -away[size:]) + rng.choice([0, 0, 0.01], 2 * size)
    screen = screen_of(metric, coordinates, size, price, allowance=1e-10 * away.mean())
    assert pairs_of(screen.doubts()) == []
    assert 0 < screen.work < 500 * size


@pytest.mark.parametrize("metric", METRICS)
def test_so_do_equal_points_with_no_allowance(metric):
    rng, size = np.random.default_rng(2), 20_000
    places, which = placed(metric, rng.uniform(1, 80, (4, 2))), rng.integers(0, 4, 2 * size)
    away = by_contract(metric, places[:, None], places)
    height = np.arange(4) * away[away > 0].min() / 4
    screen = screen_of(metric, places[which], size, height[which] * np.repeat([1, -1], size))
    assert pairs_of(screen.doubts()) == []
    assert 0 < screen.work < 500 * size


def test_a_search_goes_on_after_its_buffer_fills():
    coordinates = np.random.default_rng(3).random((800, 2))
    doubts = list(screen_of("euclidean", coordinates, 400, np.full(800, -1.0)).by_tree(FORMULAS["euclidean"]))
    assert len(doubts) > 1
    assert pairs_of(doubts) == [(u, v) for u in range(400) for v in range(400, 800)]


@pytest.mark.parametrize("spanned", [1, 12])
def test_a_tree_on_trial_gives_way_to_blocks_unless_the_points_span_few_axes(spanned):
    rng, size = np.random.default_rng(4), 3000
    coordinates = rng.normal(size=(2 * size, spanned)) @ np.eye(spanned, 12)
    cost = of_block(FORMULAS["euclidean"], coordinates, np.arange(size), np.arange(size, 2 * size))
    price = np.append(-cost.min(axis=1), np.zeros(size))
    price[7] = np.nextafter(price[7], -1e9)
    screen = screen_of("euclidean", coordinates, size, price)
    assert pairs_of(screen.by_tree(FORMULAS["euclidean"], on_trial=True)) == [(7, size + cost[7].argmin())]
    assert (screen.work == size * size) == (spanned == 12)
