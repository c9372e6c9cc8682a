"""What a column's name and first values show about it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, time
from decimal import Decimal
from enum import Enum, auto
from functools import cached_property
from itertools import pairwise

from consumers.decode.cells import shown
from consumers.decode.vocabulary import Meaning, meaning

_LONGEST_VALUE = 64  # of a number or a time that is spelled out
_UNIX_SECONDS = (6.3e8, 2.05e9)  # from 1990 to 2034
_NO_VALUE = re.compile(r"|n/?a|nan|nat|null|none|-+|\?", re.IGNORECASE)
# An amount counts even if it cannot be read, so that it is reported as a bad weight and not passed over.
_NUMBER = re.compile(r"[$€£]?([+-]?[.,]?[0-9][0-9.,' ]*(?:[ed][+-]?[0-9]+)?)[%$€£]?", re.IGNORECASE)
_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?"
_TIME = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:(?:19|20)\d\d([-/.])[01]?\d\1[0-3]?\d|[0-3]?\d([-/.])[0-3]?\d\2(?:19|20)\d\d"
    rf"|[0-3]?\d/[0-3]?\d/\d\d|\d\d?\.?[ /-]{_MONTH}[ ,/-]+\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})"
    rf"(?:[T ,:]+\d.*)?|{_CLOCK}",
    re.IGNORECASE,
)


class Kind(Enum):
    """What most of a column's values are."""

    EMPTY = auto()
    WHOLE = auto()
    FRACTION = auto()
    TEXT = auto()
    TIME = auto()
    OTHER = auto()  # truth values, lists and objects


def _read(value: object) -> float | Kind:
    """A value's number, or else its kind."""
    if isinstance(value, bytes | str):
        if len(value) > _LONGEST_VALUE:
            return Kind.TEXT
        return _read_text((value.decode(errors="replace") if isinstance(value, bytes) else value).strip())
    if value is None:
        return Kind.EMPTY
    if isinstance(value, date | time):
        return Kind.TIME
    if isinstance(value, bool | list | tuple | dict):
        return Kind.OTHER
    if isinstance(value, Decimal) or hasattr(value, "__float__"):
        try:
            number = float(value)
        except (ArithmeticError, TypeError, ValueError):
            return Kind.TEXT
        return Kind.EMPTY if math.isnan(number) else number
    return Kind.TEXT


def _read_text(text: str) -> float | Kind:
    if text.isascii() and text.isdigit():
        return float(text)
    if _NO_VALUE.fullmatch(text):
        return Kind.EMPTY
    if _INFINITY.fullmatch(text):
        return math.inf
    if _TIME.fullmatch(text):
        return Kind.TIME
    if found := _NUMBER.fullmatch(text):
        digits = re.sub(r"[' ]|[.,](?=\d{3}[.,])", "", found[1]).replace(",", ".").lower().replace("d", "e")
        try:
            number = float(digits)
        except ValueError:
            return Kind.TEXT
        return number if math.isfinite(number) else Kind.TEXT
    return Kind.OTHER if text.lower() in ("true", "false") else Kind.TEXT


@dataclass(eq=False)
class Profile:
    """One column. Each fact is worked out when it is first asked for."""

    at: int
    name: str
    values: Sequence[object]
    saved_index: bool = False  # the source says that it holds row labels

    def __str__(self) -> str:
        return shown(self.name) if self.name else f"column {self.at + 1}"

    @cached_property
    def meaning(self) -> Meaning:
        """What its name says."""
        return Meaning.INDEX if self.saved_index else meaning(self.name)

    @cached_property
    def _cells(self) -> list[float | Kind]:
        cells: list[float | Kind] = [cell for cell in map(_read, self.values) if cell is not Kind.EMPTY]
        # Infinities forbid pairs, and say nothing of a column unless it has nothing else.
        return [cell for cell in cells if cell not in (math.inf, -math.inf)] or cells

    @cached_property
    def _numbers(self) -> list[float]:
        return [cell for cell in self._cells if isinstance(cell, float)]

    @cached_property
    def kind(self) -> Kind:
        """What most of its values are. One stray fraction is a bad id, and does not make the rest weights."""
        if not self._cells:
            return Kind.EMPTY
        if 2 * len(self._numbers) >= len(self._cells):
            fractions = sum(not number.is_integer() for number in self._numbers)
            return Kind.FRACTION if fractions >= min(2, len(self._cells)) else Kind.WHOLE
        return max((Kind.TEXT, Kind.TIME, Kind.OTHER), key=self._cells.count)

    @property
    def numeric(self) -> bool:
        """Whether it holds numbers."""
        return self.kind in (Kind.WHOLE, Kind.FRACTION)

    @cached_property
    def floating(self) -> bool:
        """Whether all of its numbers are stored or spelled with a decimal point."""
        return self.numeric and all(
            b"." in value if isinstance(value, bytes) else isinstance(value, float) for value in self.values
        )

    @cached_property
    def distinct(self) -> bool:
        """Whether no value is repeated."""
        values = [value for value in self.values if not isinstance(value, list | dict)]
        return len(set(map(str, values))) == len(self.values)

    @cached_property
    def ascending(self) -> bool:
        """Whether its numbers never fall."""
        return all(before <= after for before, after in pairwise(self._numbers))

    @property
    def scattered(self) -> bool:
        """Whether its numbers are too far apart, and too often out of order, for the times of one log."""
        numbers = self._numbers
        falls = sum(before > after for before, after in pairwise(numbers))
        return 3 * falls >= len(numbers) > 0 and max(numbers) > 1.25 * min(numbers)

    @cached_property
    def counts_rows(self) -> bool:
        """Whether it goes up by one in each row. A later file of several need not start from 0 or 1."""
        numbers = self._numbers
        steps = (after - before == 1 for before, after in pairwise(numbers))
        return self.kind is Kind.WHOLE and len(numbers) > 1 and all(steps)

    @cached_property
    def unix(self) -> bool:
        """Whether its numbers could be Unix times of our era, in seconds or a finer unit."""
        if not self.numeric:
            return False
        low, high = _UNIX_SECONDS
        plausible = (sum(low <= x / unit <= high for x in self._numbers) for unit in (1, 1e3, 1e6, 1e9))
        return max(plausible) >= 0.9 * len(self._numbers)

    @property
    def is_time(self) -> bool:
        """Whether its name, type or spelling says that it holds times."""
        if self.meaning is Meaning.TIME_OR_DURATION and (self.unix or not self.numeric):
            return True
        return self.meaning is Meaning.TIME or self.kind is Kind.TIME

    @property
    def may_be_time(self) -> bool:
        """Whether only the size of its numbers says so."""
        return self.meaning is Meaning.UNKNOWN and self.unix
