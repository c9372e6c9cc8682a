"""Vertices as points: which of them may pair, and at what distance."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.edges import Edges
from state.kernels import kernel

LENGTH, SQUARE, MANHATTAN, ARC = range(4)
NO_GROUP = -1  # of a vertex that can have no partner


class Metric(NamedTuple):
    """A convex function of the difference of two points. `consumers/points/points.py` gives the formulas."""

    kind: int
    factor: float = 1.0  # of the SQUARE; for an ARC, the sphere's diameter


class Space(NamedTuple):
    """One row for each vertex. They are sorted by side, and then by group."""

    coordinates: NDArray[np.float64]
    group: NDArray[np.int32]
    side: NDArray[np.uint8]
    metric: Metric
    bipartite: bool

    def runs(self) -> NDArray[np.int64]:
        """Where each run of vertices of one side and group starts, and where the last one ends."""
        changes = (np.diff(self.group) != 0) | (np.diff(self.side) != 0)
        return np.concatenate([[0], np.flatnonzero(changes) + 1, [len(self.group)]])

    def facing(self) -> NDArray[np.int64]:
        """For each run, the run that holds its partners, or -1."""
        first = self.runs()[:-1]
        group, side = self.group[first].astype(np.int64), self.side[first].astype(np.int64)
        keys, wanted = side << 32 | group + 1, (side ^ self.bipartite) << 32 | group + 1
        found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where((keys[found] == wanted) & (group != NO_GROUP), found, -1)

    def partners(self) -> NDArray[np.int64]:
        """How many vertices each one may pair with."""
        sizes, facing = np.diff(self.runs()), self.facing()
        return np.repeat((sizes[facing] - (not self.bipartite)) * (facing >= 0), sizes)

    def rectangles(self, height: int, width: int) -> list[tuple[range, range]]:
        """Blocks of vertices that hold each pair u < v once. For one set they hold some with u >= v too."""
        runs = self.runs().tolist()
        return [
            (range(top, min(top + height, runs[own + 1])), range(left, min(left + width, runs[far + 1])))
            for own, far in enumerate(self.facing().tolist())
            if far >= own
            for top in range(runs[own], runs[own + 1], height)
            for left in range(max(runs[far], top), runs[far + 1], width)
        ]

    def diameter(self) -> float:
        """At least any distance, up to rounding."""
        extent = np.ptp(self.coordinates[self.group != NO_GROUP], axis=0) if self.group.max() >= 0 else 0.0
        if self.metric.kind == MANHATTAN:
            return float(np.sum(extent))
        return cost_of_square(self.metric, float(np.sum(np.square(extent))))

    def edges(self, u: NDArray[np.integer], v: NDArray[np.integer]) -> Edges:
        """Some pairs, with minus their distances."""
        edges = Edges.of(u, v, np.empty(len(u)))
        _measure(self.coordinates, self.metric, edges)
        return edges


@kernel(inline=True)
def cost_of_square(metric: Metric, square: float) -> float:
    """From the sum of the squared differences. A long ARC has fewer correct digits than `distance` gives."""
    if metric.kind == SQUARE:
        return square * metric.factor
    length = math.sqrt(square)
    return metric.factor * math.asin(min(length * 0.5, 1.0)) if metric.kind == ARC else length


@kernel(inline=True)
def distance(coordinates: NDArray[np.float64], metric: Metric, u: int, v: int) -> float:
    """The cost of a pair. Its bits are the same in either direction."""
    a, b, total = np.uint64(u), np.uint64(v), 0.0
    if metric.kind == MANHATTAN:
        for axis in range(coordinates.shape[1]):
            total += abs(coordinates[a, axis] - coordinates[b, axis])
        return total
    for axis in range(coordinates.shape[1]):
        step = coordinates[a, axis] - coordinates[b, axis]
        total += step * step
    if metric.kind != ARC or total <= 2:
        return cost_of_square(metric, total)
    total = 0.0
    for axis in range(coordinates.shape[1]):
        step = coordinates[a, axis] + coordinates[b, axis]
        total += step * step
    return metric.factor * math.acos(math.sqrt(total) * 0.5)


@kernel(allocates=False)
def _measure(coordinates: NDArray[np.float64], metric: Metric, edges: Edges) -> None:
    for row in range(len(edges.u)):
        edges.weight[row] = 0.0 - distance(coordinates, metric, edges.u[row], edges.v[row])
