"""Numbers the ids that a history's rows name, exactly, and knows when each vertex was removed.

A number is given out again once the window has passed all of its vertex's records. So a row's time
must be checked before its numbers mean anything. The vertex table renumbers when it forgets vertices,
but rows on disk cannot change, so under a window a vertex has both a number and a place in the table.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.batch import Stamps
from consumers.decode.cells import spellings
from consumers.history.rows import NEVER, NUMBER, QUOTED_BIT, Rows, chosen
from consumers.ids import Ids, read_only
from state.arrays import Arrays, flatten, require, require_rows, typed, unflatten
from state.kernels import kernel
from state.names import INTEGER, QUOTED, TEXT, Names
from state.vertices import VertexTable

_IDS_AT_ONCE = 8192  # the table makes room for all that it is given, as if each were new


class Vertices(NamedTuple):
    """The directory at one moment."""

    names: Names  # by place
    places: NDArray[np.int32]  # by number; empty without a window, where the two are the same
    removed: Stamps  # by number: its last removal, or NEVER; empty until a vertex is removed
    longest: int  # bytes in the longest text id so far; -1 while all are integers
    cutoff: int  # records from before this time are dead

    def frozen(self) -> "Vertices":
        """A copy that later records do not change. Ids and places are never overwritten."""
        return self._replace(removed=Stamps._make(column.copy() for column in self.removed))

    def live(self, rows: Rows) -> Rows:
        """The rows that neither the window nor the removal of a vertex has ended."""
        if self.cutoff > NEVER:
            rows = chosen(rows, rows["time"] >= self.cutoff)
        return chosen(rows, _after_removals(rows, *self.removed)) if len(self.removed.time) else rows

    def places_of(self, column: NDArray[np.uint32]) -> NDArray[np.integer]:
        """Where in `names` the vertices of a column of rows are."""
        return self.places.take(column & NUMBER) if len(self.places) else column & NUMBER

    def ids(self, column: NDArray[np.uint32]) -> Ids:
        """The ids that a column of rows stands for, each typed as its own record had it."""
        places = self.places_of(column)
        keys = read_only(self.names.key.take(places), np.int64)
        if self.longest < 0:
            return Ids(keys)
        kinds = np.where(column >= QUOTED_BIT, np.uint8(QUOTED), np.uint8(INTEGER))
        kinds[self.names.kind.take(places) == TEXT] = TEXT
        if not kinds.any():
            return Ids(keys)
        return Ids(keys, read_only(kinds, np.uint8), spellings(self.names, places).cast(pa.string()))


class Directory:
    """Its memory follows the vertices with a record in the window."""

    def __init__(self) -> None:
        self.cutoff = NEVER  # a window sets it before the first id is numbered
        self._table, self._longest = VertexTable(), -1
        self._removed = Stamps(np.empty(0, np.int64), np.empty(0, np.int64))
        # The rest serves a window. Past the table's size, `_numbers` holds those that are free.
        self._numbers = np.empty(0, np.int32)  # by place
        self._newest = np.empty(0, np.int64)  # by place: the time of its newest record, removals included
        self._places = np.empty(0, np.int32)  # by number
        self._forget_at = 0  # a size of the table

    @property
    def vertices(self) -> Vertices:
        """Valid until the directory next changes."""
        return Vertices(self._table.names, self._places, self._removed, self._longest, self.cutoff)

    def number(self, ids: Ids, side: int, times: NDArray[np.int64]) -> NDArray[np.uint32]:
        """The ids of records with these times, as a column of rows."""
        if self.cutoff > NEVER and self._table.size > self._forget_at:
            self._forget_expired()
        keys, kinds, offsets, text = ids.column
        places = np.empty(len(ids), np.int32)
        for start in range(0, len(ids), _IDS_AT_ONCE):
            rows = slice(start, start + _IDS_AT_ONCE)
            starts = offsets[start : rows.stop + 1] if len(kinds) else offsets
            places[rows] = self._table.number((keys[rows], kinds[rows], starts, text), side)
        if self.cutoff > NEVER:
            self._reserve_numbers()
            np.maximum.at(self._newest, places, times)
        if len(self._removed.time):
            self._reserve_removals()
        column = (self._numbers.take(places) if self.cutoff > NEVER else places).view(np.uint32)
        if len(kinds):
            self._longest = max(self._longest, int(np.diff(offsets).max()))
            column[kinds == QUOTED] |= QUOTED_BIT
        return column

    def find(self, names: Names, some: NDArray[np.intp]) -> NDArray[np.int32]:
        """The numbers of some of another table's vertices. One that is not here gets -1."""
        places = self._table.find(names)[some]
        return np.where(places < 0, places, self._numbers[places]) if len(self._numbers) else places

    def remove(self, column: NDArray[np.uint32], stamps: Stamps) -> None:
        """End each vertex's records up to its stamp."""
        self._reserve_removals()
        order = np.lexsort((stamps.sequence, stamps.time))[::-1]
        numbers, first = np.unique(column[order] & NUMBER, return_index=True)
        time, sequence = stamps.take(order[first])
        times, sequences = self._removed
        later = (time > times[numbers]) | ((time == times[numbers]) & (sequence > sequences[numbers]))
        times[numbers[later]], sequences[numbers[later]] = time[later], sequence[later]

    def export(self) -> tuple[list[int], Arrays]:
        """All that `restore` needs. Valid until the directory next changes."""
        arrays = flatten("names", self._table.names) | flatten("removed", self._removed)
        return [self.cutoff, self._longest, self._forget_at], arrays | {
            "numbers": self._numbers,
            "newest": self._newest,
        }

    def restore(self, values: list[int], arrays: Arrays) -> None:
        """Go on from what `export` gave."""
        self.cutoff, self._longest, self._forget_at = map(int, values)
        names = Names._make(column.copy() for column in unflatten("names", Names, arrays, None))
        names.check("names", 2)
        self._table = VertexTable(names)
        self._removed = Stamps._make(column.copy() for column in unflatten("removed", Stamps, arrays, None))
        numbers, self._newest = typed(arrays, "numbers", np.int32), typed(arrays, "newest", np.int64).copy()
        require(np.array_equal(np.sort(numbers), np.arange(len(self._newest))), "numbers")
        require(len(numbers) >= names.size if self.cutoff > NEVER else not len(numbers), "numbers")
        require_rows("removed", len(self._removed.time), self._removed.sequence)
        require(not 0 < len(self._removed.time) < (len(numbers) or names.size), "removed")
        self._assign(numbers.copy())

    def _forget_expired(self) -> None:
        """Free the numbers that the window has passed. Their old times cannot affect a live row."""
        expired = self._newest < self.cutoff
        kept = np.flatnonzero(~expired).astype(np.int32)
        if len(kept) < self._table.size:
            self._table.keep(kept)
            order: NDArray[np.intp] = np.concatenate((kept, np.flatnonzero(expired)))
            self._newest = self._newest[order]
            self._assign(self._numbers[order])
        self._forget_at = 3 * len(kept) // 2  # so that the new vertices repay the work

    def _reserve_numbers(self) -> None:
        self._newest = padded(self._newest, self._table.size)
        if len(more := np.arange(len(self._numbers), len(self._newest), dtype=np.int32)):
            self._assign(np.concatenate((self._numbers, more)))

    def _reserve_removals(self) -> None:
        size = len(self._numbers) or self._table.size
        self._removed = Stamps._make(padded(column, size) for column in self._removed)

    def _assign(self, numbers: NDArray[np.int32]) -> None:
        self._numbers, self._places = numbers, np.empty_like(numbers)
        self._places[numbers] = np.arange(len(numbers), dtype=np.int32)


def padded(times: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    """The array itself if it has that size, else a copy with room to spare, padded with NEVER."""
    if len(times) >= size:
        return times
    return np.pad(times, (0, max(size - len(times), len(times) // 2)), constant_values=NEVER)


@kernel()
def _after_removals(rows: Rows, times: NDArray[np.int64], sequences: NDArray[np.int64]) -> NDArray[np.bool_]:
    live = np.ones(len(rows), np.bool_)
    for at in range(len(rows)):
        row = rows[at]
        for number in (row["u"] & NUMBER, row["v"] & NUMBER):
            time = times[number]
            if row["time"] < time or (row["time"] == time and row["sequence"] <= sequences[number]):
                live[at] = False
    return live
