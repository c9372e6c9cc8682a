"""Finds each vertex's best partners in many dimensions, by looking at every pair in blocks.

Products of 32-bit floats give a lower bound on each distance. That only decides which pairs are measured in
64 bits. So what is kept, and the bound, do not depend on how the products were rounded.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.odd_sets import shared_price
from pipeline.solver.points.shortlists import Query, Shortlists, draw, offer
from pipeline.solver.points.space import MANHATTAN, NO_GROUP, SQUARE, Metric, Space, distance
from state.kernels import kernel, word_at

_HEIGHT, _WIDTH = 1024, 1024


class _Rounded(NamedTuple):
    """Centred points, scaled to at most 1. `(norm[u] + norm[v] - 2 * product) * unit` is below the square."""

    points: NDArray[np.float32]
    norm: NDArray[np.float64]  # squared, less its share of the products' error
    unit: float

    @classmethod
    def of(cls, space: Space) -> "_Rounded":
        placed, size = space.group != NO_GROUP, space.coordinates.shape[1]
        centred = space.coordinates - space.coordinates.mean(axis=0, where=placed[:, None])
        centred[~placed] = 0
        power = math.frexp(max(centred.max(), -centred.min()))[1]
        np.ldexp(centred, -power, out=centred)
        # Twice the worst error of a sum of products in any order, with an allowance for underflow.
        error = math.expm1((size + 4) * 2.0**-23)
        norm = np.einsum("ij,ij->i", centred, centred) * (1 - error) - size * 2.0**-120
        return cls(centred.astype(np.float32), norm, math.ldexp(1, 2 * power))


def search(space: Space, query: Query, lists: Shortlists) -> Iterator[int]:
    """Fill the lists of all vertices. Yields after each block, with the number of pairs in it."""
    rounded, points = _Rounded.of(space), space.coordinates
    products, columns = np.empty((0, 0), np.float32), np.empty((0, 0))
    room = np.empty(_HEIGHT * _WIDTH, np.float32)
    for own, far in space.rectangles(_HEIGHT, _WIDTH):
        if space.metric.kind == MANHATTAN:
            columns = np.ascontiguousarray(points[far.start : far.stop].T)
        else:
            products = room[: len(own) * len(far)].reshape(len(own), -1)
            np.matmul(
                rounded.points[own.start : own.stop], rounded.points[far.start : far.stop].T, out=products
            )
        row = np.empty(len(far)), np.zeros(len(far) + 8, np.uint8)  # lower bounds, and marks
        corners = own.start, own.stop, far.start, far.stop
        _offer_block(corners, products, rounded, columns, points, space.metric, query, lists, row)
        yield len(own) * len(far)


@kernel(allocates=False)
def _offer_block(
    corners: tuple[int, int, int, int],
    products: NDArray[np.float32],
    rounded: _Rounded,
    columns: NDArray[np.float64],
    points: NDArray[np.float64],
    metric: Metric,
    query: Query,
    lists: Shortlists,
    row: tuple[NDArray[np.float64], NDArray[np.uint8]],
) -> None:
    top, bottom, left, right = corners
    lower, passed = row
    prices, bars, norms = query.prices[left:right], lists.bar[left:right], rounded.norm[left:right]
    for u in range(top, bottom):
        if metric.kind == MANHATTAN:
            _absolute_differences(points[u], columns, lower)
        else:
            _lower_bounds(products[u - top], rounded.norm[u], norms, rounded.unit, metric, lower)
        _mark(lower, query.prices[u], lists.bar[u], prices, bars, passed)
        for eight in range(0, right - left, 8):
            for column in range(eight, eight + 8 if word_at(passed, eight) else 0):
                if passed[column] and left + column > u:
                    _offer_pair(u, left + column, lower[column], points, metric, query, lists)


@kernel(allocates=False)
def _mark(
    lower: NDArray[np.float64],
    price: float,
    bar: float,
    prices: NDArray[np.float64],
    bars: NDArray[np.float64],
    passed: NDArray[np.uint8],
) -> None:
    """Which pairs of a row may pass the bar of either end. A loop of its own, so that it is vectorised."""
    for at in range(len(lower)):
        passed[at] = (lower[at] + prices[at] < bar) | (lower[at] + price < bars[at])


@kernel(inline=True)
def _offer_pair(
    u: int, v: int, lower: float, points: NDArray[np.float64], metric: Metric, query: Query, lists: Shortlists
) -> None:
    """Measures the pair only if `offer` would take it at its lower bound."""
    shared = (
        shared_price(query.odd_sets.innermost, query.odd_sets.sets, u, v) if len(query.odd_sets.sets) else 0.0
    )
    cost = -1.0
    for near, far in ((u, v), (v, u)):
        key = lower + query.prices[far] + shared + query.leeway * draw(query, near, far)
        if key < lists.bar[near] and lower <= query.max_cost:
            cost = distance(points, metric, u, v) if cost < 0 else cost
            offer(lists, query, near, far, cost)


@kernel(allocates=False)
def _lower_bounds(
    products: NDArray[np.float32],
    norm: float,
    norms: NDArray[np.float64],
    unit: float,
    metric: Metric,
    lower: NDArray[np.float64],
) -> None:
    for at in range(len(lower)):
        square = (norm + norms[at] - 2 * np.float64(products[at])) * unit - 1e-300
        square = square if square > 0 else 0.0
        lower[at] = square * metric.factor if metric.kind == SQUARE else np.sqrt(square)


@kernel(allocates=False)
def _absolute_differences(
    point: NDArray[np.float64], columns: NDArray[np.float64], totals: NDArray[np.float64]
) -> None:
    """Summed in the order of `distance`, so that the bits are the same."""
    for at in range(len(totals)):
        totals[at] = 0.0
    for axis in range(len(point)):
        place = point[axis]
        for at in range(len(totals)):
            totals[at] += abs(place - columns[axis, at])
