"""The file in which holds outlive a process: a header, one frame with all of them, then a frame per change.

    header   the version as one byte, "matchstream holds", and the CRC-32 of both
    frame    a marker, the payload's size and CRC-32, and the payload: a msgpack map of little-endian arrays

Numbers are big-endian outside the payload. A file gets its name only once its first frame is synced.
"""

import os
import struct
import zlib
from pathlib import Path
from typing import NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from state.arrays import require, require_rows, require_within
from state.durable import reason, sync_folder, synced_file
from state.errors import DamagedError, DiskError, NewerVersionError
from state.names import Names

VERSION = 1
_MAGIC, _MARKER = b"matchstream holds", b"\xffhold\xfe"
_HEAD = struct.Struct(f">{len(_MARKER)}sQI")
_HEADER_BYTES = 1 + len(_MAGIC) + 4
_TYPES = {
    "side": "u1",
    "kind": "u1",
    "key": "<i8",
    "lengths": "<i8",
    "text": "u1",
    "pairs": "<i8",
    "counts": "<i8",
    "since": "<f8",
    "digests": "<u8",
}
_SLACK_BYTES = 2**16  # a small file is not worth compacting


class Frame(NamedTuple):
    """What has changed. Vertices are numbered in order across all frames, and a pair's last row counts."""

    names: Names  # new vertices
    pairs: NDArray[np.int64]  # the lower vertex number, shifted up by 32 bits, and the higher
    counts: NDArray[np.int64]  # 0 for a pair that is no longer served
    since: NDArray[np.float64]  # when it was first served
    digests: NDArray[np.uint64]  # of whole matchings


class HoldFile:
    """Reads, appends and compacts. Its errors are those of `state.errors`."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "holds"
        self._first_bytes = self._later_bytes = 0  # that this process has written

    @property
    def wants_rewrite(self) -> bool:
        """Whether the changes outweigh the first frame, or the file may have a torn tail."""
        return not self._first_bytes or self._later_bytes > self._first_bytes + _SLACK_BYTES

    def read(self) -> Frame | None:
        """All the frames, end to end, or None if there is no file."""
        try:
            data = self.path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise DiskError(f"cannot read the holds in {self.path}: {reason(error)}") from error
        try:
            require(data and data.startswith(_header(data[0])) and data[0], "its header", "is wrong")
            if data[0] > VERSION:
                raise NewerVersionError(
                    f"the holds in {self.path} have format version {data[0]}, and this release reads "
                    f"version {VERSION}; upgrade matchstream"
                )
            return _joined(_payloads(data))
        except (ValueError, KeyError, TypeError, msgpack.UnpackException) as error:
            raise DamagedError(
                f"the holds in {self.path} are damaged: {error}; remove that file to go on without them"
            ) from None

    def write(self, frame: Frame, whole: bool) -> None:
        """Append a frame, or replace the file with a `whole` one. It is on the disk when this returns."""
        data, first, self._first_bytes = _packed(frame), self._first_bytes, 0
        try:
            if whole:
                with synced_file(partial := self.path.with_suffix(".partial")) as file:
                    file.write(_header(VERSION) + data)
                partial.replace(self.path)
                sync_folder(self.path.parent)
            else:
                with self.path.open("r+b") as appended:
                    appended.seek(0, os.SEEK_END)
                    appended.write(data)
                    appended.flush()
                    os.fsync(appended.fileno())
        except OSError as error:
            raise DiskError(f"cannot write the holds to {self.path}: {reason(error)}") from error
        self._first_bytes, self._later_bytes = (
            (len(data), 0) if whole else (first, self._later_bytes + len(data))
        )

    def remove(self) -> None:
        """Forget what an earlier process kept."""
        try:
            self.path.unlink(missing_ok=True)
        except OSError as error:
            raise DiskError(f"cannot remove the holds in {self.path}: {reason(error)}") from error


def _header(version: int) -> bytes:
    start = bytes([version]) + _MAGIC
    return start + zlib.crc32(start).to_bytes(4)


def _packed(frame: Frame) -> bytes:
    side, kind, key, offsets, text = frame.names
    columns = zip(_TYPES.items(), (side, kind, key, np.diff(offsets), text, *frame[1:]), strict=True)
    payload: bytes = msgpack.packb(
        {name: np.asarray(array, kind).tobytes() for (name, kind), array in columns}
    )
    return _HEAD.pack(_MARKER, len(payload), zlib.crc32(payload)) + payload


def _payload_at(data: bytes, start: int) -> bytes | None:
    if start + _HEAD.size > len(data):
        return None
    marker, size, checksum = _HEAD.unpack_from(data, start)
    payload = data[start + _HEAD.size : start + _HEAD.size + size]
    return (
        payload
        if marker == _MARKER and 0 < size == len(payload) and zlib.crc32(payload) == checksum
        else None
    )


def _payloads(data: bytes) -> list[bytes]:
    """Only the last append can be torn, and its result was never served."""
    payloads, start = [], _HEADER_BYTES
    while payload := _payload_at(data, start):
        payloads.append(payload)
        start += _HEAD.size + len(payload)
    place, later = f"the frame at byte {start}", start
    require(payloads, place, "fails its checksum")
    while (later := data.find(_MARKER, later + 1)) >= 0:
        require(_payload_at(data, later) is None, place, "fails its checksum")
    return payloads


def _joined(payloads: list[bytes]) -> Frame:
    frames = [msgpack.unpackb(payload) for payload in payloads]
    side, kind, key, lengths, text, pairs, counts, since, digests = (
        np.concatenate([np.frombuffer(frame[name], dtype) for frame in frames])
        for name, dtype in _TYPES.items()
    )
    names = Names(side, kind, key, np.concatenate(([0], np.cumsum(lengths))), text)
    names.check("the ids", sides=2)
    require_rows("the pairs", len(pairs), counts, since)
    require_within("the pairs", 0, names.size, pairs >> 32, pairs & 0xFFFFFFFF)
    require((counts >= 0).all() and np.isfinite(since).all(), "a pair")
    return Frame(names, pairs, counts, since, digests)
