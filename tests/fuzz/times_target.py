"""Times. The first line is --time-format, or empty; each other line is a time."""

from consumers.decode.cells import from_bytes
from consumers.decode.options import ReadOptions
from consumers.decode.times import Survey, TimeRules, to_times
from consumers.errors import InputError

MAX_BYTES = 160
INSTRUMENTED = ("consumers.decode",)


def seeds():
    return [
        b"\n1 Mar 2026 08:00\nMarch 1, 2026 8:00 AM\n01-Mar-26\n[01/Mar/2026:08:00:00 +0100]",
        b"\n01/03/2026 08:00:00.5 UTC\n13.03.26\nSun Mar  1 08:00:00 EST 2026",
        b"\n1772357400250000\n-1772357400250000999\n1.5e17\n2026-03-01T09:30Z",
        b"\n20260301\n20260301093000\n20260301T0930Z",
        b"%d/%m/%y %I:%M %p %z\n1/3/26 8:00 pm +0100",
        b"%Y%j\n2024366",
    ]


def _read(values, rules):
    times, faults = to_times(from_bytes(values), None, rules)
    causes = [[fault.cause(row) for fault in faults if fault.rows[row]] for row in range(len(values))]
    assert all(cause.isprintable() for row in causes for cause in row)
    return [None if bad else time for time, bad in zip(times.tolist(), causes, strict=True)]


def check(data, folder):
    """Only InputError is raised, and a time is the same alone as among the others."""
    typed, *values = data.split(b"\n")
    try:
        options = ReadOptions(time_format=typed.decode(errors="surrogateescape") or None)
        rules = TimeRules(options.time_format, survey=Survey(lambda own: (_read([x], own) for x in values)))
        times = _read(values, rules)
    except InputError as error:
        assert str(error).isprintable()
        return False
    assert times == [_read([value], rules)[0] for value in values]
    return bool(times) and None not in times[:1]
