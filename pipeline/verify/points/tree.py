"""A k-d tree for each group of rows, whose nodes bound their points' prices from below in three ways.

    FLAT    price(x) >= floor
    PLANE   price(x) >= floor + slope . (x - centre)
    CONE    price(x) >= floor + distance(apex, x)

The plane follows prices that slope, as they do between sets that lie apart. The cone is exact where whole
runs of points are tight, as on a line or a great circle. Slopes and apexes are guesses: each floor is found
from all the node's points, so a poor guess costs only time.

Odd sets enter through the node's cheapest row r, as `shared(u, v) >= min(shared(u, r), shared(v, r))`. So
each floor is kept with and without `shared(v, r)` added to the prices, for each family of sets.
"""

from typing import NamedTuple

import numpy as np

from pipeline.verify.exact import Floats
from pipeline.verify.index import Rows
from pipeline.verify.points.distances import MANHATTAN, distance
from pipeline.verify.points.prices import Prices, add_down, shared
from state.kernels import kernel

FLAT, PLANE, CONE = range(3)
LOW, HIGH, CENTRE, SLOPE = range(4)

_LEAF = 16  # the most points in one
_FIT_STEPS = 3
_STEEPEST = 1e140  # times a coordinate, it does not overflow


class Layout(NamedTuple):
    """The points in the order of the trees. Node g is the root of group g."""

    rows: Rows
    points: Floats
    start: Rows  # per node
    end: Rows
    child: Rows  # the first of two, or 0 in a leaf
    shape: Floats  # by node, axis, and LOW, HIGH, CENTRE or SLOPE


class Tree(NamedTuple):
    """A layout, with the bounds of one proof."""

    layout: Layout
    formula: int
    rounding: float  # more than the relative error of any of the sums, of distances too
    price: Floats  # per point
    cheapest: Rows  # per node: the row r
    apex: Floats  # by node and axis
    floor: Floats  # by node, kind of bound, and a bit for each family whose sets are added


def lay_out(coordinates: Floats, rows: Rows, starts: Rows) -> Layout:
    """Group g has the rows from `starts[g]` to `starts[g + 1]`, and at least one."""
    groups = len(starts) - 1
    most = groups + 4 * len(rows) // _LEAF  # a leaf below a root is at least half full
    start, end, child = np.zeros((3, most), np.intp)
    start[:groups], end[:groups] = starts[:-1], starts[1:]
    shape = np.zeros((most, coordinates.shape[1], 4))
    layout = Layout(rows.copy(), coordinates[rows], start, end, child, shape)
    nodes = _split(layout, groups)
    return Layout(layout.rows, layout.points, start[:nodes], end[:nodes], child[:nodes], shape[:nodes])


def build(layout: Layout, formula: int, prices: Prices) -> Tree:
    """It writes the layout's slopes."""
    nodes, axes, _ = layout.shape.shape
    floor = np.full((nodes, 3, 1 << len(prices.place)), np.inf)
    rounding, price = (2 * axes + 16) * 2.0**-53, prices.own[layout.rows]
    tree = Tree(layout, formula, rounding, price, np.zeros(nodes, np.intp), np.zeros((nodes, axes)), floor)
    _bound_nodes(tree, prices, np.zeros((4, axes)))
    return tree


@kernel(allocates=False)
def _split(layout: Layout, nodes: int) -> int:
    """Halve each node across its widest axis, and count the nodes."""
    points, node = layout.points, 0
    while node < nodes:
        start, end, shape = layout.start[node], layout.end[node], layout.shape[node]
        widest = 0
        for axis in range(points.shape[1]):
            low = high = points[start, axis]
            for point in range(start, end):
                low, high = min(low, points[point, axis]), max(high, points[point, axis])
            shape[axis, LOW], shape[axis, HIGH], shape[axis, CENTRE] = low, high, (low + high) / 2
            if high - low > shape[widest, HIGH] - shape[widest, LOW]:
                widest = axis
        if end - start > _LEAF:
            middle = (start + end) // 2
            _select(points, layout.rows, widest, start, end - 1, middle)
            layout.child[node] = nodes
            layout.start[nodes], layout.end[nodes] = start, middle
            layout.start[nodes + 1], layout.end[nodes + 1] = middle, end
            nodes += 2
        node += 1
    return nodes


