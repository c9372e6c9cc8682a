"""What --spool keeps: a pass's edges on local disk, numbered, so that later passes decode nothing."""

from collections import defaultdict
from collections.abc import AsyncGenerator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.ids import Ids
from consumers.log import Log, Span, Tally, Wrapper
from pipeline.reading.intake import Intake
from pipeline.solver.method import inverse
from state.edges import Edges
from state.scratch import RowFile

_NO_ROWS = Ids(np.empty(0, np.int64)), Ids(np.empty(0, np.int64)), np.empty(0)


@dataclass(frozen=True, kw_only=True)
class _Piece(Batch):
    """Stands for a batch whose usable edges are some rows of the spool, and tallies as that batch did."""

    tally: Tally
    rows: tuple[int, int]

    def __post_init__(self) -> None:
        object.__setattr__(self, "digest", self.tally.digest)

    def __len__(self) -> int:
        return self.tally.edges


class Spool(Wrapper):
    """Reads another log until a pass has ended, and its copy after that: 16 bytes an edge, or 24."""

    def __init__(self, log: Log, folder: Path | None) -> None:
        super().__init__(log)
        self._folder, self._complete = folder, False
        self._file: RowFile | None = None  # the first edges show which columns it needs
        self._pieces: dict[str, list[_Piece]] = defaultdict(list)
        self._numbers: NDArray[np.int32] | None = None  # each copied vertex's number now, if that changed

    def read(self, span: Span, stamped: bool = False) -> AsyncGenerator[Batch, None]:
        return self._copy_of(span) if self._complete else self._log.read(span, stamped)

    def edges_in(self, part: str, batch: Batch, intake: Intake) -> Edges:
        """The edges of a batch that `read` gave: from the copy, or else numbered now and added to it."""
        if self._file and isinstance(batch, _Piece):
            edges = Edges.from_rows(self._file.read(*batch.rows))
            if self._numbers is None:
                return edges
            return edges._replace(u=self._numbers.take(edges.u), v=self._numbers.take(edges.v))
        edges = intake.edges_in(part, batch)
        rows = edges.to_rows()
        file = self._file = self._file or RowFile(self._folder, rows.dtype)
        file.append(rows)
        tally, place = Tally().plus(batch), (file.size - len(rows), file.size)
        self._pieces[part].append(
            _Piece(*_NO_ROWS, batch.position, None, tally.skipped, tally=tally, rows=place)
        )
        return edges

    def end_pass(self, order: NDArray[np.int32] | None) -> None:
        """The copy is complete. If vertices were renumbered, `order` is the old number of each."""
        self._complete = True
        if order is not None:
            self._numbers = inverse(order)

    async def _copy_of(self, span: Span) -> AsyncGenerator[Batch, None]:
        for piece in self._pieces[span.part]:
            yield piece
