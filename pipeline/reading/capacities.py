"""Gives each vertex its capacity: that of its side, unless a file or table of capacities lists it."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from consumers.errors import InputError
from consumers.ids import canonical_id
from pipeline.problem import IN_MEMORY, Problem
from state.names import Names

if TYPE_CHECKING:
    from consumers.decode.capacities import CapacityRow, CapacityTable

Vertex = tuple[int, int | str]  # side and canonical id


def read_capacities(problem: Problem, given: "Path | CapacityTable | None" = None) -> "VertexCapacities":
    """The problem's capacities. Those that it lists by vertex are in its file, unless they are `given`."""
    if not problem.bipartite and (problem.capacitated or problem.edge_capacity != 1):
        raise InputError(
            "capacities are supported only on bipartite graphs, not on a general graph: "
            "pass --bipartite if the two id columns are separate sets"
        )
    if not problem.capacities:
        return VertexCapacities(problem, {}, [])
    rows: dict[Vertex, CapacityRow] = {}
    warnings: list[str] = []
    for row in _rows_of(given or Path(problem.capacities), warnings):
        for side in (0, 1) if row.side is None else (row.side,):
            earlier = rows.setdefault((side, row.id), row)
            if earlier.capacity != row.capacity:
                raise InputError(
                    f"{row.place}: {row.id!r} has capacity {row.capacity}, "
                    f"but {earlier.capacity} at {earlier.place}; keep one, or give each its side"
                )
    return VertexCapacities(problem, rows, warnings)


def _rows_of(source: "Path | CapacityTable", warnings: list[str]) -> Iterable["CapacityRow"]:
    if isinstance(source, Path):
        from consumers.files.capacities import read_rows

        return read_rows(source, warnings.append)
    warnings.extend(source.warnings)
    return source.rows


class VertexCapacities:
    """Called with each run of new vertices. A row without a side is listed under both."""

    def __init__(self, problem: Problem, rows: dict[Vertex, "CapacityRow"], warnings: list[str]) -> None:
        self._by_side = np.array([problem.capacity_left, problem.capacity_right], np.int64)
        self._rows, self.warnings = rows, warnings
        self.in_memory = problem.capacities == IN_MEMORY
        self.digest = None  # of what the rows say, in whatever form they came
        if problem.capacities:
            said = sorted(f"{vertex!r} {capacity}" for vertex, capacity in self.by_vertex().items())
            self.digest = "the file with digest " + hashlib.sha256("\n".join(said).encode()).hexdigest()[:16]

    def by_vertex(self) -> dict[Vertex, int]:
        """The listed capacities."""
        return {vertex: row.capacity for vertex, row in self._rows.items()}

    def __call__(self, names: Names, start: int) -> NDArray[np.int64]:
        capacity = self._by_side[names.side[start:]]
        for vertex, row in self._listed(names, start):
            capacity[vertex - start] = row.capacity
        return capacity

    def count_unknown(self, names: Names) -> int:
        """How many listed ids are not among these vertices. Refuses an ambiguous one."""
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
        return len({(row.side, row.id) for row in self._rows.values()} - found)

    def _listed(self, names: Names, start: int) -> list[tuple[int, "CapacityRow"]]:
        if not self._rows:
            return []
        sides = enumerate(names.side[start:].tolist(), start)
        rows = ((vertex, self._rows.get((side, canonical_id(names.id_of(vertex))))) for vertex, side in sides)
        return [(vertex, row) for vertex, row in rows if row is not None]
