"""Judges from the first rows of a matrix whether its first row and its first column are labels."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from consumers.decode.matrix import number_in

Row = Sequence[object]

_JUDGED_ROWS, _JUDGED_COLUMNS = 200, 50
_CORNER = re.compile(rb"(?i)|(?:.*[ _]|user|item|row)?id|index|rows?|label|name|unnamed: 0|.*[\\/].*")
_LONG_RUN = 4  # so many rising numbers are seldom chance


class Verdict(NamedTuple):
    """Whether something holds labels."""

    labels: bool
    certain: bool = True


def is_text(value: object) -> bool:
    """Whether a cell is neither a number nor a spelling of no value."""
    return number_in(value) is None


def holds_only_text(values: Iterable[object]) -> bool:
    """Whether cells have text more than once, and no number."""
    texts = 0
    for number in map(number_in, values):
        if number is not None and not math.isnan(number):
            return False
        texts += number is None
    return texts > 1


def _whole(values: Row) -> list[int] | None:
    """The values, if they are integers that all differ, as numbers that serve as labels are."""
    numbers = [number_in(value) for value in values]
    whole = [int(number) for number in numbers if number is not None and number.is_integer()]
    return whole if whole and len(set(whole)) == len(values) else None


def _rises(numbers: list[int]) -> bool:
    return all(earlier < later for earlier, later in pairwise(numbers))


def _counts(numbers: list[int] | None, *starts: int) -> bool:
    return bool(
        numbers
        and numbers[0] in starts
        and numbers == list(range(numbers[0], numbers[-1] + 1)[: len(numbers) + 1])
    )


def _mostly_fractions(rows: Sequence[Row]) -> bool:
    """Whether the cells after the first column are written unlike integers."""
    values = [
        value for row in rows[:_JUDGED_ROWS] for value in row[1:_JUDGED_COLUMNS] if value not in (b"", None)
    ]
    fractions = sum(
        isinstance(x, float) or (isinstance(x, bytes) and (b"." in x or b"," in x)) for x in values
    )
    return 2 * fractions > len(values)


def _stand_apart(numbers: list[int], rows: Sequence[Row]) -> bool:
    """Whether numbers all exceed the cells after the first column, as codes beside small weights do."""
    others = (number_in(value) for row in rows[:_JUDGED_ROWS] for value in row[1:_JUDGED_COLUMNS])
    largest = max(
        (number for number in others if number is not None and math.isfinite(number)), default=math.inf
    )
    return len(numbers) > 1 and min(numbers) > largest


def _mostly_text(values: Row) -> bool:
    filled = [value for value in values[:_JUDGED_ROWS] if value not in (b"", None)]
    return 2 * sum(map(is_text, filled)) > len(filled)


def judge_first_row(top: Sequence[bytes], below: Sequence[Sequence[bytes]]) -> Verdict:
    """Whether the first row labels the columns."""
    corner, others = top[0], [value for value in top[1:] if value]
    if _mostly_text(others):
        return Verdict(True)
    if any(map(is_text, others)):  # a header such as 1,2,3,other, or a bad record
        distinct = len(set(others)) == len(others)
        return Verdict(distinct, not distinct or not corner)
    side = [row[0] for row in below if row]
    numbers, side_is_text = _whole(others), _mostly_text(side)
    if below and (len(set(others)) < len(others) or b"" in top[1 : len(others) + 1] or not others):
        return Verdict(False)
    if not corner:  # the corner above labels, or a bare matrix whose first cell is no edge
        if side_is_text or _counts(numbers, 0) or (_counts(numbers, 1) and _mostly_fractions(below)):
            return Verdict(True)
        labelled = bool(numbers and _whole(side))
        return Verdict(labelled and _rises(numbers or []), not labelled)
    if is_text(corner) and not side_is_text:
        return Verdict(True, bool(below))
    if numbers is None:
        return Verdict(False)
    unlike = _mostly_fractions(below) and not _mostly_fractions([top])
    if side_is_text:
        rising = _rises(numbers) and (len(numbers) >= _LONG_RUN or _counts(numbers, 0, 1))
        labelled = rising or unlike or _CORNER.fullmatch(corner) is not None
        return Verdict(labelled, rising and unlike)
    if _counts(_whole([corner, *others]), 0):  # as pandas labels columns, but also as |i - j| begins
        return Verdict(unlike or not _counts(_whole([corner, *side]), 0), unlike)
    rising = _rises(numbers) and len(numbers) >= _LONG_RUN
    return Verdict(False, not (unlike or rising or _stand_apart(numbers, below)))


def _stem(label: bytes) -> bytes:
    return label.rstrip(b"0123456789")


def judge_first_column(header: Sequence[bytes] | None, rows: Sequence[Row]) -> Verdict:
    """Whether the first column labels the rows, which are those below the header if there is one."""
    side = [row[0] for row in rows if row]
    if _mostly_text(side) or (header and _CORNER.fullmatch(header[0])):
        return Verdict(True)
    if header and is_text(header[0]) and not _mostly_text(header[1:]):
        return Verdict(True)
    numbers = _whole([value for value in side if not is_text(value)])
    if numbers is None or len(rows[0]) < 2:
        return Verdict(False)
    unlike = _mostly_fractions(rows) and not _mostly_fractions([[None, value] for value in side])
    if not header:
        counting = len(numbers) > 2 and _counts(numbers, 0, 1)
        symmetric = _counts(_whole(rows[0]), 0, 1)
        doubtful = counting or unlike or numbers == [0, 1] or _stand_apart(numbers, rows)
        return Verdict(counting and (unlike or (numbers[0] == 0 and not symmetric)), not doubtful)
    stems = set(map(_stem, header[1:]))
    if stems == {_stem(header[0])}:  # V1, V2, V3 or 0, 1, 2
        return Verdict(False, not (unlike and len(numbers) >= _LONG_RUN))
    patterned = len(stems) == 1 and len(header) > 2
    rising = _rises(numbers) and (len(numbers) >= _LONG_RUN or _counts(numbers, 0, 1))
    return Verdict(patterned or unlike or rising, patterned and (unlike or rising))


def first_column_doubt(name: str, verdict: Verdict) -> list[str]:
    """The warning, if one is due."""
    if verdict.certain:
        return []
    if verdict.labels:
        return [f"{name}: the first column is read as labels; if it holds weights, put labels before it"]
    return [f"{name}: the first column is read as weights; if it holds labels, head it with the name id"]
