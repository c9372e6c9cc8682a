"""Finds the record that counts for each of some pairs, as the log goes by."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.verify.exact import Floats
from pipeline.verify.index import KeyIndex, Rows


class Records(NamedTuple):
    """The records of a batch that a matching may use."""

    u: Rows
    v: Rows
    pair: NDArray[np.int64]  # from `pair_keys`
    gain: Floats  # the weight, or minus the cost
    capacity: NDArray[np.int64]  # above 0

    def where(self, kept: NDArray[np.bool_]) -> "Records":
        """The rows that are marked."""
        if kept.all():
            return self
        rows = np.flatnonzero(kept)
        return Records(self.u[rows], self.v[rows], self.pair[rows], self.gain[rows], self.capacity[rows])


def pair_keys(u: NDArray[np.integer], v: NDArray[np.integer]) -> NDArray[np.int64]:
    """One number for each unordered pair of vertices."""
    return np.minimum(u, v).astype(np.int64) << 32 | np.maximum(u, v)


def repeated_rows(pairs: NDArray[np.int64]) -> Rows:
    """The rows, in order, whose pair is also in an earlier row."""
    order = np.argsort(pairs, kind="stable")
    return np.sort(order[1:][np.diff(pairs[order]) == 0])


class Heaviest(NamedTuple):
    """By pair: the greatest gain of its records, and of those with that gain the largest capacity, or 0."""

    gain: Floats
    capacity: NDArray[np.int64]


class HeaviestRecords:
    """Watches some distinct pairs."""

    def __init__(self, pairs: NDArray[np.int64]) -> None:
        self.index = KeyIndex(pairs, np.arange(len(pairs)))
        self.heaviest = Heaviest(np.full(len(pairs), -np.inf), np.zeros(len(pairs), np.int64))

    def see(self, records: Records) -> None:
        """Take one batch into account."""
        rows = self.index.find(records.pair)
        ours = np.flatnonzero(rows >= 0)
        self._note(rows[ours], records.gain[ours], records.capacity[ours])

    def absorb(self, other: Heaviest) -> None:
        """Take into account the records that a copy saw."""
        self._note(np.arange(len(other.gain)), *other)

    def _note(self, rows: Rows, gain: Floats, capacity: NDArray[np.int64]) -> None:
        gains, capacities = self.heaviest
        capacities[rows[gain > gains[rows]]] = 0
        np.maximum.at(gains, rows, gain)
        heaviest = gain == gains[rows]
        np.maximum.at(capacities, rows[heaviest], capacity[heaviest])
