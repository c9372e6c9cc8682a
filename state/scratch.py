"""Files on local disk that have no name, so that the system frees them however the process ends."""

import errno
import io
import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from state.errors import MatchstreamError


class RowFile:
    """Rows of one type. One thread appends and any may read. It is freed with the last reference to it."""

    _content, _other_folder = "the log's records", "a folder on another disk"  # as an error words them
    header_bytes = checksum_words = number = 0  # for a kernel that reads the file: it holds only its rows

    def __init__(self, folder: Path | None, dtype: np.dtype[Any]) -> None:
        self._folder, self._dtype = folder, dtype
        self.size = 0  # in rows
        with self.errors():
            file = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115 (closed by the finalizer)
        self.descriptor = file.fileno()
        weakref.finalize(self, file.close)

    def append(self, rows: NDArray[Any]) -> None:
        """Write at the end."""
        with self.errors():
            self._write(rows, self.size * self._dtype.itemsize)
        self.size += len(rows)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """A copy of these rows."""
        rows = np.empty(stop - start, self._dtype)
        with self.errors():
            self._fill(rows, start * self._dtype.itemsize)
        return rows

    def unreadable(self) -> Exception:
        """What to raise when a kernel could not read it."""
        return self._failure("a file could not be read")

    def _write(self, rows: NDArray[Any], at: int) -> None:
        left = rows.view(np.uint8).data
        while left:
            count = os.pwrite(self.descriptor, left, at)
            left, at = left[count:], at + count

    def _fill(self, rows: NDArray[Any], at: int) -> None:
        left = rows.view(np.uint8).data
        while left:
            if not (count := os.preadv(self.descriptor, [left], at)):
                raise OSError(errno.EIO, "a file was cut short")
            left, at = left[count:], at + count

    @contextmanager
    def errors(self) -> Iterator[None]:
        """Put a failure of the disk into words."""
        try:
            yield
        except OSError as error:
            raise self._failure(error.strerror or str(error)) from error

    def _failure(self, cause: str) -> MatchstreamError:
        place = self._folder or tempfile.tempdir or "the temporary folder"
        return MatchstreamError(
            f"cannot keep {self._content} in {place}: {cause}; free some space "
            f"there, or choose {self._other_folder} with {'--state' if self._folder else 'TMPDIR'}"
        )


class Scratch(RowFile):
    """A copy of some bytes in the temporary folder, written once and then read like a Path."""

    def __init__(self, name: str, content: Iterable[bytes]) -> None:
        self._name, self._content, self._other_folder = name, f"a copy of {name}", "another folder"
        super().__init__(None, np.dtype(np.uint8))
        for chunk in content:
            self.append(np.frombuffer(chunk, np.uint8))

    def __str__(self) -> str:
        return self._name

    def stat(self) -> os.stat_result:
        """As Path's."""
        return os.fstat(self.descriptor)

    def open(self, mode: Literal["rb"]) -> BinaryIO:
        """A stream with a position of its own."""
        return io.BufferedReader(_Stream(self))


class _Stream(io.RawIOBase):
    def __init__(self, file: Scratch) -> None:
        self._file, self._at = file, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        at = offset + (0, self._at, self._file.size)[whence]
        if at < 0:
            raise OSError("a position before the start of the file")
        self._at = at
        return at

    def readinto(self, buffer: Any) -> int:
        count = os.preadv(self._file.descriptor, [buffer], self._at)
        self._at += count
        return count


class File(Protocol):
    """Stored bytes that can be read any number of times: a Path, a Scratch, or an object in a store."""

    def stat(self) -> os.stat_result: ...

    def open(self, mode: Literal["rb"]) -> BinaryIO: ...
