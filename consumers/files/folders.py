"""Finds the files and tables at or under a path that the user named."""

import stat
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from consumers.errors import InputError
from consumers.files.lakes import tables
from consumers.files.lakes.hive import UNPARTITIONED, Partition, is_partition
from consumers.files.lakes.stores import ObjectPath, Place
from consumers.files.reader import printable, unreadable


class Entry(NamedTuple):
    """A file, or the folder of a Delta table."""

    path: Place
    partition: Partition = UNPARTITIONED  # from the folders between the named path and this one
    is_table: bool = False


class Walk:
    """Meets each file once, however many of the named paths and links lead to it.

    `files_only` is how the first release saw folders: no name is a column, and every part is a file.
    """

    def __init__(self, files_only: bool) -> None:
        self._files_only = files_only
        self._seen: set[Place] = set()

    def entries(self, given: Place) -> Iterator[Entry]:
        """In sorted order. Names that begin with . or _ are not data, except for a folder such as `_c0=7`."""
        try:
            if isinstance(given, ObjectPath):
                given.require()
            tables.refuse_within_table(given)
        except OSError as error:
            raise unreadable(given, error) from None
        return self._entries(given, UNPARTITIONED, named=True)

    def _entries(self, path: Place, partition: Partition, named: bool = False) -> Iterator[Entry]:
        try:
            is_folder = _is_folder(path)
            if path.resolve() in self._seen:
                return
            self._seen.add(path.resolve())
            children: list[Place] = [*path.iterdir()] if is_folder else []
            kind = tables.table_format(path, [child.name for child in children])
            if isinstance(path, Path) and not named and path.is_symlink():
                tables.refuse_within_table(path)
        except OSError as error:
            raise unreadable(path, error) from None
        if is_folder and not named and not self._files_only:
            partition = partition.below(path.name)
        if not is_folder:
            yield Entry(path, partition)
        elif kind is None:
            for child in sorted(filter(self._is_data, children), key=lambda child: child.name):
                yield from self._entries(child, partition)
        elif kind != tables.DELTA:
            raise tables.unsupported(path, kind)
        elif self._files_only:
            from consumers.files.formats.delta import live_files

            yield from map(Entry, live_files(path))
        else:
            yield Entry(path, partition, is_table=True)

    def _is_data(self, path: Place) -> bool:
        if path.name.startswith("_") and not self._files_only:
            return is_partition(path.name) and path.is_dir()
        return not path.name.startswith((".", "_"))


def _is_folder(path: Place) -> bool:
    if isinstance(path, ObjectPath):
        return path.is_dir()
    mode = path.stat().st_mode
    if not (stat.S_ISDIR(mode) or stat.S_ISREG(mode)):
        raise InputError(f"{printable(path)} is a device, or a pipe within a folder; name files or pipes")
    return stat.S_ISDIR(mode)
