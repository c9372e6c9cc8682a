"""The users' ids of numbered vertices, as plain arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

INTEGER = 0  # the key is the id
TEXT = 1  # the id is text, and the key a hash of it
QUOTED = 2  # the key is the id, which went in as a string and comes out as one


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
