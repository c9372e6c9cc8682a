"""What the reader of each file format offers. Readers are synchronous, and keep no file open."""

from collections.abc import Generator
from threading import Event
from typing import Protocol

from consumers.batch import Batch
from consumers.decode.events import Reading
from consumers.errors import InputError, LogChangedError, MatchstreamError
from consumers.log import Traits
from state.scratch import File


class Reader(Protocol):
    """One file whose layout has been worked out."""

    traits: Traits
    empty: bool  # it holds no record, so its traits bind no other file
    end: int  # of its span: rows for Parquet, stored bytes for the rest

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        """The records of a span, or of a slice of it, in order."""

    def boundary(self, position: int) -> int:
        """Where, from this position on, the file may first be cut. By default it is read only whole."""
        return self.end


def printable(path: File) -> str:
    """A path as messages show it, with control characters escaped."""
    return str(path) if str(path).isprintable() else ascii(str(path))


def version(path: File) -> tuple[int, int, int]:
    """Changes whenever the file is written to or replaced."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ino


def check_wanted(closed: Event) -> None:
    """Ends long work in a thread whose log has been closed."""
    if closed.is_set():
        raise MatchstreamError("the source was closed while it was being read")


def unreadable(path: File, error: OSError) -> InputError:
    """The error for a path that the system cannot read."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"{printable(path)}: no such file or directory; check the path")
    return InputError(f"cannot read {printable(path)}: {error.strerror or error}")


def changed(path: File, how: str) -> LogChangedError:
    """The error for a file that no longer holds its pinned span."""
    return LogChangedError(f"{printable(path)} {how} after the run began; rerun once it has stopped changing")
