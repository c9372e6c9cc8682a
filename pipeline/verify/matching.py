"""Checks the matching: its pairs are edges of the log, and it respects every capacity and requirement."""

import math
from fractions import Fraction

import numpy as np

from consumers.errors import VerificationError
from pipeline.problem import MIN_COST
from pipeline.results import StoredMatching
from pipeline.verify.allowed import Allowed
from pipeline.verify.exact import dot, total
from pipeline.verify.pairs import HeaviestRecords, Records, pair_keys, repeated_rows
from pipeline.verify.vertices import show


class MatchingCheck:
    """Make one, let it `see` every edge, then `finish`. Each step raises VerificationError at a fault.

    Its totals take the stored weights on trust until then.
    """

    def __init__(self, stored: StoredMatching, allowed: Allowed) -> None:
        self._stored, self._allowed = stored, allowed
        vertices, capacity = allowed.vertices, allowed.capacity
        u, v = vertices.find_spelled(stored.u, 0), vertices.find_spelled(stored.v, 1)
        for row in np.flatnonzero((u < 0) | (v < 0))[:1]:
            raise self.fault(row, "has an id that is not a vertex of this result")
        for row in np.flatnonzero(u == v)[:1]:
            raise self.fault(row, "is a self loop")
        for row in np.flatnonzero(stored.count < 1)[:1]:
            raise self.fault(row, f"has the count {stored.count[row]}")
        pairs = pair_keys(u, v)
        for row in repeated_rows(pairs)[:1]:
            raise self.fault(row, "is listed twice")
        for row in np.flatnonzero(allowed.is_forbidden(pairs))[:1]:
            raise self.fault(row, "is forbidden")
        fixed = allowed.fixed
        self._locked = fixed.spread(fixed.locked, pairs) > 0  # such a pair weighs 0 if it is no edge
        within = allowed.within_limits(stored.weight) | self._locked
        for row in np.flatnonzero(~(np.isfinite(stored.weight) & within))[:1]:
            raise self.fault(row, f"has the {allowed.column} {stored.weight[row]}, which is not allowed")
        ends, counts = np.concatenate([u, v]), np.tile(stored.count, 2)
        load = np.zeros(len(capacity), np.uint64)
        np.add.at(load, ends, counts.astype(np.uint64))
        may_have_wrapped = np.bincount(ends, counts, len(capacity)) > 1.5 * 2**63
        for vertex in np.flatnonzero((load > capacity.astype(np.uint64)) | may_have_wrapped)[:1]:
            raise VerificationError(
                f"{stored.path} uses the vertex {vertices.show(vertex)} "
                f"{total(counts[ends == vertex])} times, but its capacity is {capacity[vertex]}"
            )
        self.u, self.v = u, v
        self.watched = HeaviestRecords(pairs)
        self.load = load.astype(np.int64)
        self.pairs, self.uses, self.unused = len(pairs), total(stored.count), total(capacity - self.load)

        gain, unmatched = allowed.gain(stored.weight), Fraction(allowed.unmatched_cost) * self.unused
        self.value = dot(stored.count, gain) - unmatched  # of the objective, as a gain
        self.fixed_gain = dot(fixed.uses_of(pairs), gain)
        # The free part has all but the locked and held uses. Required ones count toward it.
        free = stored.count - fixed.spread(fixed.uses - fixed.required, pairs)
        self.is_all_free = bool((fixed.uses == fixed.required).all())
        self.free_value = self.value if self.is_all_free else dot(free, gain) - unmatched
        self.magnitude = dot(free, np.abs(gain)) + abs(unmatched)

    @property
    def weight(self) -> float:
        """The sum of each row's `weight * count`, rounded once."""
        try:
            with np.errstate(over="ignore"):
                return math.fsum(self._stored.weight * self._stored.count)
        except (OverflowError, ValueError):
            return math.inf

    def require_fixed_pairs(self) -> None:
        """Require each required, locked or held use of a pair to be in the matching."""
        fixed = self._allowed.fixed
        count = np.append(self._stored.count, 0)[self.watched.index.find(fixed.keys)]
        for row in np.flatnonzero(count < fixed.uses)[:1]:
            some = "some uses of " * bool(count[row])
            raise VerificationError(f"{self._stored.path} lacks {some}{fixed.show(row)}")

    def require_minimums(self) -> None:
        """Require each vertex to be in at least its minimum of pairs."""
        minimum = self._allowed.minimum
        for vertex in np.flatnonzero(self.load < minimum)[:1]:
            raise VerificationError(
                f"{self._stored.path} uses the vertex {self._allowed.vertices.show(vertex)} "
                f"{self.load[vertex]} times, but its minimum is {minimum[vertex]}"
            )

    def see(self, records: Records) -> None:
        """Look for the matched pairs among these records."""
        self.watched.see(records)

    def finish(self) -> None:
        """Compare each pair with its best record."""
        stored, allowed, (gain, capacity) = self._stored, self._allowed, self.watched.heaviest
        bare = self._locked & (capacity == 0)
        gain, capacity = np.where(bare, 0.0, gain), capacity + bare
        for row in np.flatnonzero(capacity == 0)[:1]:
            raise self.fault(row, "has no record in the log that a matching may use")
        best, weight = "cheapest" if allowed.problem.objective == MIN_COST else "heaviest", allowed.gain(gain)
        for row in np.flatnonzero(stored.weight != weight)[:1]:
            raise self.fault(
                row, f"has the {allowed.column} {stored.weight[row]}, but its {best} record has {weight[row]}"
            )
        for row in np.flatnonzero(stored.count > capacity)[:1]:
            raise self.fault(row, f"is used {stored.count[row]} times, but its capacity is {capacity[row]}")

    def fault(self, row: int, fault: str) -> VerificationError:
        """The error for a row of the matching."""
        u, v = (show(ids[int(row)].as_py()) for ids in (self._stored.u, self._stored.v))
        return VerificationError(f"the pair ({u}, {v}) in row {row + 1} of {self._stored.path} {fault}")
