"""A column of vertex ids in the one form that every source yields.

Text that spells a 64-bit integer in the usual way is that integer, so `7` and `"7"` are one vertex,
while `007`, `+7` and `7.0` are text.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from state.kernels import kernel
from state.names import INTEGER, QUOTED, TEXT


def canonical_id(vertex_id: int | str) -> int | str:
    """The one form of a single id: the integer, if it is or spells a 64-bit one, else the text."""
    text = str(vertex_id)
    usual = re.fullmatch(r"0|-?[1-9][0-9]{0,18}", text) and -(2**63) <= int(text) < 2**63
    return int(text) if usual else text


def read_only(array: NDArray[Any], dtype: type[np.generic]) -> NDArray[Any]:
    """A contiguous read-only view. Arrow's buffers are read-only, and Numba compiles once per kind."""
    view = np.require(array, dtype, ["C", "A"]).view()
    view.flags.writeable = False
    return view


_NO_BYTES, _NO_OFFSETS = read_only(np.empty(0), np.uint8), read_only(np.zeros(1), np.int32)


@dataclass(frozen=True)
class Ids:
    """One id per row. `kinds` and `text` are None when every id is an INTEGER."""

    keys: NDArray[np.int64]  # of TEXT, a hash of its UTF-8 bytes: equal keys need not be equal ids
    kinds: NDArray[np.uint8] | None = None
    text: pa.StringArray | None = None  # every row's spelling, without nulls

    @classmethod
    def from_integers(cls, values: NDArray[np.integer]) -> Self:
        """Ids from integers that fit int64."""
        return cls(read_only(values, np.int64))

    @classmethod
    def from_text(cls, text: pa.StringArray, quoted: bool | NDArray[np.bool_] = False) -> Self:
        """Ids from strings without nulls. `quoted` marks the rows that the source typed as strings."""
        keys, kinds = np.empty(len(text), np.int64), np.empty(len(text), np.uint8)
        _key_text(*text_buffers(text), keys, kinds)
        if quoted is not False:
            kinds[(kinds == INTEGER) & quoted] = QUOTED
        if not kinds.any():
            return cls.from_integers(keys)
        return cls(read_only(keys, np.int64), read_only(kinds, np.uint8), text)

    @classmethod
    def of(cls, ids: Sequence[str]) -> Self:
        """A few ids that a user has typed. One that is not valid Unicode equals no id of any log."""
        spelled = [text.encode(errors="surrogatepass") for text in ids]
        offsets = np.cumsum([0, *map(len, spelled)], dtype=np.int32)
        return cls.from_text(
            pa.StringArray.from_buffers(len(ids), pa.py_buffer(offsets), pa.py_buffer(b"".join(spelled)))
        )

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def column(self) -> tuple[NDArray[np.int64], NDArray[np.uint8], NDArray[np.int32], NDArray[np.uint8]]:
        """These ids as a vertex table takes them."""
        if self.kinds is None:
            return self.keys, _NO_BYTES, _NO_OFFSETS, _NO_BYTES
        return self.keys, self.kinds, *text_buffers(self.text)

    def take(self, rows: NDArray[np.intp]) -> "Ids":
        """The ids of the given rows."""
        keys = read_only(self.keys[rows], np.int64)
        if self.kinds is None or self.text is None:
            return Ids(keys)
        # From buffers, since Arrow imports pandas to convert a NumPy array.
        indices = pa.Array.from_buffers(
            pa.int64(), len(rows), [None, pa.py_buffer(read_only(rows, np.int64))]
        )
        return Ids(keys, read_only(self.kinds[rows], np.uint8), self.text.take(indices))

    def followed_by(self, other: "Ids") -> "Ids":
        """These ids, and then the other's."""
        keys = read_only(np.concatenate((self.keys, other.keys)), np.int64)
        if self.kinds is None and other.kinds is None:
            return Ids(keys)
        kinds, text = zip(self._spelled(), other._spelled(), strict=True)
        return Ids(keys, read_only(np.concatenate(kinds), np.uint8), pa.concat_arrays(text))

    def _spelled(self) -> tuple[NDArray[np.uint8], pa.StringArray]:
        if self.kinds is not None:
            return self.kinds, self.text
        numbers = pa.Array.from_buffers(pa.int64(), len(self), [None, pa.py_buffer(self.keys)])
        return np.full(len(self), INTEGER, np.uint8), numbers.cast(pa.string())

    def to_list(self) -> list[int | str]:
        """The ids as they went in. One Python object per row: not for a pass."""
        if self.kinds is None or self.text is None:
            return self.keys.tolist()
        rows = zip(self.keys.tolist(), self.kinds.tolist(), self.text.to_pylist(), strict=True)
        return [key if kind == INTEGER else text for key, kind, text in rows]


def text_buffers(text: pa.StringArray) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """Offsets and bytes of a string array: row i is `data[offsets[i]:offsets[i + 1]]`."""
    if text.type != pa.string():
        raise TypeError(f"expected Arrow's string type, not {text.type}")
    _, offsets, data = text.buffers()
    starts = np.frombuffer(offsets if len(text) else bytes(4 * text.offset + 4), np.int32)
    return (
        read_only(starts[text.offset : text.offset + len(text) + 1], np.int32),
        read_only(np.frombuffer(data or b"", np.uint8), np.uint8),
    )


@kernel()
def _key_text(
    offsets: NDArray[np.int32], data: NDArray[np.uint8], keys: NDArray[np.int64], kinds: NDArray[np.uint8]
) -> None:
    for row in range(len(keys)):
        start, end = offsets[row], offsets[row + 1]
        negative = end - start > 1 and data[start] == ord("-")
        first = start + negative
        # At most 19 digits, and no leading zero but in "0" itself.
        usual = 0 < end - first <= 19 and (data[first] != ord("0") or end - start == 1)
        value = np.uint64(0)
        at = first
        while usual and at < end:
            usual = ord("0") <= data[at] <= ord("9")
            value = value * np.uint64(10) + np.uint64(data[at] - ord("0"))
            at += 1
        if usual and value <= np.uint64(2**63 - 1) + np.uint64(negative):
            keys[row] = -np.int64(value) if negative else np.int64(value)
            kinds[row] = INTEGER
        else:
            value = np.uint64(0xCBF29CE484222325)  # FNV-1a
            for at in range(start, end):
                value = (value ^ np.uint64(data[np.uint64(at)])) * np.uint64(0x100000001B3)
            keys[row] = np.int64(value)
            kinds[row] = TEXT
