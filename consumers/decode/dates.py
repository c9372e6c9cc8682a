"""Reads dates and clock times out of text, a column at a time: in the usual forms, or in a given format."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.decode import cells
from consumers.decode.cells import Mask
from consumers.decode.time_format import BLANK, HALF, MONTH_NAME, WEEKDAY, ZONE
from consumers.ids import text_buffers
from consumers.limits import MAX_TIME_BYTES

Times = NDArray[np.int64]

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:cut]: at for at, name in enumerate(_MONTH_NAMES.split(), 1) for cut in (3, None)}
_MONTHS["sept"] = 9
# In hours. CST, IST and BST are left out, since each names several zones.
_ZONES = {"": 0, "z": 0, "ut": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_UNKNOWN = -(10**6)

_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_GAP = rf"(?:[.,]?{BLANK}+|[-/.])"
_FRACTION = r"(?:[.,](?P<fraction>\d+))?"
_CLOCK = (
    rf"(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d){_FRACTION})?)?"
    rf"(?:{BLANK}*{HALF})?(?:{BLANK}*{ZONE})?"
)
_THEN_CLOCK = rf"(?:(?:,?{BLANK}+(?:at |- )?|[t_]){_CLOCK})?"
_FORMS = [
    rf"^\[?(?:{WEEKDAY},?{BLANK}+)?{form}\]?$"
    for form in (
        # The year has two digits only after a slash or a dot, since 26-03-01 as often starts with it.
        rf"(?P<one>\d\d?)[/.] ?(?P<other>\d\d?)[/.] ?{_YEAR}{_THEN_CLOCK}",
        rf"(?P<one>\d\d?)-(?P<other>\d\d?)-(?P<year>\d{{4}}){_THEN_CLOCK}",
        rf"(?P<year>\d{{4}})[-/.年] ?(?P<month>\d\d?)[-/.月] ?{_DAY}[.日]?{_THEN_CLOCK}",
        rf"{_DAY}{_GAP}?{MONTH_NAME}{_GAP}?{_YEAR}{_THEN_CLOCK}",
        rf"{_DAY}/?{MONTH_NAME}/?(?P<year>\d{{4}}):{_CLOCK}",  # Apache's logs, and SAS
        rf"{MONTH_NAME}{_GAP}{_DAY}{_GAP}{_YEAR}{_THEN_CLOCK}",
        rf"(?P<year>\d{{4}}){_GAP}{MONTH_NAME}{_GAP}{_DAY}{_THEN_CLOCK}",
        rf"{MONTH_NAME}{BLANK}+{_DAY}{BLANK}+{_CLOCK}{BLANK}+(?P<year>\d{{4}})",  # C's asctime, and `date`
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)[-t _](?P<hour>\d\d):?(?P<minute>\d\d)"
        rf"(?::?(?P<second>\d\d){_FRACTION})?(?:{BLANK}*{ZONE})?",
    )
]


class Dates(NamedTuple):
    """The rows that have one form, and the text of each of their parts."""

    rows: NDArray[np.intp]
    parts: Mapping[str, pa.Array]

    @property
    def needs_order(self) -> bool:
        """Whether the form leaves open which of two numbers is the day."""
        return "one" in self.parts

    def times(self, day_first: bool = True) -> tuple[Times, Mask]:
        """Unix milliseconds, and which of them are real moments."""
        year = self._number("year")
        short = np.diff(text_buffers(self.parts["year"])[0]) == 2
        year = np.where(short, year + np.where(year < 69, 2000, 1900), year)  # as POSIX has it
        if self.needs_order:
            day, month = map(self._number, ("one", "other") if day_first else ("other", "one"))
        else:
            named = "name" in self.parts
            month = _looked_up(self.parts["name"], _MONTHS) if named else self._number("month", 1)
            day = self._number("day", 1)
        days, real = days_since_1970(year, month, day)
        if "day_of_year" in self.parts:
            first, following = (days_since_1970(year + more, 1, 1)[0] for more in (0, 1))
            days = first + self._number("day_of_year") - 1
            real &= (first <= days) & (days < following)
        clock, on_clock = self._clock()
        offset, known = self._offset()
        return days * 86_400_000 + clock - offset * 60_000, real & on_clock & known

    def _number(self, part: str, default: int = 0) -> Times:
        numbers = np.full(len(self.rows), default, np.int64)
        if part in self.parts:
            filled = ~cells.absent(self.parts[part])
            digits = self.parts[part].filter(cells.from_numpy(filled))
            numbers[filled] = cells.view(digits.cast(pa.int64()), np.int64)
        return numbers

    def _clock(self) -> tuple[Times, Mask]:
        hour, minute, second = map(self._number, ("hour", "minute", "second"))
        real = (hour < 24) & (minute < 60) & (second < 60)
        if "half" in self.parts:
            half = _looked_up(self.parts["half"], {"a": 0, "p": 12})
            real &= (half < 0) | ((hour >= 1) & (hour <= 12))
            hour = np.where(half < 0, hour, hour % 12 + half)
        clock = ((hour * 60 + minute) * 60 + second) * 1000
        if "fraction" in self.parts:
            digits = pc.utf8_slice_codeunits(pc.ascii_rpad(self.parts["fraction"], 3, "0"), 0, 3)
            clock += cells.view(digits.cast(pa.int64()), np.int64)
        return clock, real

    def _offset(self) -> tuple[Times, Mask]:
        """Minutes ahead of UTC."""
        hours, minutes = self._number("zone_hours"), self._number("zone_minutes")
        if "zone" not in self.parts:
            return hours, np.ones(len(hours), np.bool_)
        named, sign = _looked_up(self.parts["zone"], _ZONES), _looked_up(self.parts["sign"], {"-": 1})
        offset = named * 60 + np.where(sign == 1, -1, 1) * (hours * 60 + minutes)
        return offset, (named != _UNKNOWN) & (hours < 24) & (minutes < 60)


def days_since_1970(year: Times, month: Times | int, day: Times | int) -> tuple[Times, Mask]:
    """Each date's number, and whether the calendar has that date."""
    months = (year - 1970) * 12 + np.clip(month, 1, 12) - 1
    first, following = ((months + more).astype("M8[M]").astype("M8[D]").astype(np.int64) for more in (0, 1))
    days = first + day - 1
    return days, (np.clip(month, 1, 12) == month) & (first <= days) & (days < following)


