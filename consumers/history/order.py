"""Ranks the parts of a log, so that one sequence orders the records of them all."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from consumers.errors import InputError

OFFSET_BITS = 43  # a sequence is the part's rank, then this many bits of the part's own sequence
_MAX_RANK = 2 ** (63 - OFFSET_BITS) - 1
_PARTITION = re.compile(r"([^/]+)/([0-9]+)")


class PartOrder:
    """Partitions go by number and then by topic, which leaves room for later ones. Files go as listed."""

    def __init__(self, parts: Sequence[str]) -> None:
        self._listed = {part: rank for rank, part in enumerate(parts)}
        self._topics = sorted({found[1] for part in parts if (found := _PARTITION.fullmatch(part))})

    def rank(self, part: str) -> int:
        """Of two records with one time, that of the higher rank is the later."""
        if found := _PARTITION.fullmatch(part):
            return int(found[2]) * len(self._topics) + self._topics.index(found[1])
        return self._listed[part]

    def sequences(self, part: str, own: NDArray[np.int64]) -> NDArray[np.int64]:
        """A part's own sequences, as ones of the whole log."""
        rank = self.rank(part)
        if rank > _MAX_RANK or own.max(initial=0) >> OFFSET_BITS:
            raise InputError(
                f"the records of {part} cannot be put in order: the limits are {_MAX_RANK + 1:,} parts "
                f"and offsets below 2^{OFFSET_BITS}. Copy the log to a new topic"
            )
        return own + (rank << OFFSET_BITS)
