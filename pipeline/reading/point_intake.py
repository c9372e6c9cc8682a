"""Turns the rows of tables into numbered vertices, and the graph on them that a method may search."""

import math

import numpy as np
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.decode.cells import shown
from consumers.errors import InputError
from consumers.ids import Ids
from consumers.points.options import FUNCTION
from consumers.points.points import EARTH_RADIUS, Points
from pipeline.reading.intake import Intake
from pipeline.reading.pair_lists import Pair
from pipeline.reading.weights import WeightFacts
from pipeline.solver.points.graph import PointGraph
from pipeline.solver.points.space import ARC, LENGTH, MANHATTAN, NO_GROUP, SQUARE, Metric, Space
from pipeline.solver.points.tree import tree_order
from state.arrays import require
from state.edges import Edges

_METRICS = {
    "euclidean": Metric(LENGTH),
    "mahalanobis": Metric(LENGTH),
    "sqeuclidean": Metric(SQUARE),
    "cosine": Metric(SQUARE, 0.5),
    "manhattan": Metric(MANHATTAN),
    "haversine": Metric(ARC, 2 * EARTH_RADIUS),
    FUNCTION: Metric(LENGTH),  # never used
}
_SYMMETRY_ROWS, _ASYMMETRY = (
    256,
    1e-6,
)  # how many rows are tried both ways, and the share by which they may differ


class PlacedRows:
    """Vertices are numbered so that near points have near numbers. `rows` has each one's row, or -1."""

    def __init__(self, points: Points, intake: Intake) -> None:
        """The intake is new, or restored from a run on the same points."""
        self._points, self._intake, self._problem = points, intake, intake.rules.problem
        assert self._problem.points
        self._metric = self._problem.points.metric
        fresh = intake.learning
        self.rows = self._rows()
        if fresh:
            self._require_symmetry()
            self._read_required()
            intake.settle()
            self.rows = self._rows()
            order = tree_order(self._space())
            intake.renumber(order)
            self.rows = self.rows[order]
        space = self._space()
        require(
            (np.diff(space.side.astype(np.int64) << 32 | space.group + 1) >= 0).all(),
            "names",
            "is out of order",
        )
        limit = math.inf if self._problem.max_cost is None else self._problem.max_cost
        self.graph = PointGraph(space, limit, self._skipped(), self._block if points.costs else None)
        if fresh and not points.costs:
            intake.learn(self._gains(space))

    def _rows(self) -> NDArray[np.int64]:
        vertices = np.concatenate([self._intake.name(ids, side) for side, ids in enumerate(self._points.ids)])
        require((vertices >= 0).all(), "names", "lacks a row of the tables")
        rows = np.full(self._intake.table.size, -1)
        rows[vertices] = np.arange(len(vertices))
        return rows

    def _space(self) -> Space:
        """A vertex that has no row, or no capacity left, has no partner."""
        points, vertices = self._points, self._intake.vertices
        group = np.where((self.rows >= 0) & (vertices.capacity > 0), points.group[self.rows], NO_GROUP)
        coordinates = np.empty((len(group), 0)) if points.costs else points.coordinates[self.rows]
        return Space(
            coordinates, group.astype(np.int32), vertices.side, _METRICS[self._metric], points.bipartite
        )

    def _vertices_of(self, pairs: list[Pair]) -> Edges:
        """Those of the pairs whose ends are both rows."""
        sides = (0, int(self._points.bipartite))
        u, v = (
            self._intake.table.number(Ids.of([pair[end] for pair in pairs]).column, sides[end], False)
            for end in (0, 1)
        )
        return Edges.of(u, v, np.zeros(len(u))).take(np.minimum(u, v) >= 0)

    def _skipped(self) -> Edges:
        rules = self._intake.rules
        return self._vertices_of(
            [*rules.forbidden, *(rules.required if self._problem.edge_capacity == 1 else ())]
        )

    def _read_required(self) -> None:
        """Show the intake the required pairs that are edges. It refuses the others."""
        pairs, points, names = (
            self._vertices_of(list(self._intake.rules.required)),
            self._points,
            self._intake.table.names,
        )
        pairs = pairs.take(points.group[self.rows[pairs.u]] == points.group[self.rows[pairs.v]])
        if not pairs.size:
            return
        u, v = (Ids.of([str(names.id_of(vertex)) for vertex in ends]) for ends in pairs[:2])
        self._intake.edges(Batch(u, v, self.costs_of(pairs), 0))

    def costs_of(self, pairs: Edges) -> NDArray[np.float64]:
        """By the metric or the function, whether or not the pairs are allowed."""
        if not self._points.costs:
            return 0.0 - self._space().edges(pairs.u, pairs.v).weight
        ends = zip(pairs.u, pairs.v, strict=True)
        return np.array([self._block(range(u, u + 1), range(v, v + 1)).item() for u, v in ends])

    def _block(self, own: range, far: range) -> NDArray[np.float64]:
        """In one set, the cost of a pair is the one that has its earlier row first."""
        costs, first, second = (
            self._points.costs,
            self.rows[own.start : own.stop],
            self.rows[far.start : far.stop],
        )
        assert costs
        if first.max() < second.min():
            return costs(first, second)
        return np.where(first[:, None] < second, costs(first, second), costs(second, first).T)

    def _require_symmetry(self) -> None:
        points = self._points
        if points.bipartite or not points.costs:
            return
        rows = np.arange(0, len(points.group), 1 + len(points.group) // _SYMMETRY_ROWS)
        matrix = points.costs(rows, rows)
        allowance = (
            _ASYMMETRY * np.median(np.abs(matrix[np.isfinite(matrix)])) if np.isfinite(matrix).any() else 0
        )
        for at in np.argwhere(~np.isclose(matrix, matrix.T, _ASYMMETRY, allowance))[:1]:
            u, v = map(shown, points.ids[0].take(rows[at]).to_list())
            raise InputError(
                f"the cost of {u} with {v} is {matrix[*at]:g}, and the other way round {matrix.T[*at]:g}: "
                "a function that pairs the rows of one table must be symmetric"
            )

    def _gains(self, space: Space) -> WeightFacts:
        """Sums of whole numbers, or of their squares, are whole."""
        places = self._points.coordinates
        whole = self._metric in ("manhattan", "sqeuclidean") and bool((places == np.rint(places)).all())
        dearest = space._replace(coordinates=places, group=self._points.group).diameter()
        return WeightFacts(-dearest, 0.0, 0, 1) if whole else WeightFacts.within(-dearest, 0.0)
