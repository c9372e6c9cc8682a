"""Takes in a log's stamped batches, and says which edges are live and what has changed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.batch import (
    NAMED_BAD_RECORDS,
    REMOVE_PAIR,
    REMOVE_U,
    REMOVE_V,
    BadRecord,
    Batch,
    Removals,
    Stamps,
)
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.history.directory import Directory, Vertices
from consumers.history.fold import folded
from consumers.history.journal import Journal, read_blocks
from consumers.history.overrides import OverrideLog, Overrides
from consumers.history.presence import Presence
from consumers.history.rows import (
    HASHED,
    NEVER,
    NUMBER,
    PLAIN,
    WITH_CAPACITY,
    PartOrder,
    Rows,
    chosen,
    direct,
    joined,
    pair_hashes,
)
from consumers.history.runs import ALL_HASHES, Runs, read_runs
from consumers.history.view import Decoder, LiveRows, Skipped, View, require_in_range
from consumers.ids import Ids
from consumers.log import Span
from state.arrays import Arrays
from state.errors import DamagedError
from state.names import Names

BUFFERED_ROWS = 2**18
_HASHES_AT_ONCE = 2**16


class RemovedVertices(NamedTuple):
    """Each vertex's records are dead, up to its stamp."""

    side: int  # 1 for the right side of a bipartite graph, else 0
    ids: Ids
    stamps: Stamps


class Changes(NamedTuple):
    """From the live edges at one moment to those at a later one, for a solver. Apply the fields in order.

    Sequences here, and in a stamped read of a view, order records across all parts.
    """

    removed: list[RemovedVertices]
    cutoff: int | None  # records from before this time are dead; None without a window
    # Stamped, and live after the two above. Under `max`: the new records, which may repeat a pair.
    # Under `latest` and `sum`: one row for each pair whose value may have changed, with its value now, or
    # with weight 0, or a cost of inf, if it has none. The row replaces all that was known of the pair. Its
    # stamp is that of the pair's last live record.
    edges: list[Batch]
    replace: bool  # True under `latest` and `sum`


@dataclass
class _Unreported:
    """What has happened since the last report."""

    cutoff: int  # as it was then
    rows: list[Rows] = field(default_factory=list)
    removals: list[Rows] = field(default_factory=list)  # of vertices, each in `u`


