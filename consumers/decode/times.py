"""Turns one Arrow column of times, in any usual spelling, into Unix milliseconds.

Some spellings cannot be read from a value alone: 01/03/2026 has two orders, and 20260301 or 46082 is a date
or seconds. A `Survey` judges them from the start of the log, so no answer depends on who reads which batch.
"""

import re
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from threading import Lock
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.decode import cells
from consumers.decode.cells import Fault, Mask, shown
from consumers.decode.dates import Dates, Times, days_since_1970, find_dates
from consumers.decode.time_format import SPREADSHEET, UNIX, pattern_of
from consumers.errors import InputError

_SECONDS_BELOW = 10**11  # as seconds this is the year 5138, and as milliseconds 1973
_MILLISECONDS_BELOW = 10**14
_MICROSECONDS_BELOW = 10**17
_MAX_MILLISECONDS = 2**53
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_SURVEYED_NUMBERS = 100  # most of which must be dates such as 20260301 for any to be read as one

_SPREADSHEET_1970 = 25_569
_SPREADSHEET_DAYS = (36_526, 54_789)  # the years 2000 to 2049

_UNKNOWN_FORM = "is no date or Unix time in a known form; if it is one, pass --time-format"
_EITHER_ORDER = "may have the day or the month first; pass --time-format, such as '{}' or '{}'"
_DAYS_OR_SECONDS = (
    "may be a spreadsheet's date or seconds; pass --time-format spreadsheet or --time-format %s"
)
_EITHER_KIND = "may be a date or a Unix time; pass --time-format, such as '%Y%m%d' or '%s'"

# Arrow refuses a whole column for one impossible date, so these patterns admit only real ones.
_DAY = r"(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31"
_LEAP_YEAR = r"\d\d(?:0[48]|[2468][048]|[13579][26])|(?:[02468][048]|[13579][26])00"
_DATE = rf"(?:\d{{4}}-(?:{_DAY})|(?:{_LEAP_YEAR})-02-29)"
_HOUR = r"(?:[01]\d|2[0-3])"
_CLOCK = rf"[T ]{_HOUR}(?::[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?)?"
_ISO = {None: rf"^{_DATE}(?:{_CLOCK})?$", "UTC": rf"^{_DATE}{_CLOCK}(?:Z|[+-]{_HOUR}(?::?[0-5]\d)?)$"}


@dataclass(frozen=True)
class TimeRules:
    """How one log spells its times."""

    format: str | None = None  # from --time-format
    first_release: bool = False  # only the spellings that it read, to verify one of its results
    survey: "Survey | None" = None  # None where the log cannot be looked ahead in
    witness: Callable[[pa.Array], None] | None = None  # in a survey: is shown each column, which is not read


class Survey:
    """Answers each question once, when a value first raises it, by reading no more of the log than it must.

    `replay` reads the whole log from its start under the given rules. Threads may share a survey.
    """

    def __init__(self, replay: Callable[[TimeRules], Generator[object, None, None]]) -> None:
        self._replay, self._lock = replay, Lock()
        self._found: dict[object, list[Any]] = {}

    def day_first(self) -> bool | None:
        """The order of the first date that is real in only one order, or None if there is no such date."""
        return next(iter(self._first(_orders, 1)), None)

    def numbers(self) -> NDArray[np.float64]:
        """The first times that are numbers."""
        return np.array(self._first(_numbers, _SURVEYED_NUMBERS), np.float64)

    def _first(self, judge: Callable[[pa.Array], NDArray[Any]], count: int) -> list[Any]:
        with self._lock:
            if not self._found.get(judge):
                found: list[Any] = []
                rules = TimeRules(witness=lambda column: found.extend(judge(column)[:count].tolist()))
                with closing(self._replay(rules)) as batches:
                    for _ in batches:
                        if len(found) >= count:
                            break
                self._found[judge] = found[:count]
            return self._found[judge]


class UnsettledError(InputError):
    """A time has two readings, and nothing in the log tells which is meant."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


BY_VALUE = TimeRules()


def iso_time(text: str) -> int | None:
    """One ISO 8601 time in Unix milliseconds, or None if it is none."""
    times, readable = _from_iso(cells.from_bytes([text.strip().encode(errors="replace")]))
    return int(times[0]) if readable[0] else None


def to_times(
    column: pa.Array | pa.ChunkedArray, decimal: str | None, rules: TimeRules = BY_VALUE
) -> tuple[Times, list[Fault]]:
    """A column's times, rounded down to the millisecond, and the rows that hold none."""
    column = cells.plain(column, "time")
    read = _Read(column, rules)
    if pa.types.is_timestamp(column.type):
        read.times, read.done = _from_timestamps(column)
    elif rules.witness is not None:
        rules.witness(column)
    elif rules.format not in (None, UNIX, SPREADSHEET):
        read.in_format(str(rules.format))
    else:
        read.in_any_form(decimal)
    read.refuse(~read.done, f"does not fit --time-format {shown(rules.format)}" if rules.format else None)
    return read.times, [*cells.missing(column, "time"), *read.faults]


