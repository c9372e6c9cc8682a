"""`reprice` for costs, minimums and as many pairs as possible.

Besides the weight, two things may need a proof: that the minimums cannot be met, and that no matching has
more pairs. The retained edges give prices for each such claim, against a flat weight of 0 or 1. A second scan
in the next pass then finds that those prices cover the whole log, or finds the edges that they miss.
"""

import math
import sys
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import signed_bounds
from pipeline.solver.graph import distinct, loads_of, total_of
from pipeline.solver.in_memory import requirements
from pipeline.solver.method import EdgeSink, Outcome, PassSummary, Task, Vertices, inverse
from pipeline.solver.reprice.method import Reprice
from pipeline.solver.reprice.scan import Scan, violations
from state.arrays import Arrays, flatten, require, unflatten
from state.edges import Edges, Matching
from state.proof import Prices, Proof

_SHORTAGE, _LIMIT = 0, 1  # the flat weight of each claim
_NO_CLAIM = -1
_SLACK = 0.25  # by which the second scan's weight is below the claim's, so that rounding cannot matter
_ROUNDING = 2.0**-51  # more than the share of its terms by which the matching's total can be off


class _TwoScans(EdgeSink):
    """The pass's own collector, and the scan that tests a claim."""

    ordered = False

    def __init__(self, first: EdgeSink, second: EdgeSink) -> None:
        self._first, self._second = first, second

    @property
    def edges_held(self) -> int:
        return self._first.edges_held + self._second.edges_held

    @property
    def nbytes(self) -> int:
        return self._first.nbytes + self._second.nbytes

    def take(self, vertices: Vertices, edges: Edges) -> None:
        self._first.take(vertices, edges)
        self._second.take(vertices, edges)

    def absorb(self, vertices: Vertices, summary: PassSummary, numbers: NDArray[np.int32]) -> None:
        assert summary.second is not None
        self._first.absorb(vertices, summary, numbers)
        self._second.absorb(vertices, summary.second, numbers)

    def summary(self, vertices: Vertices) -> PassSummary:
        return self._first.summary(vertices)._replace(second=self._second.summary(vertices))


