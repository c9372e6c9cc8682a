"""The live edges of a history at one moment, as a log."""

from collections.abc import AsyncGenerator, Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from consumers.batch import BATCH_EDGES, MAX_WEIGHT, BadRecord, Batch, Stamps
from consumers.errors import InputError
from consumers.history.directory import Vertices
from consumers.history.overrides import Overrides
from consumers.history.rows import Rows
from consumers.limits import SHOWN_CHARACTERS
from consumers.log import Sharing, Span, Traits
from consumers.threads import in_thread

_BATCH_TEXT_BYTES = 2**26  # in one column, however long the ids
LiveRows = Callable[[Span], Iterator[tuple[Rows, float]]]  # a span's edges, and the share of them so far


class Skipped(NamedTuple):
    """A part's bad records."""

    total: int = 0
    first: tuple[BadRecord, ...] = ()


class Decoder(NamedTuple):
    """Turns live rows back into batches."""

    vertices: Vertices
    has_capacity: bool

    def batches(self, rows: Rows, position: int, stamped: bool) -> Iterator[Batch]:
        """No batch is empty."""
        size = min(BATCH_EDGES, max(1, _BATCH_TEXT_BYTES // max(1, self.vertices.longest)))
        for start in range(0, len(rows), size):
            yield self.batch(rows[start : start + size], position, stamped, Skipped())

    def batch(self, rows: Rows, position: int, stamped: bool, skipped: Skipped) -> Batch:
        """One batch of all the rows."""
        return Batch(
            self.vertices.ids(rows["u"]),
            self.vertices.ids(rows["v"]),
            rows["weight"].copy(),
            position,
            rows["capacity"].copy() if self.has_capacity else None,
            skipped.total,
            skipped.first,
            Stamps(rows["time"].copy(), rows["sequence"].copy()) if stamped else None,
        )


def require_in_range(pairs: Rows, vertices: Vertices) -> None:
    """Raise if a pair's records add up to more than a weight may be."""
    for row in np.flatnonzero((np.abs(pairs["weight"]) > MAX_WEIGHT) & np.isfinite(pairs["weight"]))[:1]:
        u, v = (repr(vertices.ids(pairs[end][row : row + 1]).to_list()[0]) for end in "uv")
        raise InputError(
            f"under --repeats sum, the weights of the pair {u[:SHOWN_CHARACTERS]}, {v[:SHOWN_CHARACTERS]} "
            f"add up to more than {MAX_WEIGHT:g} in size: scale them down"
        )


class View:
    """Any number of tasks and threads may read it while its history goes on."""

    readers = 1

    def __init__(
        self,
        name: str,
        spans: Sequence[Span],
        skipped: Mapping[str, Skipped],
        decoder: Decoder,
        live_rows: LiveRows,
        no_rows: Rows,
        overrides: Overrides,
    ) -> None:
        self.overrides = overrides
        self.name, self._spans, self._skipped, self._no_rows = name, list(spans), skipped, no_rows
        self._held: tuple[Decoder, LiveRows] | None = decoder, live_rows

    async def open(self) -> Traits:
        """A view needs no opening, and knows nothing of its source's format."""
        return Traits()

    async def pin(self) -> list[Span]:
        """The spans that it was made with."""
        return list(self._spans)

    def read(self, span: Span, stamped: bool = False) -> AsyncGenerator[Batch, None]:
        """Replay one of those spans."""
        return in_thread(self.batches(span, stamped))

    def sharing(self) -> Sharing:
        """Its files have no names."""
        raise InputError("Ray workers cannot read a copy of the log on this machine's disk")

    async def close(self) -> None:
        """Let go of the files. Reads that are under way may finish."""
        self._held = None

    def batches(self, span: Span, stamped: bool = False) -> Generator[Batch, None, None]:
        """`read`, in the caller's thread."""
        if self._held is None or span not in self._spans:
            raise ValueError(f"the view is closed, or does not hold {span}")
        decoder, live_rows = self._held
        if skipped := self._skipped.get(span.part):
            yield decoder.batch(self._no_rows, span.start, stamped, skipped)
        if span == self._spans[0] and (digest := self.overrides.digest):  # so that a tally shows a change
            yield replace(decoder.batch(self._no_rows, span.start, stamped, Skipped()), counted=(0, digest))
        for rows, share in live_rows(span):
            yield from decoder.batches(rows, span.start + int(share * (span.end - span.start)), stamped)
