"""Notices a pair that has both a positive and a negative record, of which only the heaviest counts.

It takes two reads of the range. The first collects the pairs that have a negative record, and the second,
which is needed only if there are some, looks for a positive record of each. Neither depends on the order of
the records, and copies merge. A pair is known by its two vertex numbers, so there is no false alarm.
"""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.decode.cells import shown
from pipeline.reading.intake import Intake
from pipeline.solver.method import inverse
from state.arrays import require, require_form
from state.edges import Edges

MAX_NEGATIVE_PAIRS = 250_000  # of more, those with the lowest hashes are kept
Pairs = NDArray[np.uint64]  # the lower vertex number in the high half, and the higher one in the low half

_STORED = "mixed_signs"
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class MixedSigns:
    """Follows the reads of one range by one intake, until it is `settled`."""

    def __init__(self, intake: Intake) -> None:
        self._intake = intake
        self._stage: Literal["collecting", "looking", "settled"] = "collecting"
        self._negative: Pairs = np.empty(0, np.uint64)  # sorted and distinct
        self._arrived: list[Pairs] = []  # not yet among those
        self._highest_hash = np.uint64(2**64 - 1)  # that a kept pair may have
        self._slots = np.empty(0, np.bool_)  # while looking: whether a negative pair has this slot
        self._mixed: Pairs = np.empty(0, np.uint64)  # the lowest pair that has both signs, if any

    @property
    def settled(self) -> bool:
        """Whether it needs no more reads."""
        return self._stage == "settled"

    def take(self, batch: Batch, edges: Edges) -> None:
        """See a batch that the intake has numbered, and the edges that it kept."""
        if self._stage == "collecting" and batch.weight.min(initial=0) < 0:
            self._collect(*self._intake.ends(batch, np.flatnonzero(batch.weight < 0)))
        elif self._stage == "looking":
            pairs = _pairs(edges.u, edges.v)
            pairs = pairs[self._slots[self._slot_of(pairs)]]
            nearest = self._negative.take(np.searchsorted(self._negative, pairs), mode="clip")
            self._found(pairs[nearest == pairs])

    def findings(self) -> Pairs:
        """What a copy has learnt in this read."""
        return self._merged() if self._stage == "collecting" else self._mixed

    def absorb(self, findings: Pairs, numbers: NDArray[np.int32]) -> None:
        """Learn what a copy has. `numbers` has the number here of each of its vertices."""
        if self._stage == "collecting":
            self._collect(*(numbers[end] for end in _ends(findings)))
        else:
            self._found(findings)

    def end_scan(self) -> None:
        """The whole range has been read, and its vertices are not yet renumbered."""
        self._merged()

    def end_read(self, order: NDArray[np.int32] | None) -> None:
        """Go on to the next stage. If vertices were renumbered, `order` is the old number of each."""
        negative, self._negative = self._negative, self._negative[:0]
        if self._stage != "collecting" or not len(negative):
            self._stage, self._slots = "settled", np.empty(0, np.bool_)
            return
        if order is not None:
            numbers = inverse(order)
            negative = np.sort(_pairs(*(numbers[end] for end in _ends(negative))))
        self._stage, self._negative = "looking", negative
        self._slots = np.zeros(16 << len(negative).bit_length(), np.bool_)
        self._slots[self._slot_of(negative)] = True

    def warnings(self) -> list[str]:
        """One, if a pair was found."""
        if not self.settled or not len(self._mixed):
            return []
        u, v = (shown(self._intake.table.names.id_of(int(end[0]))) for end in _ends(self._mixed))
        return [
            f"some pairs have both a positive and a negative record, such as {u} and {v}: each counts at its "
            "heaviest. To let the negative ones count, pass --repeats sum or --repeats latest"
        ]

    def export(self) -> dict[str, Any]:
        """A snapshot holds only the outcome. A run that resumes without one starts the two reads again."""
        if not self.settled or not self._intake.nonpositive:
            return {}
        return {_STORED: [int(vertex) for end in _ends(self._mixed) for vertex in end]}

    def restore(self, values: dict[str, Any]) -> None:
        """Go on from a snapshot, once the intake has. Raises ValueError if it is malformed."""
        if _STORED in values or not self._intake.nonpositive:
            self._stage = "settled"
        if (pair := values.get(_STORED, [])) != []:
            require_form(pair, [0, 0], _STORED)
            require(0 <= pair[0] < pair[1] < self._intake.table.size, _STORED)
            self._mixed = _pairs(np.array(pair[:1]), np.array(pair[1:]))

    def _collect(self, u: NDArray[np.int32], v: NDArray[np.int32]) -> None:
        pairs = _pairs(u, v)[u != v]
        if len(pairs):
            self._arrived.append(pairs[self._hashes(pairs) <= self._highest_hash])
        if sum(map(len, self._arrived)) > MAX_NEGATIVE_PAIRS or len(self._arrived) > 1000:
            self._merged()

    def _merged(self) -> Pairs:
        if self._arrived:
            pairs, self._arrived = np.sort(np.concatenate([self._negative, *self._arrived])), []
            pairs = np.concatenate((pairs[:1], pairs[1:][pairs[1:] != pairs[:-1]]))
            if len(pairs) > MAX_NEGATIVE_PAIRS:
                hashes = self._hashes(pairs)
                self._highest_hash = np.partition(hashes, MAX_NEGATIVE_PAIRS - 1)[MAX_NEGATIVE_PAIRS - 1]
                pairs = pairs[hashes <= self._highest_hash]
            self._negative = pairs
        return self._negative

    def _hashes(self, pairs: Pairs) -> NDArray[np.uint64]:
        """They depend on the ids, and not on the order in which vertices were numbered."""
        tags, (u, v) = self._intake.table.tags, _ends(pairs)
        return tags[u] + tags[v]

    def _slot_of(self, pairs: Pairs) -> NDArray[np.int64]:
        return (pairs * _SPREAD >> np.uint64(65 - len(self._slots).bit_length())).view(np.int64)

    def _found(self, pairs: Pairs) -> None:
        if len(pairs):
            self._mixed = np.concatenate((self._mixed, pairs)).min(keepdims=True)


def _pairs(u: NDArray[np.integer], v: NDArray[np.integer]) -> Pairs:
    return np.minimum(u, v).astype(np.uint64) << np.uint64(32) | np.maximum(u, v).astype(np.uint64)


def _ends(pairs: Pairs) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    return (pairs >> np.uint64(32)).astype(np.int32), (pairs & np.uint64(2**32 - 1)).astype(np.int32)
