"""Files of rows that have no name, so that the system frees them however the process ends."""

import errno
import os
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from consumers.errors import MatchstreamError
from consumers.history.rows import Rows


class RowFile:
    """One thread appends and any may read. It is freed with the last reference to it."""

    def __init__(self, folder: Path | None, dtype: np.dtype[Any]) -> None:
        self._folder, self._dtype = folder, dtype
        self.size = 0  # in rows
        with self.errors():
            file = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115 (closed by the finalizer)
        self.descriptor = file.fileno()
        weakref.finalize(self, file.close)

    def append(self, rows: Rows) -> None:
        """Write at the end."""
        left = rows.view(np.uint8).data
        with self.errors():
            while left:
                left = left[os.write(self.descriptor, left) :]
        self.size += len(rows)

    def read(self, start: int, stop: int) -> Rows:
        """A copy of these rows."""
        rows = np.empty(stop - start, self._dtype)
        left, at = rows.view(np.uint8).data, start * self._dtype.itemsize
        with self.errors():
            while left:
                if not (count := os.preadv(self.descriptor, [left], at)):
                    raise OSError(errno.EIO, "a file was cut short")
                left, at = left[count:], at + count
        return rows

    @contextmanager
    def errors(self) -> Iterator[None]:
        """Put a failure of the disk into words."""
        try:
            yield
        except OSError as error:
            place = self._folder or tempfile.tempdir or "the temporary folder"
            setting = "--state" if self._folder else "TMPDIR"
            raise MatchstreamError(
                f"cannot keep the log's records in {place}: {error.strerror or error}; "
                f"free some space there, or choose a folder on another disk with {setting}"
            ) from error
