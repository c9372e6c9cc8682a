"""The uses of pairs that are fixed: required by the problem, locked by the log, or held by the result."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumers.errors import VerificationError
from consumers.ids import canonical_id
from pipeline.problem import Problem
from pipeline.reading.capacities import Vertex
from pipeline.reading.pair_lists import PairLists
from pipeline.results.certificate import Certificate
from pipeline.results.columns import strings
from pipeline.verify.index import Rows
from pipeline.verify.pairs import HeaviestRecords, pair_keys, repeated_rows
from pipeline.verify.vertices import Vertices, show

Ends = tuple[int | str, int | str]


def granted_locks(
    locks: Sequence[Ends], problem: Problem, listed: Mapping[Vertex, int], lists: PairLists
) -> list[Ends]:
    """Those that find room, the earliest first. It goes by id, since a refused one may name no vertex."""

    def ends(pair: Ends) -> frozenset[Vertex]:
        return frozenset(zip((0, int(problem.bipartite)), map(canonical_id, pair), strict=True))

    if not locks:
        return []
    required, forbidden = set(map(ends, lists.required)), set(map(ends, lists.forbidden))
    load, granted = Counter(vertex for pair in required for vertex in pair), []
    usual = problem.capacity_left, problem.capacity_right
    for lock in locks:
        pair = ends(lock)
        if pair not in required:
            full = any(load[vertex] >= listed.get(vertex, usual[vertex[0]]) for vertex in pair)
            if full or len(pair) < 2 or pair in forbidden:
                continue
            load.update(pair)
        granted.append(lock)
    return granted


def find_pairs(pairs: Sequence[Ends], vertices: Vertices) -> tuple[Rows, Rows]:
    """The vertices of pairs that are given by id, or -1."""
    u, v = (vertices.find_spelled(strings([str(pair[end]) for pair in pairs]), end) for end in (0, 1))
    return u, v


class FixedPairs:
    """Each array has a row for each distinct pair. A pair's lock and its requirement share one use."""

    def __init__(
        self, required: Sequence[Ends], locks: Sequence[Ends], certificate: Certificate, vertices: Vertices
    ) -> None:
        held, self._vertices = certificate.held, vertices
        kinds: list[tuple[NDArray[Any], NDArray[Any]]]
        kinds = [self._found(required, "required"), self._found(locks, "locked"), (held.u, held.v)]
        keys = [pair_keys(*ends) for ends in kinds]
        side = vertices.names.side
        apart = side[held.u] != side[held.v] if vertices.bipartite else held.u != held.v
        for row in (*np.flatnonzero(~apart | (held.times < 1)), *repeated_rows(keys[2]))[:1]:
            pair = vertices.show(held.u[row], held.v[row])
            raise VerificationError(f"the certificate holds {pair} twice or never, or it cannot be a pair")
        claimed = certificate.locked
        for row in np.flatnonzero(~np.isin(pair_keys(claimed.u, claimed.v), keys[1]))[:1]:
            pair = vertices.show(claimed.u[row], claimed.v[row])
            raise VerificationError(f"the certificate calls the pair {pair} locked, but the log does not")

        _, first = np.unique(np.concatenate(keys), return_index=True)
        first.sort()
        self.u, self.v = (np.concatenate(ends)[first] for ends in zip(*kinds, strict=True))
        self.keys = pair_keys(self.u, self.v)
        self.watched = HeaviestRecords(self.keys)
        self.required, self.locked = np.isin(self.keys, keys[0]), np.isin(self.keys, keys[1])
        self.held = np.zeros(len(first), np.int64)
        self.held[self.watched.index.find(keys[2])] = np.minimum(held.times, 2**62)
        self.uses = self.held + (self.required | self.locked)

    def load(self, capacity: NDArray[np.int64]) -> NDArray[np.int64]:
        """By vertex: its fixed uses. Only required pairs may exceed a capacity."""
        ends, uses = np.concatenate([self.u, self.v]), np.tile(self.uses, 2)
        load = np.zeros(len(capacity), np.int64)
        np.add.at(load, ends, uses)
        full = (load > capacity) | (np.bincount(ends, uses, len(capacity)) >= 2**62)
        for row in np.flatnonzero((self.held > 0) & (full[self.u] | full[self.v]))[:1]:
            raise VerificationError(f"{self.show(row)} has no room at one of its ends")
        return load

    def uses_of(self, pairs: NDArray[np.int64]) -> NDArray[np.int64]:
        """How many uses of each of some pairs are fixed."""
        return self.spread(self.uses, pairs)

    def spread(
        self, values: NDArray[np.int64] | NDArray[np.bool_], pairs: NDArray[np.int64]
    ) -> NDArray[np.int64]:
        """The value of each of some pairs; 0 for one that is not fixed."""
        return np.append(values, 0)[self.watched.index.find(pairs)]

    def show(self, row: int | np.integer) -> str:
        """A pair, for a message."""
        kind = "required" if self.required[row] else "held" if self.held[row] else "locked"
        return f"the {kind} pair {self._vertices.show(self.u[row], self.v[row])}"

    def _found(self, pairs: Sequence[Ends], kind: str) -> tuple[Rows, Rows]:
        u, v = find_pairs(pairs, self._vertices)
        for row in np.flatnonzero((u < 0) | (v < 0))[:1]:
            pair = ", ".join(map(show, pairs[row]))
            raise VerificationError(f"the {kind} pair ({pair}) has an id that is not a vertex of this result")
        return u, v
