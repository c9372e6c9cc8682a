"""A run of one partition's records as columns, with no Python object for each record."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.kafka.client.split_kernel import gather

Header = tuple[str, bytes | None]


def binary(data: NDArray[np.uint8] | bytes, bounds: NDArray[np.int32], valid: NDArray[np.bool_]) -> pa.Array:
    """The array whose row `i` is `data[bounds[i] : bounds[i + 1]]`, or null. It copies neither."""
    bitmap = None if valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))
    return pa.Array.from_buffers(pa.binary(), len(valid), [bitmap, pa.py_buffer(bounds), pa.py_buffer(data)])


def binary_of(cells: Sequence[bytes | None]) -> pa.Array:
    """The binary array of these cells."""
    bounds = np.cumsum([0, *(len(cell or b"") for cell in cells)], dtype=np.int32)
    return binary(b"".join(filter(None, cells)), bounds, np.array([cell is not None for cell in cells], bool))


def pieces(data: NDArray[np.uint8], starts: NDArray[np.int64], sizes: NDArray[np.int64]) -> pa.Array:
    """The binary array of copies of these pieces of the data. A size of -1 stands for null."""
    joined, bounds = np.empty(sizes.clip(0).sum(), np.uint8), np.zeros(len(sizes) + 1, np.int32)
    if len(joined):
        gather(data, starts, sizes, joined, bounds)
    return binary(joined, bounds, sizes >= 0)


def bytes_of(cells: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """Views of a binary array's bytes and of its bounds, as `binary` takes them."""
    _, bounds, data = cells.buffers()
    own = np.frombuffer(bounds, np.int32)[cells.offset : cells.offset + len(cells) + 1]
    return np.frombuffer(memoryview(data or b"").toreadonly(), np.uint8), own  # one type for kernels


class Headers(NamedTuple):
    """All the headers of a chunk, in order."""

    records: NDArray[np.int64]  # the index of each one's record
    names: pa.Array  # binary
    values: pa.Array  # binary, with nulls


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive committed records of one partition up to `position`, undecoded. There may be none."""

    position: int  # the next offset to read
    values: pa.Array  # binary, with nulls, each of which spans no bytes
    keys: pa.Array  # likewise
    offsets: NDArray[np.int64]
    timestamps: NDArray[np.int64]  # in Unix milliseconds; -1 if there is none
    headers: Headers | None = None  # None if no record has any

    @classmethod
    def of(
        cls,
        position: int,
        values: Sequence[bytes | None] = (),
        offsets: Sequence[int] | None = None,
        timestamps: Sequence[int] | None = None,
        keys: Sequence[bytes | None] | None = None,
        headers: Sequence[Sequence[Header]] = (),
    ) -> Self:
        """The chunk of records that are given as lists, each with one item for each record."""
        count = len(values)
        flat = [(at, name.encode(), value) for at, own in enumerate(headers) for name, value in own]
        records, names, contents = zip(*flat, strict=True) if flat else ((), (), ())
        return cls(
            position,
            binary_of(values),
            binary_of([None] * count if keys is None else keys),
            np.array(range(count) if offsets is None else offsets, np.int64),
            np.array([-1] * count if timestamps is None else timestamps, np.int64),
            Headers(np.array(records, np.int64), binary_of(names), binary_of(contents)) if flat else None,
        )

    def __len__(self) -> int:
        return len(self.offsets)

    def header(self, name: str) -> pa.Array | None:
        """The value of each record's last header of this name, or null. None if no record has one."""
        if self.headers is None:
            return None
        data, bounds = bytes_of(self.headers.names)
        wanted = name.encode()
        found = np.flatnonzero(np.diff(bounds) == len(wanted))
        for at, byte in enumerate(wanted):
            found = found[data[bounds[found] + at] == byte]
        if not len(found):
            return None
        last = np.full(len(self), -1, np.int64)
        np.maximum.at(last, self.headers.records[found], found)
        bitmap = pa.py_buffer(np.packbits(last >= 0, bitorder="little"))
        rows = pa.Array.from_buffers(pa.int64(), len(last), [bitmap, pa.py_buffer(last.clip(0))])
        return self.headers.values.take(rows)

    def null_keys(self) -> dict[int, bytes | None]:
        """The keys of the records whose value is null, by their index."""
        if not self.values.null_count:
            return {}
        nulls = self.values.is_null()
        bits = np.unpackbits(np.frombuffer(nulls.buffers()[1], np.uint8), bitorder="little")
        rows = np.flatnonzero(bits[nulls.offset : nulls.offset + len(self)])
        return dict(zip(rows.tolist(), self.keys.filter(nulls).to_pylist(), strict=True))
