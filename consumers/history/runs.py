"""Rows by the hash of their pair: sorted runs on disk, oldest first, and an overlay in memory."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from consumers.batch import BATCH_EDGES
from consumers.history.directory import Vertices
from consumers.history.files import Files, checksum
from consumers.history.fold import compacted
from consumers.history.rows import HASH_BITS, HASHED, NEVER, Buffer, Rows, chosen, joined
from state.arrays import Arrays, require, typed
from state.kernels import kernel, pread
from state.scratch import RowFile

ALL_HASHES = range(2**HASH_BITS)
_MAX_INDEX_BITS = 17  # so a run's index takes at most 1 MiB
_BUCKET_ROWS = 8  # aimed for, until then
_MERGE_RATIO = 3  # a run is merged with all later ones once they hold this many times its rows
_FILTER_BITS = 20
_WORDS = HASHED.itemsize // 8  # in a row, of which the hash is the last


class Run:
    """Never changes once written. Its index gives the first row of each bucket: the top bits of a hash."""

    def __init__(self, file: RowFile, starts: NDArray[np.int64], newest: int) -> None:
        self.file, self.starts, self.newest, self.size = file, starts, newest, file.size
        self._shift = HASH_BITS - (len(starts) - 2).bit_length()

    @classmethod
    def written(cls, file: RowFile, pieces: Iterable[Rows], most: int) -> "Run":
        """Of at most so many rows, which come in order."""
        bits = min((most // _BUCKET_ROWS).bit_length(), _MAX_INDEX_BITS)
        starts, newest = np.zeros(2**bits + 1, np.int64), NEVER
        for rows in pieces:
            file.append(rows)
            starts[1:] += np.bincount(rows["hash"] >> (HASH_BITS - bits), minlength=2**bits)
            newest = max(newest, int(rows["time"].max(initial=NEVER)))
        return cls(file, np.cumsum(starts, out=starts), newest)

    def read(self, low: int, high: int) -> Rows:
        """The rows with `low <= hash < high`."""
        first, last = low >> self._shift, (high - 1) >> self._shift
        rows = self.file.read(int(self.starts[first]), int(self.starts[last + 1]))
        start, stop = rows["hash"].searchsorted([low, high])
        return rows[start:stop]

    def find(self, hashes: NDArray[np.int64]) -> Rows:
        """The rows with these hashes, which are sorted and distinct."""
        file, count = self.file, len(hashes)
        layout = file.descriptor, file.header_bytes, file.checksum_words, file.number
        while count >= 0:
            found = np.empty(count, HASHED)
            count = _find(layout, self.starts, self._shift, hashes, found.view(np.int64))
            if 0 <= count <= len(found):
                return found[:count]
        raise file.unreadable()


def read_runs(runs: Sequence[Run], hashes: range, vertices: Vertices) -> Iterator[tuple[Rows, float]]:
    """The live rows of a range of hashes, about a batch at a time, each with the share read so far."""
    width = hashes.stop - hashes.start
    steps = -(-sum(run.size for run in runs) * width // (ALL_HASHES.stop * BATCH_EDGES))
    for step in range(steps):
        low, high = (hashes.start + width * end // steps for end in (step, step + 1))
        yield vertices.live(joined([run.read(low, high) for run in runs])), (step + 1) / steps


class Runs:
    """Merging drops the rows that are dead or superseded."""

    def __init__(self, files: Files, summing: bool, buffered: int) -> None:
        self._files, self._summing = files, summing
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
            runs.append(Run.written(self._files.new(), [rows], len(rows)))
        self._overlay.clear()
        for first, run in enumerate(runs):
            later = sum(other.size for other in runs[first + 1 :])
            if later >= _MERGE_RATIO * run.size:
                pieces = read_runs(runs[first:], ALL_HASHES, vertices)
                merged = (compacted(rows, self._summing) for rows, _ in pieces)
                runs[first:] = [Run.written(self._files.new(), merged, run.size + later)]
                break
        return tuple(runs)

    def export(self, vertices: Vertices) -> tuple[list[RowFile], Arrays]:
        """Write everything out. Returns the files, and what `restore` needs beside them."""
        runs = [run for run in self.flush(vertices) if run.size]
        arrays = {f"runs.starts.{at}": run.starts for at, run in enumerate(runs)}
        return [run.file for run in runs], arrays | {
            "runs.newest": np.array([run.newest for run in runs], np.int64)
        }

    def restore(self, files: list[RowFile], arrays: Arrays) -> None:
        """Go on from what `export` gave. Its files are the first of these."""
        for at, newest in enumerate(typed(arrays, "runs.newest", np.int64).tolist()):
            starts = typed(arrays, f"runs.starts.{at}", np.int64)
            whole = (len(starts) - 1).bit_count() == 1 and (starts[0], starts[-1]) == (0, files[at].size)
            require(whole and (np.diff(starts) >= 0).all(), "a run's index")
            self._runs.append(Run(files[at], starts, newest))


@kernel()
def _find(
    layout: tuple[int, int, int, int],
    starts: NDArray[np.int64],
    shift: int,
    hashes: NDArray[np.int64],
    found: NDArray[np.int64],
) -> int:
    """Count the rows with these hashes, and copy as many as fit. Returns -1 if a read or a checksum fails."""
    descriptor, header_bytes, checksum_words, number = layout
    rows, row_bytes = np.empty((1024, _WORDS + checksum_words), np.int64), 8 * (_WORDS + checksum_words)
    count = wanted = 0
    while wanted < len(hashes):
        bucket = hashes[wanted] >> shift
        for start in range(starts[bucket], starts[bucket + 1], len(rows)):
            size = min(len(rows), starts[bucket + 1] - start)
            got = pread(
                np.int32(descriptor), rows.ctypes.data, size * row_bytes, header_bytes + start * row_bytes
            )
            if got != size * row_bytes:
                return -1
            for at in range(size):
                if checksum_words and rows[at, _WORDS] != checksum(rows, at, number, start + at):
                    return -1
                while wanted + 1 < len(hashes) and hashes[wanted] < rows[at, _WORDS - 1]:
                    if hashes[wanted + 1] >> shift != bucket:
                        break
                    wanted += 1
                if rows[at, _WORDS - 1] == hashes[wanted]:
                    if count * _WORDS < len(found):
                        for word in range(_WORDS):
                            found[count * _WORDS + word] = rows[at, word]
                    count += 1
        while wanted < len(hashes) and hashes[wanted] >> shift == bucket:
            wanted += 1
    return count
