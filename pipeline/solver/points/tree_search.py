"""Finds each vertex's best partners in few dimensions, by branch and bound on the k-d tree."""

import math

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.odd_sets import shared_price
from pipeline.solver.points.shortlists import Query, Shortlists, draw, offer
from pipeline.solver.points.space import ARC, MANHATTAN, SQUARE, Metric, cost_of_square, distance
from pipeline.solver.points.tree import DEPTH, Tree
from state.kernels import kernel

_ROUNDING = 2.0**-51  # for each axis and a few more steps, as a share of a bound's terms
_UNDERFLOW = 1e-150  # more than a length can lose when its squares underflow
_LONGEST_TANGENT = 1.9  # chord; an arc's slope grows without limit toward 2


@kernel()
def search(tree: Tree, points: NDArray[np.float64], metric: Metric, query: Query, lists: Shortlists) -> None:
    """Fill the lists."""
    _search(tree, points, metric, query, lists, np.empty(DEPTH, np.int64), np.empty(DEPTH))


@kernel(allocates=False)
def _search(
    tree: Tree,
    points: NDArray[np.float64],
    metric: Metric,
    query: Query,
    lists: Shortlists,
    waiting: NDArray[np.int64],
    bounds: NDArray[np.float64],
) -> None:
    for own in range(len(lists.bar)):
        u = lists.first + own
        if own and tree.root[u] == tree.root[u - 1] and not len(query.skipped.others):
            _borrow_bar(points, metric, query, lists, own)
        waiting[0], bounds[0] = tree.root[u], -np.inf
        depth = np.int64(tree.root[u] >= 0)
        while depth:
            depth -= 1
            number = waiting[depth]
            if bounds[depth] >= lists.bar[own] - query.leeway:
                continue
            node = tree.nodes[np.uint64(number)]
            if not node["right"]:
                for v in range(node["start"], node["end"]):
                    offer(lists, query, u, np.int64(v), distance(points, metric, u, v))
                continue
            for at in range(2):
                waiting[depth + at] = child = np.int64(node["right"]) if at else number + 1
                bounds[depth + at] = _least_value(tree, child, points, metric, query, u, lists.bar[own])
            ahead = bounds[depth + 1] - bounds[depth]
            if ahead > query.leeway or (ahead >= -query.leeway and draw(query, u, number) < 0.5):
                waiting[depth], waiting[depth + 1] = waiting[depth + 1], waiting[depth]
                bounds[depth], bounds[depth + 1] = bounds[depth + 1], bounds[depth]
            depth += 2


@kernel(allocates=False)
def _borrow_bar(
    points: NDArray[np.float64], metric: Metric, query: Query, lists: Shortlists, own: int
) -> None:
    """The last vertex is near, so its partners show how low a bar can be and still let this list fill."""
    u, (before, start, end), bar = lists.first + own, lists.start[own - 1 : own + 2], -np.inf
    if start - before < end - start:
        return
    for at in range(before, start):
        v = lists.entries[at]["other"]
        if v < 0:
            return
        v = u - 1 if v == u else v
        cost = distance(points, metric, u, v)
        shared = shared_price(query.odd_sets.innermost, query.odd_sets.sets, u, v)
        bar = max(bar, cost + query.prices[v] + shared if cost <= query.max_cost else np.inf)
    bar += 2 * query.leeway + _ROUNDING * abs(bar)
    if bar < lists.bar[own]:
        lists.bar[own] = bar
        for at in range(start, end):
            lists.entries[at]["key"] = bar


@kernel(inline=True)
def _least_value(
    tree: Tree, number: int, points: NDArray[np.float64], metric: Metric, query: Query, u: int, bar: float
) -> float:
    """At most the exact value of each vertex of a node that u may pair with: the better of two bounds."""
    at, own, size = np.uint64(number), np.uint64(u), points.shape[1]
    node, rounding, gap = tree.nodes[at], _ROUNDING * (size + 16), 0.0
    for axis in range(size):
        box, own_place = tree.axes[at, axis], points[own, axis]
        step = max(box["low"] - own_place, own_place - box["high"], 0.0)
        gap += step if metric.kind == MANHATTAN else step * step
    if metric.kind != MANHATTAN:
        gap = cost_of_square(metric, min(gap, _LONGEST_TANGENT**2) if metric.kind == ARC else gap)
    gap -= rounding * gap
    if gap > query.max_cost:
        return np.inf
    price = node["least"]
    if node["enclosed"] > price:  # u and v share at least the less of what each shares with a third vertex
        shared = shared_price(query.odd_sets.innermost, query.odd_sets.sets, u, np.int64(node["cheapest"]))
        price = min(price + shared, node["enclosed"])
    flat = gap + price - _ROUNDING * 2 * (gap + abs(price))
    if flat >= bar or not gap:
        return flat
    sloped, terms = _least_sloped(tree.axes, at, points, own, metric)
    sloped += node["offset"] - (rounding * (terms + abs(node["offset"])) + _UNDERFLOW)
    return sloped if sloped > flat and sloped < np.inf else flat


@kernel(inline=True)
def _least_sloped(
    axes: NDArray[np.void], at: int, points: NDArray[np.float64], own: int, metric: Metric
) -> tuple[float, float]:
    """At most the least `cost + slope . (point - low)` in a box, and the size of the terms in that.

    Squares and absolute values are minimised axis by axis. A length or an arc is convex, so it is at least
    its tangent plane at the box's centre.
    """
    size, total, terms, pull = points.shape[1], 0.0, 0.0, 0.0
    if metric.kind != SQUARE and metric.kind != MANHATTAN:
        for axis in range(size):
            box = axes[at, axis]
            centre = ((box["low"] - points[own, axis]) + (box["high"] - points[own, axis])) * 0.5
            pull += centre * centre
        length = math.sqrt(pull)
        if length < _UNDERFLOW:
            return -np.inf, 0.0
        pull = 1 / length
        if metric.kind == ARC:
            half = min(length, _LONGEST_TANGENT) * 0.5
            steepness = metric.factor * 0.5 / math.sqrt(1 - half * half)
            pull, terms = pull * steepness, 8 * half * steepness
            total = metric.factor * math.asin(half) - 2 * half * steepness
    for axis in range(size):
        box = axes[at, axis]
        low, high, slope = box["low"] - points[own, axis], box["high"] - points[own, axis], box["slope"]
        reach = abs(low) + abs(high)
        if metric.kind == SQUARE:
            step = min(max(-slope / (2 * metric.factor), low), high)
            total += metric.factor * step * step + slope * (step - low)
            terms += (metric.factor * reach + abs(slope)) * reach
        elif metric.kind == MANHATTAN:
            step = low if slope > 1 else high if slope < -1 else min(max(0.0, low), high)
            total += abs(step) + slope * (step - low)
            terms += (1 + abs(slope)) * reach
        else:
            tangent = (low + high) * 0.5 * pull
            total += min(tangent * low, tangent * high + slope * (high - low))
            terms += (abs(tangent) + abs(slope)) * reach
    return total, terms
