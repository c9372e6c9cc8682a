"""The users' ids of numbered vertices, as plain arrays."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from state.arrays import require, require_rows, require_within

INTEGER = 0  # the key is the id
TEXT = 1  # the id is text, and the key a hash of it
QUOTED = 2  # the key is the id, which went in as a string and comes out as one
MAX_VERTICES = 2**30


class Names(NamedTuple):
    """One row per vertex. In canonical order: left before right, integers by value, then text by bytes."""

    side: NDArray[np.uint8]  # 1 for the right side of a bipartite problem, else 0
    kind: NDArray[np.uint8]
    key: NDArray[np.int64]
    offsets: NDArray[np.int64]  # vertex i's UTF-8 is text[offsets[i]:offsets[i + 1]], empty unless TEXT
    text: NDArray[np.uint8]

    @property
    def size(self) -> int:
        """The number of vertices."""
        return len(self.key)

    def id_of(self, vertex: int) -> int | str:
        """The id of one vertex, as it went in."""
        if self.kind[vertex] == TEXT:
            return self.text[self.offsets[vertex] : self.offsets[vertex + 1]].tobytes().decode()
        key = int(self.key[vertex])
        return str(key) if self.kind[vertex] == QUOTED else key

    def check(self, name: str, sides: int) -> None:
        """Raise ValueError unless every id can be read, and is on one of so many sides."""
        require_rows(name, self.size, self.side, self.kind)
        require_rows(f"{name}.offsets", self.size + 1, self.offsets)
        require_within(f"{name}.side", 0, sides, self.side)
        require_within(f"{name}.kind", 0, QUOTED + 1, self.kind)
        require_within(f"{name}.offsets", 0, len(self.text) + 1, self.offsets)
        require(
            self.offsets[0] == 0 and (np.diff(self.offsets) >= 0).all(), f"{name}.offsets", "is out of order"
        )
        buffers = [None, pa.py_buffer(self.offsets), pa.py_buffer(self.text)]
        try:
            pa.Array.from_buffers(pa.large_string(), self.size, buffers).validate(full=True)
        except pa.ArrowInvalid:
            raise ValueError("an id is not UTF-8") from None
