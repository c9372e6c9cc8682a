"""The column by which a change stream marks its deletes, and the faults in such rows that stop a run.

They are never bad records: to skip a delete would leave its pair live.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.batch import Stamps
from consumers.decode import cells
from consumers.decode.cells import Fault, Mask, shown
from consumers.decode.events import REMOVE, among, folded
from consumers.errors import InputError
from consumers.log import Traits

DELETED = "deleted"  # the role
MARKS = ("__deleted", "__op")  # its names in Debezium's flattened rows, in order of preference
# Besides these, the mark REMOVE is a delete whose ids are known to be the row's own.
DELETES, KEEPS, TRUNCATE, MESSAGE = ("true", "1", "d"), ("false", "0", "f", "c", "r", "u", ""), "t", "m"
# What PostgreSQL's connector writes for a NOT NULL column of an old row that the database did not log.
FILLERS = ("0", "00000000-0000-0000-0000-000000000000")

WHOLE_ROWS = (
    "Make the database log whole rows: ALTER TABLE ... REPLICA IDENTITY FULL in PostgreSQL, "
    "binlog_row_image=FULL in MySQL and MariaDB, or supplemental logging of all columns in Oracle"
)
NO_PAIR = f"the delete lacks the two ids, or has only placeholders for them. {WHOLE_ROWS}"
TRUNCATED = (
    "it is a truncate (op 't'), which ends every row and cannot be applied or skipped; "
    "read only the records after it, with --from"
)

_DAYS = (10_957_000, 47_482_000)  # the days of 2000 to 2099, when they are taken for seconds
_BASE64 = re.compile(rb"(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]=|[A-Za-z0-9+/]{4})")


def as_changes(traits: Traits, deleted: object) -> Traits:
    """The traits of a source, given the column that marks its deletes, if it has one."""
    return traits if deleted is None else replace(traits, repeats="latest", other_repeats=())


def may_be_base64(text: bytes) -> bool:
    """Whether text is no number, and could be a decimal's bytes."""
    try:
        float(text)
    except ValueError:
        return _BASE64.fullmatch(text) is not None
    return False


class Deletes(NamedTuple):
    """What the marks of some rows say."""

    rows: Mask
    unproven: Mask  # of those, the ones whose ids may be placeholders
    messages: Mask  # rows that are neither edges nor deletes
    place: Callable[[int], str]

    @classmethod
    def marked(cls, column: pa.Array | pa.ChunkedArray, place: Callable[[int], str]) -> Self:
        """From the column of marks."""
        marks = folded(column)
        unproven, messages = among(marks, DELETES), among(marks, [MESSAGE])
        found = cls(unproven | among(marks, [REMOVE]), unproven, messages, place)
        found._stop(among(marks, [TRUNCATE]), lambda _: TRUNCATED)
        found._stop(
            ~(found.rows | messages | among(marks, KEEPS) | cells.absent(marks)),
            lambda row: f"{shown(cells.value_at(marks, row))} does not say whether the row was deleted",
        )
        return found

    def require_pairs(self, u: pa.Array, v: pa.Array, weights: pa.Array | None) -> None:
        """An id of 0 is taken at its word only beside a weight, which shows that the whole row was logged."""
        if self.rows.any():
            doubted = among(folded(u), FILLERS) | among(folded(v), FILLERS)
            if weights is not None:
                doubted &= cells.absent(weights) | ~(np.abs(cells.to_numbers(weights)) > 0)
            lacking = self.rows & (cells.absent(u) | cells.absent(v))
            self._stop(lacking | (self.unproven & doubted), lambda _: NO_PAIR)

    def require_numbers(self, column: pa.Array | None, faults: Sequence[Fault]) -> None:
        """Refuse a decimal that has lost its scale. Every row of its table would be skipped."""
        if column is None or column.type != pa.string():
            return
        for row in np.flatnonzero(cells.any_fault(faults, len(column)) & ~self.rows).tolist():
            if isinstance(value := cells.value_at(column, row), bytes) and may_be_base64(value):
                raise InputError(
                    f"{self.place(row)}: {shown(value)} is no number, and may be a decimal in Base64, whose "
                    "scale only its schema gives. Set the connector's decimal.handling.mode to string or "
                    "double, or the converter's schemas.enable to true"
                )

    def require_order(self, stamps: Stamps, faults: Sequence[Fault], detected: bool) -> None:
        """Under a time column, a change must not seem to come before the row that it ends."""
        timed = ~cells.any_fault(faults, len(self.rows))
        times: NDArray[np.int64] = stamps.time
        remedy = "pass --time-column the time of the change, such as source.ts_ms"
        self._stop(
            self.rows & (~timed | (times == 0)),
            lambda _: f"the old row has no readable time. {WHOLE_ROWS}; or {remedy}",
        )
        falls = (np.diff(stamps.sequence) == 0) & (np.diff(times) < 0) & timed[1:] & self.rows[:-1]
        self._stop(falls, lambda _: f"the update moves its row's time back; {remedy}")
        self._stop(
            timed & (times >= _DAYS[0]) & (times < _DAYS[1]) & detected,
            lambda _: (
                "the time may count days or seconds, and no schema of Connect's JSON says which; "
                f"for seconds pass --time-format %s, or else {remedy}"
            ),
        )

    def require_sound(self, faults: Sequence[Fault]) -> None:
        """Refuse a delete that is faulty in any other way."""
        for rows, cause in faults:
            if (own := rows & self.rows).any():
                row = int(own.argmax())
                raise InputError(f"{self.place(row)}: {cause(row)}, and a delete cannot be skipped")

    def _stop(self, rows: Mask, cause: Callable[[int], str]) -> None:
        if rows.any():
            row = int(rows.argmax())
            raise InputError(f"{self.place(row)}: {cause(row)}")
