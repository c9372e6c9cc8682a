"""A log of arcs, as the log of the pairs that have both directions. The join is made once, on local disk."""

import asyncio
from collections.abc import AsyncGenerator, Generator, Iterator
from contextlib import aclosing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.batch import BATCH_EDGES, MAX_WEIGHT, Batch
from consumers.decode.cells import shown
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.history.directory import Directory
from consumers.history.files import Files
from consumers.history.fold import folded
from consumers.history.rows import HASH_BITS, HASHED, NUMBER, QUOTED_BIT, Rows, direct, joined, pair_hashes
from consumers.history.runs import Runs
from consumers.history.store import BUFFERED_ROWS
from consumers.history.view import Decoder, Skipped
from consumers.log import Log, Span, Tally, Traits, Wrapper
from consumers.threads import in_thread
from pipeline.monitoring.status import Observer, Status
from pipeline.problem import Problem
from pipeline.reading.feed import BadRecords, Sink, feed
from pipeline.requests import ClusterOptions
from state.names import QUOTED
from state.scratch import RowFile

_PAIR = np.dtype([("u", "u4"), ("v", "u4"), ("weight", "f8"), ("capacity", "i8")])
_DECIMALS, _DECIMAL_BELOW = 9, 2.0**20  # sums of such numbers are rounded to their decimal value
_NO_PAIRS = (
    "under --mutual no pair has both directions; if each record is an undirected edge, leave out --mutual"
)


def require_one_set(problem: Problem, traits: Traits) -> None:
    """The reverse of an arc swaps its columns, so they cannot be separate sets."""
    if problem.mutual and problem.bipartite:
        remedy = (
            "this source has two sides. If it is a square matrix over one set, pass --no-bipartite"
            if traits.bipartite
            else "--bipartite makes them two. Leave it out: a graph with two sides needs only distinct ids"
        )
        raise InputError(f"--mutual needs both columns of ids to be one set of vertices, and {remedy}")


def without_cluster(problem: Problem, cluster: ClusterOptions, observer: Observer) -> ClusterOptions:
    """Where the problem's passes run. Workers cannot read the join."""
    if not (problem.mutual and cluster.ray):
        return cluster
    observer.note("--mutual joins the arcs on this machine's disk, so --ray is not used")
    return ClusterOptions()


class _Join(NamedTuple):
    pairs: RowFile
    decoder: Decoder
    tallies: dict[str, Tally]  # of the arcs


