"""Bipartite b-matching by Algorithm 9: Theorem 25, and Corollary 27 when pairs have no capacity."""

import math

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import bounds
from pipeline.solver.graph import greedy, pair_order, rows_of
from pipeline.solver.method import Task, Vertices
from pipeline.solver.mwu import capacities_kernel as kernel
from pipeline.solver.mwu.capacities_kernel import Findings, Pairs, Question
from pipeline.solver.mwu.driver import MultiplicativeWeights
from pipeline.solver.mwu.oracle import Floats, Oracle, Rates, Witness
from state.arrays import Arrays, flatten, grown, numbers, unflatten
from state.edges import UNLIMITED, Edges, Matching
from state.proof import OddSets, Prices, Proof

_CHUNK = 1024  # edges for which spare rows are set aside at once


class CapacitatedDescending(MultiplicativeWeights):
    """Algorithm 4 with Algorithm 9 as its oracle."""

    def make_oracle(self, log_weights: Floats) -> Oracle:
        records, heaviest = self.progress.records, self.progress.opening_weight
        return CapacityOracle(self.task, self.vertices, log_weights, records, heaviest)


class CapacityOracle(Oracle):
    """One constraint for each vertex and, unless pairs are unlimited, one for each of `records` edges.

    The pairs that were never in a witness all have the same weight, so only the others are stored.
    A proof can price only a stored pair: a whole pass has shown which of its records counts.
    Elsewhere it raises one end, which costs about the same as the shared price unless both ends are
    ample. Such a pair is in every optimum, and is stored too.
    """

    deltas_in_epsilon = 36

    def __init__(
        self, task: Task, vertices: Vertices, log_weights: Floats, records: int, heaviest: float
    ) -> None:
        super().__init__(task, vertices, log_weights)
        self._limited_pairs = 0 if task.edge_capacity == UNLIMITED else records
        self._heaviest = heaviest  # no edge weighs more
        self.stored = Edges.empty(task.tags)  # sorted
        self.stored_log_weights = np.empty(0)
        self.shared_log_weight = 0.0
        self._ample = np.zeros(vertices.size, np.bool_)
        self._size = 0  # rows in use in this pass's `Pairs`

    @property
    def spread(self) -> float:
        return math.log(self.vertices.size + self._limited_pairs)

    @property
    def edges_held(self) -> int:
        return max(self._size, self.stored.size)

    def begin(self, alpha: float, delta: float) -> None:
        self._alpha, self._delta = alpha, delta
        size, capacity = self.vertices.size, self.vertices.capacity
        unstored = self._limited_pairs - self.stored.size
        shared = self.shared_log_weight if unstored > 0 else -np.inf
        logs = np.concatenate([self.log_weights, self.stored_log_weights, [shared]])
        shares = np.exp(logs - logs.max())
        shares *= alpha / (shares[:-1].sum() + shares[-1] * unstored)
        # The tiers reach down to delta * alpha / B. Those above every edge take no room.
        skipped = kernel.tier_of(self._heaviest, alpha)
        tiers = max(math.ceil(math.log2(capacity.sum(dtype=np.float64) / delta)) - skipped, 0)
        self.question = Question(
            price=shares[:size] / np.maximum(capacity, 1),
            capacity=capacity,
            ample=self._ample,
            stored_z=shares[size:-1],
            shared_z=float(shares[-1]),
            edge_capacity=self.task.edge_capacity or 0,
            ceiling=math.ldexp(alpha, -skipped),
        )
        load = np.zeros((size, tiers), np.int64)
        self._found = Findings(load, np.zeros(size), np.full(size, -np.inf), np.zeros(size))
        self._size = self.stored.size
        unused = np.zeros(self._size, np.int64), np.zeros(self._size, np.int32), np.empty(0, np.int32)
        self._pairs = _with_spare_rows(Pairs(self.stored, *unused), self._size)

    def scan(self, edges: Edges, weights: Floats) -> None:
        for start in range(0, edges.size, _CHUNK):
            if self._pairs.edges.size < self._size + _CHUNK:
                self._pairs = _with_spare_rows(self._pairs, self._size)
            chunk = edges.take(slice(start, start + _CHUNK))
            self._size = kernel.match_tiers(chunk, self.question, self._pairs, self._size, self._found)

    def picked(self) -> Matching:
        """The paper's S with its multiplicities, unsorted."""
        rows = np.flatnonzero(self._pairs.used)
        return Matching(self._pairs.edges.take(rows), self._pairs.used[rows])

    def prove(self, below: float) -> tuple[Proof, float]:
        price, violation, lift = self.question.price, self._found.violation, self._found.lift
        prices = Prices(price, OddSets.empty(), self._pairs.edges.take(slice(len(self.question.stored_z))))
        lifted = prices._replace(vertex=np.nextafter(price + lift, np.inf)), np.zeros_like(violation)
        proofs = [bounds.prove(self.task, self.vertices, *offer) for offer in ((prices, violation), lifted)]
        return min(proofs, key=lambda proof: proof[1])

    def witness(self) -> Witness | None:
        """Also stores the pairs of S', or on failure those of S, which line 7 gives a price."""
        edges, used = picked = self.picked()
        if self._fails(picked):
            self._store(self._pairs.used > 0)
            return None
        # Lines 10 to 19: the multiplicities d' of S', heaviest edge first.
        order, kept = np.argsort(-edges.weight, kind="stable"), np.empty_like(used)
        kept[order] = greedy(edges.u[order], edges.v[order], used[order], self.vertices.capacity.copy())
        chosen = self._pairs.used > 0
        chosen[np.flatnonzero(chosen)] = kept > 0
        self._store(chosen)
        edges, kept = edges.take(kept > 0), kept[kept > 0]
        order = pair_order(edges)
        return Witness(edges.take(order), kept[order] * (self._alpha / (edges.weight * kept).sum()))

    def update(self, witness: Witness, rates: Rates) -> None:
        super().update(witness, rates)
        if self._limited_pairs:
            edges, load = witness.edges, np.zeros(self.stored.size)
            load[rows_of(self.stored, edges.u, edges.v)] = witness.amount / self.task.pair_capacity(edges)
            self.stored_log_weights = self.stored_log_weights + rates.change(load)
            self.shared_log_weight -= rates.down

    def export(self) -> Arrays:
        weights = np.append(self.stored_log_weights, self.shared_log_weight)
        own = {"pair_log_weights": weights, "ample": self._ample}
        return super().export() | flatten("stored", self.stored) | own

    def check(self, arrays: Arrays) -> None:
        super().check(arrays)
        stored = unflatten("stored", Edges, arrays, self.task.frame(self.vertices))
        numbers(arrays, "pair_log_weights", stored.size + 1)
        numbers(arrays, "ample", self.vertices.size, dtype=np.bool_)

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        self.stored, weights = unflatten("stored", Edges, arrays, None), arrays["pair_log_weights"]
        self.stored_log_weights, self.shared_log_weight = weights[:-1], float(weights[-1])
        self._ample = arrays["ample"]

    def _fails(self, picked: Matching) -> bool:
        return not picked.edges.size or (picked.edges.weight * picked.count).sum() < self._delta * self._alpha

    def _store(self, rows: NDArray[np.bool_]) -> None:
        """Add these rows of the pass's pairs to the stored ones. Changes `rows`."""
        size, self._size = self._size, 0
        if not self._limited_pairs:
            return
        self._ample = self._found.demand <= self.vertices.capacity
        rows[: self.stored.size] = True
        rows[:size] |= self._ample[self._pairs.edges.u[:size]] & self._ample[self._pairs.edges.v[:size]]
        edges = self._pairs.edges.take(rows)
        new = np.full(edges.size - self.stored.size, self.shared_log_weight)
        order = pair_order(edges)
        self.stored = edges.take(order)
        self.stored_log_weights = np.append(self.stored_log_weights, new)[order]


def _with_spare_rows(pairs: Pairs, size: int) -> Pairs:
    """A copy of the `size` rows in use, with room for at least a chunk more."""
    rows = size + max(size // 2, _CHUNK)
    edges = Edges(*(grown(column[:size], rows) for column in pairs.edges))
    table = np.full(2 << edges.size.bit_length(), -1, np.int32)
    larger = Pairs(edges, grown(pairs.used[:size], rows), grown(pairs.tier[:size], rows), table)
    kernel.index_pairs(larger, size)
    return larger