class History:
    """For one thread at a time. `parts` are those pinned at the start; their topics may gain partitions.

    Under `max` a journal holds the records, and under `latest` runs do. `sum` uses runs, and a journal
    too, to find the pairs that lose only some of their records.
    """

    def __init__(
        self,
        options: ReadOptions,
        *,
        bipartite: bool,
        folder: Path | None,
        parts: Sequence[str],
        tracked: bool = True,
        costs: bool = False,
        wall_clock: bool = False,
        buffered: int = BUFFERED_ROWS,
    ) -> None:
        """Without `tracked`, which takes disk under `sum`, `track` may not be called.

        `costs` says that the weights are costs, for a service that charges for each unmatched vertex. Only
        then may `names_live` be called.
        """
        self._presence = Presence() if costs else None
        self._no_value = np.inf if costs else 0.0
        self._window, self._right_side = options.window_ms, int(bipartite)
        self._has_capacity, self._arcs = options.capacity_column is not None, options.arcs
        self._folding, self._summing = options.repeats != "max", options.repeats == "sum"
        self._dtype = HASHED if self._folding else WITH_CAPACITY if self._has_capacity else PLAIN
        self._order, self._directory = PartOrder(parts), Directory()
        journaled = not self._folding or (self._summing and tracked)
        self._journal = Journal(folder, self._dtype, buffered) if journaled else None
        self._runs = Runs(folder, self._summing, buffered) if self._folding else None
        self._skipped: dict[str, Skipped] = {}
        self._unreported: _Unreported | None = None
        self._newest, self._tracked = NEVER, tracked
        self._overrides = OverrideLog(bipartite, folder)
        self.ahead = 0  # records that were dated ahead of the wall clock

    @property
    def as_of(self) -> float | None:
        """Where the window ends, in Unix seconds. None if no record has had a time."""
        return None

    def tick(self, now: float) -> bool:
        """Tell a service's history the wall clock, in Unix seconds. True if that may have ended a record."""
        return False

    def reading(self, options: ReadOptions) -> ReadOptions:
        """The options by which `solve` and `verify` find the edges that are live now in the same range."""
        return options

    def overrides(self) -> Overrides:
        """The locks and capacities in force. The same object, until they change."""
        return self._overrides.at(self._directory.cutoff)

    def commit(self) -> tuple[dict[str, Any], Arrays]:
        """Make its files durable, just after `changes`. Returns what the snapshot must hold of it."""
        return {}, {}

    def committed(self) -> None:
        """The snapshot is stored, so files that neither it nor the one before needs may go."""

    def reopen(self, values: dict[str, Any], arrays: Arrays) -> None:
        """Become as at that `commit`. Raises DamagedError, and stays empty, if its files do not allow it."""
        raise DamagedError("its files are missing")

    def append(self, part: str, batch: Batch) -> None:
        """Add the next stamped batch of a part."""
        if batch.skipped:
            total, first = self._skipped.get(part, Skipped())
            more = (BadRecord(bad.place, bad.cause) for bad in batch.bad[: NAMED_BAD_RECORDS - len(first)])
            self._skipped[part] = Skipped(total + batch.skipped, (*first, *more))
        if batch.removals is not None:  # first, since one record may end a pair and then give it anew
            self._remove_pairs(part, batch.removals)
        if len(batch):
            rows = self._rows(part, batch.u, batch.v, batch.stamps)
            rows["weight"] = batch.weight
            if self._has_capacity:
                rows["capacity"] = batch.capacity
            self._store(rows)
        if batch.removals is None:
            return
        kinds, u, _, stamps = batch.removals[:4]
        assert stamps is not None
        self._overrides.append(
            batch.removals, Stamps(stamps.time, self._order.sequences(part, stamps.sequence))
        )
        for kind, side in ((REMOVE_U, 0), (REMOVE_V, self._right_side)):
            if len(at := np.flatnonzero(kinds == kind)):
                self._remove(part, u.take(at), side, stamps.take(at))

    def view(self, spans: Sequence[Span], name: str) -> View:
        """The live edges now, under these spans, which must name every part that was appended to."""
        vertices = self._directory.vertices.frozen()
        live_rows = self._pairs_of(spans, vertices) if self._folding else self._records_of(vertices)
        decoder = Decoder(vertices, self._has_capacity)
        return View(
            name, spans, dict(self._skipped), decoder, live_rows, np.empty(0, self._dtype), self.overrides()
        )

    def track(self) -> None:
        """Start to record changes. They are held in memory until `changes` is called."""
        assert self._tracked
        self._unreported = _Unreported(self._directory.cutoff)

    def changes(self) -> Changes:
        """Everything since `track` or the last call."""
        unreported, vertices = self._unreported, self._directory.vertices
        assert unreported is not None
        rows = vertices.live(joined(unreported.rows or [np.empty(0, self._dtype)]))
        removals = joined(unreported.removals or [np.empty(0, PLAIN)])
        removals = chosen(removals, removals["time"] >= vertices.cutoff)
        pieces: Iterator[Rows] = iter([rows])
        if self._folding:
            hashes = [rows["hash"], *self._partly_ended(unreported.cutoff, removals, vertices)]
            pieces = self._values(np.unique(np.concatenate(hashes)), vertices)
        decoder = Decoder(vertices, self._has_capacity)
        edges = [batch for piece in pieces for batch in decoder.batches(piece, 0, stamped=True)]
        self.track()
        cutoff = vertices.cutoff if vertices.cutoff > NEVER else None
        return Changes(list(_removed(removals, vertices)), cutoff, edges, self._folding)

    def names_live(self, names: Names, some: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Whether a live record, of any weight, names each of some vertices."""
        assert self._presence is not None
        numbers, pairs = self._directory.find(names, some), self._live_pairs if self._folding else None
        live = numbers >= 0
        live[live] = self._presence.live(numbers[live], self._directory.vertices, pairs, self._search)
        return live

    def close(self) -> None:
        """Let go of the files. Each view holds its own until it is closed."""
        self._journal = self._runs = self._unreported = None

    def _stamped(self, part: str, stamps: Stamps, rows: Rows) -> Rows:
        rows["time"], rows["sequence"] = stamps.time, self._order.sequences(part, stamps.sequence)
        self._newest = max(self._newest, int(stamps.time.max()))
        if self._window is not None:
            self._directory.cutoff = max(NEVER + 1, self._newest - self._window)
        return rows

    def _rows(self, part: str, u: Ids, v: Ids, stamps: Stamps | None) -> Rows:
        assert stamps is not None
        rows = self._stamped(part, stamps, np.zeros(len(u), self._dtype))
        rows["u"] = self._directory.number(u, 0, stamps.time)
        rows["v"] = self._directory.number(v, self._right_side, stamps.time)
        if self._folding:
            rows["hash"] = pair_hashes(u.keys, v.keys)
            if self._arcs:
                direct(rows)
        return rows

    def _store(self, rows: Rows) -> None:
        if self._journal:
            self._journal.add(rows, self._journal_cutoff)
        if self._runs:
            self._runs.add(rows, self._directory.vertices)
        if self._presence:
            self._presence.note(rows)
        if self._unreported:
            self._unreported.rows.append(rows)

    @property
    def _journal_cutoff(self) -> int:
        """Under `sum`, an expired row is needed until it has been reported."""
        return self._unreported.cutoff if self._summing and self._unreported else self._directory.cutoff

    def _remove_pairs(self, part: str, removals: Removals) -> None:
        kinds, u, v, stamps, place = removals[:5]
        if not len(at := np.flatnonzero(kinds == REMOVE_PAIR)):
            return
        if not self._folding:
            raise InputError(f"{place}: removing a pair needs --repeats latest or --repeats sum")
        rows = self._rows(part, u.take(at), v.take(at), stamps and stamps.take(at))
        rows["weight"] = np.nan
        self._store(rows)

    def _remove(self, part: str, ids: Ids, side: int, stamps: Stamps) -> None:
        rows = self._stamped(part, stamps, np.zeros(len(ids), PLAIN))
        rows["u"] = self._directory.number(ids, side, stamps.time)
        rows = chosen(rows, rows["time"] >= self._directory.cutoff)  # the others' numbers may be reused
        self._directory.remove(rows["u"], Stamps(rows["time"], rows["sequence"]))
        if self._unreported:
            self._unreported.removals.append(rows)

    def _records_of(self, vertices: Vertices) -> LiveRows:
        assert self._journal is not None
        blocks, order = self._journal.blocks(vertices.cutoff), self._order

        def live_rows(span: Span) -> Iterator[tuple[Rows, float]]:
            for rows, share in read_blocks(blocks.get(order.rank(span.part), [])):
                yield vertices.live(rows), share

        return live_rows

    def _pairs_of(self, spans: Sequence[Span], vertices: Vertices) -> LiveRows:
        assert self._runs is not None
        runs, summing = self._runs.flush(vertices), self._summing
        places = {span: place for place, span in enumerate(spans)}

        def live_rows(span: Span) -> Iterator[tuple[Rows, float]]:
            low, high = (ALL_HASHES.stop * (places[span] + end) // len(places) for end in (0, 1))
            for rows, share in read_runs(runs, range(low, high), vertices):
                pairs = folded(rows, summing)
                require_in_range(pairs, vertices)
                yield _not_removed(pairs), share

        return live_rows

    def _partly_ended(self, cutoff: int, removals: Rows, vertices: Vertices) -> Iterator[NDArray[np.int64]]:
        """The hashes of sums that may have lost some records, and kept others."""
        if self._journal is None:
            return
        if cutoff < vertices.cutoff:
            for rows in self._journal.between(cutoff, vertices.cutoff - 1):
                yield rows["hash"].copy()
        if len(removals):
            removed = np.zeros(len(vertices.removed.time), np.bool_)
            removed[removals["u"] & NUMBER] = True
            for rows in self._journal.between(int(removals["time"].min()), self._newest):
                yield vertices.live(_touching(rows, removed))["hash"].copy()

    def _values(self, hashes: NDArray[np.int64], vertices: Vertices) -> Iterator[Rows]:
        """A row for each pair with one of these hashes, unless the window or a vertex ended all of it."""
        for pairs in self._folded(hashes, vertices):
            require_in_range(pairs, vertices)
            pairs["weight"][np.isnan(pairs["weight"])] = self._no_value
            yield pairs

    def _folded(self, hashes: NDArray[np.int64], vertices: Vertices) -> Iterator[Rows]:
        assert self._runs is not None
        for start in range(0, len(hashes), _HASHES_AT_ONCE):
            rows = self._runs.find(hashes[start : start + _HASHES_AT_ONCE])
            yield folded(vertices.live(rows), self._summing)

    def _live_pairs(self, hashes: NDArray[np.int64]) -> Iterator[Rows]:
        return map(_not_removed, self._folded(hashes, self._directory.vertices))

    def _search(self, wanted: NDArray[np.bool_], oldest: int, newest: int) -> Iterator[Rows]:
        """The live edges of some vertices, none of which has a live record outside these times."""
        vertices = self._directory.vertices
        if self._runs:
            for rows, _ in read_runs(self._runs.flush(vertices), ALL_HASHES, vertices):
                yield _not_removed(folded(_touching(rows, wanted), self._summing))
        elif self._journal:
            for rows in self._journal.between(oldest, newest):
                yield vertices.live(_touching(rows, wanted))


def _touching(rows: Rows, wanted: NDArray[np.bool_]) -> Rows:
    return chosen(rows, wanted[rows["u"] & NUMBER] | wanted[rows["v"] & NUMBER])


def _not_removed(pairs: Rows) -> Rows:
    return chosen(pairs, ~np.isnan(pairs["weight"]))


def _removed(removals: Rows, vertices: Vertices) -> Iterator[RemovedVertices]:
    """Each of these vertices once, with its last removal."""
    numbers = np.unique(removals["u"] & NUMBER)
    sides = vertices.names.side[vertices.places_of(numbers)]
    for side in (0, 1):
        if len(own := numbers[sides == side]):
            yield RemovedVertices(side, vertices.ids(own), vertices.removed.take(own))
