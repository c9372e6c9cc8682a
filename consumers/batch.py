"""The unit in which every log delivers its edges."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.ids import Ids, read_only
from state.kernels import kernel

BATCH_EDGES = 131_072  # the size that a source aims for; any size gives the same answer
NAMED_BAD_RECORDS = 10  # how many of a batch's bad records are described
MAX_WEIGHT = 1e305  # leaves the solver room to add prices without overflow


@dataclass(frozen=True)
class BadRecord:
    """A record that holds no readable edge."""

    place: str  # "ratings.csv line 7", "topic edges partition 2 offset 41"
    cause: str  # "the weight 'inf' is not a finite number"
    offset: int | None = None  # in a stamped read of a topic
    record: bytes | None = None  # likewise: its value, undecoded
    time: int | None = None  # likewise, unless a column holds the times: its timestamp

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}"


class Stamps(NamedTuple):
    """When each row happened. Records are ordered by time, then by sequence, then by row."""

    time: NDArray[np.int64]  # Unix milliseconds; 0 throughout a source that has no times
    sequence: NDArray[np.int64]  # never falls along a part: the record's offset, or its row in a file

    def take(self, rows: Any) -> "Stamps":
        """The stamps of the rows that a slice, a mask or indexes choose."""
        return Stamps(self.time[rows], self.sequence[rows])


REMOVE_PAIR, REMOVE_U, REMOVE_V, LOCK, UNLOCK, CAPACITY_U, CAPACITY_V = range(7)
NO_AMOUNT = -1


class Removals(NamedTuple):
    """Records that are no edges: removals, locks and capacities. A lone id is in both `u` and `v`."""

    kind: NDArray[np.uint8]  # one of the seven above; a tombstone is REMOVE_PAIR
    u: Ids
    v: Ids
    stamps: Stamps | None  # in a stamped read
    place: str  # of the first
    amount: NDArray[np.int64] | None = (
        None  # None without capacity records; NO_AMOUNT for null, and for others
    )

    def take(self, rows: NDArray[np.intp]) -> "Removals":
        """Some of the records."""
        kind, u, v, stamps, place, amount = self
        amount = None if amount is None else amount[rows]
        return Removals(kind[rows], u.take(rows), v.take(rows), stamps and stamps.take(rows), place, amount)

    @property
    def first(self) -> str:
        """What the first is, for a message."""
        names = {LOCK: "a lock", UNLOCK: "an unlock"} | dict.fromkeys(
            (CAPACITY_U, CAPACITY_V), "a capacity record"
        )
        return names.get(int(self.kind[0]), "a removal")


@dataclass(frozen=True)
class Batch:
    """Consecutive records of one part of a log, as columns with a row per readable edge.

    Weights are at most MAX_WEIGHT, or the infinity that forbids a pair. Those, self loops and weights <= 0
    are readable, and are left to the pipeline.
    """

    u: Ids
    v: Ids
    weight: NDArray[np.float64]
    position: int  # how far the part has been read, in the unit of its span
    capacity: NDArray[np.int64] | None = None  # 0 to MAX_CAPACITY; only with a capacity column
    skipped: int = 0  # bad records, which have no row
    bad: tuple[BadRecord, ...] = ()  # the first of them; all, in a stamped read of a topic
    stamps: Stamps | None = None  # in a stamped read
    removals: Removals | None = None  # None unless there are some; they have no row
    counted: tuple[int, int] | None = None  # the edges and digest that it adds to a tally, if not its own
    digest: int = field(init=False)  # of the rows; adds up modulo 2**64, however they are batched

    def __post_init__(self) -> None:
        if not len(self.u) == len(self.v) == len(self.weight):
            raise ValueError("a batch's columns differ in length")
        object.__setattr__(self, "weight", read_only(self.weight, np.float64))
        digest = int(_digest(self.u.keys, self.v.keys, self.weight.view(np.int64)))
        if self.capacity is not None:
            object.__setattr__(self, "capacity", read_only(self.capacity, np.int64))
            digest += int(_digest(self.v.keys, self.u.keys ^ self.weight.view(np.int64), self.capacity))
        object.__setattr__(self, "digest", digest % 2**64)

    def __len__(self) -> int:
        return len(self.weight)


@kernel()
def _digest(first: NDArray[np.int64], second: NDArray[np.int64], third: NDArray[np.int64]) -> np.uint64:
    total = np.uint64(0)
    for row in range(len(first)):
        value = np.uint64(0x9E3779B97F4A7C15)
        for word in (first[row], second[row], third[row]):
            value = (value ^ np.uint64(word)) * np.uint64(0xBF58476D1CE4E5B9)
            value = (value ^ (value >> np.uint64(31))) * np.uint64(0x94D049BB133111EB)
            value ^= value >> np.uint64(29)
        total += value
    return total
