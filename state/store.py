"""A run's state folder: its lock, its last snapshot and the one before."""

import os
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from numpy.typing import NDArray

from state.container import read_container, write_container
from state.durable import locked, make_folder, reason, sync_folder, synced_file
from state.errors import DamagedError, DiskError, RefusedError

_KIND = "snapshot"


@dataclass(frozen=True)
class Snapshot:
    """What `StateFolder.save` was given, with tuples in `meta` turned to lists."""

    meta: dict[str, Any]
    arrays: dict[str, NDArray[Any]]
    warning: str | None = None  # set when the last snapshot was damaged, and this is the one before


class StateFolder:
    """A context manager that creates the folder and keeps every other run out of it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._last = path / "snapshot.msgpack"
        self._previous = path / "snapshot.previous.msgpack"
        self._partial = path / "snapshot.partial"
        self._last_is_damaged = False
        self._held = ExitStack()

    def __enter__(self) -> Self:
        busy = f"another run is using the state folder {self.path}; wait for it, or choose another --state"
        try:
            make_folder(self.path)
            self._held.enter_context(locked(self.path / "lock", os.O_RDWR | os.O_CREAT, busy))
        except (FileExistsError, NotADirectoryError):
            raise RefusedError(f"{self.path} is not a folder; choose another --state") from None
        except OSError as error:
            raise DiskError(
                f"cannot use the state folder {self.path}: {reason(error)}; choose a writable --state"
            ) from error
        return self

    def __exit__(self, *exception: object) -> None:
        self._held.close()

    def save(self, meta: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
        """Store a snapshot. Wherever this fails or is killed, `load` gives it or the one before it."""
        try:
            # 1. Write under a name that `load` never reads.  2. Sync the bytes.
            with synced_file(self._partial) as file:
                write_container(file, _KIND, meta, arrays)
            # 3. The last snapshot becomes the previous one, unless that would lose the only good one.
            if self._last.exists() and not self._last_is_damaged:
                self._last.replace(self._previous)
            # 4. Give the new one its name.
            self._partial.replace(self._last)
            self._last_is_damaged = False
            # 5. Sync the names.
            sync_folder(self.path)
        except OSError as error:
            with suppress(OSError):
                self._partial.unlink()
            raise DiskError(
                f"cannot write a snapshot in {self.path}: {reason(error)}; "
                "once the folder can be written, a rerun resumes from the last snapshot"
            ) from error

    def load(self) -> Snapshot | None:
        """The newest whole snapshot, or None if there never was one. A newer format is never passed over."""
        damage = []
        for path in (self._last, self._previous):
            if not os.path.lexists(path):
                continue
            try:
                meta, arrays = read_container(path, _KIND)
            except DamagedError as error:
                damage.append(str(error))
                self._last_is_damaged |= path == self._last
            else:
                return Snapshot(meta, arrays, f"{damage[0]}; using the one before it" if damage else None)
        if damage:
            raise DamagedError(
                f"{', and '.join(damage)}; to start afresh, remove the snapshots in {self.path}"
            )
        return None
