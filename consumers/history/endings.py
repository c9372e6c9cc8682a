"""Remembers what would end a lock, for a lock that arrives after it: unlocks and removals."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.ids import Ids, text_buffers
from state.names import TEXT
from state.scratch import RowFile

# A row is the four words of a key, then a time and a sequence. A pair's key is the words of its two ids. A
# vertex's is those of its id, then its side and VERTEX, which is no id's second word.
Table = NDArray[np.int64]
TIME, COLUMNS, VERTEX = 4, 6, 2
RECENT_ROWS = 2**16
_STORED = np.dtype([("word", "i8")])
_BLOCKS_IN_A_FILE, _MOST_PIECES = 16, 256


def words_of(ids: Ids) -> Table:
    """Two for each id: an integer and 0, or two unrelated hashes of a text, of which the second is odd."""
    words = np.zeros((len(ids), 2), np.int64)
    words[:, 0] = ids.keys
    if ids.kinds is not None and len(ids):
        offsets, data = text_buffers(ids.text)
        starts = offsets.astype(np.int64) - offsets[0]
        places = np.arange(starts[-1]) - np.repeat(starts[:-1], np.diff(starts))
        mixed = (places << 8 | data[offsets[0] : offsets[-1]]).view(np.uint64) + np.uint64(1)
        for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            mixed *= np.uint64(factor)
            mixed ^= mixed >> np.uint64(31)
        sums = np.concatenate((np.zeros(1, np.uint64), mixed.cumsum())).view(np.int64)
        words[:, 1] = np.where(ids.kinds == TEXT, np.diff(sums[starts]) | 1, 0)
    return words


class _Block(NamedTuple):
    newest: int
    file: RowFile
    start: int
    stop: int


class Endings:
    """The newest are in memory, from `recent` to twice as many, and the others on disk until they expire."""

    def __init__(self, folder: Path | None, recent: int = RECENT_ROWS) -> None:
        self._folder, self._recent = folder, recent
        self._pieces: list[tuple[int, Table]] = []  # each with its newest time
        self._blocks: list[_Block] = []

    def add(self, rows: Table, cutoff: int) -> None:
        """Remember some more, and forget those from before `cutoff`."""
        if not len(rows):
            return
        self._pieces.append((int(rows[:, TIME].max()), rows))
        self._pieces = [(newest, piece) for newest, piece in self._pieces if newest >= cutoff]
        self._blocks = [block for block in self._blocks if block.newest >= cutoff]
        full = sum(len(piece) for _, piece in self._pieces) > 2 * self._recent
        if full or len(self._pieces) > _MOST_PIECES:
            rows = self.in_memory(cutoff)
            if len(rows) > 2 * self._recent:
                rows = rows[np.argsort(rows[:, TIME], kind="stable")]
                self._store(rows[: -self._recent])
                rows = rows[-self._recent :].copy()
            self._pieces = [(int(rows[:, TIME].max()), rows)] if len(rows) else []

    def in_memory(self, cutoff: int) -> Table:
        """The newest, without those from before `cutoff`."""
        rows = np.concatenate([np.empty((0, COLUMNS), np.int64), *(rows for _, rows in self._pieces)])
        return rows[rows[:, TIME] >= cutoff]

    def since(self, time: int) -> Iterator[Table]:
        """All of that time or later, among some others."""
        yield from (rows for newest, rows in self._pieces if newest >= time)
        for newest, file, start, stop in self._blocks:
            if newest >= time:
                yield file.read(start, stop).view(np.int64).reshape(-1, COLUMNS)

    def _store(self, rows: Table) -> None:
        """A file goes when its last block does."""
        file = self._blocks[-1].file if self._blocks else None
        if file is None or file.size >= _BLOCKS_IN_A_FILE * self._recent * COLUMNS:
            file = RowFile(self._folder, _STORED)
        start = file.size
        file.append(rows.reshape(-1).view(_STORED))
        self._blocks.append(_Block(int(rows[-1, TIME]), file, start, file.size))
