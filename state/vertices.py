"""The vertex table: gives each distinct id a dense number, exactly, in memory that follows the vertices."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from state.arrays import grown
from state.errors import StateError
from state.kernels import kernel, prefetch, word_at
from state.names import INTEGER, MAX_VERTICES, QUOTED, TEXT, Names

_WARMED = 64  # ids at a time
_FOUND_AT_ONCE = 16_384  # so that the offsets of even the longest ids fit 32 bits

# Ids to look up, as keys, kinds, offsets and text. Row i's UTF-8 is text[offsets[i]:offsets[i + 1]].
# With empty kinds every id is an INTEGER, and the text is not read.
IdColumn = tuple[NDArray[np.int64], NDArray[np.uint8], NDArray[np.int32], NDArray[np.uint8]]
Run = tuple[int, int, int]  # of consecutive integer ids: the first, its vertex number, and how many


class VertexTable:
    """Numbers vertices in order of arrival, until `sort` gives them their canonical order."""

    def __init__(self, names: Names | None = None) -> None:
        empty = np.empty(0, np.uint8)
        self._adopt(names or Names(empty, empty, np.empty(0, np.int64), np.zeros(1, np.int64), empty))

    def _adopt(self, names: Names) -> None:
        self.size = names.size
        self._rows = names  # has room to spare past `size`
        self._tags = np.empty(self.size, np.uint64)
        self._buckets = np.empty(0, np.int32)  # open addressing: a vertex number, or -1
        self._direct = np.empty((2, 0), np.int32)  # by side and small integer id: its number plus 1, or 0
        self._runs = [_run_of(names, side) for side in (0, 1)]

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds only the ids. The rest is quicker to rebuild than to send."""
        return VertexTable, (self.names,)

    @property
    def names(self) -> Names:
        """The ids by vertex number. A view: later look-ups may change its kinds."""
        side, kind, key, offsets, text = self._rows
        n = self.size
        return Names(side[:n], kind[:n], key[:n], offsets[: n + 1], text[: offsets[n]])

    @property
    def tags(self) -> NDArray[np.uint64]:
        """A hash of each vertex's side and id, which does not depend on its number."""
        self._reserve(0, 0)
        return self._tags[: self.size]

    @property
    def nbytes(self) -> int:
        """The memory that the table holds."""
        return sum(array.nbytes for array in (*self._rows, self._tags, self._buckets, self._direct))

    def number(self, ids: IdColumn, side: int, add: bool = True) -> NDArray[np.int32]:
        """The vertex number of each id. An id not seen before is added, or else gets -1."""
        keys, kinds, offsets, _ = ids
        numbers, unknown = np.empty(len(keys), np.int32), len(keys)
        if len(kinds):
            numbers.fill(-1)
        elif not (unknown := _number_small(keys, self._runs[side], self._direct[side], numbers)):
            return numbers
        self._reserve(unknown if add else 0, int(offsets[-1] - offsets[0]) if add else 0)
        self.size = _number(
            ids, side, add, self._rows, self.size, self._tags, self._buckets, self._direct[side], numbers
        )
        if self.size > MAX_VERTICES:
            raise StateError(f"the log has more than {MAX_VERTICES:,} vertices, which is the limit")
        return numbers

    def find(self, names: Names, add: bool = False) -> NDArray[np.int32]:
        """The number here of each vertex of another table. One that is missing is added, or else gets -1."""
        numbers = np.empty(names.size, np.int32)
        for side in (0, 1):
            on_side = np.flatnonzero(names.side == side).astype(np.int32)
            for start in range(0, len(on_side), _FOUND_AT_ONCE):
                rows = on_side[start : start + _FOUND_AT_ONCE]
                _, kind, key, offsets, text = selected(names, rows)
                columns = key, kind, offsets.astype(np.int32), text
                for column in columns:
                    column.flags.writeable = False  # as a batch's are, so that one compiled kernel serves
                numbers[rows] = self.number(columns, side, add)
        return numbers

    def sort(self, keep: NDArray[np.bool_] | None = None) -> NDArray[np.int32]:
        """Renumber canonically, dropping vertices outside `keep`. Returns the old number of each new one."""
        names = self.names
        is_text = names.kind == TEXT
        rank = names.key
        if is_text.any():
            buffers = [None, pa.py_buffer(names.offsets), pa.py_buffer(names.text)]
            by_bytes = pc.sort_indices(pa.Array.from_buffers(pa.large_binary(), self.size, buffers))
            place = np.empty(self.size, np.int64)
            place[np.frombuffer(by_bytes.buffers()[1], np.int64, self.size)] = np.arange(self.size)
            rank = np.where(is_text, place, rank)
        order = np.lexsort((rank, is_text, names.side)).astype(np.int32)
        if keep is not None:
            order = order[keep[order]]
        self.keep(order)
        return order

    def keep(self, vertices: NDArray[np.int32]) -> None:
        """Forget all but these vertices, and number them as listed. Earlier `names` stay as they were."""
        self._adopt(selected(self.names, vertices))

    def _reserve(self, vertices: int, text_bytes: int) -> None:
        need = self.size + vertices
        side, kind, key, offsets, text = self._rows
        self._rows = Names(
            grown(side, need),
            grown(kind, need),
            grown(key, need),
            grown(offsets, need + 1),
            grown(text, int(offsets[self.size]) + text_bytes),
        )
        self._tags = grown(self._tags, need)
        if 3 * need >= 2 * len(self._buckets):
            self._buckets = np.full(1 << (2 * need).bit_length(), -1, np.int32)
            self._direct = np.zeros((2, len(self._buckets)), np.int32)
            _rehash(self._rows, self.size, self._tags, self._buckets, self._direct)


