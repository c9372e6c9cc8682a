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
from state.kernels import kernel

_HEIGHT, _WIDTH = 2048, 512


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
    for own, far in space.rectangles(_HEIGHT, _WIDTH):
        if space.metric.kind == MANHATTAN:
            columns = np.ascontiguousarray(points[far.start : far.stop].T)
        else:
            products = rounded.points[own.start : own.stop] @ rounded.points[far.start : far.stop].T
        corners = own.start, own.stop, far.start, far.stop
        _offer_block(
            corners, products, rounded, columns, points, space.metric, query, lists, np.empty(len(far))
        )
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
    lower: NDArray[np.float64],
) -> None:
    top, bottom, left, right = corners
    prices, bars = query.prices[left:right], lists.bar[left:right]
    for u in range(top, bottom):
        if metric.kind == MANHATTAN:
            _absolute_differences(points[u], columns, lower)
        else:
            _lower_bounds(
                products[u - top], rounded.norm[u], rounded.norm[left:right], rounded.unit, metric, lower
            )
        price, bar = query.prices[u], lists.bar[u]
        for column in range(max(u + 1 - left, 0), right - left):
            at = np.uint64(column)
            if (lower[at] + prices[at] < bar) | (lower[at] + price < bars[at]):
                _offer_pair(u, left + column, lower[at], points, metric, query, lists)
                bar = lists.bar[u]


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
