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
            raise self._fault(row, "has an id that is not a vertex of this result")
        for row in np.flatnonzero(u == v)[:1]:
            raise self._fault(row, "is a self loop")
        for row in np.flatnonzero(stored.count < 1)[:1]:
            raise self._fault(row, f"has the count {stored.count[row]}")
        pairs = pair_keys(u, v)
        for row in repeated_rows(pairs)[:1]:
            raise self._fault(row, "is listed twice")
        for row in np.flatnonzero(allowed.is_forbidden(pairs))[:1]:
            raise self._fault(row, "is forbidden")
        for row in np.flatnonzero(~(np.isfinite(stored.weight) & allowed.within_limits(stored.weight)))[:1]:
            raise self._fault(row, f"has the {allowed.column} {stored.weight[row]}, which is not allowed")
        ends, counts = np.concatenate([u, v]), np.tile(stored.count, 2)
        load = np.zeros(len(capacity), np.uint64)
        np.add.at(load, ends, counts.astype(np.uint64))
        may_have_wrapped = np.bincount(ends, counts, len(capacity)) > 1.5 * 2**63
        for vertex in np.flatnonzero((load > capacity.astype(np.uint64)) | may_have_wrapped)[:1]:
            raise VerificationError(
                f"{stored.path} uses the vertex {vertices.show(vertex)} "
                f"{total(counts[ends == vertex])} times, but its capacity is {capacity[vertex]}"
            )
        self.watched = HeaviestRecords(pairs)
        self.load = load.astype(np.int64)
        self.pairs, self.uses, self.unused = len(pairs), total(stored.count), total(capacity - self.load)

        gain, unmatched = allowed.gain(stored.weight), Fraction(allowed.unmatched_cost) * self.unused
        self.value = dot(stored.count, gain) - unmatched  # of the objective, as a gain
        self.magnitude = dot(stored.count, np.abs(gain)) + abs(unmatched)
        required = gain[allowed.is_required(pairs)]
        self.required_gain = dot(np.ones(len(required), np.int64), required)

    @property
    def weight(self) -> float:
        """The sum of each row's `weight * count`, rounded once."""
        try:
            with np.errstate(over="ignore"):
                return math.fsum(self._stored.weight * self._stored.count)
        except (OverflowError, ValueError):
            return math.inf

    def require_required_pairs(self) -> None:
        """Require each pair of --require to be in the matching."""
        u, v = self._allowed.required_ends
        for row in np.flatnonzero(self.watched.index.find(pair_keys(u, v)) < 0)[:1]:
            pair = self._allowed.vertices.show(u[row], v[row])
            raise VerificationError(f"{self._stored.path} lacks the required pair {pair}")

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
        for row in np.flatnonzero(capacity == 0)[:1]:
            raise self._fault(row, "has no record in the log that a matching may use")
        best, weight = "cheapest" if allowed.problem.objective == MIN_COST else "heaviest", allowed.gain(gain)
        for row in np.flatnonzero(stored.weight != weight)[:1]:
            raise self._fault(
                row, f"has the {allowed.column} {stored.weight[row]}, but its {best} record has {weight[row]}"
            )
        for row in np.flatnonzero(stored.count > capacity)[:1]:
            raise self._fault(row, f"is used {stored.count[row]} times, but its capacity is {capacity[row]}")

    def _fault(self, row: int, fault: str) -> VerificationError:
        u, v = (show(ids[int(row)].as_py()) for ids in (self._stored.u, self._stored.v))
        return VerificationError(f"the pair ({u}, {v}) in row {row + 1} of {self._stored.path} {fault}")