def selected(names: Names, rows: NDArray[np.int32]) -> Names:
    """The names of some vertices, numbered as listed."""
    offsets = np.concatenate(([0], np.cumsum(names.offsets[rows + 1] - names.offsets[rows])))
    text = _gather_text(names.offsets, names.text, rows, offsets)
    return Names(names.side[rows], names.kind[rows], names.key[rows], offsets, text)


def _run_of(names: Names, side: int) -> Run:
    """A side's ids if they are consecutive integers with consecutive numbers, and otherwise an empty run."""
    rows = np.flatnonzero(names.side == side)
    if len(rows):
        own = slice(rows[0], rows[-1] + 1)
        keys = names.key[own]
        spanned = int(keys[-1]) - int(keys[0]) + 1 == len(keys) == len(rows)
        if spanned and (np.diff(keys) == 1).all() and (names.kind[own] != TEXT).all():
            return int(keys[0]), int(rows[0]), len(rows)
    return 0, 0, 0


@kernel(inline=True)
def _tag(key: Any, side: Any, is_text: Any) -> np.uint64:
    value = np.uint64(key) + np.uint64(1 + side + 2 * is_text) * np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@kernel()
def _rehash(
    rows: Names, size: int, tags: NDArray[np.uint64], buckets: NDArray[np.int32], direct: NDArray[np.int32]
) -> None:
    mask = len(buckets) - 1
    for vertex in range(size):
        tags[vertex] = _tag(rows.key[vertex], rows.side[vertex], rows.kind[vertex] == TEXT)
        at = np.int64(tags[vertex]) & mask
        while buckets[at] >= 0:
            at = (at + 1) & mask
        buckets[at] = vertex
        if rows.kind[vertex] != TEXT and 0 <= rows.key[vertex] < direct.shape[1]:
            direct[rows.side[vertex], rows.key[vertex]] = vertex + 1


@kernel(allocates=False)
def _number_small(
    keys: NDArray[np.int64], run: Run, direct: NDArray[np.int32], numbers: NDArray[np.int32]
) -> int:
    """Number the integers that need no hashing, and give the others -1. Returns how many those are."""
    first, first_number, count = run
    if count:
        outside = 0
        for row in range(len(keys)):
            outside += (keys[row] < first) | (keys[row] > first + (count - 1))
        if not outside:
            for row in range(len(keys)):
                numbers[row] = keys[row] - first + first_number
            return 0
    unknown, last = 0, len(keys) - 1
    for row in range(len(keys)):
        prefetch(direct, keys[np.uint64(min(row + _WARMED, last))])
        key = np.uint64(keys[row])
        number = direct[key] - 1 if key < np.uint64(len(direct)) else -1
        numbers[row] = number
        unknown += number < 0
    return unknown


