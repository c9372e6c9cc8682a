"""A read-only hash table over 64-bit keys, searched a column at a time."""

import secrets
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.intp]


class KeyIndex:
    """Open addressing with linear probing, at most a quarter full. Equal keys may be stored."""

    def __init__(self, keys: NDArray[np.int64], rows: Rows) -> None:
        """Index the given rows of `keys`."""
        bits = max(4 * len(rows), 1).bit_length()
        self._keys = np.append(keys, 0)  # an empty slot's -1 must be a valid position
        self._shift = np.uint64(64 - bits)
        # Random, so that no choice of ids crowds the table on every run. No answer depends on it.
        self._multiplier = np.uint64(secrets.randbits(64) | 1)
        self._table = np.full(2**bits, -1, np.int32)
        slots = self._first_slots(keys[rows])
        while len(rows):
            free = self._table[slots] < 0
            self._table[slots[free]] = rows[free]
            lost = self._table[slots] != rows
            rows, slots = rows[lost], self._next_slots(slots[lost])

    def find(
        self, keys: NDArray[np.int64], same: Callable[[Rows, Rows], NDArray[np.bool_]] | None = None
    ) -> Rows:
        """Each key's row, or -1. `same(positions in keys, rows)` may turn down rows whose key is equal."""
        found = np.full(len(keys), -1, np.intp)
        asked, slots = np.arange(len(keys)), self._first_slots(keys)
        while len(asked):
            rows = self._table.take(slots).astype(np.intp)
            taken = rows >= 0
            hit = taken & (self._keys.take(rows) == keys)
            if same is not None:
                hit[hit] = same(asked[hit], rows[hit])
            found[asked] = np.where(hit, rows, -1)
            onward = np.flatnonzero(taken & ~hit)
            asked, keys, slots = asked[onward], keys[onward], self._next_slots(slots[onward])
        return found

    def _first_slots(self, keys: NDArray[np.int64]) -> Rows:
        mixed = keys.view(np.uint64) * self._multiplier
        mixed ^= mixed >> np.uint64(32)
        mixed *= self._multiplier
        mixed >>= self._shift
        return mixed.view(np.intp)

    def _next_slots(self, slots: Rows) -> Rows:
        return (slots + 1) & (len(self._table) - 1)
