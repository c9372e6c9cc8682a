"""Rows in the order of their parts, in blocks that are found by part or by time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from consumers.batch import BATCH_EDGES
from consumers.history.files import Files
from consumers.history.rows import OFFSET_BITS, Buffer, Rows, chosen, joined
from state.arrays import Arrays, require, typed
from state.scratch import RowFile

_FILE_SHARE = 8  # a file is full at one part in this many of all rows: few files, and little waste


class Block(NamedTuple):
    """Consecutive rows of one part."""

    file: RowFile
    start: int
    stop: int
    rank: int  # of the part
    oldest: int
    newest: int


class Journal:
    """A file is freed once all of its blocks have expired, and no view holds one."""

    def __init__(self, files: Files, buffered: int) -> None:
        self._files, self._buffer = files, Buffer(files.dtype, buffered)
        self._blocks: list[Block] = []

    def add(self, rows: Rows, cutoff: int) -> None:
        """Store rows. Those from before `cutoff`, old or new, are no longer needed."""
        while len(rows := self._buffer.fill(rows)):
            self._flush(cutoff)

    def blocks(self, cutoff: int) -> dict[int, list[Block]]:
        """Everything so far, by the rank of its part."""
        self._flush(cutoff)
        by_rank: dict[int, list[Block]] = {}
        for block in self._blocks:
            by_rank.setdefault(block.rank, []).append(block)
        return by_rank

    def between(self, oldest: int, newest: int) -> Iterator[Rows]:
        """The rows with times in this closed range."""
        for block in self._blocks:
            if block.oldest <= newest and oldest <= block.newest:
                yield _between(block.file.read(block.start, block.stop), oldest, newest)
        yield _between(self._buffer.rows, oldest, newest)

    def export(self, cutoff: int) -> tuple[list[RowFile], Arrays]:
        """Write everything out. Returns the files, and what `restore` needs beside them."""
        self._flush(cutoff)
        files = list(dict.fromkeys(block.file for block in self._blocks))
        places = {file: at - len(files) for at, file in enumerate(files)}
        blocks = np.array([(places[block.file], *block[1:]) for block in self._blocks], np.int64)
        return files, {"journal.blocks": blocks.reshape(-1, len(Block._fields))}

    def restore(self, files: list[RowFile], arrays: Arrays) -> None:
        """Go on from what `export` gave. Its files are the last of these."""
        self._blocks = [
            Block(files[at], *rest) for at, *rest in typed(arrays, "journal.blocks", np.int64, 2).tolist()
        ]
        require(all(0 <= block.start < block.stop <= block.file.size for block in self._blocks), "a block")

    def _flush(self, cutoff: int) -> None:
        self._blocks = [block for block in self._blocks if block.newest >= cutoff]
        rows = chosen(self._buffer.rows, self._buffer.rows["time"] >= cutoff)
        if len(rows):
            ranks = rows["sequence"] >> OFFSET_BITS
            if (ranks[1:] < ranks[:-1]).any():
                order = np.argsort(ranks, kind="stable")
                rows, ranks = rows.take(order), ranks[order]
            file = self._open_file()
            base = file.size
            file.append(rows)
            starts = [0, *(np.flatnonzero(ranks[1:] != ranks[:-1]) + 1).tolist()]
            for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
                times = rows["time"][start:stop]
                oldest, newest = int(times.min()), int(times.max())
                self._blocks.append(Block(file, base + start, base + stop, int(ranks[start]), oldest, newest))
        self._buffer.clear()

    def _open_file(self) -> RowFile:
        if self._blocks:
            file = self._blocks[-1].file
            if file.size * _FILE_SHARE < sum(block.stop - block.start for block in self._blocks):
                return file
        return self._files.new()


def _between(rows: Rows, oldest: int, newest: int) -> Rows:
    return chosen(rows, (rows["time"] >= oldest) & (rows["time"] <= newest))


def read_blocks(blocks: Sequence[Block]) -> Iterator[tuple[Rows, float]]:
    """Their rows, about a batch at a time, each with the share of the blocks read so far."""
    pieces: list[Rows] = []
    for done, block in enumerate(blocks, 1):
        for start in range(block.start, block.stop, BATCH_EDGES):
            pieces.append(block.file.read(start, min(start + BATCH_EDGES, block.stop)))
            if 2 * sum(map(len, pieces)) > BATCH_EDGES:
                yield joined(pieces), done / len(blocks)
                pieces = []
    if pieces:
        yield joined(pieces), 1.0
