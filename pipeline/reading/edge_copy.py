"""What --spool keeps: a pass's edges on local disk, numbered, so that later passes decode nothing."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.edges import Edges
from state.scratch import RowFile


class Piece(NamedTuple):
    """One batch of the copy."""

    part: str
    position: int  # how far the part had been read with it
    records: int  # in the batch, including those that are no usable edge
    start: int
    stop: int


class EdgeCopy:
    """16 bytes an edge, and 8 more for each tag. Its file has no name, so nothing is ever left behind."""

    def __init__(self, folder: Path | None, tags: int) -> None:
        self._dtype = np.dtype([("u", "i4"), ("v", "i4"), ("weight", "f8"), ("tags", "i8", (tags,))])
        self._file = RowFile(folder, self._dtype)
        self.pieces: list[Piece] = []
        self.complete = False  # whether it holds a whole pass
        self.numbers: NDArray[np.int32] | None = None  # each copied vertex's number now, if that has changed

    def append(self, part: str, position: int, records: int, edges: Edges) -> None:
        """Add the edges of a batch."""
        rows, start = np.empty(edges.size, self._dtype), self._file.size
        for name, column in edges._asdict().items():
            rows[name] = column
        self._file.append(rows)
        self.pieces.append(Piece(part, position, records, start, self._file.size))

    def read(self, piece: Piece) -> Edges:
        """The edges of a batch, under the vertices' numbers now."""
        rows = self._file.read(piece.start, piece.stop)
        u, v = (rows[end].copy() if self.numbers is None else self.numbers.take(rows[end]) for end in "uv")
        return Edges(u, v, rows["weight"].copy(), rows["tags"].copy())