def _looked_up(words: pa.Array, meanings: Mapping[str, int]) -> Times:
    found = pc.index_in(words, value_set=cells.from_bytes([word.encode() for word in meanings]))
    places = np.where(cells.to_mask(found.is_valid()), cells.view(found, np.int32), -1)
    return np.array([*meanings.values(), _UNKNOWN], np.int64)[places]


def find_dates(text: pa.Array, among: Mask, patterns: Sequence[str] = _FORMS) -> Iterator[Dates]:
    """Some rows of a string column, grouped by the first pattern that each matches."""
    rows = np.flatnonzero(among & (np.diff(text_buffers(text)[0]) <= MAX_TIME_BYTES))
    text = pc.ascii_lower(pc.ascii_trim_whitespace(text.take(cells.from_numpy(rows))))
    for pattern in patterns:
        if not len(rows):
            return
        matched = cells.to_mask(pc.match_substring_regex(text, pattern))  # far quicker than extracting
        if matched.any():
            distinct = pc.dictionary_encode(text.filter(cells.from_numpy(matched)))
            parts = pc.extract_regex(distinct.dictionary, pattern).take(distinct.indices)
            yield Dates(rows[matched], dict(zip((x.name for x in parts.type), parts.flatten(), strict=True)))
            rows, text = rows[~matched], text.filter(cells.from_numpy(~matched))
