"""Checks the matching: its pairs are in the log, respect every capacity, and add up to the summary."""

import math

import numpy as np
from numpy.typing import NDArray

from consumers.errors import VerificationError
from pipeline.results import StoredMatching
from pipeline.results.answer import Summary
from pipeline.verify.pairs import HeaviestRecords, Records, pair_keys, repeated_rows
from pipeline.verify.vertices import Vertices, show


class MatchingCheck:
    """Make one, let it `see` every record, then `finish`. Each step raises VerificationError at a fault."""

    def __init__(self, stored: StoredMatching, vertices: Vertices, capacity: NDArray[np.int64]) -> None:
        self._stored = stored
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
        ends, counts = np.concatenate([u, v]), np.tile(stored.count, 2)
        load = np.zeros(len(capacity), np.uint64)
        np.add.at(load, ends, counts.astype(np.uint64))
        may_have_wrapped = np.bincount(ends, counts, len(capacity)) > 1.5 * 2**63
        for vertex in np.flatnonzero((load > capacity.astype(np.uint64)) | may_have_wrapped)[:1]:
            raise VerificationError(
                f"{stored.path} uses the vertex {vertices.show(vertex)} "
                f"{sum(counts[ends == vertex].tolist())} times, but its capacity is {capacity[vertex]}"
            )
        self.watched = HeaviestRecords(pairs)

    def see(self, records: Records) -> None:
        """Look for the matched pairs among these records."""
        self.watched.see(records)

    def finish(self, summary: Summary) -> None:
        """Compare each pair with its heaviest record, and the totals with the summary."""
        stored, heaviest = self._stored, self.watched.heaviest
        for row in np.flatnonzero(heaviest.weight == 0)[:1]:
            raise self._fault(row, "has no record in the log that a matching may use")
        for row in np.flatnonzero(stored.weight != heaviest.weight)[:1]:
            raise self._fault(
                row,
                f"has the weight {stored.weight[row]}, but its heaviest record has {heaviest.weight[row]}",
            )
        for row in np.flatnonzero(stored.count > heaviest.capacity)[:1]:
            raise self._fault(
                row, f"is used {stored.count[row]} times, but its capacity is {heaviest.capacity[row]}"
            )
        weight = self._total_weight()
        ratio = weight / summary.upper_bound if summary.upper_bound else 1.0
        require_stated(
            summary,
            pairs=len(stored.count),
            weight=weight,
            ratio=ratio,
            certified=ratio >= 1 - summary.epsilon,
        )

    def _total_weight(self) -> float:
        try:
            with np.errstate(over="ignore"):
                return math.fsum(self._stored.weight * self._stored.count)
        except OverflowError:
            return math.inf

    def _fault(self, row: int, fault: str) -> VerificationError:
        u, v = (show(ids[int(row)].as_py()) for ids in (self._stored.u, self._stored.v))
        return VerificationError(f"the pair ({u}, {v}) in row {row + 1} of {self._stored.path} {fault}")


def require_stated(summary: Summary, **found: float) -> None:
    """Require the named fields of the summary to have the values that were found."""
    for name, value in found.items():
        if getattr(summary, name) != value:
            raise VerificationError(
                f"the summary gives {name} as {getattr(summary, name)}, but it is {value}"
            )
