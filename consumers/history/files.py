"""The files of a service's history, which outlive the process, and the folder that holds them.

A file is a header of 32 bytes, and then rows, each followed by a checksum of 8 bytes. The header is the
format's version in one byte, "matchstream rows", the bytes in a row, zeros, and the file's random number,
which is also its name. A checksum covers the row, its place and that number, so any row can be checked by
itself. Only a snapshot says which files, and how many of their rows, make up a history.
"""

import os
import secrets
import struct
import weakref
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumers.errors import LogChangedError
from consumers.history.rows import Rows
from state.durable import make_folder, sync_folder
from state.errors import DamagedError, TruncatedError
from state.kernels import kernel
from state.scratch import RowFile

VERSION = 1
FOLDER = "history"
_HEADER = struct.Struct("<B16sB6xq")
_SUFFIX = ".rows"


class Files:
    """Makes one history's files: nameless ones in `state`, or if `durable`, named ones in a folder there.

    A commit goes in this order, so that a crash leaves every snapshot with its files:

    1. `sync` puts the rows on disk, and then the files' names.
    2. The caller stores the snapshot.
    3. `committed` removes the files that neither it nor the snapshot before it needs.
    """

    def __init__(self, state: Path | None, dtype: np.dtype[Any], durable: bool) -> None:
        self.state, self.dtype = state, dtype
        self.folder = state / FOLDER if state and durable else None
        self.damage: str | None = None  # what any reader has found
        # The numbers of the files of the last two snapshots, and of the last two commits since then.
        # A snapshot whose writing was reported to have failed may be on disk all the same.
        self._stored: list[set[int]] = [set(), set()]
        self._pending: list[set[int]] = [set(), set()]
        self._newer: set[int] = set()  # made since the last commit
        self._swept = False

    def new(self) -> RowFile:
        """An empty file. The first one ends any other history that the folder holds."""
        if self.folder is None:
            return RowFile(self.state, self.dtype)
        if not self._swept:
            self._sweep()
        self._newer.add(number := secrets.randbits(63))
        return StoredFile(self, number)

    def sync(self, files: Iterable[RowFile]) -> dict[str, Any]:
        """Make these files durable. Returns what `reopen` needs."""
        stored = [file for file in dict.fromkeys(files) if isinstance(file, StoredFile)]
        listed = [file.sync() for file in stored]
        if self.folder and stored:
            sync_folder(self.folder)
        self._pending, self._newer = [self._pending[1], {file.number for file in stored}], set()
        return {"files": listed, "earlier": sorted(self._stored[1] | self._pending[0])}

    def committed(self) -> None:
        """The snapshot of the last `sync` is stored."""
        self._stored, self._pending = [self._stored[1] | self._pending[0], self._pending[1]], [set(), set()]
        self._sweep()

    def reopen(self, values: dict[str, Any]) -> list[RowFile]:
        """The files that `sync` was given, each once, in order. It reads only their first and last bytes."""
        self._stored = [set(values["earlier"]), {number for number, _, _ in values["files"]}]
        files: list[RowFile] = [StoredFile(self, number, end) for number, *end in values["files"]]
        self._sweep()
        return files

    def path(self, number: int) -> Path:
        """Where a file is."""
        assert self.folder is not None
        return self.folder / f"{number:016x}{_SUFFIX}"

    def release(self, number: int, descriptor: int) -> None:
        """Nothing reads the file any more."""
        os.close(descriptor)
        self._newer.discard(number)
        if not any(number in needed for needed in (*self._stored, *self._pending)):
            _unlink(self.path(number))

    def _sweep(self) -> None:
        self._swept = True
        needed = self._newer.union(*self._stored, *self._pending)
        if self.folder:
            for path in set(self.folder.glob(f"*{_SUFFIX}")) - set(map(self.path, needed)):
                _unlink(path)


def _unlink(path: Path) -> None:
    with suppress(OSError):  # the next sweep tries again
        path.unlink()


