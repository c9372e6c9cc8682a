"""Searches a tree for the pairs that a proof may not cover. A node is passed over only on a sound bound."""

import math

import numpy as np

from consumers.points.points import EARTH_RADIUS
from pipeline.verify.exact import Floats
from pipeline.verify.index import Rows
from pipeline.verify.points.distances import (
    COSINE,
    EUCLIDEAN,
    HAVERSINE,
    MANHATTAN,
    SQUARED,
    distance,
    of_sum,
    term,
)
from pipeline.verify.points.prices import Prices, add_down, is_covered, shared
from pipeline.verify.points.tree import CENTRE, CONE, FLAT, HIGH, LOW, PLANE, SLOPE, Layout, Tree
from state.kernels import kernel

_ENOUGH = 65_536  # a search returns after the row that brings it to so many pairs
_NODE_WORK = 4  # a node's bounds take about as long as so many distances
_UNDERFLOW = 1e-150  # more than a distance loses where its squares underflow
_OFF_SPHERE = 2.0**-47 * EARTH_RADIUS  # more than a bound loses, as coordinates miss the sphere by a few ulps


def search(tree: Tree, prices: Prices, asking: Layout, roots: Rows, places: Rows) -> tuple[Rows, int, int]:
    """For the points at some places of `asking`, each of which has a root in `roots`.

    If `asking` is the tree's own layout, a point meets only later ones. Returns the pairs of rows in doubt,
    how many of the places it got through, and its work, counted in distances.
    """
    found, stack = np.empty((_ENOUGH + len(tree.price), 2), np.intp), np.empty(128, np.intp)
    count, done, work = _search(tree, prices, asking, asking is tree.layout, roots, places, stack, found)
    return found[:count].copy(), done, work


@kernel(allocates=False)
def _search(
    tree: Tree,
    prices: Prices,
    asking: Layout,
    one_set: bool,
    roots: Rows,
    places: Rows,
    stack: Rows,
    found: Rows,
) -> tuple[int, int, int]:
    layout, count, work = tree.layout, 0, 0
    for done in range(len(places)):
        if count >= _ENOUGH:
            return count, done, work
        place = places[done]
        u, first = asking.rows[place], place + 1 if one_set else 0
        own = add_down(prices.own[u], prices.each_pair)
        stack[0], depth = roots[place], 1
        while depth:
            depth -= 1
            node = stack[depth]
            work += _NODE_WORK
            if layout.end[node] <= first or _covers_node(tree, prices, node, asking.points, place, u, own):
                continue
            if layout.child[node]:
                stack[depth], stack[depth + 1] = layout.child[node] + 1, layout.child[node]
                depth += 2
                continue
            for point in range(max(layout.start[node], first), layout.end[node]):
                work += 1
                cost = distance(tree.formula, asking.points, place, layout.points, point)
                if not is_covered(prices, add_down(own, tree.price[point]), u, layout.rows[point], cost):
                    found[count, 0], found[count, 1] = u, layout.rows[point]
                    count += 1
    return count, len(places), work


@kernel(allocates=False, inline=True)
def _covers_node(
    tree: Tree, prices: Prices, node: int, points: Floats, place: int, u: int, own: float
) -> bool:
    formula, shape = tree.formula, tree.layout.shape
    first, second = shared(prices, 0, u, tree.cheapest[node]), shared(prices, 1, u, tree.cheapest[node])

    # Rounding keeps order, so the formula on the gaps to the box gives no more than on any point within it.
    total = 0.0
    for axis in range(points.shape[1]):
        at = points[place, axis]
        total += term(formula, max(shape[node, axis, LOW] - at, at - shape[node, axis, HIGH], 0.0))
    nearest = of_sum(formula, total * (1 - 2.0**-45) if formula == HAVERSINE else total)
    paid = add_down(own, _floor(tree.floor, node, FLAT, first, second))
    if nearest > prices.max_cost or paid >= (-nearest if prices.covers_costs else prices.level):
        return True
    if not prices.covers_costs:
        return False

    lost = _OFF_SPHERE if formula == HAVERSINE else _UNDERFLOW
    least, size = _least_with_plane(formula, shape, node, points, place)
    paid = add_down(own, _floor(tree.floor, node, PLANE, first, second))
    if paid + least >= tree.rounding * size + lost:
        return True
    if formula == SQUARED or formula == COSINE:  # noqa: SIM109
        return False
    # By the triangle inequality, distance(u, x) + distance(apex, x) >= distance(u, apex).
    away = distance(formula, points, place, tree.apex, node)
    paid = add_down(own, _floor(tree.floor, node, CONE, first, second))
    return bool(paid + away >= tree.rounding * away + lost)


@kernel(allocates=False, inline=True)
def _floor(floor: Floats, node: int, kind: int, first: float, second: float) -> float:
    """With odd sets. The asking row shares `first` and `second` with the node's cheapest, by family."""
    if floor.shape[2] == 1:
        return float(floor[node, kind, 0])
    least = min(add_down(floor[node, kind, 0], first), floor[node, kind, 1])
    if floor.shape[2] == 4:
        least = min(add_down(least, second), add_down(floor[node, kind, 2], first), floor[node, kind, 3])
    return float(least)


@kernel(allocates=False, inline=True)
def _least_with_plane(
    formula: int, shape: Floats, node: int, points: Floats, place: int
) -> tuple[float, float]:
    """At most the least in the box of `distance + slope . (x - centre)`, and the size of its terms.

    Sums of terms are made least on each axis. The other distances are convex, and give way to their tangent.
    """
    least = size = steepness = 0.0
    if formula == EUCLIDEAN or formula == HAVERSINE:  # noqa: SIM109
        total = 0.0
        for axis in range(points.shape[1]):
            total += (shape[node, axis, CENTRE] - points[place, axis]) ** 2
        chord = math.sqrt(total)
        steepness = 1 / chord if chord > _UNDERFLOW else 0.0
        if formula == HAVERSINE:
            half = min(chord / 2, 0.95)
            rate = EARTH_RADIUS / math.sqrt(1 - half * half)
            least, size = 2 * (EARTH_RADIUS * math.asin(half) - rate * half), 16 * rate * half
            steepness *= rate
    for axis in range(points.shape[1]):
        at, slope = points[place, axis], shape[node, axis, SLOPE]
        low, high = shape[node, axis, LOW] - at, shape[node, axis, HIGH] - at
        centre, reach = shape[node, axis, CENTRE] - at, max(-low, high)
        if formula == MANHATTAN:
            best = high if slope < -1 else low if slope > 1 else min(max(0.0, low), high)
            cost, most = abs(best), reach
        elif formula == SQUARED or formula == COSINE:  # noqa: SIM109
            scale = 0.5 if formula == COSINE else 1.0
            best = min(max(-slope * 0.5 / scale, low), high)
            cost, most = scale * best * best, 2 * reach * reach
        else:
            tangent = steepness * centre
            best = high if tangent + slope < 0 else low
            cost, most = tangent * best, abs(tangent) * reach
        least += cost + slope * (best - centre)
        size += most + 2 * abs(slope) * reach
    return least, size