@kernel(allocates=False)
def _same_bytes(a: NDArray[np.uint8], i: int, b: NDArray[np.uint8], j: int, length: int) -> bool:
    """Eight at a time, from the end. The last word reaches back before the start, where there is room."""
    while length >= 8:
        length -= 8
        if word_at(a, i + length) != word_at(b, j + length):
            return False
    if length and min(i, j) >= 8:
        differing = word_at(a, i + length - 8) ^ word_at(b, j + length - 8)
        return bool(differing >> np.uint64(64 - 8 * length) == 0)
    while length and a[i + length - 1] == b[j + length - 1]:
        length -= 1
    return length == 0


@kernel(allocates=False)
def _warm(
    keys: NDArray[np.int64], kinds: NDArray[np.uint8], side: int, rows: Names, buckets: NDArray[np.int32]
) -> None:
    """A look-up is a chain of three loads. Starting each link for many ids at once overlaps their waits."""
    _, _, known_keys, offsets, text = rows
    mask = len(buckets) - 1
    for link in range(3 if len(kinds) else 2):
        for row in range(len(keys)):
            at = np.int64(_tag(keys[row], side, len(kinds) > 0 and kinds[row] == TEXT)) & mask
            if link == 0:
                prefetch(buckets, at)
            elif link == 1:
                prefetch(known_keys, buckets[at])
                prefetch(offsets, buckets[at])
            else:
                prefetch(text, offsets[max(buckets[at], 0)])


@kernel(allocates=False)
def _number(
    ids: IdColumn,
    side: int,
    add: bool,
    rows: Names,
    size: int,
    tags: NDArray[np.uint64],
    buckets: NDArray[np.int32],
    direct: NDArray[np.int32],
    numbers: NDArray[np.int32],
) -> int:
    """Number the rows that have -1. Returns the new size."""
    keys, kinds, starts, spelling = ids
    sides, known_kinds, known_keys, offsets, text = rows
    mask = len(buckets) - 1
    for row in range(len(keys)):
        key = keys[row]
        if row % _WARMED == 0 and (len(kinds) or not 0 <= key < len(direct)):
            _warm(keys[row : row + _WARMED], kinds[row : row + _WARMED], side, rows, buckets)
        if numbers[row] >= 0:
            continue
        kind = kinds[row] if len(kinds) else INTEGER
        small = kind == INTEGER and 0 <= key < len(direct)
        if small and direct[key]:
            numbers[row] = direct[key] - 1
            continue
        is_text = kind == TEXT
        start, length = (starts[row], starts[row + 1] - starts[row]) if is_text else (0, 0)
        tag = _tag(key, side, is_text)
        at = np.int64(tag) & mask
        while buckets[at] >= 0:
            vertex = buckets[at]
            if known_keys[vertex] == key and sides[vertex] == side:
                same = (known_kinds[vertex] == TEXT) == is_text
                if same and is_text:
                    first = offsets[vertex]
                    same = offsets[vertex + 1] - first == length and _same_bytes(
                        text, first, spelling, start, length
                    )
                if same:
                    break
            at = (at + 1) & mask
        if buckets[at] < 0 and add:
            buckets[at] = size
            sides[size], known_kinds[size], known_keys[size], tags[size] = side, kind, key, tag
            for i in range(length):
                text[offsets[size] + i] = spelling[start + i]
            offsets[size + 1] = offsets[size] + length
            size += 1
        numbers[row] = buckets[at]
        if small:
            direct[key] = buckets[at] + 1
        elif kind == QUOTED and add:
            known_kinds[buckets[at]] = QUOTED
    return size


@kernel()
def _gather_text(
    offsets: NDArray[np.int64], text: NDArray[np.uint8], order: NDArray[np.int32], starts: NDArray[np.int64]
) -> NDArray[np.uint8]:
    gathered = np.empty(starts[-1], np.uint8)
    for new, old in enumerate(order):
        for i in range(starts[new + 1] - starts[new]):
            gathered[starts[new] + i] = text[offsets[old] + i]
    return gathered
