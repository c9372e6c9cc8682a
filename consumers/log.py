"""The contract between a source and the pipeline: pin a range, then replay it any number of times."""

from collections.abc import AsyncGenerator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, Self

if TYPE_CHECKING:
    from consumers.batch import Batch


@dataclass(frozen=True)
class Span:
    """The pinned range of one part of a log: a Kafka partition, a file or an array."""

    part: str  # "TOPIC/PARTITION", or a file's absolute path; unique in its log
    start: int  # offsets for Kafka, rows for Parquet and arrays, stored bytes for other files
    end: int  # exclusive


@dataclass(frozen=True)
class Tally:
    """What a span held. A replay that tallies differently has read a range that changed."""

    edges: int = 0
    skipped: int = 0
    digest: int = 0

    def plus(self, batch: "Batch") -> Self:
        """This tally after one more batch."""
        digest = (self.digest + batch.digest) % 2**64
        return type(self)(self.edges + len(batch), self.skipped + batch.skipped, digest)


@dataclass(frozen=True)
class Traits:
    """What a log found out about itself when it was opened."""

    bipartite: bool = False  # the format says that the two id columns are separate sets
    weighted: bool = True  # False when every edge is given weight 1
    detected: tuple[str, ...] = ()  # format, columns and header, one line for each kind of part
    warnings: tuple[str, ...] = ()
    time_column: bool = False  # a column holds the records' times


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

    async def close(self) -> None:
        """Release everything. Safe after a failed `open`."""
