"""The fixed-width form of a stored record. Changing it, or the hash, needs a new version in files.py."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumers.errors import InputError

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
OFFSET_BITS = 43  # a sequence is the part's rank, then this many bits of the part's own sequence
_MAX_RANK = 2 ** (63 - OFFSET_BITS) - 1
_PARTITION = re.compile(r"([^/]+)/([0-9]+)")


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


def direct(rows: Rows) -> None:
    """Put each row's direction in the last bit of its hash, so that an arc and its reverse are two pairs."""
    rows["hash"] = rows["hash"] & ~1 | (rows["u"] & NUMBER > rows["v"] & NUMBER)


def _mixed(value: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        value = (value ^ (value >> np.uint64(31))) * np.uint64(factor)
    return value


class PartOrder:
    """Ranks the parts of a log, so that one sequence orders the records of them all.

    Partitions go by number and then by topic, which leaves room for later ones. Files go as listed, and
    then as they are met.
    """

    def __init__(self, parts: Sequence[str]) -> None:
        self._listed = {part: rank for rank, part in enumerate(parts)}
        self._topics = sorted({found[1] for part in parts if (found := _PARTITION.fullmatch(part))})

    @property
    def parts(self) -> list[str]:
        """From which the same order is made again."""
        return list(self._listed)

    def rank(self, part: str) -> int:
        """Of two records with one time, that of the higher rank is the later."""
        if found := _PARTITION.fullmatch(part):
            return int(found[2]) * len(self._topics) + self._topics.index(found[1])
        return self._listed.setdefault(part, len(self._listed))

    def sequences(self, part: str, own: NDArray[np.int64]) -> NDArray[np.int64]:
        """A part's own sequences, as ones of the whole log."""
        rank = self.rank(part)
        if rank > _MAX_RANK or own.max(initial=0) >> OFFSET_BITS:
            raise InputError(
                f"the records of {part} cannot be put in order: the limits are {_MAX_RANK + 1:,} parts "
                f"and offsets below 2^{OFFSET_BITS}. Copy the log to a new topic"
            )
        return own + (rank << OFFSET_BITS)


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
