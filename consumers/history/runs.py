"""Rows by the hash of their pair: sorted runs on disk, oldest first, and an overlay in memory."""

import errno
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from consumers.batch import BATCH_EDGES
from consumers.history.directory import Vertices
from consumers.history.fold import compacted
from consumers.history.rows import HASH_BITS, HASHED, NEVER, Buffer, Rows, chosen, joined
from state.kernels import kernel, pread
from state.scratch import RowFile

ALL_HASHES = range(2**HASH_BITS)
_MAX_INDEX_BITS = 17  # so a run's index takes at most 1 MiB
_BUCKET_ROWS = 8  # aimed for, until then
_MERGE_RATIO = 3  # a run is merged with all later ones once they hold this many times its rows
_FILTER_BITS = 20
_ROW_BYTES = HASHED.itemsize


class Run:
    """Never changes once written. Its index gives the first row of each bucket: the top bits of a hash."""

    def __init__(self, folder: Path | None, pieces: Iterable[Rows], most: int) -> None:
        bits = min((most // _BUCKET_ROWS).bit_length(), _MAX_INDEX_BITS)
        self._shift, self._file = HASH_BITS - bits, RowFile(folder, HASHED)
        self._starts = np.zeros(2**bits + 1, np.int64)
        self.newest = NEVER
        for rows in pieces:
            self._file.append(rows)
            self._starts[1:] += np.bincount(rows["hash"] >> self._shift, minlength=2**bits)
            self.newest = max(self.newest, int(rows["time"].max(initial=NEVER)))
        np.cumsum(self._starts, out=self._starts)
        self.size = self._file.size

    def read(self, low: int, high: int) -> Rows:
        """The rows with `low <= hash < high`."""
        first, last = low >> self._shift, (high - 1) >> self._shift
        rows = self._file.read(int(self._starts[first]), int(self._starts[last + 1]))
        start, stop = rows["hash"].searchsorted([low, high])
        return rows[start:stop]

    def find(self, hashes: NDArray[np.int64]) -> Rows:
        """The rows with these hashes, which are sorted and distinct."""
        found = np.empty(len(hashes), HASHED)
        while (count := _find(self._file.descriptor, self._starts, self._shift, hashes, found)) > len(found):
            found = np.empty(count, HASHED)
        if count < 0:
            with self._file.errors():
                raise OSError(errno.EIO, "a file could not be read")
        return found[:count]


def read_runs(runs: Sequence[Run], hashes: range, vertices: Vertices) -> Iterator[tuple[Rows, float]]:
    """The live rows of a range of hashes, about a batch at a time, each with the share read so far."""
    width = hashes.stop - hashes.start
    steps = -(-sum(run.size for run in runs) * width // (ALL_HASHES.stop * BATCH_EDGES))
    for step in range(steps):
        low, high = (hashes.start + width * end // steps for end in (step, step + 1))
        yield vertices.live(joined([run.read(low, high) for run in runs])), (step + 1) / steps


class Runs:
    """Merging drops the rows that are dead or superseded."""

    def __init__(self, folder: Path | None, summing: bool, buffered: int) -> None:
        self._folder, self._summing = folder, summing
        self._overlay = Buffer(HASHED, buffered)
        self._runs: list[Run] = []

    def add(self, rows: Rows, vertices: Vertices) -> None:
        """Store rows."""
        while len(rows := self._overlay.fill(rows)):
            self.flush(vertices)

    def find(self, hashes: NDArray[np.int64]) -> Rows:
        """The rows with these hashes, which are sorted and distinct. Some may be dead."""
        possible = np.zeros(2**_FILTER_BITS, np.bool_)
        possible[hashes >> (HASH_BITS - _FILTER_BITS)] = True
        recent = chosen(
            self._overlay.rows, possible[self._overlay.rows["hash"] >> (HASH_BITS - _FILTER_BITS)]
        )
        nearest = hashes.take(hashes.searchsorted(recent["hash"]), mode="clip")
        return joined([*(run.find(hashes) for run in self._runs), chosen(recent, nearest == recent["hash"])])

    def flush(self, vertices: Vertices) -> tuple[Run, ...]:
        """Empty the overlay. Returns the runs, which then hold everything."""
        runs = self._runs = [run for run in self._runs if run.size and run.newest >= vertices.cutoff]
        if len(rows := compacted(vertices.live(self._overlay.rows), self._summing)):
            runs.append(Run(self._folder, [rows], len(rows)))
        self._overlay.clear()
        for first, run in enumerate(runs):
            later = sum(other.size for other in runs[first + 1 :])
            if later >= _MERGE_RATIO * run.size:
                pieces = read_runs(runs[first:], ALL_HASHES, vertices)
                merged = (compacted(rows, self._summing) for rows, _ in pieces)
                runs[first:] = [Run(self._folder, merged, run.size + later)]
                break
        return tuple(runs)


@kernel()
def _find(
    descriptor: int, starts: NDArray[np.int64], shift: int, hashes: NDArray[np.int64], found: Rows
) -> int:
    """Count the rows with these hashes, and copy as many as fit. Returns -1 if a read fails."""
    rows = np.empty(1024, found.dtype)
    count = wanted = 0
    while wanted < len(hashes):
        bucket = hashes[wanted] >> shift
        for start in range(starts[bucket], starts[bucket + 1], len(rows)):
            size = min(len(rows), starts[bucket + 1] - start)
            got = pread(np.int32(descriptor), rows.ctypes.data, size * _ROW_BYTES, start * _ROW_BYTES)
            if got != size * _ROW_BYTES:
                return -1
            for at in range(size):
                while wanted + 1 < len(hashes) and hashes[wanted] < rows[at]["hash"]:
                    if hashes[wanted + 1] >> shift != bucket:
                        break
                    wanted += 1
                if rows[at]["hash"] == hashes[wanted]:
                    if count < len(found):
                        found[count] = rows[at]
                    count += 1
        while wanted < len(hashes) and hashes[wanted] >> shift == bucket:
            wanted += 1
    return count
