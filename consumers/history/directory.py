"""Numbers the ids that a history's rows name, exactly, and knows when each vertex was removed.

A number is given out again once the window has passed all of its vertex's records. So a row's time
must be checked before its numbers mean anything.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.batch import Stamps
from consumers.history.rows import NEVER, NUMBER, QUOTED_BIT, Rows, chosen
from consumers.ids import INTEGER, QUOTED, TEXT, Ids, read_only, text_buffers
from state.kernels import kernel

_FREE = 2  # in place of a side
_INTEGER_BYTES = 20  # in the longest spelling of one
_NO_TEXT = (
    read_only(np.empty(0), np.uint8),
    read_only(np.zeros(1), np.int32),
    read_only(np.empty(0), np.uint8),
)


class Entries(NamedTuple):
    """What is known of each vertex, by number."""

    key: NDArray[np.int64]
    side: NDArray[np.uint8]
    start: NDArray[np.int64]  # of its text in the heap
    length: NDArray[np.int32]  # of its text; -1 for an integer
    newest: NDArray[np.int64]  # the time of its newest record, removals included
    removed_time: NDArray[np.int64]  # the stamp of its last removal, or NEVER
    removed_sequence: NDArray[np.int64]


class Vertices(NamedTuple):
    """The directory at one moment."""

    entries: Entries
    heap: NDArray[np.uint8]
    longest: int  # bytes in the longest text id so far; -1 while all are integers
    any_removed: bool
    cutoff: int  # records from before this time are dead

    def frozen(self) -> "Vertices":
        """A copy that later records do not change. The heap's bytes are never overwritten."""
        return self._replace(entries=Entries._make(column.copy() for column in self.entries))

    def live(self, rows: Rows) -> Rows:
        """The rows that neither the window nor the removal of a vertex has ended."""
        if self.cutoff > NEVER:
            rows = chosen(rows, rows["time"] >= self.cutoff)
        return chosen(rows, _after_removals(rows, self.entries)) if self.any_removed else rows

    def ids(self, column: NDArray[np.uint32]) -> Ids:
        """The ids that a column of rows stands for."""
        keys, kinds = np.empty(len(column), np.int64), np.empty(len(column), np.uint8)
        room = _identify(read_only(column, np.uint32), self.entries, self.longest >= 0, keys, kinds)
        if not kinds.any():
            return Ids.from_integers(keys)
        offsets, text = np.zeros(len(column) + 1, np.int32), np.empty(room, np.uint8)
        _spell(read_only(column, np.uint32), self.entries, self.heap, offsets, text)
        spelled = pa.StringArray.from_buffers(len(column), pa.py_buffer(offsets), pa.py_buffer(text))
        return Ids(read_only(keys, np.int64), read_only(kinds, np.uint8), spelled)