class _Arcs(Sink):
    """Keeps each arc's best record. A history's runs keep the latest, so the gain stands in for the time."""

    def __init__(self, read: ReadOptions, folder: Path | None) -> None:
        self._read, self._folder = read, folder
        self._directory = Directory()
        self._runs = Runs(Files(folder, HASHED, durable=False), False, BUFFERED_ROWS)
        self.reversed = False  # whether any arc has a reverse, once they are joined

    def take(self, part: str, batch: Batch) -> None:
        if not len(batch):
            return
        rows = np.zeros(len(batch), HASHED)
        rows["u"], rows["v"] = (self._directory.number(ids, 0, rows["time"]) for ids in (batch.u, batch.v))
        rows["weight"], rows["hash"] = batch.weight, pair_hashes(batch.u.keys, batch.v.keys)
        if batch.capacity is not None:
            rows["capacity"] = rows["sequence"] = batch.capacity
            rows["weight"][batch.capacity == 0] = self._read.forbidding
        bits = (rows["weight"] * (-1.0 if self._read.costs else 1.0)).view(np.int64)
        rows["time"] = np.where(bits < 0, -(bits & (2**63 - 1)), bits)  # in the order of the floats
        direct(rows)
        self._runs.add(rows, self._directory.vertices)

    def join(self) -> tuple[RowFile, Decoder]:
        """A row for each pair and self loop, and a forbidden one where a vertex would have none."""
        vertices, file = self._directory.vertices, RowFile(self._folder, _PAIR)
        named = np.zeros(vertices.names.size, np.bool_)
        for arcs in self._pieces():
            u, v = arcs["u"] & NUMBER, arcs["v"] & NUMBER
            keys = np.minimum(u, v).astype(np.int64) << 32 | np.maximum(u, v)
            order = np.argsort(keys)
            twins = np.flatnonzero(np.diff(keys[order]) == 0)
            forth, back = order[twins], order[twins + 1]
            self.reversed |= len(twins) > 0
            named[u[forth]] = named[v[forth]] = True
            lone = np.flatnonzero((u == v) | ~(named[u] & named[v]))
            named[u[lone]] = named[v[lone]] = True

            rows = np.zeros(len(forth) + len(lone), _PAIR)
            for end, numbers in (("u", u), ("v", v)):
                rows[end] = numbers[np.concatenate((forth, lone))]
                rows[end][vertices.names.kind[rows[end]] == QUOTED] |= QUOTED_BIT
            rows["weight"] = self._read.forbidding
            rows["weight"][: len(forth)] = _sums(arcs["weight"][forth], arcs["weight"][back])
            rows["capacity"][: len(forth)] = np.minimum(arcs["capacity"][forth], arcs["capacity"][back])
            self._require_in_range(rows)
            file.append(rows)
        return file, Decoder(vertices, self._read.capacity_column is not None)

    def _pieces(self) -> Iterator[Rows]:
        """The best records, about a batch at a time. Cuts at powers of two keep an arc with its reverse."""
        runs = self._runs.flush(self._directory.vertices)
        width = 2 ** (HASH_BITS - (sum(run.size for run in runs) // BATCH_EDGES).bit_length())
        for low in range(0, 2**HASH_BITS if runs else 0, width):
            yield folded(joined([run.read(low, low + width) for run in runs]), summing=False)

    def _require_in_range(self, rows: Rows) -> None:
        size = np.abs(rows["weight"]) if self._read.signed else rows["weight"]
        for row in np.flatnonzero((size > MAX_WEIGHT) & np.isfinite(size))[:1]:
            u, v = (shown(self._directory.vertices.names.id_of(int(rows[end][row] & NUMBER))) for end in "uv")
            raise InputError(
                f"under --mutual, the two directions of the pair {u}, {v} add up to more than "
                f"{MAX_WEIGHT:g} in size: scale them down"
            )


def _sums(forth: NDArray[np.float64], back: NDArray[np.float64]) -> NDArray[np.float64]:
    """0.1 and 0.2 make 0.3, so that --max-cost 0.3 allows the pair, and the weights keep their unit."""
    with np.errstate(over="ignore"):
        sums, decimal = forth + back, np.ones(len(forth), np.bool_)
        for weights in (forth, back):
            decimal &= (np.abs(weights) < _DECIMAL_BELOW) & (weights.round(_DECIMALS) == weights)
        return np.where(decimal, sums.round(_DECIMALS), sums) + 0.0


class MutualPairs(Wrapper):
    """Of a pinned range, which the first read joins in `folder`. Each span tallies as its arcs did."""

    def __init__(
        self,
        log: Log,
        spans: list[Span],
        read: ReadOptions,
        status: Status,
        folder: Path | None = None,
        bad: BadRecords | None = None,
        observer: Observer | None = None,
    ) -> None:
        super().__init__(log)
        self._spans, self._read, self._status = spans, read, status
        self._folder, self._bad, self._observer = folder, bad, observer or Observer()
        self._places = {span.part: place for place, span in enumerate(spans)}
        self._join: _Join | None = None
        self.readers = 1

    async def read(self, span: Span, stamped: bool = False) -> AsyncGenerator[Batch, None]:
        self._join = self._join or await self._joined()
        async with aclosing(in_thread(self._batches(self._join, span))) as batches:
            async for batch in batches:
                yield batch

    async def _joined(self) -> _Join:
        arcs, status, positions = _Arcs(self._read, self._folder), self._status, self._status.positions
        receipt = await feed(self._log, self._spans, arcs, status=status, bad=self._bad)
        status.positions = positions
        pairs, decoder = await asyncio.to_thread(arcs.join)
        if receipt.total.edges and not arcs.reversed:
            self._observer.warn_of_reading(_NO_PAIRS)
        return _Join(pairs, decoder, receipt.tallies)

    def _batches(self, join: _Join, span: Span) -> Generator[Batch, None, None]:
        """A pair's arcs may be in any spans, so each span gives an equal share of the pairs."""
        tally, place = join.tallies[span.part], self._places[span.part]
        opening = join.decoder.batch(np.empty(0, _PAIR), span.start, False, Skipped(tally.skipped))
        yield replace(opening, counted=(tally.edges, tally.digest))
        first, end = (join.pairs.size * (place + step) // len(self._spans) for step in (0, 1))
        for start in range(first, end, BATCH_EDGES):
            stop = min(start + BATCH_EDGES, end)
            position = span.start + (span.end - span.start) * (stop - first) // (end - first)
            for batch in join.decoder.batches(join.pairs.read(start, stop), position, False):
                yield replace(batch, counted=(0, 0))
