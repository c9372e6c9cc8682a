"""The contract between a source and the pipeline: pin a range, then replay it any number of times."""

from collections.abc import AsyncGenerator, Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    from consumers.batch import Batch


@dataclass(frozen=True)
class Span:
    """The pinned range of one part of a log: a Kafka partition, a file or an array."""

    part: str  # "TOPIC/PARTITION", or a file's absolute path; unique in its log
    start: int  # offsets for Kafka, rows for Parquet and arrays, stored bytes for other files
    end: int  # exclusive


@dataclass(frozen=True)
class Slice(Span):
    """Some of a pinned span, from one of its boundaries to another."""

    whole: Span


@dataclass(frozen=True)
class Tally:
    """What a span held. A replay that tallies differently has read a range that changed."""

    edges: int = 0
    skipped: int = 0
    digest: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        digest = (self.digest + other.digest) % 2**64
        return Tally(self.edges + other.edges, self.skipped + other.skipped, digest)

    def plus(self, batch: "Batch") -> "Tally":
        """This tally after one more batch."""
        edges, digest = batch.counted or (len(batch), batch.digest)
        return self + Tally(edges, batch.skipped, digest)


@dataclass(frozen=True)
class Traits:
    """What a log found out about itself when it was opened."""

    bipartite: bool = False  # the format says that the two id columns are separate sets
    weighted: bool = True  # False when every edge is given weight 1
    detected: tuple[str, ...] = ()  # format, columns and header, one line for each kind of part
    warnings: tuple[str, ...] = ()
    time_column: bool = False  # a column holds the records' times
    repeats: str | None = None  # the rule that the format implies, which replaces the default
    one_set: bool = False  # it would be bipartite, but for ReadOptions.one_set
    other_repeats: tuple[str, ...] = ("sum",)  # the rules that may be asked for in place of `repeats`
    cluster: str | None = None  # the id of its Kafka cluster, which outlasts the servers' names

    def allows(self, repeats: str) -> bool:
        """Whether the log is read rightly under a rule for repeats."""
        return self.repeats in (None, repeats) or repeats in self.other_repeats


class Sharing(NamedTuple):
    """What it takes for other processes to read slices of an open log. Each of these may block."""

    remake: Callable[[], "Log"]  # can be pickled, and holds no secret; its log is ready for `read`
    # The first position at or after the given one where a span may be cut, or else the span's end.
    boundary: Callable[[Span, int], int] = lambda span, position: position
    version: Callable[[Span], object] = lambda span: None  # changes if a span's records may have


class Log(Protocol):
    """A replayable source of edges. It knows no method, and raises only the errors of `consumers.errors`."""

    name: str  # identifies the source between runs; holds no secret
    readers: int  # how many spans may be read at once

    async def open(self) -> Traits:
        """Connect, or look at the files. Called once, before anything else."""

    async def pin(self) -> list[Span]:
        """Everything that the log holds now, in a fixed order."""

    def read(self, span: Span, stamped: bool = False) -> AsyncGenerator["Batch", None]:
        """Replay a span, which an earlier process may have pinned, in log order.

        Decoding runs off the event loop, and little is read ahead of the caller. If the span can no
        longer be read whole, raise LogChangedError. A `stamped` read says when each record happened.
        """

    def sharing(self) -> Sharing:
        """How other processes can read it. Raises InputError if they cannot."""

    async def close(self) -> None:
        """Release everything. Safe after a failed `open`."""


class Wrapper:
    """A log that passes everything on to another. A subclass changes what it needs to."""

    def __init__(self, log: Log) -> None:
        self._log, self.name, self.readers = log, log.name, log.readers

    async def open(self) -> Traits:
        return await self._log.open()

    async def pin(self) -> list[Span]:
        return await self._log.pin()

    def read(self, span: Span, stamped: bool = False) -> AsyncGenerator["Batch", None]:
        return self._log.read(span, stamped)

    def sharing(self) -> Sharing:
        return self._log.sharing()

    async def close(self) -> None:
        await self._log.close()


class Followed(Log, Protocol):
    """A log that a service follows. Each `pin` gives all that it holds by then."""

    held_back: dict[str, int]  # by part: what the last pin had to leave out for now

    def marks(self) -> Any:
        """Plain JSON, by which a later process knows whether this is still the same log."""

    async def resume(self, marks: Any, spans: Sequence[Span]) -> bool:
        """Once open: whether it goes on from the spans that an earlier process had read, with those marks."""
