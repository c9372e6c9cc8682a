"""What one pass of `reprice` gathers: every edge while they all fit, and otherwise a scan."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import renumbered
from pipeline.solver.method import EdgeSink, PassSummary, Task, Vertices
from pipeline.solver.reprice import layout
from pipeline.solver.reprice.layout import Limit
from pipeline.solver.reprice.scan import Scan
from state.edges import Edges
from state.proof import Prices

_HOPELESS = 2  # times the limit that it is heading for: a log that is heading for this is not kept whole


class PassCollector(EdgeSink):
    """Taking edges, or absorbing the summary of a copy that took them, comes to the same.

    A summary without violations has every record.
    """

    ordered = False

    def __init__(self, task: Task, limit: Limit, prices: Prices, seed: int, core: int, whole: bool) -> None:
        """`core` edges of the limit are in use elsewhere. `whole`: try to retain every edge."""
        self._task, self._limit, self._prices, self._seed = task, limit, prices, seed
        self._room = partial(limit.of, in_use=core)
        self._log = [Edges.empty(task.tags)] if whole else []  # empty once the scan has taken over
        self._logged = 0
        self._share_read: Callable[[], float] | None = None
        self._limits: list[tuple[int, int]] = []  # after each batch of the log: its edges, and the limit
        self._scan: Scan | None = None  # made late, so that a blank collector is small to send

    @property
    def edges_held(self) -> int:
        return self._scan.edges_held if self._scan else self._logged

    @property
    def nbytes(self) -> int:
        logged = sum(column.nbytes for edges in self._log for column in edges)
        return logged + (self._scan.nbytes if self._scan else 0)

    def expect(self, share_read: Callable[[], float]) -> None:
        """Only the first pass guesses. A later one that keeps the log whole knows that it fits."""
        self._share_read = share_read if self._seed == 0 else None

    def take(self, vertices: Vertices, edges: Edges) -> None:
        if self._log and self._logged + edges.size <= self._limit.of(vertices) and not self._hopeless():
            self._log.append(edges)
            self._logged += edges.size
            self._limits.append((self._logged, self._limit.of(vertices)))
        else:
            self._scan_of(vertices).take(vertices, edges)

    def absorb(self, vertices: Vertices, summary: PassSummary, numbers: NDArray[np.int32]) -> None:
        if summary.violation is not None:
            self._scan_of(vertices).absorb(vertices, summary, numbers)
        else:
            for edges in summary.edges:
                self.take(vertices, renumbered(edges, numbers))

    def summary(self, vertices: Vertices) -> PassSummary:
        log = PassSummary(self._logged, self._log)
        found = log if self._log else self._scan_of(vertices).summary(vertices)
        self._log, self._logged, self._scan, self._prices = [], 0, None, Prices.of()
        return found

    def _hopeless(self) -> bool:
        """Whether the log will be far too long, even if vertices go on appearing as they lately have.

        Giving up early spares the memory. If that was wrong, the second pass keeps the log whole.
        """
        if self._logged <= layout.LEAST_DEFAULT or self._task.max_edges or not self._share_read:
            return False
        (then, earlier), (now, limit) = self._limits[len(self._limits) * 3 // 4 - 1], self._limits[-1]
        records = now / (self._share_read() or 1.0)
        return now > then and records > _HOPELESS * (
            limit + (limit - earlier) / (now - then) * (records - now)
        )

    def _scan_of(self, vertices: Vertices) -> Scan:
        self._scan = self._scan or Scan(self._task, self._prices, self._room, self._seed)
        self._limits.clear()
        while self._log:
            self._scan.take(vertices, self._log.pop())
        return self._scan
