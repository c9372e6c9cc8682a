"""What one pass of `reprice` gathers: every edge while they all fit, and otherwise a scan."""

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import renumbered
from pipeline.solver.method import EdgeSink, PassSummary, Task, Vertices
from pipeline.solver.reprice.layout import Limit
from pipeline.solver.reprice.scan import Prices, Scan
from state.edges import Edges


class PassCollector(EdgeSink):
    """Taking edges, or absorbing the summary of a copy that took them, comes to the same.

    A summary without violations has every record.
    """

    ordered = False

    def __init__(self, task: Task, limit: Limit, prices: Prices, seed: int, held: int, whole: bool) -> None:
        """`held` edges of the limit are in use elsewhere. `whole`: try to keep every edge."""
        self._task, self._limit, self._prices, self._seed, self._held = task, limit, prices, seed, held
        self._records = 0
        self._log = [Edges.empty(task.tags)] if whole else None
        self._scan: Scan | None = None

    @property
    def edges_held(self) -> int:
        return self._scan.slots if self._scan else sum(edges.size for edges in self._log or ())

    @property
    def nbytes(self) -> int:
        logged = sum(column.nbytes for edges in self._log or () for column in edges)
        return logged + (self._scan.nbytes if self._scan else 0)

    def take(self, vertices: Vertices, edges: Edges) -> None:
        self._records += edges.size
        if self._log is not None and self._records <= self._limit.of(vertices):
            self._log.append(edges)
        else:
            self._scan_of(vertices).take(edges)

    def absorb(self, vertices: Vertices, summary: PassSummary, numbers: NDArray[np.int32]) -> None:
        if summary.violation is not None:
            self._scan_of(vertices).raise_excess(numbers, summary.violation)
        self._records += summary.records - sum(edges.size for edges in summary.edges)
        for edges in summary.edges:
            self.take(vertices, renumbered(edges, numbers))

    def summary(self, vertices: Vertices) -> PassSummary:
        if self._log is not None:
            log, self._log = self._log, None
            return PassSummary(self._records, log)
        scan, self._scan = self._scan_of(vertices), None
        del self._prices
        return PassSummary(self._records, [scan.kept()], scan.excess.copy())

    def _scan_of(self, vertices: Vertices) -> Scan:
        self._scan = self._scan or Scan(self._task, self._prices, self._seed)
        self._scan.cover(vertices, self._limit.of(vertices) - self._held)
        log, self._log = self._log, None
        while log:
            self._scan.take(log.pop())
        return self._scan
