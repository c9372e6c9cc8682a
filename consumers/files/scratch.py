"""A file on local disk that has no name, so that the system frees it however the process ends."""

import io
import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Literal

from consumers.errors import MatchstreamError


class Scratch:
    """Written once, and then read like a Path. It is freed with the last reference to it."""

    def __init__(self, name: str, content: Iterable[bytes]) -> None:
        self._name = name
        with self._disk_errors():
            file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (closed by the finalizer)
        self.descriptor = file.fileno()
        weakref.finalize(self, file.close)
        for chunk in content:
            left = memoryview(chunk)
            with self._disk_errors():
                while left:
                    left = left[os.write(self.descriptor, left) :]

    def __str__(self) -> str:
        return self._name

    def stat(self) -> os.stat_result:
        """As Path's."""
        return os.fstat(self.descriptor)

    def open(self, mode: Literal["rb"]) -> BinaryIO:
        """A stream with a position of its own."""
        return io.BufferedReader(_Stream(self))

    @contextmanager
    def _disk_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise MatchstreamError(
                f"cannot keep a copy of {self} in {tempfile.tempdir or 'the temporary folder'}: "
                f"{error.strerror or error}; free some space there, or choose another folder with TMPDIR"
            ) from error


class _Stream(io.RawIOBase):
    def __init__(self, file: Scratch) -> None:
        self._file, self._at = file, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        at = offset + (0, self._at, self._file.stat().st_size)[whence]
        if at < 0:
            raise OSError("a position before the start of the file")
        self._at = at
        return at

    def readinto(self, buffer: Any) -> int:
        count = os.preadv(self._file.descriptor, [buffer], self._at)
        self._at += count
        return count


File = Path | Scratch
