"""Takes in a log's stamped batches, and says which edges are live and what has changed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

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
from consumers.errors import InputError, LogChangedError
from consumers.history.changes import Changes, RemovedVertices, Unreported, removed_vertices
from consumers.history.directory import Vertices
from consumers.history.fold import folded
from consumers.history.holdings import Holdings, Setup
from consumers.history.journal import read_blocks
from consumers.history.overrides import Overrides
from consumers.history.rows import (
    NEVER,
    NUMBER,
    PLAIN,
    Rows,
    chosen,
    direct,
    joined,
    pair_hashes,
)
from consumers.history.runs import ALL_HASHES, read_runs
from consumers.history.view import Decoder, LiveRows, Skipped, View, require_in_range
from consumers.ids import Ids
from consumers.log import Span
from state.arrays import Arrays
from state.names import Names

__all__ = ["Changes", "History", "RemovedVertices"]

BUFFERED_ROWS = 2**18
_HASHES_AT_ONCE = 2**16


class History:
    """For one thread at a time. `parts` are those pinned at the start; partitions and files may follow."""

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
        """`tracked` is for a service: it names the files in `folder`, and allows `track` and `commit`.

        `costs` says that the weights are costs, for a service that charges for each unmatched vertex. Only
        then may `names_live` be called.
        """
        self._held = Holdings(Setup(options, bipartite, folder, tracked, costs, wall_clock, buffered), parts)
        self._no_value, self._right_side = np.inf if costs else 0.0, int(bipartite)
        self._has_capacity, self._arcs = options.capacity_column is not None, options.arcs
        self._folding, self._summing = options.repeats != "max", options.repeats == "sum"
        self._dtype, self._tracked = self._held.files.dtype, tracked
        self._unreported: Unreported | None = None

    @property
    def as_of(self) -> float | None:
        """Where the window ends, in Unix seconds. None if no record has had a time."""
        return self._held.clock.as_of

    @property
    def ahead(self) -> int:
        """How many records were dated ahead of the wall clock."""
        return self._held.clock.ahead

    def tick(self, now: float) -> bool:
        """Tell a service's history the wall clock, in Unix seconds. True if that may have ended a record.

        Raises LogChangedError once any reader, such as a view, has found a file damaged.
        """
        held = self._held
        if held.files.damage:
            raise LogChangedError(held.files.damage)
        expired = held.clock.tick(now)
        held.directory.cutoff = held.clock.cutoff
        return expired

    def reading(self, options: ReadOptions) -> ReadOptions:
        """The options by which `solve` and `verify` find the edges that are live now in the same range."""
        return self._held.clock.reading(options)

    def overrides(self) -> Overrides:
        """The locks and capacities in force. The same object, until they change."""
        return self._held.overrides.at(self._held.directory.cutoff)

    def commit(self) -> tuple[dict[str, Any], Arrays]:
        """Make its files durable, just after `changes`. Returns what the snapshot must hold of it."""
        return self._held.commit(self._journal_cutoff)

    def committed(self) -> None:
        """The snapshot is stored, so files that neither it nor the one before needs may go."""
        self._held.files.committed()

    def reopen(self, values: dict[str, Any], arrays: Arrays) -> None:
        """Become as at that `commit`. Raises DamagedError, and stays empty, if its files do not allow it."""
        self._held = self._held.reopened(values, arrays)

    def append(self, part: str, batch: Batch) -> None:
        """Add the next stamped batch of a part."""
        self._held.order.rank(part)  # a new file takes its place even if it begins with bad records
        batch = self._dated(part, batch)
        if batch.skipped:
            total, first = self._held.skipped.get(part, Skipped())
            more = (BadRecord(bad.place, bad.cause) for bad in batch.bad[: NAMED_BAD_RECORDS - len(first)])
            self._held.skipped[part] = Skipped(total + batch.skipped, (*first, *more))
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
        self._held.overrides.append(
            batch.removals,
            Stamps(stamps.time, self._held.order.sequences(part, stamps.sequence)),
            self._held.directory.cutoff,
        )
        for kind, side in ((REMOVE_U, 0), (REMOVE_V, self._right_side)):
            if len(at := np.flatnonzero(kinds == kind)):
                self._remove(part, u.take(at), side, stamps.take(at))

    def view(self, spans: Sequence[Span], name: str) -> View:
        """The live edges now, under these spans, which must name every part that was appended to."""
        vertices = self._held.directory.vertices.frozen()
        live_rows = self._pairs_of(spans, vertices) if self._folding else self._records_of(vertices)
        decoder = Decoder(vertices, self._has_capacity)
        return View(
            name,
            spans,
            dict(self._held.skipped),
            decoder,
            live_rows,
            np.empty(0, self._dtype),
            self.overrides(),
        )

    def track(self) -> None:
        """Start to record changes. They are held in memory until `changes` is called."""
        assert self._tracked
        self._unreported = Unreported(self._held.directory.cutoff)

    def changes(self) -> Changes:
        """Everything since `track` or the last call."""
        unreported, vertices = self._unreported, self._held.directory.vertices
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
        return Changes(list(removed_vertices(removals, vertices)), cutoff, edges, self._folding)

    def names_live(self, names: Names, some: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Whether a live record, of any weight, names each of some vertices."""
        assert self._held.presence is not None
        numbers, pairs = self._held.directory.find(names, some), self._live_pairs if self._folding else None
        live = numbers >= 0
        live[live] = self._held.presence.live(
            numbers[live], self._held.directory.vertices, pairs, self._search
        )
        return live

    def records_between(self, names: Names, u: NDArray[np.intp], v: NDArray[np.intp]) -> Iterator[Batch]:
        """The live edges of some pairs of another table's vertices, stamped, and perhaps some others.

        Under `max` it reads the journal, from the last removal of a pair's ends on.
        """
        directory = self._held.directory
        vertices, ends = directory.vertices, directory.find(names, np.append(u, v)).reshape(2, -1)
        if not (known := ends.min(axis=0) >= 0).any():
            return
        ends = ends[:, known]
        if self._folding:
            pieces = self._live_pairs(np.unique(pair_hashes(names.key[u[known]], names.key[v[known]])))
        else:
            wanted = np.zeros(max(vertices.names.size, len(vertices.places)), np.bool_)
            wanted[ends[0]], removed = True, vertices.removed.time
            since = int(removed[ends].max(axis=0).min()) if len(removed) else NEVER
            pieces = self._search(wanted, max(since, vertices.cutoff), np.iinfo(np.int64).max)
        for rows in pieces:
            yield from Decoder(vertices, self._has_capacity).batches(rows, 0, stamped=True)

    def close(self) -> None:
        """Let go of the files. Each view holds its own until it is closed."""
        self._held.journal = self._held.runs = self._unreported = None

    def _dated(self, part: str, batch: Batch) -> Batch:
        """Move the window, and give the records the times that they count as of."""
        held, others, edges = self._held, batch.removals, len(batch)
        if not (
            both := [each for each in (batch.stamps, others and others.stamps) if each and len(each.time)]
        ):
            return batch
        stamps = both[0] if len(both) == 1 else Stamps._make(map(np.concatenate, zip(*both, strict=True)))
        times = held.clock.times(part, held.order.rank(part), stamps)
        held.directory.cutoff = held.clock.cutoff
        if times is stamps.time:
            return batch
        stamps = Stamps(times, stamps.sequence)
        others = others and others._replace(stamps=stamps.take(slice(edges, None)))
        return replace(batch, stamps=stamps.take(slice(edges)), removals=others)

    def _stamped(self, part: str, stamps: Stamps, rows: Rows) -> Rows:
        rows["time"], rows["sequence"] = stamps.time, self._held.order.sequences(part, stamps.sequence)
        return rows

    def _rows(self, part: str, u: Ids, v: Ids, stamps: Stamps | None) -> Rows:
        assert stamps is not None
        rows = self._stamped(part, stamps, np.zeros(len(u), self._dtype))
        rows["u"] = self._held.directory.number(u, 0, stamps.time)
        rows["v"] = self._held.directory.number(v, self._right_side, stamps.time)
        if self._folding:
            rows["hash"] = pair_hashes(u.keys, v.keys)
            if self._arcs:
                direct(rows)
        return rows

    def _store(self, rows: Rows) -> None:
        if self._held.journal:
            self._held.journal.add(rows, self._journal_cutoff)
        if self._held.runs:
            self._held.runs.add(rows, self._held.directory.vertices)
        if self._held.presence:
            self._held.presence.note(rows)
        if self._unreported:
            self._unreported.rows.append(rows)

    @property
    def _journal_cutoff(self) -> int:
        """Under `sum`, an expired row is needed until it has been reported."""
        return self._unreported.cutoff if self._summing and self._unreported else self._held.directory.cutoff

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
        rows["u"] = self._held.directory.number(ids, side, stamps.time)
        rows = chosen(rows, rows["time"] >= self._held.directory.cutoff)  # the others' numbers may be reused
        self._held.directory.remove(rows["u"], Stamps(rows["time"], rows["sequence"]))
        if self._unreported:
            self._unreported.removals.append(rows)

    def _records_of(self, vertices: Vertices) -> LiveRows:
        assert self._held.journal is not None
        blocks, order = self._held.journal.blocks(vertices.cutoff), self._held.order

        def live_rows(span: Span) -> Iterator[tuple[Rows, float]]:
            for rows, share in read_blocks(blocks.get(order.rank(span.part), [])):
                yield vertices.live(rows), share

        return live_rows

    def _pairs_of(self, spans: Sequence[Span], vertices: Vertices) -> LiveRows:
        assert self._held.runs is not None
        runs, summing = self._held.runs.flush(vertices), self._summing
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
        if self._held.journal is None:
            return
        if cutoff < vertices.cutoff:
            for rows in self._held.journal.between(cutoff, vertices.cutoff - 1):
                yield rows["hash"].copy()
        if len(removals):
            removed = np.zeros(len(vertices.removed.time), np.bool_)
            removed[removals["u"] & NUMBER] = True
            for rows in self._held.journal.between(int(removals["time"].min()), self._held.clock.newest):
                yield vertices.live(_touching(rows, removed))["hash"].copy()

    def _values(self, hashes: NDArray[np.int64], vertices: Vertices) -> Iterator[Rows]:
        """A row for each pair with one of these hashes, unless the window or a vertex ended all of it."""
        for pairs in self._folded(hashes, vertices):
            require_in_range(pairs, vertices)
            pairs["weight"][np.isnan(pairs["weight"])] = self._no_value
            yield pairs

    def _folded(self, hashes: NDArray[np.int64], vertices: Vertices) -> Iterator[Rows]:
        assert self._held.runs is not None
        for start in range(0, len(hashes), _HASHES_AT_ONCE):
            rows = self._held.runs.find(hashes[start : start + _HASHES_AT_ONCE])
            yield folded(vertices.live(rows), self._summing)

    def _live_pairs(self, hashes: NDArray[np.int64]) -> Iterator[Rows]:
        return map(_not_removed, self._folded(hashes, self._held.directory.vertices))

    def _search(self, wanted: NDArray[np.bool_], oldest: int, newest: int) -> Iterator[Rows]:
        """The live edges of some vertices, none of which has a live record outside these times."""
        vertices = self._held.directory.vertices
        if self._held.runs:
            for rows, _ in read_runs(self._held.runs.flush(vertices), ALL_HASHES, vertices):
                yield _not_removed(folded(_touching(rows, wanted), self._summing))
        elif self._held.journal:
            for rows in self._held.journal.between(oldest, newest):
                yield vertices.live(_touching(rows, wanted))


def _touching(rows: Rows, wanted: NDArray[np.bool_]) -> Rows:
    return chosen(rows, wanted[rows["u"] & NUMBER] | wanted[rows["v"] & NUMBER])


def _not_removed(pairs: Rows) -> Rows:
    return chosen(pairs, ~np.isnan(pairs["weight"]))
