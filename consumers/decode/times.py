"""Turns one Arrow column of times, in any usual spelling, into Unix milliseconds."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.decode import cells
from consumers.decode.cells import Fault, Mask, shown

Times = NDArray[np.int64]

_SECONDS_BELOW = 1e11  # as seconds this is the year 5138, and as milliseconds 1973
_MILLISECONDS_BELOW = 1e14  # larger numbers are microseconds or nanoseconds
_MAX_MILLISECONDS = 2**53
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

# Arrow refuses a whole column for one impossible date, so these patterns admit only real ones.
_DAY = r"(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31"
_LEAP_YEAR = r"\d\d(?:0[48]|[2468][048]|[13579][26])|(?:[02468][048]|[13579][26])00"
_DATE = rf"(?:\d{{4}}-(?:{_DAY})|(?:{_LEAP_YEAR})-02-29)"
_HOUR = r"(?:[01]\d|2[0-3])"
_CLOCK = rf"[T ]{_HOUR}(?::[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?)?"
_ISO = {None: rf"^{_DATE}(?:{_CLOCK})?$", "UTC": rf"^{_DATE}{_CLOCK}(?:Z|[+-]{_HOUR}(?::?[0-5]\d)?)$"}


def iso_time(text: str) -> int | None:
    """One ISO 8601 time in Unix milliseconds, or None if it is none."""
    times, readable = _from_iso(cells.from_bytes([text.strip().encode(errors="replace")]))
    return int(times[0]) if readable[0] else None


def to_times(column: pa.Array | pa.ChunkedArray, decimal: str | None) -> tuple[Times, list[Fault]]:
    """A column's times, rounded down to the millisecond, and the rows that hold none."""
    column = cells.plain(column, "time")
    if pa.types.is_timestamp(column.type):
        times, readable = _from_timestamps(column)
    elif column.type == pa.string():
        times, readable = _from_iso(column)
        if not readable.all():
            others = ~readable
            numbers = cells.to_numbers(column.filter(cells.from_numpy(others)), decimal)
            times[others], readable[others] = _from_epoch(numbers)
    else:
        times, readable = _from_epoch(cells.to_numbers(column))

    def cause(row: int) -> str:
        spelled = column.view(pa.int64()) if pa.types.is_timestamp(column.type) else column
        value = shown(cells.value_at(spelled, row))
        return f"the time {value} is neither ISO 8601 nor Unix seconds or milliseconds"

    return times, [*cells.missing(column, "time"), Fault(~readable, cause)]


def _from_timestamps(column: pa.Array) -> tuple[Times, Mask]:
    ticks, per_second = cells.view(column, np.int64), _PER_SECOND[column.type.unit]
    times = ticks * 1000 if per_second == 1 else ticks // (per_second // 1000)
    return times, np.abs(ticks / per_second) < _MAX_MILLISECONDS / 1000


def _from_epoch(numbers: NDArray[np.float64]) -> tuple[Times, Mask]:
    readable = np.abs(numbers) < _MILLISECONDS_BELOW
    numbers = np.where(readable, numbers, 0)
    # Half a microsecond makes up for a decimal fraction that a float holds as slightly less.
    exact = np.where(np.abs(numbers) < _SECONDS_BELOW, numbers * 1000 + 0.0005, numbers)
    return np.floor(exact).astype(np.int64), readable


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
