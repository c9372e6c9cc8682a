"""What the first comment of a KONECT file says about its records: `% bip positive`, `% sym dynamic`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from consumers.decode import cells
from consumers.decode.columns import Columns
from consumers.decode.events import REMOVE
from consumers.decode.options import ReadOptions
from consumers.files.formats.fields import Record
from consumers.files.formats.head import Head

_THIRD, _TIME = 2, 3


class Konect(NamedTuple):
    """The kind of a file. Any other format is of the default kind."""

    bipartite: bool = False
    ragged: bool = False  # a missing third field is 1
    dynamic: bool = False  # the third field adds the pair (+1) or removes it (-1)
    weighted: bool = False  # any line may have a weight

    @classmethod
    def of(cls, head: Head, options: ReadOptions) -> "Konect":
        """The first release knew only whether a file is bipartite."""
        structure, weights, *_ = *head.first_comment.lower().lstrip(b"% \t").split(), b"", b""
        if structure == b"sym":
            options.refuse_undirected(head.file.name)
        if options.by_position:
            return cls(structure.startswith(b"bip"))
        return cls(
            structure.startswith(b"bip"), True, weights == b"dynamic", weights not in (b"", b"unweighted")
        )

    def width(self, usual: int, rows: list[Record], head: Head) -> int:
        """The number of columns, which is at least the usual number of fields."""
        third = self.dynamic or (self.weighted and not head.whole) or any(row.fields[_THIRD:] for row in rows)
        return max(usual, _THIRD + 1) if self.ragged and third and usual else usual

    def columns(self, chosen: Columns[int], rows: list[Record]) -> Columns[int]:
        """A dynamic file's events count in the order of their times, if all of them have one."""
        if not self.dynamic:
            return chosen
        timed = chosen.time is None and all(row.fields[_TIME:] for row in rows)
        return replace(chosen, op=_THIRD, time=_TIME if timed else chosen.time)

    def completed(
        self, columns: Columns[pa.Array], at: Columns[int]
    ) -> tuple[Columns[pa.Array], list[cells.Fault]]:
        """The columns as any other table would have them, and the rows that are no event."""
        if self.ragged and at.weight == _THIRD:
            columns = replace(columns, weight=_or_one(columns.weight))
        if not self.dynamic:
            return columns, []
        events = _or_one(columns.op)
        signs = cells.to_numbers(events)
        op = cells.from_bytes([b"", REMOVE.encode()]).take(cells.from_numpy((signs == -1).astype(np.int8)))

        def cause(row: int) -> str:
            return f"the event {cells.shown(cells.value_at(events, row))} is neither +1 nor -1"

        return replace(columns, op=op), [cells.Fault(np.abs(signs) != 1, cause)]


def _or_one(column: pa.Array) -> pa.Array:
    absent = cells.absent(column)
    return (
        pc.if_else(cells.from_numpy(absent), cells.from_bytes([b"1"])[0], column) if absent.any() else column
    )