class Constrained(Reprice):
    """`weight` is the objective's value, and `bound` is for matchings with the same number of pairs."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._forget()

    def _forget(self) -> None:
        self.matching, self.weight, self.bound = Matching.empty(self.task.tags), -math.inf, math.inf
        self.proof, self._proved = Proof.of(np.zeros(self.vertices.size)), False  # whether it is one yet
        self.pair_price, self.limit_proof, self.witness = 0.0, None, None
        self._rank = -math.inf, 0  # of the matching: minus what it lacks of the minimums, then its pairs
        self._bonus = self._size = 0.0  # the latter is the sum of the absolute terms of `weight`
        self._claim, self._level = Prices.of(tags=self.task.tags), _NO_CLAIM  # for the next pass to test
        self._missed = Edges.empty(self.task.tags)  # by earlier claims; the trim spares them
        self._most_missed = 0
        self._last_gap = self._gap_to_beat = math.inf

    @property
    def settled(self) -> bool:
        return self._rank[0] == 0 and (self.limit_proof is not None or not self.task.most_pairs)

    @property
    def ratio(self) -> float:
        scale = self.scale
        if not self.settled or not scale:
            return float(self.optimal)
        return max(0.0, 1 - self._gap() / min(scale, sys.float_info.max))  # an overflow proves nothing

    @property
    def optimal(self) -> bool:
        """Gains of both signs can cancel, and leave a total that is rounded by more than a unit."""
        return super().optimal and self._gap() + _ROUNDING * self._size <= self.vertices.unit

    @property
    def scale(self) -> float:
        if self.task.unmatched_cost is None and not self.task.most_pairs and self.weight >= 0:
            return self.bound
        return self._size

    @property
    def done(self) -> bool:
        return self.witness is not None or super().done

    @property
    def bonus(self) -> float:
        """What each pair gained beyond its weight in the last in-memory solve."""
        return self._bonus

    @property
    def flat_weight(self) -> float | None:
        """The weight that the claim's prices must cover on every edge, if there is a claim."""
        return None if self._level == _NO_CLAIM else self._level - _SLACK

    def begin_pass(self) -> EdgeSink:
        if self.flat_weight is None or self._fits:
            return super().begin_pass()
        room = (self.limit - self.retained.size) // (2 if self._missed.size else 4)
        second = Scan(self.task, self._claim, partial(_constant, room), self.passes, self.flat_weight)
        return _TwoScans(self._collector(self.retained.size + room), second)

    def end_pass(self, sink: EdgeSink, vertices: Vertices, order: NDArray[np.int32] | None) -> Outcome:
        """Vertices that no record names come after the last batch. The sink meets them by its own numbers."""
        if order is not None:
            at = inverse(order)
            unsorted = Vertices(vertices.side[at], vertices.hash[at], vertices.capacity[at])
            sink.take(unsorted, Edges.empty(self.task.tags))
        return super().end_pass(sink, vertices, order)

    def step(self, summary: PassSummary) -> None:
        if self.passes == 1:
            self._forget()
        prices, violation, second, rank = self.solution.prices, summary.violation, summary.second, self._rank
        if second and second.violation is not None and not self._accept_claim(second.violation):
            found = distinct(second.edges, self.vertices.size)
            kept = [self._missed] * (self._missed.size + found.size <= self.limit // 4)
            self._missed = distinct([*kept, found], self.vertices.size)
            summary.edges.append(found)
        if self.witness is not None:
            self._records = summary.records
            return
        if self._missed.size > self._most_missed:  # the claim is not settled, but it is getting nearer
            self._most_missed, self._idle_passes = self._missed.size, 0
        super().step(summary)
        if violation is not None and self._rank != rank:
            self._gap_to_beat, self._idle_passes = math.inf, 0
            self._prove(prices, violation)

    def offer_matching(self, matching: Matching, unless_lighter: bool = False) -> None:
        """The minimums come first, then the number of pairs if that matters, and then the weight."""
        lacking = np.maximum(self.vertices.least - loads_of(matching, self.vertices.size), 0)
        rank = -lacking.sum(dtype=float), total_of(matching.count) * self.task.most_pairs
        terms = self._terms(matching)
        weight = _total(terms)
        if (rank, weight) > (self._rank, self.weight) or (unless_lighter and weight == self.weight):
            self.matching, self.weight, self._rank = matching, weight, rank
            self._size = abs(weight) if terms.min() >= 0 or terms.max() <= 0 else _total(np.abs(terms))
            self.bound = self._bound_of(self.proof, self.pair_price) if self._proved else math.inf

    def _terms(self, matching: Matching) -> NDArray[np.float64]:
        unused = total_of(self.vertices.capacity) - 2 * total_of(matching.count)
        with np.errstate(over="ignore"):
            weights = matching.edges.weight * matching.count
        return np.concatenate([weights, self.vertices.fixed, [-(self.task.unmatched_cost or 0.0) * unused]])

    def _bound_of(self, proof: Proof, pair_price: float) -> float:
        if self._rank[0]:
            return math.inf
        return signed_bounds.bound_of(self.task, self.vertices, proof, pair_price, self._rank[1])

    def _prove(self, prices: Prices, violation: NDArray[np.float64]) -> None:
        if self._rank[0] == 0:
            proof, pair_price = signed_bounds.prove(
                self.task, self.vertices, prices, violation, self._rank[1]
            )
            if (bound := self._bound_of(proof, pair_price)) <= self.bound and bound < math.inf:
                self.proof, self.pair_price, self.bound, self._proved = proof, pair_price, bound, True

    def _solve(self, tolerance: float) -> None:
        task, vertices = self.task, self.vertices
        most = self._rank[1] if self.limit_proof is not None else None
        self.solution, self._bonus, shortage, limit = requirements.solve(
            task, vertices, self.retained, self.solution, self._bonus, most, tolerance
        )
        self.offer_matching(self.solution.matching)
        self._level = _SHORTAGE if shortage else _LIMIT if limit else _NO_CLAIM
        self._claim = signed_bounds.in_halves(shortage or limit or Prices.of(tags=task.tags))
        if self._level == _LIMIT:
            self.try_full_side()
        if self.flat_weight is not None and self.whole:
            self._accept_claim(violations(task, vertices, self._claim, self.retained, self.flat_weight))

    def _solve_whole(self, log: list[Edges]) -> None:
        super()._solve_whole(log)
        if not self.certified and self.witness is None:  # prices of 0 prove an optimum of 0 without a margin
            zero = Prices.of(tags=self.task.tags)
            self._prove(zero, violations(self.task, self.vertices, zero, self.retained))
        if self.certified or self.witness is not None:
            self.stop_reason = None

    def try_full_side(self) -> None:
        """Prove that the matching has the most pairs, if that needs no scan."""
        if self.task.most_pairs and self.limit_proof is None:
            level, self._level = self._level, _LIMIT
            if not any(self._accept(Prices.of(prices, self.task.tags)) for prices in self._full_sides()):
                self._level = level

    def _full_sides(self) -> list[NDArray[np.float64]]:
        """A price of 1 on all of one side, or of 1/2 on every vertex, covers a weight of 1 on any edge."""
        sides = [self.vertices.side == side for side in (0, 1)] if self.task.bipartite else [0.5]
        return [np.ones(self.vertices.size) * side for side in sides]

    def _accept_claim(self, violation: NDArray[np.float64]) -> bool:
        return bool(violation.max(initial=0) <= 0) and self._accept(self._claim)

    def _accept(self, covering: Prices) -> bool:
        """Take prices that cover the claim's weight on every edge, if their value is low enough."""
        # The count of pairs can fall while minimums are missing, and a limit must stay that of the matching.
        if self._level == _NO_CLAIM or (self._level == _LIMIT and self._rank[0]):
            return False
        proof, value = signed_bounds.flat_proof(self.task, self.vertices, covering, self._level)
        if self._level == _SHORTAGE and value < 0:
            self.witness = proof
        elif self._level == _LIMIT and value < self._rank[1] + 1 and (proof.prices >= 0).all():
            self.limit_proof = proof
        else:
            return False
        none = Edges.empty(self.task.tags)
        self._claim, self._level, self._missed = Prices.of(tags=self.task.tags), _NO_CLAIM, none
        return True

    def _spared(self) -> Edges:
        return distinct([self.solution.matching.edges, self._missed], self.vertices.size)

    def _gap(self) -> float:
        return self.bound - self.weight

    def export(self) -> tuple[dict[str, Any], Arrays]:
        values, arrays = super().export()
        values["requirements"] = [self.pair_price, self._bonus, self._level, self._most_missed, self._proved]
        for name, proof in (("limit", self.limit_proof), ("witness", self.witness)):
            arrays |= flatten(name, proof) if proof else {}
        return values, arrays | flatten("claim", self._claim) | flatten("missed", self._missed)

    def restore(self, vertices: Vertices, values: dict[str, Any], arrays: Arrays) -> None:
        super().restore(vertices, values, arrays)
        frame, matching = self.task.frame(vertices), self.matching
        self.pair_price, self._bonus, self._level, self._most_missed, self._proved = values["requirements"]
        self._claim = unflatten("claim", Prices, arrays, frame)
        self._missed = unflatten("missed", Edges, arrays, frame)
        sized = len(self._claim.vertex) == vertices.size
        require(self._level == _NO_CLAIM or (self._level in (_SHORTAGE, _LIMIT) and sized), "claim")
        self.limit_proof, self.witness = (
            unflatten(name, Proof, arrays, frame) if f"{name}.prices" in arrays else None
            for name in ("limit", "witness")
        )
        self.weight = -math.inf
        self.offer_matching(matching)


def _constant(room: int, vertices: Vertices) -> int:
    return room


def _total(terms: NDArray[np.float64]) -> float:
    try:
        return math.fsum(terms.data)
    except (OverflowError, ValueError):
        return math.inf
