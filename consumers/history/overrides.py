"""The locks and the capacities that a log's records set.

What is in force depends on the records' stamps alone, however late one arrives. Memory holds the lock records
in force, each vertex's last capacity record, and a bounded number of the newest unlocks and removals. Older
ones are on disk, and are read only for a lock that is older still. `export` leaves those out: after
`restore`, a new lock is ended by one from before only if that was among the newest RECENT_ROWS.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from consumers.batch import CAPACITY_U, CAPACITY_V, LOCK, REMOVE_U, REMOVE_V, Removals, Stamps
from consumers.history.endings import COLUMNS, RECENT_ROWS, TIME, VERTEX, Endings, Table, words_of
from consumers.history.rows import NEVER
from consumers.ids import Ids, canonical_id
from state.arrays import Arrays, require

Id = int | str
Key = tuple[int, ...]  # of a pair or a vertex, as `endings` has it
Stamp = tuple[int, int]

_MOST_UNCHECKED = 2**16


class Overrides(NamedTuple):
    """Those in force at one moment. Ids are canonical. It never changes."""

    locks: tuple[tuple[int | str, int | str], ...] = ()  # the earliest first; each pair once
    capacities: Mapping[tuple[int, int | str], int] = {}  # by side and id

    @property
    def digest(self) -> int:
        """64 bits, which are 0 if there are none."""
        if not (self.locks or self.capacities):
            return 0
        text = ascii((self.locks, sorted(map(ascii, self.capacities.items()))))
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8])


class OverrideLog:
    """Follows the records that set overrides, and the removals that end them."""

    def __init__(self, bipartite: bool, folder: Path | None = None, recent: int = RECENT_ROWS) -> None:
        self._right_side, self._endings = int(bipartite), Endings(folder, recent)
        # A pair's records in force. The earliest gives it its place, and a later one may outlast that.
        self._locks: dict[Key, dict[Stamp, tuple[Id, Id]]] = {}
        self._locks_of: dict[Key, set[Key]] = {}  # by vertex
        self._unchecked: dict[Key, int] = {}  # the oldest time of a pair's locks that are new since `_check`
        self._capacities: dict[tuple[int, Id], tuple[Stamp, int]] = {}  # an amount below 0 is null
        self._in_force, self._changed = Overrides(), False
        self._cutoff, self._oldest = NEVER, -NEVER  # nothing expires until the first passes the second

    def append(self, records: Removals, stamps: Stamps, cutoff: int = NEVER) -> None:
        """Take in records of every kind, which `stamps` order across all parts. `cutoff` is as for `at`."""
        self._cutoff = max(self._cutoff, cutoff)
        kind, rows = records.kind, self._rows(records.kind, records.u, records.v, stamps)
        sets_capacity = (kind == CAPACITY_U) | (kind == CAPACITY_V)
        if len(at := np.flatnonzero(sets_capacity)):
            assert records.amount is not None
            sides = ((kind[at] == CAPACITY_V) * self._right_side).tolist()
            vertices = zip(sides, _canonical(records.u.take(at)), strict=True)
            for vertex, stamp, amount in zip(
                vertices, map(tuple, rows[at, TIME:].tolist()), records.amount[at].tolist(), strict=True
            ):
                if vertex not in self._capacities or self._capacities[vertex][0] <= stamp:
                    self._capacities[vertex], self._changed = (stamp, amount), True
        if len(at := np.flatnonzero(kind == LOCK)):
            self._lock(rows[at], records.u.take(at), records.v.take(at))
        endings = rows[~sets_capacity & (kind != LOCK)]
        self._end(endings)
        self._endings.add(endings, self._cutoff)
        if len(self._unchecked) > _MOST_UNCHECKED:
            self._check()

    def at(self, cutoff: int) -> Overrides:
        """Without those set before `cutoff`, which never falls. The same object, until they change."""
        self._cutoff = cutoff
        if self._changed or cutoff > self._oldest:
            self._check()
            for key in [key for key, records in self._locks.items() if min(records)[0] < cutoff]:
                self._end_lock(key, (cutoff, NEVER))
            self._capacities = {key: last for key, last in self._capacities.items() if last[0][0] >= cutoff}
            locks = sorted((min(records), key, records[min(records)]) for key, records in self._locks.items())
            stamps = [lock[0] for lock in locks] + [stamp for stamp, _ in self._capacities.values()]
            self._oldest, self._changed = min(stamps)[0] if stamps else -NEVER, False
            now = Overrides(
                tuple(pair for _, _, pair in locks),
                {vertex: amount for vertex, (_, amount) in self._capacities.items() if amount >= 0},
            )
            self._in_force = self._in_force if now == self._in_force else now
        return self._in_force

    def export(self) -> tuple[dict[str, Any], Arrays]:
        """All that `restore` needs. The names of the arrays start with `overrides.`."""
        self._check()
        locks = [[*pair, *stamp] for records in self._locks.values() for stamp, pair in records.items()]
        capacities = [[*vertex, amount, *stamp] for vertex, (stamp, amount) in self._capacities.items()]
        return {}, {
            "overrides.records": np.frombuffer(json.dumps([locks, capacities]).encode(), np.uint8),
            "overrides.endings": self._endings.in_memory(self._cutoff).reshape(-1),
        }

    def restore(self, values: dict[str, Any], arrays: Arrays) -> None:
        """Go on from what `export` gave. Raises ValueError or KeyError if that is malformed."""
        endings = arrays["overrides.endings"]
        require(endings.dtype == np.int64, "overrides.endings")
        endings = endings.reshape(-1, COLUMNS)
        try:
            locks, listed = json.loads(arrays["overrides.records"].tobytes())
            u, v = (Ids.of([str(lock[end]) for lock in locks]) for end in (0, 1))
            stamps = Stamps(*(np.array([lock[at] for lock in locks], np.int64) for at in (2, 3)))
            capacities = {
                (int(side), canonical_id(name)): ((int(time), int(sequence)), int(amount))
                for side, name, amount, time, sequence in listed
            }
        except (TypeError, IndexError, OverflowError) as error:
            raise ValueError("overrides.records is malformed") from error
        self._capacities, self._changed = capacities, True
        self._lock(self._rows(np.full(len(locks), LOCK), u, v, stamps), u, v)
        self._endings.add(endings, self._cutoff)

    def _rows(self, kind: Any, u: Ids, v: Ids, stamps: Stamps) -> Table:
        rows = np.column_stack((words_of(u), words_of(v), stamps.time, stamps.sequence))
        if not self._right_side:
            swapped = (rows[:, 0] > rows[:, 2]) | ((rows[:, 0] == rows[:, 2]) & (rows[:, 1] > rows[:, 3]))
            rows[swapped, :TIME] = rows[swapped][:, [2, 3, 0, 1]]
        for removal, side in ((REMOVE_U, 0), (REMOVE_V, self._right_side)):
            rows[kind == removal, 2:TIME] = side, VERTEX
        return rows

    def _ends(self, pair: Key) -> set[Key]:
        return {(*pair[:2], 0, VERTEX), (*pair[2:], self._right_side, VERTEX)}

    def _lock(self, rows: Table, u: Ids, v: Ids) -> None:
        for row, first, second in zip(rows.tolist(), _canonical(u), _canonical(v), strict=True):
            key, time = tuple(row[:TIME]), row[TIME]
            self._locks.setdefault(key, {})[time, row[-1]] = first, second
            self._unchecked[key], self._changed = min(time, self._unchecked.get(key, time)), True
            for end in self._ends(key):
                self._locks_of.setdefault(end, set()).add(key)

    def _end(self, endings: Table) -> None:
        for row in endings.tolist() if self._locks else ():
            key = tuple(row[:TIME])
            for pair in [key] if key in self._locks else list(self._locks_of.get(key, ())):
                self._end_lock(pair, (row[TIME], row[-1]))

    def _end_lock(self, pair: Key, before: Stamp) -> None:
        records = self._locks[pair]
        for stamp in [stamp for stamp in records if stamp < before]:
            del records[stamp]
            self._changed = True
        if not records:
            del self._locks[pair]
            self._unchecked.pop(pair, None)
            for end in self._ends(pair):
                self._locks_of[end].remove(pair)
                if not self._locks_of[end]:
                    del self._locks_of[end]

    def _check(self) -> None:
        """End the new locks that arrived after what ends them."""
        unchecked, self._unchecked = self._unchecked, {}
        if unchecked:
            oldest, ids = min(unchecked.values()), np.array(list(unchecked), np.int64)[:, [0, 2]].ravel()
            for rows in self._endings.since(oldest):
                later = rows[rows[:, TIME] >= oldest]
                self._end(later[np.isin(later[:, 0], ids)])


def _canonical(ids: Ids) -> list[Id]:
    return [name if isinstance(name, int) else canonical_id(name) for name in ids.to_list()]