@kernel(allocates=False)
def _select(points: Floats, rows: Rows, axis: int, first: int, last: int, middle: int) -> None:
    """Quickselect. Its pivots are scattered, so that no usual order of the rows makes it slow."""
    draw = middle
    while first < last:
        draw = (draw * 48271 + 11) % 2147483647
        pivot, up, down = points[first + draw % (last - first + 1), axis], first, last
        while up <= down:
            while points[up, axis] < pivot:
                up += 1
            while points[down, axis] > pivot:
                down -= 1
            if up <= down:
                rows[up], rows[down] = rows[down], rows[up]
                for each in range(points.shape[1]):
                    points[up, each], points[down, each] = points[down, each], points[up, each]
                up, down = up + 1, down - 1
        if middle <= down:
            last = down
        elif middle >= up:
            first = up
        else:
            return


@kernel(allocates=False)
def _bound_nodes(tree: Tree, prices: Prices, scratch: Floats) -> None:
    layout, points = tree.layout, tree.layout.points
    for node in range(len(layout.start)):
        start, end, shape = layout.start[node], layout.end[node], layout.shape[node]
        _fit_slope(points[start:end], tree.price[start:end], shape, scratch)
        cheapest, lowest, least = start, start, np.inf
        for point in range(start, end):
            if tree.price[point] < tree.price[cheapest]:
                cheapest = point
            rise, _ = _rise(shape, points, point)
            if rise < least:
                lowest, least = point, rise
        tree.cheapest[node] = layout.rows[cheapest]
        for axis in range(len(shape)):
            corner = shape[axis, HIGH if shape[axis, SLOPE] < 0 else LOW]
            tree.apex[node, axis] = corner if tree.formula == MANHATTAN else points[lowest, axis]

        floor = tree.floor[node]
        for point in range(start, end):
            rise, size = _rise(shape, points, point)
            away = distance(tree.formula, tree.apex, node, points, point)
            for families in range(floor.shape[1]):
                price = tree.price[point]
                for family in range(len(prices.place)):
                    if families >> family & 1:
                        price = add_down(
                            price, shared(prices, family, layout.rows[point], tree.cheapest[node])
                        )
                plane = price - rise - tree.rounding * (abs(price) + size)
                cone = price - away - tree.rounding * (abs(price) + away)
                floor[FLAT, families] = min(floor[FLAT, families], price)
                floor[PLANE, families] = min(floor[PLANE, families], plane)
                floor[CONE, families] = min(floor[CONE, families], cone)


@kernel(allocates=False, inline=True)
def _rise(shape: Floats, points: Floats, point: int) -> tuple[float, float]:
    """Of the plane, from the centre to a point, and the sum of its terms' sizes."""
    rise = size = 0.0
    for axis in range(len(shape)):
        step = shape[axis, SLOPE] * (points[point, axis] - shape[axis, CENTRE])
        rise, size = rise + step, size + abs(step)
    return rise, size


@kernel(allocates=False)
def _fit_slope(points: Floats, price: Floats, shape: Floats, scratch: Floats) -> None:
    """Least squares by a few steps of conjugate gradients, which add no slope where no point lies."""
    count, axes = points.shape
    mean, residual, direction, image = scratch[0], scratch[1], scratch[2], scratch[3]
    norm = 0.0
    for axis in range(axes):
        total = moment = 0.0
        for point in range(count):
            total += points[point, axis] - shape[axis, CENTRE]
        mean[axis] = shape[axis, CENTRE] + total / count
        for point in range(count):
            moment += (points[point, axis] - mean[axis]) * (price[point] - price[0])
        shape[axis, SLOPE], residual[axis], direction[axis] = 0.0, moment, moment
        norm += moment * moment
    enough = norm * 1e-12
    for _ in range(min(axes, _FIT_STEPS)):
        curvature = 0.0
        for axis in range(axes):
            image[axis] = 0.0
        for point in range(count):
            along = 0.0
            for axis in range(axes):
                along += (points[point, axis] - mean[axis]) * direction[axis]
            for axis in range(axes):
                image[axis] += (points[point, axis] - mean[axis]) * along
            curvature += along * along
        if not (norm > enough and curvature > 0):
            return
        step, before, norm = norm / curvature, norm, 0.0
        for axis in range(axes):
            slope = shape[axis, SLOPE] + step * direction[axis]
            shape[axis, SLOPE] = slope if abs(slope) < _STEEPEST else 0.0
            residual[axis] -= step * image[axis]
            norm += residual[axis] * residual[axis]
        for axis in range(axes):
            direction[axis] = residual[axis] + norm / before * direction[axis]
