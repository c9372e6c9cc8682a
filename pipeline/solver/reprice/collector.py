"""What one pass of `reprice` gathers: every edge while they all fit, and otherwise a scan."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import renumbered
from pipeline.solver.method import Task, Vertices
from pipeline.solver.reprice.layout import Limit
from pipeline.solver.reprice.scan import Prices, Scan
from state.edges import Edges


class Crop(NamedTuple):
    """All that a pass needs to know of some of its edges. Its size follows the vertices."""

    records: int
    edges: list[Edges]
    excess: NDArray[np.float64] | None  # by vertex; None if `edges` has every record


class Harvest:
    """Taking edges, or absorbing the crop of another harvest that took them, comes to the same."""

    def __init__(self, task: Task, limit: Limit, prices: Prices, seed: int, held: int, whole: bool) -> None:
        """`held` edges of the limit are in use elsewhere. `whole`: try to keep every edge."""
        self._task, self._limit, self._prices, self._seed, self._held = task, limit, prices, seed, held
        self._records = 0
        self._log = [Edges.empty(task.tags)] if whole else None
        self._scan: Scan | None = None

    @property
    def edges_held(self) -> int:
        """How many edges are in memory, or have room set aside."""
        return self._scan.slots if self._scan else sum(edges.size for edges in self._log or ())

    @property
    def nbytes(self) -> int:
        """The memory that the harvest holds."""
        logged = sum(column.nbytes for edges in self._log or () for column in edges)
        return logged + (self._scan.nbytes if self._scan else 0)

    def take(self, vertices: Vertices, edges: Edges) -> None:
        """Gather one batch. `vertices` are all those so far."""
        self._records += edges.size
        if self._log is not None and self._records <= self._limit.of(vertices):
            self._log.append(edges)
        else:
            self._scan_of(vertices).take(edges)

    def absorb(self, vertices: Vertices, crop: Crop, numbers: NDArray[np.int32]) -> None:
        """Gather another harvest's crop, whose vertex i is `numbers[i]` here."""
        if crop.excess is not None:
            self._scan_of(vertices).raise_excess(numbers, crop.excess)
        self._records += crop.records - sum(edges.size for edges in crop.edges)
        for edges in crop.edges:
            self.take(vertices, renumbered(edges, numbers))

    def crop(self, vertices: Vertices) -> Crop:
        """What was gathered."""
        if self._log is not None:
            return Crop(self._records, self._log, None)
        scan = self._scan_of(vertices)
        return Crop(self._records, [scan.kept()], scan.excess.copy())

    def _scan_of(self, vertices: Vertices) -> Scan:
        self._scan = self._scan or Scan(self._task, self._prices, self._seed)
        self._scan.cover(vertices, self._limit.of(vertices) - self._held)
        log, self._log = self._log, None
        while log:
            self._scan.take(log.pop())
        return self._scan
