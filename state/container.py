"""The file format of snapshots and certificates: JSON facts and named arrays, versioned and checksummed.

A file is a sequence of msgpack values:

    version    an integer below 128, so it is the first byte
    preamble   bin: "matchstream", the file's size and the header's size
    checksum
    header     map: kind, meta (as JSON text), and each array's name, dtype and shape
    checksum
    chunks     bin: each array's little-endian bytes in C order, CHUNK_BYTES at a time
    checksum

A checksum is the CRC-32 of every byte before it, as a uint32. Every version keeps the first three
values, so that a newer file can be told from a flipped bit.
"""

import json
import math
import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from state.durable import reason
from state.errors import DamagedError, DiskError, NewerVersionError, TruncatedError

VERSION = 1
CHUNK_BYTES = 2**23

MAGIC = b"\xc4\x1bmatchstream"  # opens a bin of 27 bytes
_PREAMBLE = struct.Struct(f">B{len(MAGIC)}sQQ")
_TAGGED = struct.Struct(">BI")
_BIN32, _UINT32 = 0xC6, 0xCE
_DTYPES = frozenset(np.dtype(code).newbyteorder("<").str for code in "?bBhHiIqQefdFD")


class Contents(NamedTuple):
    """What a container holds."""

    meta: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


class _Entry(NamedTuple):
    name: str
    dtype: str
    shape: tuple[int, ...]

    @property
    def stored_bytes(self) -> int:
        size = math.prod(self.shape) * np.dtype(self.dtype).itemsize
        return size + _TAGGED.size * -(-size // CHUNK_BYTES)


def write_container(
    file: BinaryIO, kind: str, meta: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> None:
    """Write to an open file. The bytes depend only on the values, not on key order or memory layout."""
    entries = [
        _Entry(name, array.dtype.newbyteorder("<").str, array.shape) for name, array in sorted(arrays.items())
    ]
    for entry in entries:
        if entry.dtype not in _DTYPES:
            raise TypeError(f"the array {entry.name} has the dtype {entry.dtype}, which cannot be stored")
    header = msgpack.packb({"kind": kind, "meta": json.dumps(dict(meta), sort_keys=True), "arrays": entries})
    checksum = 0

    def put(data: bytes | memoryview) -> None:
        nonlocal checksum
        checksum = zlib.crc32(data, checksum)
        file.write(data)

    put(_PREAMBLE.pack(VERSION, MAGIC, _file_size(len(header), entries), len(header)))
    put(_TAGGED.pack(_UINT32, checksum))
    put(header)
    put(_TAGGED.pack(_UINT32, checksum))
    for entry in entries:
        for chunk in _chunks(arrays[entry.name], entry.dtype):
            put(_TAGGED.pack(_BIN32, len(chunk)))
            put(chunk)
    put(_TAGGED.pack(_UINT32, checksum))


def read_container(path: Path, kind: str) -> Contents:
    """Read a whole file into writable arrays, which never take more memory than the file has bytes."""
    try:
        with path.open("rb") as file:
            return _Reader(file, path, kind).contents()
    except OSError as error:
        raise DiskError(f"cannot read the {kind} {path}: {reason(error)}") from error


def _file_size(header_bytes: int, entries: list[_Entry]) -> int:
    return _PREAMBLE.size + header_bytes + 3 * _TAGGED.size + sum(entry.stored_bytes for entry in entries)


def _chunks(array: NDArray[Any], dtype: str) -> Iterator[memoryview]:
    """The array's bytes. Only a strided or big-endian array is copied, a chunk at a time."""
    items = np.asarray(array).reshape(-1) if array.flags.c_contiguous else array.flat
    step = CHUNK_BYTES // array.itemsize
    for start in range(0, array.size, step):
        yield np.ascontiguousarray(items[start : start + step], dtype).view(np.uint8).data


class _Reader:
    """Reads one file from start to end, and uses nothing before its checksum has passed."""

    def __init__(self, file: BinaryIO, path: Path, kind: str) -> None:
        self._file = file
        self._kind = kind
        self._subject = f"the {kind} {path}"
        self._size = os.fstat(file.fileno()).st_size
        self._checksum = 0

    def contents(self) -> Contents:
        meta, entries = self._header(self._preamble())
        arrays = {entry.name: self._array(entry) for entry in entries}
        self._check()
        return Contents(meta, arrays)

    def _preamble(self) -> int:
        """Check the version and the file's size, and return the header's size."""
        start = self._take(min(self._size, _PREAMBLE.size))
        if not MAGIC.startswith(start[1 : 1 + len(MAGIC)]):
            raise self._damaged("it does not start as matchstream's files do")
        if len(start) < _PREAMBLE.size:
            raise self._truncated()
        self._check()
        version, _, size, header_bytes = _PREAMBLE.unpack(start)
        if version > VERSION:
            raise NewerVersionError(
                f"{self._subject} has format version {version}, and this release reads version {VERSION}; "
                "upgrade matchstream"
            )
        if self._size < size:
            raise TruncatedError(f"{self._subject} is truncated: it has {self._size} of its {size} bytes")
        if self._size > size:
            raise self._damaged(f"it has {self._size} bytes, but {size} were written")
        if version < 1 or header_bytes > size:
            raise self._damaged("its preamble is malformed")
        return header_bytes

    def _header(self, header_bytes: int) -> tuple[dict[str, Any], list[_Entry]]:
        packed = self._take(header_bytes)
        self._check()
        try:
            header = msgpack.unpackb(packed, use_list=False)
            kind, meta = header["kind"], json.loads(header["meta"])
            entries = [_Entry(*fields) for fields in header["arrays"]]
            sound = isinstance(meta, dict) and all(map(_is_sound, entries))
        except (ValueError, TypeError, KeyError, RecursionError, msgpack.UnpackException):
            sound = False
        if not sound or len({entry.name for entry in entries}) < len(entries):
            raise self._damaged("its header is malformed")
        if kind != self._kind:
            raise self._damaged(f"it holds a {kind!r:.40}, not a {self._kind}")
        if _file_size(header_bytes, entries) != self._size:
            raise self._damaged("the sizes that its header claims do not add up to the file's")
        return meta, entries

    def _array(self, entry: _Entry) -> NDArray[Any]:
        try:
            array = np.empty(entry.shape, entry.dtype)
        except ValueError:  # empty, but with other dimensions that are too large
            raise self._damaged("its header is malformed") from None
        data = array.reshape(-1).view(np.uint8).data
        for start in range(0, len(data), CHUNK_BYTES):
            chunk = data[start : start + CHUNK_BYTES]
            if self._take(_TAGGED.size) != _TAGGED.pack(_BIN32, len(chunk)):
                raise self._damaged("a chunk has the wrong length")
            if self._file.readinto(chunk) != len(chunk):  # type: ignore[attr-defined]
                raise self._truncated()
            self._checksum = zlib.crc32(chunk, self._checksum)
        return array

    def _take(self, count: int) -> bytes:
        data = self._file.read(count)
        if len(data) < count:
            raise self._truncated()
        self._checksum = zlib.crc32(data, self._checksum)
        return data

    def _check(self) -> None:
        expected = _TAGGED.pack(_UINT32, self._checksum)
        if self._take(_TAGGED.size) != expected:
            raise self._damaged("its checksum does not match")

    def _damaged(self, cause: str) -> DamagedError:
        return DamagedError(f"{self._subject} is damaged: {cause}")

    def _truncated(self) -> TruncatedError:
        return TruncatedError(f"{self._subject} is truncated: it ends after {self._size} bytes")


def _is_sound(entry: _Entry) -> bool:
    return (
        isinstance(entry.name, str)
        and entry.dtype in _DTYPES
        and isinstance(entry.shape, tuple)
        and len(entry.shape) <= 64
        and all(type(length) is int and length >= 0 for length in entry.shape)
    )