class _Read:
    """One column on its way to times. A row is done once it has a time or a fault."""

    def __init__(self, column: pa.Array, rules: TimeRules) -> None:
        self._column, self._rules = column, rules
        self.times, self.done = np.zeros(len(column), np.int64), np.zeros(len(column), np.bool_)
        self.faults: list[Fault] = []

    def refuse(self, rows: Mask | NDArray[np.intp], complaint: str | None) -> None:
        mask = np.zeros(len(self.done), np.bool_)
        mask[rows] = True
        self.done = self.done | mask
        self.faults.append(Fault(mask, lambda row: self._cause(row, complaint or _UNKNOWN_FORM)))

    def _cause(self, row: int, complaint: str) -> str:
        typed = pa.types.is_timestamp(self._column.type)
        value = cells.value_at(self._column.view(pa.int64()) if typed else self._column, row)
        if complaint is _EITHER_ORDER:
            complaint = complaint.format(*_formats_like(value))
        return f"the time {shown(value)} {'is out of range' if typed else complaint}"

    def _take(self, rows: NDArray[np.intp], times: Times, real: Mask) -> None:
        self.times[rows[real]], self.done[rows[real]] = times[real], True

    def in_format(self, typed: str) -> None:
        """Text of another shape may still be ISO 8601, as a sheet's date cells and Python's dates are."""
        text, others = _as_text(self._column), ~self.done
        for dates in find_dates(text, others, [pattern_of(typed)]):
            self._take(dates.rows, *dates.times())
            others[dates.rows] = False
        self._take(np.flatnonzero(others), *_from_iso(text.filter(cells.from_numpy(others))))

    def in_any_form(self, decimal: str | None) -> None:
        column, is_text = self._column, self._column.type == pa.string()
        if is_text:
            self.times, self.done = _from_iso(column)
        if self.done.all():
            return
        rows = np.flatnonzero(~self.done & ~cells.absent(column))
        rest = column if len(rows) == len(column) else column.take(cells.from_numpy(rows))
        numbers = cells.to_numbers(rest, decimal)
        times, real = _from_epoch(rest, numbers)
        if self._rules.format == SPREADSHEET:
            real = np.abs(numbers) < 1e7
            times = np.rint((np.where(real, numbers, 0) - _SPREADSHEET_1970) * 86_400_000).astype(np.int64)
        if self._rules.first_release:
            real &= np.abs(numbers) < _MILLISECONDS_BELOW
        detects = not self._rules.first_release and self._rules.format is None
        if detects and real.any():
            self._numbered_dates(rows[real], numbers[real])
        self._take(rows, times, real & ~self.done[rows])
        if detects and is_text:
            for dates in find_dates(column, ~self.done):
                if dates.needs_order:
                    self._ordered_dates(dates)
                else:
                    self._take(dates.rows, *dates.times())

    def _numbered_dates(self, rows: NDArray[np.intp], numbers: NDArray[np.float64]) -> None:
        survey = self._rules.survey
        if survey is None:
            self.refuse(rows[_from_compact(numbers)[1]], _EITHER_KIND)
            return
        first = survey.numbers()
        if len(first) and _SPREADSHEET_DAYS[0] <= first.min() and first.max() < _SPREADSHEET_DAYS[1]:
            raise UnsettledError(self._cause(int(rows[0]), _DAYS_OR_SECONDS), int(rows[0]))
        if 2 * _from_compact(first)[1].sum() > len(first):
            times, real = _from_compact(numbers)
            self._take(rows, times, real)
            self.refuse(rows[~real], "is no date such as 20260301, as the first are; see --time-format")

    def _ordered_dates(self, dates: Dates) -> None:
        readings = {order: dates.times(order) for order in (True, False)}
        real = readings[True][1] | readings[False][1]
        if self._rules.survey is None:  # even 13/03/2026, or a log would be read only until the month's end
            return self.refuse(dates.rows[real], _EITHER_ORDER)
        differs = real & (
            (readings[True][0] != readings[False][0]) | (readings[True][1] != readings[False][1])
        )
        day_first = self._rules.survey.day_first() if differs.any() else True
        if day_first is None:
            row = int(dates.rows[differs][0])
            raise UnsettledError(self._cause(row, _EITHER_ORDER), row)
        self._take(dates.rows, *readings[day_first])
        first = "day" if day_first else "month"
        complaint = f"does not have the {first} first, as an earlier date does; see --time-format"
        return self.refuse(dates.rows[real & ~readings[day_first][1]], complaint)


