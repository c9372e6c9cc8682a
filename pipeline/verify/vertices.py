"""The certificate's vertices: found by id, distinct, and with the capacities that the problem gives."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.decode.cells import text_of
from consumers.errors import VerificationError
from consumers.ids import Ids
from pipeline.problem import Problem
from pipeline.results.columns import strings, to_arrow, to_numpy
from pipeline.verify.index import KeyIndex, Rows
from state.names import TEXT, Names

_IDS_AT_ONCE = 65_536

# The capacities that override a Problem's, by side (1 on the right) and id. 7 and "7" are one id.
Capacities = Mapping[tuple[int, int | str], int]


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

    def check_capacities(self, stated: NDArray[np.int64], problem: Problem, given: Capacities) -> None:
        """Require the certificate's capacities to be the problem's."""
        if not all(0 <= capacity < 2**63 for capacity in (problem.capacity_left, problem.capacity_right)):
            raise VerificationError("the summary gives a capacity that is out of range")
        expected = np.where(self.names.side, problem.capacity_right, problem.capacity_left)
        for side in range(1 + self.bipartite):
            overrides = {str(name): value for (on, name), value in given.items() if on == side}
            found = self.find_spelled(strings(list(overrides)), side)
            expected[found[found >= 0]] = np.array(list(overrides.values()), np.int64)[found >= 0]
        for vertex in np.flatnonzero(stated != expected)[:1]:
            raise VerificationError(
                f"the certificate gives the vertex {self.show(vertex)} the capacity {stated[vertex]}, "
                f"but the problem gives it {expected[vertex]}"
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


def _as_ids(spellings: pa.LargeStringArray) -> list[Ids]:
    """In pieces, each copied, so that its offsets fit 32 bits."""
    pieces = (spellings[start : start + _IDS_AT_ONCE] for start in range(0, len(spellings), _IDS_AT_ONCE))
    return [Ids.from_text(pa.concat_arrays([piece]).cast(pa.string())) for piece in pieces]
