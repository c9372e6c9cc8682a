"""The certificate's vertices: found by id, distinct, and with the capacities that the problem gives."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.decode.cells import text_of
from consumers.errors import VerificationError
from consumers.ids import Ids
from pipeline.reading.capacities import Vertex, VertexCapacities
from pipeline.results.columns import strings, to_arrow, to_numpy
from pipeline.verify.index import KeyIndex, Rows
from state.names import TEXT, Names

_IDS_AT_ONCE = 65_536


def show(vertex_id: int | str) -> str:
    """An id for a message: short, and with no character that a terminal would act on."""
    return f"{vertex_id!r:.80}"


class Vertices:
    """Finds vertex numbers by id. A text id's hash is computed here, and only ever narrows the search."""

    def __init__(self, names: Names, bipartite: bool) -> None:
        if not bipartite and names.side.any():
            raise VerificationError("the certificate has two sides, but the problem is not bipartite")
        self.names = names
        self.bipartite = bipartite
        self._text = text_of(names)
        is_text = names.kind == TEXT
        keys = names.key.copy()
        keys[is_text] = self._hashes(np.flatnonzero(is_text))
        self._integers, self._texts = [], []  # one index for each side
        for side in range(1 + bipartite):
            on_side = names.side == side
            integers, texts = np.flatnonzero(on_side & ~is_text), np.flatnonzero(on_side & is_text)
            self._require_distinct(integers, to_arrow(keys[integers]))
            self._require_distinct(texts, self._text.take(to_arrow(texts)))
            self._integers.append(KeyIndex(keys, integers))
            self._texts.append(KeyIndex(keys, texts))

    def find(self, ids: Ids, column: int) -> Rows:
        """The vertex of each id of the first (0) or second (1) column, or -1."""
        side = column if self.bipartite else 0
        if ids.kinds is None or ids.text is None:
            return self._integers[side].find(ids.keys)
        spelled, is_text = ids.text, ids.kinds == TEXT
        texts = np.flatnonzero(is_text)

        def same_bytes(asked: Rows, vertices: Rows) -> NDArray[np.bool_]:
            theirs = spelled.take(to_arrow(texts[asked])).cast(pa.large_string())
            return to_numpy(pc.equal(theirs, self._text.take(to_arrow(vertices))), np.bool_)

        found = np.empty(len(ids), np.intp)
        found[~is_text] = self._integers[side].find(ids.keys[~is_text])
        found[texts] = self._texts[side].find(ids.keys[texts], same_bytes)
        return found

    def find_spelled(self, spellings: pa.LargeStringArray, column: int) -> Rows:
        """As `find`, for ids given as text."""
        return np.concatenate([np.empty(0, np.intp), *(self.find(ids, column) for ids in _as_ids(spellings))])

    def show(self, *vertices: int | np.integer) -> str:
        """A vertex, or a pair, for a message."""
        shown = ", ".join(show(self.names.id_of(int(vertex))) for vertex in vertices)
        return shown if len(vertices) == 1 else f"({shown})"

    def amounts(self, left: int, right: int, listed: Mapping[Vertex, int]) -> NDArray[np.int64]:
        """Each vertex's capacity or minimum: that of its side, unless it is listed."""
        if not all(0 <= amount < 2**63 for amount in (left, right)):
            raise VerificationError("the summary gives a capacity or a minimum that is out of range")
        amounts, found = np.where(self.names.side, right, left), self.find_listed(list(listed))
        amounts[found[found >= 0]] = np.array(list(listed.values()), np.int64)[found >= 0]
        return amounts

    def find_listed(self, listed: Sequence[Vertex]) -> Rows:
        """As `find`, for ids given with their sides."""
        found = np.full(len(listed), -1, np.intp)
        for side in range(1 + self.bipartite):
            rows = [row for row, (on, _) in enumerate(listed) if on == side]
            found[rows] = self.find_spelled(strings([str(listed[row][1]) for row in rows]), side)
        return found

    def require_capacities(self, stated: NDArray[np.int64], expected: NDArray[np.int64]) -> None:
        """Require the certificate's capacities to be the problem's."""
        for vertex in np.flatnonzero(stated != expected)[:1]:
            raise VerificationError(
                f"the certificate gives the vertex {self.show(vertex)} the capacity {stated[vertex]}, "
                f"but the problem gives it {expected[vertex]}"
            )

    def require_exactly(self, in_log: NDArray[np.bool_], listed: VertexCapacities) -> None:
        """Require the vertices to be those of the log and those that only the capacities name."""
        absent = sorted(listed.absent(_some_of(self.names, in_log)), key=str)
        found, known = self.find_listed(absent), in_log.copy()
        for row in np.flatnonzero(found < 0)[:1]:
            raise VerificationError(
                f"the capacities have the id {show(absent[row][1])}, which the certificate does not"
            )
        known[found] = True
        for vertex in np.flatnonzero(~known)[:1]:
            raise VerificationError(
                f"the certificate has the vertex {self.show(vertex)}, "
                "which is neither in the log nor in the capacities"
            )

    def _hashes(self, vertices: Rows) -> NDArray[np.int64]:
        hashes = [np.empty(0, np.int64)]
        for ids in _as_ids(self._text.take(to_arrow(vertices))):
            if ids.kinds is None or (ids.kinds != TEXT).any():
                raise VerificationError("the certificate stores an integer id as text")
            hashes.append(ids.keys)
        return np.concatenate(hashes)

    def _require_distinct(self, vertices: Rows, ids: pa.Array) -> None:
        numbers = to_numpy(ids.dictionary_encode().indices, np.int32)  # in order of first appearance
        for vertex in vertices[numbers != np.arange(len(ids))][:1]:
            raise VerificationError(f"the certificate lists the vertex {self.show(vertex)} twice")


def _some_of(names: Names, kept: NDArray[np.bool_]) -> Names:
    lengths = np.diff(names.offsets)
    text = names.text[names.offsets[0] : names.offsets[-1]][np.repeat(kept, lengths)]
    return Names(
        names.side[kept], names.kind[kept], names.key[kept], np.append(0, lengths[kept].cumsum()), text
    )


def _as_ids(spellings: pa.LargeStringArray) -> list[Ids]:
    """In pieces, each copied, so that its offsets fit 32 bits."""
    pieces = (spellings[start : start + _IDS_AT_ONCE] for start in range(0, len(spellings), _IDS_AT_ONCE))
    return [Ids.from_text(pa.concat_arrays([piece]).cast(pa.string())) for piece in pieces]
