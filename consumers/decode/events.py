"""What a record says besides its edge: when it happened, and whether it is a removal or an override."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.batch import (
    REMOVE_PAIR,
    REMOVE_U,
    REMOVE_V,
    BadRecord,
    Stamps,
)
from consumers.decode import cells
from consumers.decode.cells import Fault, Mask, WeightRules, shown
from consumers.decode.options import ReadOptions
from consumers.decode.times import BY_VALUE, Survey, TimeRules
from consumers.ids import Ids

OP, REMOVE, CAPACITY, AMOUNT = "op", "remove", "capacity", "amount"
NOT_EDGES = (REMOVE, "lock", "unlock", CAPACITY)  # values of op
PAIR_UNDER_MAX = "it removes a pair, which needs --repeats latest or --repeats sum"


@dataclass(frozen=True)
class Reading:
    """What one read asks of a run of records."""

    repeats: str = "max"
    stamped: bool = False
    stamps: Stamps | None = None  # of each record, bad ones too; a time column overrides their times
    value_at: Callable[[int], bytes | None] | None = None  # a topic's undecoded record, by its offset
    times: TimeRules = BY_VALUE
    weights: WeightRules = cells.FINITE
    lists: bool = False  # whether a record that holds lists gives an edge for each element
    remove_when: tuple[str, ...] | None = None
    general: bool = False  # whether the graph is known not to be bipartite

    @classmethod
    def under(cls, options: ReadOptions, stamped: bool = False, survey: Survey | None = None) -> Self:
        """What the options ask. A log that can be read ahead in has a survey of its times."""
        times = TimeRules(options.time_format, options.by_position, survey)
        weights = WeightRules(None if options.by_position else options.forbidding, options.signed)
        lists = options.columns is not None and not options.by_position
        return cls(
            options.repeats,
            stamped,
            times=times,
            weights=weights,
            lists=lists,
            remove_when=options.remove_when,
            general=options.general,
        )

    def removing_pairs(self) -> Self:
        """For a log in which a pair's removal is never a bad record. Under `max`, the history refuses it."""
        return replace(self, repeats="latest") if self.repeats == "max" else self

    def numbered(self, numbers: Sequence[int]) -> Self:
        """For records at these lines or rows of their part."""
        if not self.stamped:
            return self
        ranged = isinstance(numbers, range)
        sequence = np.arange(len(numbers)) + numbers[0] if ranged and numbers else np.array(numbers, np.int64)
        return replace(self, stamps=Stamps(np.zeros(len(sequence), np.int64), sequence))

    def of(self, rows: slice | Sequence[int] | NDArray[np.intp]) -> Self:
        """For some of the records."""
        return self if self.stamps is None else replace(self, stamps=self.stamps.take(rows))

    def bad_record(self, row: int, place: str, cause: str, timed: bool) -> BadRecord:
        """A row as a bad record. `timed` says whether its stamp's time is the one that counts."""
        if self.stamps is None or self.value_at is None:
            return BadRecord(place, cause)
        offset, time = int(self.stamps.sequence[row]), int(self.stamps.time[row])
        return BadRecord(place, cause, offset, self.value_at(offset), time if timed else None)


UNSTAMPED = Reading()


def folded(column: pa.Array | pa.ChunkedArray, role: str = OP) -> pa.Array:
    """A column as text in small letters and without padding. Truth values are true and false."""
    column = column.cast(pa.string()) if pa.types.is_boolean(column.type) else column
    return pc.ascii_lower(pc.ascii_trim_whitespace(cells.plain(column, role).cast(pa.string())))


def among(text: pa.Array, words: Sequence[str]) -> Mask:
    """The rows of a folded column that hold one of the words."""
    known = folded(cells.from_bytes([word.encode(errors="surrogatepass") for word in words]))
    return cells.to_mask(pc.is_in(text.view(pa.binary()), known.view(pa.binary())))


def says_remove(value: object, remove_when: Sequence[str] | None) -> bool:
    """Whether one Python value marks a removal, or another record that is no edge."""
    if remove_when is None or not isinstance(value, str | int):
        return isinstance(value, str) and value in NOT_EDGES
    return str(value).strip().lower() in (word.strip().lower() for word in remove_when)


def removal_rows(op: pa.Array | pa.ChunkedArray, remove_when: Sequence[str] | None) -> tuple[Mask, Fault]:
    """The rows of a column that mark a record as no edge, and those that say nothing known."""
    if remove_when is not None:
        return among(folded(op), remove_when), Fault(np.zeros(len(op), np.bool_), str)
    op = cells.plain(op, OP)
    spelled = op.cast(pa.string()).view(pa.binary())
    known = cells.from_bytes([b"add", b"update", *map(str.encode, NOT_EDGES)]).view(pa.binary())
    removes = cells.to_mask(pc.is_in(spelled, known[2:]))
    unknown = ~(cells.to_mask(pc.is_in(spelled, known)) | cells.absent(op))
    return removes, Fault(
        unknown,
        lambda row: (
            f"the op {shown(spelled[row].as_py())} is not add, update or remove, nor lock, unlock or capacity"
        ),
    )


def rows_saying(op: pa.Array | pa.ChunkedArray, word: str) -> Mask:
    """The rows of an op column that hold exactly this word."""
    spelled = cells.plain(op, OP).cast(pa.string()).view(pa.binary())
    return cells.to_mask(pc.is_in(spelled, cells.from_bytes([word.encode()]).view(pa.binary())))


class Named(NamedTuple):
    """Which ids each row has."""

    u: Mask
    v: Mask

    def faults(self, removes: Mask, repeats: str) -> list[Fault]:
        """The removals that cannot be carried out."""
        return [
            Fault(removes & ~self.u & ~self.v, lambda _: "the removal names neither id; see --columns"),
            Fault(removes & self.u & self.v & (repeats == "max"), lambda _: PAIR_UNDER_MAX),
        ]

    def targets(self, u: Ids, v: Ids) -> tuple[NDArray[np.uint8], Ids, Ids]:
        """The kind and both ids of each removal, given the ids of only the rows that have them."""
        kind = np.where(self.u & self.v, REMOVE_PAIR, np.where(self.u, REMOVE_U, REMOVE_V)).astype(np.uint8)
        both, at_u, at_v = u.followed_by(v), np.cumsum(self.u) - 1, np.cumsum(self.v) - 1 + len(u)
        return kind, both.take(np.where(self.u, at_u, at_v)), both.take(np.where(self.v, at_v, at_u))
