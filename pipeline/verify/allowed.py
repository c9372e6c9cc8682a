"""What a problem allows and requires, in the numbers of the certificate's vertices."""

import math

import numpy as np
from numpy.typing import NDArray

from consumers.errors import VerificationError
from consumers.history.overrides import Overrides
from pipeline.problem import MAX_WEIGHT, MIN_COST, MOST_PAIRS, Problem
from pipeline.reading.capacities import VertexCapacities
from pipeline.reading.pair_lists import PairLists
from pipeline.results import Certificate
from pipeline.verify.exact import Floats
from pipeline.verify.fixed import FixedPairs, find_pairs, granted_locks
from pipeline.verify.index import KeyIndex, Rows
from pipeline.verify.pairs import Records, pair_keys
from pipeline.verify.vertices import Vertices, show

_UNLIMITED = 2**63 - 1


class Allowed:
    """Proofs are about the residual problem: what is left after the fixed uses of pairs."""

    def __init__(
        self,
        problem: Problem,
        vertices: Vertices,
        listed: VertexCapacities,
        lists: PairLists,
        overrides: Overrides,
        certificate: Certificate,
    ) -> None:
        _require_coherent(problem, listed)
        self.problem, self.vertices = problem, vertices
        self.unmatched_cost = problem.unmatched_cost or 0.0
        self.column = "cost" if problem.objective == MIN_COST else "weight"  # for messages
        self._edge_capacity = _fixed_edge_capacity(problem.edge_capacity)
        self.listed = {**listed.by_vertex(), **overrides.capacities}
        self.capacity = vertices.amounts(problem.capacity_left, problem.capacity_right, self.listed)
        minimums = listed.by_vertex("minimum") if problem.listed_minimums else {}
        self.minimum = vertices.amounts(problem.minimum_left, problem.minimum_right, minimums)
        recorded = vertices.find_listed(list(overrides.capacities))
        recorded = recorded[recorded >= 0]
        self.minimum[recorded] = np.minimum(self.minimum, self.capacity)[recorded]

        u, v = find_pairs(lists.forbidden, vertices)
        known = np.flatnonzero((u >= 0) & (v >= 0))
        self._forbidden = KeyIndex(pair_keys(u, v), known) if len(known) else None

        locks = granted_locks(overrides.locks, problem, self.listed, lists)
        self.fixed = FixedPairs(lists.required, locks, certificate, vertices)
        self.refused_locks, load = len(overrides.locks) - len(locks), self.fixed.load(self.capacity)
        self.needed = np.maximum(self.minimum, load)
        self.residual_capacity = np.maximum(self.capacity - load, 0)
        self.residual_minimum = np.maximum(self.minimum - load, 0)
        self._has_room = self.residual_capacity > 0

    @property
    def overbooked(self) -> NDArray[np.bool_]:
        """By vertex: whether it must be in more pairs than its own capacity."""
        return self.needed > self.capacity

    def gain(self, weight: Floats) -> Floats:
        """The weight, or minus the cost. It is its own inverse."""
        return 0.0 - weight if self.problem.objective == MIN_COST else weight

    def within_limits(self, weight: Floats) -> NDArray[np.bool_]:
        """Whether each weight or cost is one that --max-cost and --min-weight allow."""
        least, most = self.problem.min_weight, self.problem.max_cost
        above = weight > (math.inf if most is None else most)
        return ~(above | (weight < (-math.inf if least is None else least)))

    def is_forbidden(self, pairs: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Whether --forbid lists each pair."""
        return self._forbidden.find(pairs) >= 0 if self._forbidden else np.zeros(len(pairs), np.bool_)

    def edges(self, u: Rows, v: Rows, weight: Floats, stated: NDArray[np.int64] | None, part: str) -> Records:
        """Those of some records that are edges. It notes those of fixed pairs. They may state capacities."""
        capacity = stated if self._edge_capacity is None else np.full(len(u), self._edge_capacity)
        if capacity is None:
            raise VerificationError(f"the summary takes capacities from a column, but {part} gives none")
        records = Records(u, v, pair_keys(u, v), self.gain(weight), capacity)
        # The two sides of a bipartite problem share no vertex number, so there `1 1` is no loop.
        usable = (u != v) & (records.gain > (-math.inf if self.problem.signed else 0)) & (capacity > 0)
        edges = records.where(usable & self.within_limits(weight) & ~self.is_forbidden(records.pair))
        if len(self.fixed.u):
            self.fixed.watched.see(edges)
        return edges

    def residual(self, edges: Records) -> Records:
        """Those with room at both ends. Fixed pairs wait, since only the best record says what is left."""
        kept = self._has_room[edges.u] & self._has_room[edges.v]
        return edges.where(
            kept & (self.fixed.watched.index.find(edges.pair) < 0) if len(self.fixed.u) else kept
        )

    def residual_of_fixed(self) -> Records:
        """Once the log is read: the fixed pairs that may be used again. Only a lock needs no edge."""
        fixed, (gain, capacity) = self.fixed, self.fixed.watched.heaviest
        for row in np.flatnonzero((capacity < fixed.uses) & (fixed.required | (fixed.held > 0)))[:1]:
            often = f" {fixed.uses[row]} times" * bool(capacity[row])
            raise VerificationError(
                f"{fixed.show(row)} has no record in the log that a matching may use{often}"
            )
        again = Records(fixed.u, fixed.v, fixed.keys, gain, capacity - fixed.uses)
        return again.where((capacity > fixed.uses) & self._has_room[fixed.u] & self._has_room[fixed.v])


def _require_coherent(problem: Problem, listed: VertexCapacities) -> None:
    if problem.objective not in (MAX_WEIGHT, MOST_PAIRS, MIN_COST):
        raise VerificationError(
            f"the summary gives the objective {show(problem.objective)}, which is not one"
        )
    cost = problem.unmatched_cost
    if cost is not None and not (problem.objective == MIN_COST and math.isfinite(cost)):
        raise VerificationError(
            f"the summary gives the unmatched cost {cost}, which {problem.objective} cannot have"
        )
    if problem.signed and listed.lists_minimums and not problem.listed_minimums:
        raise VerificationError("the capacities list minimums, but the result was solved without them")


def _fixed_edge_capacity(edge_capacity: int | str) -> int | None:
    """Every pair's capacity, or None if each record gives its own."""
    if edge_capacity == "column":
        return None
    if edge_capacity == "unlimited":
        return _UNLIMITED
    if isinstance(edge_capacity, str) or not 0 <= edge_capacity <= _UNLIMITED:
        raise VerificationError(
            f"the summary gives the edge capacity {show(edge_capacity)}, which is not one"
        )
    return edge_capacity