class StoredFile(RowFile):
    """A read that meets damage raises LogChangedError, since the history must then be built again."""

    header_bytes, checksum_words = _HEADER.size, 1

    def __init__(self, files: Files, number: int, end: list[int] | None = None) -> None:
        """`end` is an existing file's size and last checksum, as `sync` gave them."""
        self._files, self._folder, self._dtype, self._path = (
            files,
            files.state,
            files.dtype,
            files.path(number),
        )
        self.number, self._words = number, files.dtype.itemsize // 8
        self.size, self._last = end or (0, 0)
        self._synced = self.size
        header = _HEADER.pack(VERSION, b"matchstream rows", files.dtype.itemsize, number)
        if end is None:
            with self.errors():
                make_folder(self._path.parent)
                self._open(os.O_CREAT | os.O_EXCL)
                self._write(np.frombuffer(header, np.uint8), 0)
            return
        self._open(0)
        length = self._offset(self.size)
        if os.fstat(self.descriptor).st_size < length:
            raise TruncatedError(f"{self._path} is cut short")
        last = self._last.to_bytes(8, "little", signed=True)
        if (os.pread(self.descriptor, len(header), 0), os.pread(self.descriptor, 8, length - 8)) != (
            header,
            last,
        ):
            raise DamagedError(f"{self._path} is not the file that was written")
        os.ftruncate(self.descriptor, length)

    def append(self, rows: Rows) -> None:
        if len(rows):
            sealed = np.empty((len(rows), self._words + 1), np.int64)
            sealed[:, :-1] = rows.view(np.int64).reshape(len(rows), -1)
            _seal(sealed, self.number, self.size)
            with self.errors():
                self._write(sealed.ravel(), self._offset(self.size))
            self.size, self._last = self.size + len(rows), int(sealed[-1, -1])

    def read(self, start: int, stop: int) -> Rows:
        sealed = np.empty((stop - start, self._words + 1), np.int64)
        try:
            self._fill(sealed.ravel(), self._offset(start))
        except OSError as error:
            raise self.unreadable() from error
        rows = np.empty(stop - start, self._dtype)
        if not _unseal(sealed, self.number, start, rows.view(np.int64)):
            raise self.unreadable()
        return rows

    def unreadable(self) -> Exception:
        _unlink(self._path)  # so that no restart relies on it
        self._files.damage = f"the history's file {self._path} is damaged"
        return LogChangedError(self._files.damage)

    def sync(self) -> list[int]:
        """Put the rows on disk. Returns the file's number, size and last checksum."""
        if self._synced < self.size:
            os.fsync(self.descriptor)
            self._synced = self.size
        return [self.number, self.size, self._last]

    def _open(self, flags: int) -> None:
        self.descriptor = os.open(self._path, os.O_RDWR | flags, 0o666)
        weakref.finalize(self, self._files.release, self.number, self.descriptor)

    def _offset(self, row: int) -> int:
        return self.header_bytes + 8 * (self._words + 1) * row


@kernel(inline=True)
def checksum(sealed: NDArray[np.int64], row: int, number: int, place: int) -> np.int64:
    """Of all but the last word of a row. Each step is one to one, so a change to one word always shows."""
    value = np.uint64(number) ^ (np.uint64(place) * np.uint64(0x9E3779B97F4A7C15))
    for word in range(sealed.shape[1] - 1):
        value = (value ^ np.uint64(sealed[row, word])) * np.uint64(0xBF58476D1CE4E5B9)
        value ^= value >> np.uint64(29)
    return np.int64(value)


@kernel(allocates=False)
def _seal(sealed: NDArray[np.int64], number: int, first: int) -> None:
    for row in range(len(sealed)):
        sealed[row, -1] = checksum(sealed, row, number, first + row)


@kernel(allocates=False)
def _unseal(sealed: NDArray[np.int64], number: int, first: int, words: NDArray[np.int64]) -> bool:
    """Copy the rows without their checksums. Returns whether all of those are right."""
    width = sealed.shape[1] - 1
    for row in range(len(sealed)):
        if sealed[row, -1] != checksum(sealed, row, number, first + row):
            return False
        for word in range(width):
            words[row * width + word] = sealed[row, word]
    return True
