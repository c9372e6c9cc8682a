"""Finds the live edges of locked and held pairs: in the pool, or else in the history."""

import numpy as np
from numpy.typing import NDArray

from consumers.history import History
from pipeline.service.live_intake import LiveIntake
from pipeline.solver.graph import PairSet, among, distinct, keys_of, rows_of
from pipeline.solver.live.pool import Pool
from state.edges import STAMP_COLUMNS, Edges, Matching


class ClaimedEdges:
    """Remembers what the history said of a pair until a change touches it, since asking may take a scan."""

    def __init__(self, tags: int) -> None:
        self._asked = np.empty(0, np.int64)  # the keys of pairs
        self._found = Edges.empty(tags)  # the record that counts, of those that have one

    def __bool__(self) -> bool:
        return bool(len(self._asked))

    def forget_pairs(self, u: NDArray[np.int32], v: NDArray[np.int32]) -> None:
        """These have new records."""
        self._keep(~np.isin(self._asked, keys_of(u, v)))

    def forget_vertices(self, vertices: NDArray[np.int32]) -> None:
        """Some of their records have died."""
        u, v, _, _ = self._found
        self.forget_pairs(*self._found.take(np.isin(u, vertices) | np.isin(v, vertices))[:2])

    def expire(self, cutoff: int) -> None:
        """Records from before this time are dead."""
        self.forget_pairs(*self._found.take(self._found.time < cutoff)[:2])

    def renumber(self, numbers: NDArray[np.int32]) -> None:
        """Vertex i is now `numbers[i]`, or is gone if that is -1."""
        self._keep(np.minimum(numbers[self._asked >> 32], numbers[self._asked & 0xFFFFFFFF]) >= 0)
        self._asked = keys_of(numbers[self._asked >> 32], numbers[self._asked & 0xFFFFFFFF])
        self._found = self._found._replace(u=numbers[self._found.u], v=numbers[self._found.v])

    def live(self, claimed: Matching, pool: Pool, intake: LiveIntake, history: History) -> Edges:
        """The record that counts of each claimed pair that has an allowed one, sorted.

        The pool and the intake have been given all of the history's changes.
        """
        (u, v, _, _), size = claimed.edges, intake.table.size
        rows = rows_of(pool.records, u, v)
        retained, doubtful = pool.records.take(rows[rows >= 0]), rows < 0
        if retained.tags.shape[1] > STAMP_COLUMNS:  # an equal record with more capacity may be outside
            doubtful[rows >= 0] = retained.capacity < claimed.count[rows >= 0]
        if intake.gains.least > -pool.objective.saving:  # the pool ignores edges that are worth nothing
            doubtful &= pool.may_lack(u, v)
        keys = keys_of(u[doubtful], v[doubtful])
        self._keep(np.isin(self._asked, keys))
        if len(new := keys[~np.isin(keys, self._asked)]):
            wanted, found = PairSet.of(new, size), [self._found]
            for batch in history.records_between(intake.table.names, new >> 32, new & 0xFFFFFFFF):
                edges = intake.allowed(batch)
                found.append(edges.take(among(edges, *wanted)))
            self._asked, self._found = keys, distinct(found, size)
        return distinct([retained, self._found], size) if self._found.size else retained

    def _keep(self, kept: NDArray[np.bool_]) -> None:
        if not kept.all():
            self._asked = self._asked[kept]
            self._found = self._found.take(np.isin(keys_of(*self._found[:2]), self._asked))
