"""Which served pairs may not yet be broken. Times are in Unix seconds."""

import math
from collections import deque
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.service.hold_file import Frame, HoldFile
from pipeline.service.served import Pairs
from pipeline.solver.graph import keys_of
from state.names import Names
from state.vertices import VertexTable, selected

_DIGESTS = 10_000  # changes by which the published matching may lag, and still be known as this folder's


class _Rows(NamedTuple):
    """The served pairs, by key. One whose hold has ended stays, so that it is not held anew."""

    keys: NDArray[np.int64] = np.empty(0, np.int64)
    counts: NDArray[np.int64] = np.empty(0, np.int64)
    since: NDArray[np.float64] = np.empty(0)

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> "_Rows":
        return _Rows(self.keys[rows], self.counts[rows], self.since[rows])

    def find(self, keys: NDArray[np.int64]) -> NDArray[np.intp]:
        """The row of each key, or -1."""
        rows = self.keys.searchsorted(keys)
        return np.where(np.append(self.keys, -1)[rows] == keys, rows, -1)


class Holds:
    """For the worker's thread. It keeps a file of its own in the state folder, so that it survives a kill."""

    def __init__(self, seconds: float, folder: Path) -> None:
        """`seconds` is 0 without --hold, and infinite for ever. Reads what an earlier process kept."""
        self.seconds, self._file, self._table = seconds, HoldFile(folder), VertexTable()
        self._noted = _Rows()  # as in the file
        self._digests: deque[int] = deque(maxlen=_DIGESTS)  # of the matchings that were noted or built on
        if not seconds:  # results are about to be served that the file would know nothing of
            self._file.remove()
        elif stored := self._file.read():
            self._table = VertexTable(stored.names)
            last = len(stored.pairs) - 1 - np.unique(stored.pairs[::-1], return_index=True)[1]
            self._noted = _Rows(stored.pairs, stored.counts, stored.since).take(last[stored.counts[last] > 0])
            self._digests.extend(stored.digests.tolist())
        self._rows = self._noted  # or those that were adopted since
        self._stored_vertices = self._table.size
        self._released = -math.inf
        self._next_release: float | None = None

    def adopt(self, published: Pairs, now: float) -> None:
        """Another instance, or an earlier process, has published these pairs last.

        Publishing lags behind serving. So if this folder has noted that very matching, or nothing has been
        published, what it noted last is the newer, and stays. Each call undoes the one before.
        """
        if self.seconds:
            rows = self._numbered(published, self._noted, now)
            behind = not len(rows.keys) or self._digest(rows) in self._digests
            self._rows, self._next_release = self._noted if behind else rows, None

    def note(self, pairs: Pairs, now: float) -> None:
        """These pairs are about to be served. Once this returns, a restart knows of them."""
        if not self.seconds:
            return
        old, new = self._noted, self._numbered(pairs, self._rows, now)
        twins = old.find(new.keys)
        changed = (np.append(old.counts, 0)[twins] != new.counts) | (
            np.append(old.since, 0)[twins] != new.since
        )
        gone = old.take(new.find(old.keys) < 0)
        if changed.any() or len(gone.keys) or self._rows is not old:
            digests = [self._digest(rows) for rows in ([new] if self._rows is old else [self._rows, new])]
            self._digests.extend(digests)
            if self._file.wants_rewrite:
                new = self._rewrite(new)
            else:
                columns = zip(new.take(changed), gone._replace(counts=gone.counts * 0), strict=True)
                rows = _Rows._make(np.concatenate(column) for column in columns)
                names = selected(
                    self._table.names, np.arange(self._stored_vertices, self._table.size, dtype=np.int32)
                )
                self._file.write(Frame(names, *rows, np.array(digests, np.uint64)), whole=False)
            self._stored_vertices, self._next_release = self._table.size, None
        self._rows = self._noted = new

    def in_force(self, now: float) -> Pairs:
        """The pairs whose time is not up, the oldest first. They have no weights, and may have no edges."""
        rows = self._rows.take(self._rows.since + self.seconds > now)
        rows = rows.take(np.argsort(rows.since, kind="stable"))
        names, u, v = _only_ends(self._table.names, rows.keys >> 32, rows.keys & 0xFFFFFFFF)
        turned = names.side[u] == 1
        return Pairs(names, np.where(turned, v, u), np.where(turned, u, v), np.zeros(len(u)), rows.counts)

    def release(self, now: float) -> None:
        """The solver has let go of the holds that ended by this time."""
        self._released, self._next_release = now, None

    @property
    def next_release(self) -> float:
        """When a hold next ends."""
        if self._next_release is None:
            ends = self._rows.since + self.seconds
            self._next_release = float(ends[ends > self._released].min(initial=math.inf))
        return self._next_release

    def _numbered(self, pairs: Pairs, before: _Rows, now: float) -> _Rows:
        names, u, v = _only_ends(pairs.names, pairs.u, pairs.v)
        numbers = self._table.find(names, add=True)
        keys = keys_of(numbers[u], numbers[v])
        order = np.argsort(keys)
        return _Rows(keys[order], pairs.count[order], np.append(before.since, now)[before.find(keys[order])])

    def _digest(self, rows: _Rows) -> int:
        """The same for the same pairs and counts, whatever their numbers."""
        u, v = self._table.tags[rows.keys >> 32], self._table.tags[rows.keys & 0xFFFFFFFF]
        return int(((u * v + u + v) * (2 * rows.counts.astype(np.uint64) + np.uint64(1))).sum())

    def _rewrite(self, rows: _Rows) -> _Rows:
        """Store these alone, and forget the other vertices. Returns them under their new numbers."""
        names, u, v = _only_ends(self._table.names, rows.keys >> 32, rows.keys & 0xFFFFFFFF)
        rows = rows._replace(keys=keys_of(u, v))
        self._file.write(Frame(names, *rows, np.array(self._digests, np.uint64)), whole=True)
        self._table = VertexTable(names)
        return rows


def _only_ends(
    names: Names, u: NDArray[np.integer], v: NDArray[np.integer]
) -> tuple[Names, NDArray[np.int32], NDArray[np.int32]]:
    """Some pairs over the names of their own ends, which keep their order."""
    used = np.zeros(names.size, np.bool_)
    used[u] = used[v] = True
    numbers = np.cumsum(used, dtype=np.int32) - np.int32(1)
    return selected(names, np.flatnonzero(used).astype(np.int32)), numbers[u], numbers[v]
