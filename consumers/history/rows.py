"""The fixed-width form of a stored record. No row outlives the process that wrote it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[Any]  # of one of the three types below

NEVER = -(2**63)  # before every time
QUOTED_BIT = 2**31  # set in `u` or `v` where the record typed an integer id as a string
NUMBER = QUOTED_BIT - 1  # the rest is the vertex's number in the directory
HASH_BITS = 62

_FIELDS = [("u", "u4"), ("v", "u4"), ("weight", "f8"), ("time", "i8"), ("sequence", "i8")]
PLAIN = np.dtype(_FIELDS, align=True)
WITH_CAPACITY = np.dtype([*_FIELDS, ("capacity", "i8")], align=True)
# Under `latest` and `sum`. The hash is of the pair's ids, and a weight of NaN removes the pair.
HASHED = np.dtype([*_FIELDS, ("capacity", "i8"), ("hash", "i8")], align=True)


def joined(pieces: Sequence[Rows]) -> Rows:
    """One or more pieces, end to end."""
    if len(pieces) == 1:
        return pieces[0]
    return np.concatenate([piece.view(np.uint8) for piece in pieces]).view(pieces[0].dtype)


def chosen(rows: Rows, wanted: NDArray[np.bool_]) -> Rows:
    """`rows[wanted]`, which NumPy does slowly for rows with fields."""
    return rows if wanted.all() else rows.compress(wanted)


def pair_hashes(u: NDArray[np.int64], v: NDArray[np.int64]) -> NDArray[np.int64]:
    """A hash of each two keys, in either order."""
    mixed = _mixed(_mixed(np.minimum(u, v).view(np.uint64)) + np.maximum(u, v).view(np.uint64))
    return (mixed >> np.uint64(64 - HASH_BITS)).view(np.int64)


def _mixed(value: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        value = (value ^ (value >> np.uint64(31))) * np.uint64(factor)
    return value


class Buffer:
    """A bounded number of rows on their way to disk, in order of arrival."""

    def __init__(self, dtype: np.dtype[Any], size: int) -> None:
        self._space, self._used = np.empty(size, dtype), 0

    @property
    def rows(self) -> Rows:
        """Valid until the next `clear`."""
        return self._space[: self._used]

    def fill(self, rows: Rows) -> Rows:
        """Take what fits, and return the rest."""
        count = min(len(rows), len(self._space) - self._used)
        self._space[self._used : self._used + count].view(np.uint8)[:] = rows[:count].view(np.uint8)
        self._used += count
        return rows[count:]

    def clear(self) -> None:
        """Start again."""
        self._used = 0
