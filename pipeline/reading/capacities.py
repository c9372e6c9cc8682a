"""Gives each vertex its capacity and minimum: those of its side, unless a file or table lists it."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.errors import InputError
from consumers.ids import canonical_id
from pipeline.problem import IN_MEMORY, Problem
from pipeline.requests import SolveRequest
from state.names import Names

if TYPE_CHECKING:
    from consumers.decode.capacities import CapacityRow, CapacityTable

Vertex = tuple[int, int | str]  # side and canonical id

_ONLY_BIPARTITE = (
    "are supported only on bipartite graphs, not on a general graph: "
    "pass --bipartite if the two id columns are separate sets"
)
_ONLY_TWO_SIDES = "need two sides, and these rows pair with each other: give a second table, or --split"


class Limits(NamedTuple):
    """By vertex: the most and the fewest pairs that it may be in, and how many are required by name."""

    capacity: NDArray[np.int64]
    minimum: NDArray[np.int64]
    required: NDArray[np.int64]


def read_capacities(problem: Problem, given: "Path | CapacityTable | None" = None) -> "VertexCapacities":
    """The problem's capacities. Those that it lists by vertex are in its file, unless they are `given`."""
    rows: dict[Vertex, CapacityRow] = {}
    warnings: list[str] = []
    for row in _rows_of(given or Path(problem.capacities), warnings) if problem.capacities else ():
        for side in (0, 1) if row.side is None else (row.side,):
            earlier = rows.setdefault((side, row.id), row)
            for what in ("capacity", "minimum"):
                if getattr(earlier, what) != getattr(row, what):
                    raise InputError(
                        f"{row.place}: {row.id!r} has {what} {getattr(row, what)}, but "
                        f"{getattr(earlier, what)} at {earlier.place}; keep one, or give each its side"
                    )
    capacities = VertexCapacities(problem, rows, warnings)
    if not problem.bipartite:
        _require_single_pairs(problem, capacities)
    return capacities


def with_listed_minimums(request: SolveRequest) -> SolveRequest:
    """With its file of capacities read, since minimums bear on how the log is read."""
    if not request.problem.capacities:
        return request
    from consumers.decode.capacities import CapacityTable

    warnings: list[str] = []
    rows = list(_rows_of(request.capacities or Path(request.problem.capacities), warnings))
    problem = replace(request.problem, listed_minimums=any(row.minimum is not None for row in rows))
    return replace(request, problem=problem, capacities=CapacityTable(rows, warnings))


def _require_single_pairs(problem: Problem, capacities: "VertexCapacities") -> None:
    """In a general graph, a file of capacities may serve only to list minimums."""
    fault = _ONLY_TWO_SIDES if problem.points else _ONLY_BIPARTITE
    stated = {problem.capacity_left, problem.capacity_right, problem.edge_capacity}
    if stated.union(capacities.by_vertex().values()) != {1} or (
        problem.capacities and not capacities.lists_minimums
    ):
        raise InputError(f"capacities {fault}")
    if max(problem.minimum_left, *capacities.by_vertex("minimum").values(), 0) > 1:
        raise InputError(f"minimums above 1 {fault}")
    if problem.minimum_left != problem.minimum_right or capacities.has_sides:
        raise InputError(f"minimums by side {fault}")


def _rows_of(source: "Path | CapacityTable", warnings: list[str]) -> Iterable["CapacityRow"]:
    if isinstance(source, Path):
        from consumers.files.capacities import read_rows

        return read_rows(source, warnings.append)
    warnings.extend(source.warnings)
    return source.rows


class VertexCapacities:
    """A row without a side is listed under both."""

    def __init__(self, problem: Problem, rows: dict[Vertex, "CapacityRow"], warnings: list[str]) -> None:
        self._by_side = np.array(
            [[problem.capacity_left, problem.capacity_right], [problem.minimum_left, problem.minimum_right]]
        )
        self._rows, self.warnings = rows, warnings
        self.in_memory = problem.capacities == IN_MEMORY
        self.has_sides = any(row.side == 1 for row in rows.values())
        self.lists_minimums = bool(self.by_vertex("minimum"))
        self.digest = None  # of what the rows say, in whatever form they came
        if problem.capacities:
            said = sorted(f"{vertex!r} {capacity}" for vertex, capacity in self.by_vertex().items())
            said += sorted(
                f"{vertex!r} at least {least}" for vertex, least in self.by_vertex("minimum").items()
            )
            self.digest = "the file with digest " + hashlib.sha256("\n".join(said).encode()).hexdigest()[:16]

    def by_vertex(self, what: str = "capacity") -> dict[Vertex, int]:
        """The listed capacities, or minimums."""
        listed = ((vertex, getattr(row, what)) for vertex, row in self._rows.items())
        return {vertex: amount for vertex, amount in listed if amount is not None}

    def sideless(self) -> set[str]:
        """The ids, as spelled, that are listed without a side, and so stand for a vertex on either."""
        sided = {row.id for row in self._rows.values() if row.side is not None}
        return {str(name) for _, name in self._rows if name not in sided}

    def limits(self, names: Names, start: int = 0) -> Limits:
        """Of the vertices from a number on, before any pair is required."""
        capacity, minimum = (by_side.astype(np.int64)[names.side[start:]] for by_side in self._by_side)
        for vertex, row in self._listed(names, start):
            for column, amount in ((capacity, row.capacity), (minimum, row.minimum)):
                if amount is not None:
                    column[vertex - start] = amount
        return Limits(capacity, minimum, np.zeros_like(capacity))

    def absent(self, names: Names) -> set[Vertex]:
        """The listed ids that are not among these vertices. Refuses an ambiguous one that is.

        One without a side is put on the side with the lesser minimum, or else on the left.
        """
        found: set[tuple[int | None, int | str]] = set()
        for _, row in self._listed(names, 0):
            if (row.side, row.id) in found:
                raise InputError(
                    f"{row.place}: the id {row.id!r} is on both sides of the log; "
                    "add a side column that says left or right"
                    + ", or give {'left': ..., 'right': ...}"
                    * self.in_memory
                )
            found.add((row.side, row.id))
        missing = {(row.side, row.id) for row in self._rows.values()} - found
        usual = int(self._by_side[1].argmin())
        return {(usual if side is None else side, name) for side, name in missing}

    def _listed(self, names: Names, start: int) -> list[tuple[int, "CapacityRow"]]:
        if not self._rows:
            return []
        sides = enumerate(names.side[start:].tolist(), start)
        rows = ((vertex, self._rows.get((side, canonical_id(names.id_of(vertex))))) for vertex, side in sides)
        return [(vertex, row) for vertex, row in rows if row is not None]
