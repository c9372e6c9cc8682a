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
    weight: Floats
    capacity: NDArray[np.int64]  # above 0


def pair_keys(u: NDArray[np.integer], v: NDArray[np.integer]) -> NDArray[np.int64]:
    """One number for each unordered pair of vertices."""
    return np.minimum(u, v).astype(np.int64) << 32 | np.maximum(u, v)


def repeated_rows(pairs: NDArray[np.int64]) -> Rows:
    """The rows, in order, whose pair is also in an earlier row."""
    order = np.argsort(pairs, kind="stable")
    return np.sort(order[1:][np.diff(pairs[order]) == 0])


class HeaviestRecords:
    """For each of some distinct pairs: its heaviest record so far, and of those the largest capacity."""

    def __init__(self, pairs: NDArray[np.int64]) -> None:
        self.index = KeyIndex(pairs, np.arange(len(pairs)))
        self.weight = np.zeros(len(pairs))  # 0 until a record is seen
        self.capacity = np.zeros(len(pairs), np.int64)

    def see(self, records: Records) -> None:
        """Take one batch into account."""
        rows = self.index.find(records.pair)
        ours = np.flatnonzero(rows >= 0)
        rows, weight, capacity = rows[ours], records.weight[ours], records.capacity[ours]
        self.capacity[rows[weight > self.weight[rows]]] = 0
        np.maximum.at(self.weight, rows, weight)
        heaviest = weight == self.weight[rows]
        np.maximum.at(self.capacity, rows[heaviest], capacity[heaviest])