def _formats_like(value: object) -> tuple[str, str]:
    """The formats, day first and month first, of a date such as 01/03/2026 08:00."""
    text = value.decode(errors="replace").strip() if isinstance(value, bytes) else ""
    between = re.split(r"\d+", re.sub(r"(?i)[ap]m$", "%p", text))
    year = "%Y" if re.match(r"\D*\d+\D+\d+\D+\d{4}", text) else "%y"
    codes = ["%d", "%m", year, "%I" if "%p" in between[-1] else "%H", "%M", "%S", "%f"][: len(between) - 1]
    spelled = "".join(map(str.__add__, between, [*codes, ""]))
    if re.search(r"[^-/.,: %dmYyIHMSfp]|:%.*[-]", spelled) or len(between) > 8:
        spelled = "%d/%m/%Y %H:%M"
    return spelled, re.sub("%d(.+)%m", r"%m\1%d", spelled)


def _orders(column: pa.Array) -> Mask:
    """For each date that is real in only one order, whether that is day first."""
    day_first, month_first = np.zeros((2, len(column)), np.bool_)
    if column.type == pa.string():
        for dates in find_dates(column, ~_from_iso(column)[1]):
            if dates.needs_order:
                day_first[dates.rows], month_first[dates.rows] = dates.times(True)[1], dates.times(False)[1]
    return np.asarray(day_first[day_first != month_first])


def _numbers(column: pa.Array) -> NDArray[np.float64]:
    """With either decimal mark, since only their size and whether they are whole count."""
    if column.type == pa.string():
        column = pc.replace_substring(column, ",", ".")
    numbers = cells.to_numbers(column)[~cells.absent(column)]
    return numbers[np.isfinite(numbers)]


def _as_text(column: pa.Array) -> pa.Array:
    if column.type != pa.float64():
        return column.cast(pa.string())
    numbers = np.where(cells.absent(column), 0.5, cells.view(column, np.float64))
    whole = (np.abs(numbers) < 2**53) & (numbers == np.floor(numbers))
    digits = cells.from_numpy(np.where(whole, numbers, 0).astype(np.int64)).cast(pa.string())
    return pc.if_else(cells.from_numpy(whole), digits, column.cast(pa.string()))


def _from_timestamps(column: pa.Array) -> tuple[Times, Mask]:
    ticks, per_second = cells.view(column, np.int64), _PER_SECOND[column.type.unit]
    times = ticks * 1000 if per_second == 1 else ticks // (per_second // 1000)
    return times, np.abs(ticks / per_second) < _MAX_MILLISECONDS / 1000


def _from_epoch(column: pa.Array, numbers: NDArray[np.float64]) -> tuple[Times, Mask]:
    """Unix times, in the unit that the size of each implies. `numbers` is the column as floats."""
    readable = np.abs(numbers) < 2.0**63
    numbers = np.where(readable, numbers, 0)
    size = np.abs(numbers)
    # Half a microsecond makes up for a decimal fraction that a float holds as slightly less.
    times = np.floor(np.where(size < _SECONDS_BELOW, numbers * 1000 + 0.0005, numbers)).astype(np.int64)
    fine = size >= _MILLISECONDS_BELOW
    if fine.any():
        if column.type != pa.float64():  # a float holds too few digits for nanoseconds
            whole = fine
            if column.type == pa.string():
                whole = fine & cells.to_mask(pc.match_substring_regex(column, r"^-?\d{15,19}$"))
            times[whole] = cells.view(column.filter(cells.from_numpy(whole)).cast(pa.int64()), np.int64)
        times[fine] //= np.where(size[fine] < _MICROSECONDS_BELOW, 10**3, 10**6)
    return times, readable


def _from_compact(numbers: NDArray[np.float64]) -> tuple[Times, Mask]:
    """Dates from 1900 to 2099 such as 20260301, perhaps with hours and minutes, and perhaps seconds too."""
    digits = np.zeros(len(numbers), np.int64)
    for scale in (10**6, 100, 1):
        fits = (numbers >= 19e12 / scale) & (numbers < 21e12 / scale) & (numbers == np.floor(numbers))
        digits[fits] = numbers[fits].astype(np.int64) * scale
    if not digits.any():
        return digits, digits > 0
    month, day, hour, minute, second = (digits // 100**place % 100 for place in (4, 3, 2, 1, 0))
    days, real = days_since_1970(digits // 10**10, month, day)
    times = (((days * 24 + hour) * 60 + minute) * 60 + second) * 1000
    return times, real & (hour < 24) & (minute < 60) & (second < 60)


def _from_iso(text: pa.Array) -> tuple[Times, Mask]:
    times, readable = np.zeros(len(text), np.int64), np.zeros(len(text), np.bool_)
    for zone, pattern in _ISO.items():
        rows = cells.to_mask(pc.match_substring_regex(text, pattern))
        chosen, kind = text.filter(cells.from_numpy(rows)), pa.timestamp("us", zone)
        try:
            parsed = chosen.cast(kind)
        except pa.ArrowInvalid:  # a decimal comma, or digits below the microsecond
            parsed = pc.replace_substring_regex(chosen, r"[.,](\d{1,6})\d*", r".\1").cast(kind)
        times[rows] = _from_timestamps(parsed)[0]
        readable |= rows
    return times, readable
