"""The file system calls that make a write survive a power cut, and the lock that keeps writers apart."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from state.errors import LockedError


@contextmanager
def synced_file(path: Path) -> Iterator[BinaryIO]:
    """A new file, whose bytes are on the disk once the block has ended."""
    with path.open("wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Put the folder's creations, renames and removals so far on the disk."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def make_folder(folder: Path) -> None:
    """Create a folder and its missing parents, durably."""
    missing = [path for path in (folder, *folder.parents) if not path.is_dir()]
    for path in reversed(missing):
        path.mkdir(exist_ok=True)
        sync_folder(path.parent)


@contextmanager
def locked(path: Path, flags: int, busy: str) -> Iterator[None]:
    """Hold a file or folder alone, or raise LockedError(busy). A killed process leaves no lock behind."""
    descriptor = os.open(path, flags, 0o666)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise LockedError(busy) from None
        yield
    finally:
        os.close(descriptor)


def reason(error: OSError) -> str:
    """The operating system's own words for a failure."""
    return error.strerror or str(error)
