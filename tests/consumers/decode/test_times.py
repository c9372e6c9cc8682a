"""Times in every spelling, against Python's own calendar."""

import asyncio
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumers.arrays.log import ArrayLog
from consumers.decode.options import ReadOptions
from consumers.decode.times import to_times
from consumers.errors import InputError
from consumers.files import FileLog
from tests.support.events import read_events

MOMENT = datetime(2024, 2, 29, 12, 30, 15, 123456, UTC)


def milliseconds(moment):
    return (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(milliseconds=1)


def times_of(column):
    times, faults = to_times(column, None)
    return [None if any(f.rows[row] for f in faults) else time for row, time in enumerate(times.tolist())]


@settings(derandomize=True, deadline=None)
@given(st.datetimes(datetime(1975, 1, 1), datetime(2100, 1, 1)), st.integers(-1439, 1439))
def test_every_spelling_of_a_moment_is_that_moment(naive, minutes):
    moment = naive.replace(tzinfo=UTC)
    exact = milliseconds(moment)
    zoned = moment.astimezone(timezone(timedelta(minutes=minutes)))
    spellings = [zoned.isoformat(), str(naive), f"{naive.isoformat()}Z", str(exact), f"{exact / 1000:.3f}"]
    assert times_of(pa.array(spellings)) == [exact] * 5
    for column in ([exact], [exact / 1000], [zoned], [naive]):
        assert times_of(pa.array(column)) == [exact]


def test_only_real_dates_are_read():
    def exact(text):
        try:
            return milliseconds(datetime.fromisoformat(text).replace(tzinfo=UTC))
        except ValueError:
            return None

    dates = [f"{y}-{m:02}-{d:02}" for y in (1900, 2000, 2023, 2024) for m in range(14) for d in range(33)]
    assert times_of(pa.array(dates)) == list(map(exact, dates))


def test_rarer_spellings():
    good = [
        "2024-02-29T12:30:15,123456789012Z",
        "2024-02-29 14:30:15.1239+02",
        "2024-02-29T11:00:15.123-0130",
        "1709209815123456",
    ]
    bad = [
        "",
        None,
        "soon",
        "nan",
        "inf",
        "2024-02-29T24:00",
        "2024-02-29Z",
        "17092098151234560000",
        "29/02/2024",
    ]
    assert times_of(pa.array(good + bad)) == [milliseconds(MOMENT)] * 4 + [None] * len(bad)
    assert (
        times_of(pa.array(["2024-02-29T12", "2024-02-29T12Z", "2024-02-29T13:00+01:00"]))
        == [1709208000000] * 3
    )
    assert times_of(pa.array([date(1970, 1, 2), None])) == [86_400_000, None]
    assert times_of(pa.array([2**62, 5], pa.timestamp("s"))) == [None, 5000]


@pytest.mark.parametrize("times", [[MOMENT, None], np.array([MOMENT.replace(tzinfo=None), "NaT"], "M8[ns]")])
@pytest.mark.parametrize("stamped", [True, False])
def test_an_unreadable_time_is_a_bad_record_in_any_read(times, stamped):
    log = ArrayLog({"u": [1, 2], "v": [3, 4], "at": times}, ReadOptions(time_column="at"))
    events, causes = asyncio.run(read_events(log, stamped))
    assert events == [(milliseconds(MOMENT) if stamped else None, 1.0, 1, 3)]
    assert len(causes) == 1
    assert causes[0].startswith("the time")


@pytest.mark.parametrize("text", ["u,v,weight\n1,2,3\n", '{"u": 1, "v": 2}\n', '{"op": "remove", "u": 1}\n'])
@pytest.mark.parametrize("option", [{"window": "1h"}, {"end": "2024-01-01"}])
def test_a_file_without_times_has_no_window(text, option, tmp_path):
    (tmp_path / "log").write_text(text)
    with pytest.raises(InputError, match="--time-column"):
        asyncio.run(read_events(FileLog([tmp_path / "log"], ReadOptions(**option))))
