"""Knows which vertices a live record names, from one record of each: the last that may be live."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from consumers.history.directory import Vertices, padded
from consumers.history.rows import NEVER, NUMBER, Rows, pair_hashes
from state.arrays import Arrays, require_rows, require_within, typed
from state.kernels import kernel

Numbers = NDArray[np.integer]  # of vertices, in the directory
LivePairs = Callable[[NDArray[np.int64]], Iterable[Rows]]  # the live pairs with these sorted, distinct hashes
Search = Callable[[NDArray[np.bool_], int, int], Iterable[Rows]]  # live rows of some vertices, in some times
_STORED = ("presence.time", "presence.sequence", "presence.partner", "presence.oldest")


class Presence:
    """No live record of a vertex is later than the one kept for it, or older than its `_oldest`.

    So if the window or the vertex's own removal ends the kept record, it ends them all. If the removal of
    the partner or of the pair does, the history must be searched for another.
    """

    def __init__(self) -> None:
        # By number: the kept record's stamp and other end. The time is NEVER if there is none.
        self._time, self._sequence, self._partner, self._oldest = (np.empty(0, np.int64) for _ in range(4))
        self._checked = np.empty(0, np.bool_)  # whether that pair was found live since the vertex's last row

    def note(self, rows: Rows) -> None:
        """Take in stored rows: records, and removals of pairs."""
        size = max(int((rows[end] & NUMBER).max(initial=0)) for end in "uv") + 1
        self._reserve(size)
        _note(rows, self._time, self._sequence, self._partner, self._oldest, self._checked)

    def live(
        self, numbers: Numbers, vertices: Vertices, pairs: LivePairs | None, search: Search
    ) -> NDArray[np.bool_]:
        """Whether a live record names each vertex. `pairs` is None where no pair can be removed."""
        self._reserve(int(numbers.max(initial=0)) + 1)
        ended = (self._time[numbers] < vertices.cutoff) | self._before_removal(numbers, numbers, vertices)
        self._time[numbers[ended]] = NEVER
        held = numbers[self._time[numbers] > NEVER]
        lost = self._before_removal(held, self._partner[held], vertices)
        if pairs:
            unchecked = ~lost & ~self._checked[held]
            lost[unchecked] = ~self._pair_lives(held[unchecked], vertices, pairs)
        if len(sought := held[lost]):
            oldest, newest = int(self._oldest[sought].min()), int(self._time[sought].max())
            wanted = np.zeros(len(self._time), np.bool_)
            wanted[sought], self._time[sought] = True, NEVER
            for rows in search(wanted, oldest, newest):
                self.note(rows)
        self._checked[held] = True
        return self._time[numbers] > NEVER

    def export(self) -> Arrays:
        """All that `restore` needs. Valid until the next change."""
        columns = self._time, self._sequence, self._partner, self._oldest
        return dict(zip(_STORED, columns, strict=True)) | {"presence.checked": self._checked}

    def restore(self, arrays: Arrays) -> None:
        """Go on from what `export` gave."""
        columns = [typed(arrays, name, np.int64).copy() for name in _STORED]
        self._time, self._sequence, self._partner, self._oldest = columns
        self._checked = typed(arrays, "presence.checked", np.bool_).copy()
        require_rows("presence", len(self._checked), *columns)
        require_within("presence.partner", 0, len(self._time), self._partner[self._time > NEVER])

    def _reserve(self, size: int) -> None:
        if size > len(self._time):
            columns = self._time, self._sequence, self._partner, self._oldest
            self._time, self._sequence, self._partner, self._oldest = (padded(each, size) for each in columns)
            self._checked = np.pad(self._checked, (0, len(self._time) - len(self._checked)))

    def _before_removal(self, numbers: Numbers, removed: Numbers, vertices: Vertices) -> NDArray[np.bool_]:
        """Whether each vertex's kept record is no later than the last removal of one of `removed`."""
        if not len(vertices.removed.time):
            return np.zeros(len(numbers), np.bool_)
        time, sequence = (column[removed] for column in vertices.removed)
        own = self._time[numbers]
        return np.where(own == time, self._sequence[numbers] <= sequence, own < time)

    def _pair_lives(self, numbers: Numbers, vertices: Vertices, pairs: LivePairs) -> NDArray[np.bool_]:
        ends = numbers.astype(np.uint32), self._partner[numbers].astype(np.uint32)
        hashes = pair_hashes(*(vertices.names.key.take(vertices.places_of(end)) for end in ends))
        found = [_keys(rows["u"], rows["v"]) for rows in pairs(np.unique(hashes))]
        return np.isin(_keys(*ends), np.concatenate([np.empty(0, np.int64), *found]))


def _keys(u: NDArray[np.uint32], v: NDArray[np.uint32]) -> NDArray[np.int64]:
    first, second = (u & NUMBER).astype(np.int64), (v & NUMBER).astype(np.int64)
    return np.minimum(first, second) << 32 | np.maximum(first, second)


@kernel(allocates=False)
def _note(
    rows: Rows,
    time: NDArray[np.int64],
    sequence: NDArray[np.int64],
    partner: NDArray[np.int64],
    oldest: NDArray[np.int64],
    checked: NDArray[np.bool_],
) -> None:
    for at in range(len(rows)):
        row = rows[at]
        u, v = row["u"] & NUMBER, row["v"] & NUMBER
        for own, other in ((u, v), (v, u)):
            checked[own] = False
            if np.isnan(row["weight"]):
                continue
            if time[own] == NEVER or row["time"] < oldest[own]:
                oldest[own] = row["time"]
            if (row["time"], row["sequence"]) > (time[own], sequence[own]):
                time[own], sequence[own], partner[own] = row["time"], row["sequence"], other
