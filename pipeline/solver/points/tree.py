"""A k-d tree over each run of vertices, whose nodes also bound their points' prices from below.

A node is a range of vertex numbers, so the tree is valid in any order of them. `tree_order` makes it tight.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.odd_sets import SetIndex, shared_price
from pipeline.solver.points.space import Space
from state.kernels import kernel

CLUSTER = 4  # every so many vertices from the start of a run lie close together
DEPTH = 64  # more than any tree has
_LEAF = 16
_SAMPLE = 32  # points from which a node's slope is estimated

NODE = np.dtype(
    [
        ("start", "i4"),
        ("end", "i4"),
        ("right", "i4"),  # child, or 0 for a leaf. The left one is the next node
        ("cheapest", "i4"),  # the vertex of least price
        ("least", "f8"),  # its price
        ("enclosed", "f8"),  # the least sum of a price and of what its vertex shares with the cheapest
        ("offset", "f8"),  # no price is below `offset + slope . (point - low)`, up to rounding
    ]
)
AXIS = np.dtype([("low", "f8"), ("high", "f8"), ("slope", "f8")])


class Tree(NamedTuple):
    """The nodes of all runs."""

    nodes: NDArray[np.void]
    axes: NDArray[np.void]  # by node and axis
    root: NDArray[np.int32]  # per vertex: of the tree that holds its partners, or -1

    @classmethod
    def of(cls, space: Space) -> "Tree":
        """With boxes, and without prices."""
        runs, facing = space.runs(), space.facing()
        nodes = np.zeros(4 * len(space.group) // _LEAF + len(runs), NODE)
        roots = _divide(runs, nodes)
        root = np.repeat(np.where(facing >= 0, roots[facing], -1), np.diff(runs)).astype(np.int32)
        tree = cls(nodes[: roots[-1]], np.zeros((roots[-1], space.coordinates.shape[1]), AXIS), root)
        _enclose(tree, space.coordinates)
        return tree


def tree_order(space: Space) -> NDArray[np.int32]:
    """For vertices in any order: those of each side and group together, and near ones near each other."""
    order = np.lexsort((space.group, space.side)).astype(np.int32)
    runs = space._replace(group=space.group[order], side=space.side[order]).runs()
    if space.coordinates.shape[1]:
        _sort(space.coordinates[order], order, runs)
    return order


@kernel(inline=True)
def _middle(start: int, end: int) -> int:
    return start + (end - start + CLUSTER) // (2 * CLUSTER) * CLUSTER


@kernel()
def _sort(points: NDArray[np.float64], order: NDArray[np.int32], runs: NDArray[np.int64]) -> None:
    """Split each range along its widest axis, by Hoare's selection."""
    waiting = [(runs[at], runs[at + 1]) for at in range(len(runs) - 1)]
    while waiting:
        start, end = waiting.pop()
        if end - start <= CLUSTER:
            continue
        middle, widest, width = _middle(start, end), 0, 0.0
        for axis in range(points.shape[1]):
            low = high = points[start, axis]
            for row in range(start, end, 1 + (end - start) // 256):
                low, high = min(low, points[row, axis]), max(high, points[row, axis])
            if high - low > width:
                widest, width = axis, high - low
        first, last = start, end - 1
        while first < last:
            pivot = points[first + (last * 2654435761 + first) % (last - first + 1), widest]
            up, down = first, last
            while up <= down:
                while points[up, widest] < pivot:
                    up += 1
                while points[down, widest] > pivot:
                    down -= 1
                if up <= down:
                    order[up], order[down] = order[down], order[up]
                    for axis in range(points.shape[1]):
                        points[up, axis], points[down, axis] = points[down, axis], points[up, axis]
                    up, down = up + 1, down - 1
            first, last = (up if down < middle else first), (down if middle < up else last)
        waiting.append((start, middle))
        waiting.append((middle, end))


@kernel()
def _divide(runs: NDArray[np.int64], nodes: NDArray[np.void]) -> NDArray[np.int64]:
    """Returns each run's root, and then the number of nodes."""
    roots, size = np.empty(len(runs), np.int64), 0
    for run in range(len(runs) - 1):
        roots[run] = size
        waiting = [(runs[run], runs[run + 1], -1)]
        while waiting:
            start, end, parent = waiting.pop()
            nodes[size]["start"], nodes[size]["end"] = start, end
            if parent >= 0:
                nodes[parent]["right"] = size
            if end - start > _LEAF:
                waiting.append((_middle(start, end), end, size))
                waiting.append((start, _middle(start, end), -1))
            size += 1
    roots[-1] = size
    return roots


@kernel(allocates=False)
def _enclose(tree: Tree, points: NDArray[np.float64]) -> None:
    nodes, axes, _ = tree
    for number in range(len(nodes) - 1, -1, -1):
        node = nodes[number]
        for axis in range(points.shape[1]):
            low, high = np.inf, -np.inf
            if node["right"]:
                left, right = axes[number + 1, axis], axes[node["right"], axis]
                low, high = min(left["low"], right["low"]), max(left["high"], right["high"])
            else:
                for vertex in range(node["start"], node["end"]):
                    low, high = min(low, points[vertex, axis]), max(high, points[vertex, axis])
            axes[number, axis]["low"], axes[number, axis]["high"] = low, high


@kernel()
def bound_prices(
    tree: Tree, points: NDArray[np.float64], prices: NDArray[np.float64], index: SetIndex
) -> None:
    """Give each node its bounds on these prices. Any slope gives a valid one."""
    nodes, axes, _ = tree
    size = points.shape[1]
    system, mean = np.empty((size, size + 1)), np.empty(size + 1)
    for number, node in enumerate(nodes):
        _fit_slope(node["start"], node["end"], points, prices, system, mean)
        for axis in range(size):
            axes[number, axis]["slope"] = system[axis, size] if abs(system[axis, size]) < 1e150 else 0.0
        offset, cheapest = np.inf, node["start"]
        for vertex in range(node["start"], node["end"]):
            rise = 0.0
            for axis in range(size):
                rise += axes[number, axis]["slope"] * (points[vertex, axis] - axes[number, axis]["low"])
            offset = min(offset, prices[vertex] - rise)
            cheapest = vertex if prices[vertex] < prices[cheapest] else cheapest
        enclosed = np.inf if len(index.sets) else prices[cheapest]
        for vertex in range(node["start"], node["end"] if len(index.sets) else 0):
            if prices[vertex] < enclosed:
                shared = shared_price(index.innermost, index.sets, vertex, cheapest)
                enclosed = min(enclosed, prices[vertex] + shared)
        node["offset"], node["enclosed"] = offset, enclosed
        node["cheapest"], node["least"] = cheapest, prices[cheapest]


@kernel(allocates=False)
def _fit_slope(
    start: int,
    end: int,
    points: NDArray[np.float64],
    prices: NDArray[np.float64],
    system: NDArray[np.float64],
    mean: NDArray[np.float64],
) -> None:
    """Least squares on a sample, into the system's last column. A ridge deals with points on a line."""
    size, sample = len(system), range(start, end, 1 + (end - start - 1) // _SAMPLE)
    for column in range(size + 1):
        mean[column] = 0.0
        for vertex in sample:
            mean[column] += points[vertex, column] if column < size else prices[vertex]
        mean[column] /= len(sample)
    ridge = 1e-300
    for row in range(size):
        for column in range(size + 1):
            total = 0.0
            for vertex in sample:
                other = points[vertex, column] if column < size else prices[vertex]
                total += (points[vertex, row] - mean[row]) * (other - mean[column])
            system[row, column] = total
        ridge += 1e-13 * system[row, row]
    for row in range(size):
        pivot = abs(system[row, row]) + ridge
        for column in range(row, size + 1):
            system[row, column] /= pivot
        for other in range(size):
            for column in range(size, row if other != row else size, -1):
                system[other, column] -= system[other, row] * system[row, column]
