"""The records that a live solver retains, and the floor prices that stand in for all the others.

Two rules hold at all times, and make a bound and a matching possible without a replay:

1. A live record outside the pool is covered by the floor, and is no heavier than either end's ceiling.
2. It is also no heavier than any retained record of its own pair. So a pair's heaviest retained record
   is its heaviest live one.

A record that can never again be its pair's heaviest, because a heavier one outlasts it, is not live.
Records and ceilings hold gains, and the floor covers worths: see `objective`.
"""

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.bounds import UP
from pipeline.solver.graph import PairSet, among, by_pair, keys_of, renumbered
from pipeline.solver.live import pool_kernel
from pipeline.solver.live.objective import Objective
from pipeline.solver.odd_sets import index_sets, reordered
from state.arrays import Arrays, Frame, flatten, numbers, require_finite, unflatten
from state.edges import Edges
from state.proof import OddSets, PairPrices, Proof

NEVER = -(2**62)  # a time before every record
_AMPLE = 2.0**1020  # headroom that no rise uses up, and two of which do not overflow


class Pool:
    """`records` is sorted by pair, each pair's heaviest first. They are stamped."""

    def __init__(self, floor: NDArray[np.float64], sets: OddSets, tags: int, objective: Objective) -> None:
        self.records, self.objective = Edges.empty(tags), objective
        self._useless = 0.0 - objective.saving  # the gain that is worth nothing; a record has a greater one
        self._floor, self._sets, self._index = floor, sets, index_sets(sets)
        self._ceiling = np.full(len(floor), self._useless)
        self.newest = np.full(len(floor), float(NEVER))  # per vertex: the time of its last record
        self._admitted: list[Edges] = []  # not yet merged
        self._survivors: PairSet | None = None

    @property
    def floor(self) -> Proof:
        """Prices that cover every live record outside the pool."""
        return Proof(self._floor, self._sets, PairPrices.empty())

    @property
    def size(self) -> int:
        """How many records are retained."""
        return self.records.size + sum(part.size for part in self._admitted)

    def extend(self, vertices: int) -> None:
        """Make room for new vertices."""
        if new := vertices - len(self._floor):
            self._floor = np.pad(self._floor, (0, new))
            self._ceiling = np.append(self._ceiling, np.full(new, self._useless))
            self.newest = np.append(self.newest, np.full(new, float(NEVER)))

    def adopt(self, edges: Edges, wanted: PairSet) -> None:
        """Take part of a replay: what the floor leaves uncovered, and every record of the wanted pairs."""
        edges = self._useful(edges)
        self._note_times(edges)
        admit = (edges.weight > self._covers(edges)) | among(edges, *wanted)
        if self._survivors:
            admit |= among(edges, *self._survivors)
        pool_kernel.note_ends(edges, np.where(admit, self._useless, edges.weight), self._ceiling)
        self._admitted.append(edges.take(np.flatnonzero(admit)))

    def flush(self) -> None:
        """Merge what `adopt` has admitted."""
        if self._admitted:
            edges, self._admitted = by_pair(Edges.join(self._admitted)), []
            bars = np.full(edges.size, self._useless)
            if self._survivors:
                bars[among(edges, *self._survivors) & (edges.weight <= self._covers(edges))] = np.inf
            self._merge(edges, bars)

    def note_survivors(self) -> None:
        """After an eviction within a replay.

        The floor may now cover a retained record, and so a heavier one of its pair that is yet to come.
        """
        self._survivors = PairSet.of(keys_of(*self.records[:2]), len(self._floor))

    def end_adoption(self) -> None:
        """The replay has shown every record."""
        self.flush()
        self._survivors = None

    def add(self, edges: Edges, sole: bool) -> None:
        """Take new records. `sole` says that each is the only live one of its pair."""
        edges = by_pair(self._useful(edges))
        self._note_times(edges)
        # A record at least this heavy outweighs whatever else of its pair is outside the pool.
        bars = np.minimum(self._covers(edges), np.minimum(self._ceiling[edges.u], self._ceiling[edges.v]))
        self._merge(edges, np.full(edges.size, self._useless) if sole else bars)

    def drop(self, dead: NDArray[np.bool_]) -> None:
        """Forget records that are no longer live."""
        if dead.any():
            self.records = self.records.take(np.flatnonzero(~dead))

    def clear_vertices(self, dead: NDArray[np.bool_]) -> None:
        """Vertices that have no live record left need no price."""
        self._floor[dead], self._ceiling[dead], self.newest[dead] = 0, self._useless, NEVER
        self._sets.innermost[dead[: len(self._sets.innermost)]] = -1

    def clear_unused(self) -> None:
        """A vertex with no record in the pool, and none outside it, has no live record."""
        unused = self._ceiling == self._useless
        if unused.any():
            unused[self.records.u] = unused[self.records.v] = False
            self.clear_vertices(unused)

    def may_lack(self, u: NDArray[np.int32], v: NDArray[np.int32]) -> NDArray[np.bool_]:
        """Whether each pair may have a live record outside the pool that is worth something."""
        return np.minimum(self._ceiling[u], self._ceiling[v]) > self._useless

    def evict(
        self, leaving: NDArray[np.bool_], headroom: NDArray[np.float64], has_room: NDArray[np.bool_]
    ) -> None:
        """Let the floor stand in for some records, which must be the lightest of their pairs.

        An end without room takes all of the rise, since its price adds nothing to the bound for now.
        """
        edges = self.records.take(np.flatnonzero(leaving))
        worths, free = self.objective.worths(edges), has_room[edges.u] & has_room[edges.v]
        for rows, shares in ((free, headroom), (~free, np.where(has_room, 0, _AMPLE))):
            pool_kernel.raise_to_cover(worths.take(rows), self._floor, self._index, shares)
        pool_kernel.note_ends(edges, edges.weight, self._ceiling)
        self.drop(leaving)

    def heads(self) -> NDArray[np.bool_]:
        """Which records are their pair's heaviest."""
        u, v, _, _ = self.records
        return np.concatenate(([True], (u[1:] != u[:-1]) | (v[1:] != v[:-1])))[: len(u)]

    def uncovered(self) -> Edges:
        """The pairs that the floor does not cover, each weighing what it lacks, rounded up."""
        worths = self.objective.worths(self.records)
        cover = pool_kernel.covers(worths, self._floor, self._index)
        rows = np.flatnonzero((worths.weight > cover) & self.heads())
        edges = worths.take(rows)
        return edges._replace(weight=edges.weight * UP - cover[rows])

    def renumber(self, order: NDArray[np.int32], new: NDArray[np.int32]) -> None:
        """Keep vertex `order[i]` as vertex i. `new` is the reverse; no record has a dropped end."""
        self.records = by_pair(renumbered(self.records, new))
        self._floor, self._ceiling, self.newest = self._floor[order], self._ceiling[order], self.newest[order]
        self._sets = reordered(self._sets, order, len(new))
        self._index = index_sets(self._sets)

    def export(self) -> Arrays:
        """All that `restore` needs."""
        arrays = flatten("records", self.records) | flatten("sets", self._sets)
        return arrays | {"floor": self._floor, "ceiling": self._ceiling, "newest": self.newest}

    @classmethod
    def restore(cls, arrays: Arrays, frame: Frame, objective: Objective) -> "Pool":
        """The pool that `export` described."""
        floor, ceiling, newest = (numbers(arrays, key, frame.size) for key in ("floor", "ceiling", "newest"))
        require_finite("floor", floor, frame)
        require_finite("ceiling", ceiling, frame)
        pool = cls(floor, unflatten("sets", OddSets, arrays, frame), 0, objective)
        pool.records, pool._ceiling, pool.newest = unflatten("records", Edges, arrays, frame), ceiling, newest
        return pool

    def _covers(self, edges: Edges) -> NDArray[np.float64]:
        """The greatest gain that the floor covers, for each edge."""
        return self.objective.gains_within(pool_kernel.covers(edges, self._floor, self._index))

    def _useful(self, edges: Edges) -> Edges:
        useful = edges.weight > self._useless
        return edges if useful.all() else edges.take(np.flatnonzero(useful))

    def _note_times(self, edges: Edges) -> None:
        pool_kernel.note_ends(edges, edges.time.astype(np.float64), self.newest)

    def _merge(self, edges: Edges, bars: NDArray[np.float64]) -> None:
        if edges.size:
            merged = Edges.blank(self.records.size + edges.size, edges.tags.shape[1])
            refused = np.zeros(edges.size, np.bool_)
            self.records = merged.take(slice(pool_kernel.merge(self.records, edges, bars, merged, refused)))
            pool_kernel.note_ends(edges, np.where(refused, edges.weight, self._useless), self._ceiling)