class Directory:
    """Its memory follows the vertices with a record in the window."""

    def __init__(self) -> None:
        self.cutoff = NEVER
        self._entries = _blank(0)
        self._heap, self._heap_used = np.empty(0, np.uint8), 0
        self._free = np.empty(0, np.int32)  # numbers to give out, from the front
        self._buckets = np.full(1, -1, np.int32)  # open addressing: a number, or -1
        self._longest, self._any_removed = -1, False

    @property
    def vertices(self) -> Vertices:
        """Valid until the directory next changes."""
        return Vertices(self._entries, self._heap, self._longest, self._any_removed, self.cutoff)

    def number(self, ids: Ids, side: int, times: NDArray[np.int64]) -> NDArray[np.uint32]:
        """The ids of records with these times, as a column of rows."""
        kinds, offsets, text = _NO_TEXT
        if ids.kinds is not None and ids.text is not None:
            kinds, (offsets, text) = ids.kinds, text_buffers(ids.text)
            self._longest = max(self._longest, int(np.diff(offsets).max(initial=0)))
        column, done = np.empty(len(ids), np.uint32), 0
        given = ids.keys, kinds, offsets, text, read_only(times, np.int64)
        while True:
            table = self._entries, self._buckets, self._free, self._heap
            done, taken, self._heap_used = _number(given, side, table, self._heap_used, done, column)
            self._free = self._free[taken:]
            if done == len(ids):
                return column
            self._make_room()

    def remove(self, column: NDArray[np.uint32], stamps: Stamps) -> None:
        """End each vertex's records up to its stamp."""
        order = np.lexsort((stamps.sequence, stamps.time))[::-1]
        numbers, first = np.unique(column[order] & NUMBER, return_index=True)
        time, sequence = stamps.time[order[first]], stamps.sequence[order[first]]
        times, sequences = self._entries.removed_time, self._entries.removed_sequence
        later = (time > times[numbers]) | ((time == times[numbers]) & (sequence > sequences[numbers]))
        times[numbers[later]], sequences[numbers[later]] = time[later], sequence[later]
        self._any_removed = True

    def _make_room(self) -> None:
        """Forget the vertices that the window has passed, and leave as much room as the rest take."""
        old = self._entries
        kept = np.flatnonzero((old.side != _FREE) & (old.newest >= self.cutoff))
        self._entries = _blank(max(len(old.key), 2 * len(kept), 4))
        for name in Entries._fields:
            getattr(self._entries, name)[kept] = getattr(old, name)[kept]
        self._free = np.flatnonzero(self._entries.side == _FREE).astype(np.int32)
        text_bytes = int(np.maximum(self._entries.length, 0).sum(dtype=np.int64))
        # A byte for each entry, so that text does not run out again long before the work is repaid.
        spare = text_bytes + self._longest + len(self._entries.key) if self._longest >= 0 else 0
        heap = np.empty(text_bytes + spare, np.uint8)
        self._buckets = np.full(1 << (3 * len(self._entries.key) // 2).bit_length(), -1, np.int32)
        _rebuild(self._entries, self._buckets, self._heap, heap)
        self._heap, self._heap_used = heap, text_bytes


def _blank(size: int) -> Entries:
    return Entries(
        np.zeros(size, np.int64),
        np.full(size, _FREE, np.uint8),
        np.zeros(size, np.int64),
        np.full(size, -1, np.int32),
        np.full(size, NEVER, np.int64),
        np.full(size, NEVER, np.int64),
        np.full(size, NEVER, np.int64),
    )


@kernel()
def _home(key: int, side: int, mask: int) -> int:
    value = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(side)
    value = (value ^ (value >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return int(np.int64(value >> np.uint64(32)) & mask)


@kernel()
def _number(
    given: tuple[
        NDArray[np.int64], NDArray[np.uint8], NDArray[np.int32], NDArray[np.uint8], NDArray[np.int64]
    ],
    side: int,
    table: tuple[Entries, NDArray[np.int32], NDArray[np.int32], NDArray[np.uint8]],
    heap_used: int,
    first: int,
    column: NDArray[np.uint32],
) -> tuple[int, int, int]:
    """Go on from row `first` while there is room. Returns the next row, numbers taken, and heap used."""
    keys, kinds, offsets, text, times = given
    entries, buckets, free, heap = table
    known_keys, sides, starts, lengths, newest, _, _ = entries
    mask, taken = len(buckets) - 1, 0
    for row in range(first, len(keys)):
        kind = kinds[row] if len(kinds) else INTEGER
        start, length = (offsets[row], offsets[row + 1] - offsets[row]) if kind == TEXT else (0, -1)
        bucket = _home(keys[row], side, mask)
        while buckets[bucket] >= 0:
            number = buckets[bucket]
            if known_keys[number] == keys[row] and sides[number] == side and lengths[number] == length:
                at = 0
                while at < length and heap[starts[number] + at] == text[start + at]:
                    at += 1
                if at >= length:
                    break
            bucket = (bucket + 1) & mask
        number = buckets[bucket]
        if number < 0:
            if taken == len(free) or heap_used + length > len(heap):
                return row, taken, heap_used
            number = buckets[bucket] = free[taken]
            taken += 1
            known_keys[number], sides[number] = keys[row], side
            starts[number], lengths[number] = heap_used, length
            for at in range(length):
                heap[heap_used] = text[start + at]
                heap_used += 1
        newest[number] = max(newest[number], times[row])
        column[row] = number + QUOTED_BIT * (kind == QUOTED)
    return len(keys), taken, heap_used


@kernel()
def _rebuild(
    entries: Entries, buckets: NDArray[np.int32], old_heap: NDArray[np.uint8], heap: NDArray[np.uint8]
) -> None:
    keys, sides, starts, lengths, _, _, _ = entries
    mask, used = len(buckets) - 1, 0
    for number in range(len(keys)):
        if sides[number] != _FREE:
            bucket = _home(keys[number], sides[number], mask)
            while buckets[bucket] >= 0:
                bucket = (bucket + 1) & mask
            buckets[bucket] = number
            start, starts[number] = starts[number], used
            for at in range(lengths[number]):
                heap[used] = old_heap[start + at]
                used += 1


@kernel()
def _after_removals(rows: Rows, entries: Entries) -> NDArray[np.bool_]:
    times, sequences = entries.removed_time, entries.removed_sequence
    live = np.ones(len(rows), np.bool_)
    for at in range(len(rows)):
        row = rows[at]
        for number in (row["u"] & NUMBER, row["v"] & NUMBER):
            time = times[number]
            if row["time"] < time or (row["time"] == time and row["sequence"] <= sequences[number]):
                live[at] = False
    return live


@kernel()
def _identify(
    column: NDArray[np.uint32],
    entries: Entries,
    any_text: bool,
    keys: NDArray[np.int64],
    kinds: NDArray[np.uint8],
) -> int:
    """Fill `keys` and `kinds`. Returns enough bytes to spell the ids."""
    known_keys, lengths, room = entries.key, entries.length, 0
    for row in range(len(column)):
        number = column[row] & NUMBER
        keys[row] = known_keys[number]
        if any_text and lengths[number] >= 0:
            kinds[row] = TEXT
            room += lengths[number]
        else:
            kinds[row] = QUOTED if column[row] & QUOTED_BIT else INTEGER
            room += _INTEGER_BYTES
    return room


@kernel()
def _spell(
    column: NDArray[np.uint32],
    entries: Entries,
    heap: NDArray[np.uint8],
    offsets: NDArray[np.int32],
    text: NDArray[np.uint8],
) -> None:
    keys, _, starts, lengths, _, _, _ = entries
    end, ten = 0, np.uint64(10)
    for row in range(len(column)):
        number = column[row] & NUMBER
        if lengths[number] >= 0:
            for at in range(starts[number], starts[number] + lengths[number]):
                text[end] = heap[at]
                end += 1
        else:
            value = np.uint64(keys[number])
            if keys[number] < 0:
                text[end], value = ord("-"), np.uint64(0) - value
                end += 1
            digits, rest = 1, value // ten
            while rest:
                digits, rest = digits + 1, rest // ten
            for at in range(end + digits - 1, end - 1, -1):
                text[at], value = np.uint64(ord("0")) + value % ten, value // ten
            end += digits
        offsets[row + 1] = end
