"""Dates in other forms than ISO 8601, against Python's own formatting, and what a log settles of them."""

import asyncio
import json
from datetime import UTC, datetime, timedelta, timezone

import msgpack
import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import matchstream
from consumers.arrays.log import ArrayLog
from consumers.decode import cells
from consumers.decode.dates import find_dates
from consumers.decode.options import ReadOptions
from consumers.decode.times import BY_VALUE, TimeRules, to_times
from consumers.errors import InputError
from consumers.files import FileLog, text
from consumers.kafka.client.chunk import Chunk
from consumers.kafka.records.decode import RecordDecoder
from consumers.kafka.records.layout import choose_layout
from consumers.log import Slice, Span
from tests.support.events import read_events

MOMENTS = st.datetimes(datetime(1975, 1, 1), datetime(2068, 1, 1))
TIMED = ReadOptions(time_column="t")


def milliseconds(moment):
    moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(milliseconds=1)


def day(*parts):
    return milliseconds(datetime(*parts))


def times_of(values, rules=BY_VALUE):
    times, faults = to_times(pa.array(values), None, rules)
    return [None if any(f.rows[row] for f in faults) else time for row, time in enumerate(times.tolist())]


def read(log):
    events, causes = asyncio.run(read_events(log, True))
    return [event[0] for event in events], causes


def write(path, times):
    if path.suffix == ".parquet":
        pyarrow.parquet.write_table(
            pa.table({"u": [1] * len(times), "v": [2] * len(times), "t": times}), path
        )
    elif path.suffix == ".jsonl":
        path.write_text("".join(json.dumps({"u": 1, "v": 2, "t": time}) + "\n" for time in times))
    else:
        path.write_text("u,v,t\n" + "".join(f"1,2,{time}\n" for time in times))
    return path


@pytest.fixture(params=["csv", "jsonl", "parquet", "python"])
def log_of(request, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 256)

    def log_of(times, **options):
        options = ReadOptions(time_column="t", **options)
        if request.param == "python":
            return ArrayLog({"u": [1] * len(times), "v": [2] * len(times), "t": times}, options)
        return FileLog([write(tmp_path / f"log.{request.param}", times)], options)

    return log_of


DETECTED = [
    "%d %b %Y %H:%M",
    "%B %d, %Y %I:%M %p",
    "%A, %B %d, %Y at %I:%M:%S\u202f%p",
    "%d-%b-%y",
    "%d%b%Y:%H:%M:%S",
    "%a, %d %b %Y %H:%M:%S %z",
    "[%d/%b/%Y:%H:%M:%S %z]",
    "%a %b %d %H:%M:%S %Y",
    "%a %b %d %H:%M:%S UTC %Y",
    "%a %b %d %Y %H:%M:%S GMT%z (Some Time)",
    "%Y/%m/%d %H:%M:%S.%f",
    "%Y.%m.%d",
    "%Y-%b-%d",
    "%Y-%m-%d %H:%M:%S UTC",
    "%Y-%m-%d %H:%M:%S %z",
    "%Y-%m-%d %I:%M%p",
    "%Y%m%dT%H%M%SZ",
]
NAMED = [
    "%d/%m/%Y %H:%M",
    "%m/%d/%y %I:%M:%S %p",
    "%y-%m-%d",
    "%Y-%d-%m",
    "%d%m%Y",
    "%Y+%j",
    "%Y-%m",
    "%Y%m%d%H",
]


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.lists(MOMENTS, min_size=5, max_size=5), st.integers(-1439, 1439))
def test_each_form_is_what_strptime_reads(moments, minutes):
    moments = [moment.replace(tzinfo=timezone(timedelta(minutes=minutes))) for moment in moments]
    spelled = {form: [moment.strftime(form) for moment in moments] for form in DETECTED + NAMED}
    exact = {form: [milliseconds(datetime.strptime(x, form)) for x in spelled[form]] for form in spelled}
    for form in spelled:
        assert times_of(spelled[form], TimeRules(form)) == exact[form], form
    mixed = [value for form in DETECTED for value in spelled[form]]
    assert times_of(mixed) == [time for form in DETECTED for time in exact[form]]


def looks_like_time(spelled):
    """Whether it is a date in some form, with either the day or the month first."""
    found = find_dates(cells.from_bytes([spelled.encode()]), np.ones(1, np.bool_))
    return any(dates.times(order)[1][0] for dates in found for order in (True, False))


def test_rarer_forms_and_near_misses():
    good = ["1st March 2026 8am", "MAR. 1, 2026 3:00 EST", "2026年3月1日 8:00", "2026-3-1 13:30 UTC+5:30"]
    bad = ["Mar 1 08:00:00", "1 Mar 08:00", "30 Feb 2026", "1 Mat 2026", "1 Mar 2026 13:00 PM", "26-03-01"]
    bad += ["1 Mar 2026 8:60", "1 Mar 2026 8:00 CST", "1 Mar 2026" + " " * 200 + "8:00", "ann", "1.5.2"]
    assert times_of(good + bad) == [day(2026, 3, 1, 8)] * len(good) + [None] * len(bad)
    assert all(map(looks_like_time, [*good, "2026-03-01T08:00Z", "3/13/26", "13.03.2026"]))
    assert not any(map(looks_like_time, [*bad, "20260301", "12.5", ""]))


@pytest.mark.parametrize("digits", [3, 6])
def test_fine_units_are_exact(log_of, digits):
    last = 1772357400250 * 10**digits - 1
    for spell in (int, str):
        assert read(log_of([spell(last), spell(last + 1)])) == ([1772357400249, 1772357400250], [])


def test_nanoseconds_below_a_record_in_seconds_are_exact(tmp_path):
    log = FileLog([write(tmp_path / "log.jsonl", [5, 1772357400249999999])], TIMED)
    assert read(log) == ([5000, 1772357400249], [])


@pytest.mark.parametrize(
    ("late", "first"), [("13/03/2026", day(2026, 3, 1)), ("03/13/2026", day(2026, 1, 3))]
)
def test_a_late_date_settles_the_order_and_a_later_one_cannot_change_it(log_of, late, first):
    contrary = f"{late[3:6]}{late[:3]}2026"
    times, causes = read(log_of(["01/03/2026"] * 100 + [late, contrary]))
    assert times == [first] * 100 + [day(2026, 3, 13)]
    assert len(causes) == 1 and contrary in causes[0] and "--time-format" in causes[0]


def test_an_open_order_stops_the_run_with_formats_that_work(log_of):
    times = ["01.01.26 8:00", "01.03.26 8:00"]
    with pytest.raises(InputError, match=r"01.03.26.*--time-format.*'%d.%m.%y %H:%M' or '%m.%d.%y %H:%M'"):
        read(log_of(times))
    assert read(log_of(times, time_format="%m.%d.%y %H:%M"))[0] == [day(2026, 1, 1, 8), day(2026, 1, 3, 8)]
    assert read(log_of(times[:1]))[0] == [day(2026, 1, 1, 8)]


def test_a_slice_in_another_process_has_the_order_of_all_files(tmp_path):
    first = write(tmp_path / "a.csv", ["01/03/2026"] * 2)
    write(tmp_path / "b.jsonl", ["03/13/2026"])
    whole = Span(str(first), 0, first.stat().st_size)
    remade = FileLog([tmp_path], TIMED).sharing().remake()
    [batch] = remade.batches(Slice(whole.part, whole.end - len("1,2,01/03/2026\n"), whole.end, whole), True)
    assert batch.stamps.time.tolist() == [day(2026, 1, 3)]


def test_digits_are_dates_if_the_first_numbers_are(log_of):
    times, causes = read(log_of([20260301, 202603020930, 20260303093015, 20261340]))
    assert times == [day(2026, 3, 1), day(2026, 3, 2, 9, 30), day(2026, 3, 3, 9, 30, 15)]
    assert len(causes) == 1 and "--time-format" in causes[0]
    assert read(log_of([5, 20260301, 30000000]))[0] == [5000, 20260301000, 30000000000]
    assert read(log_of([20260301], time_format="%s"))[0] == [20260301000]
    assert read(log_of([20260103], time_format="%Y%d%m"))[0] == [day(2026, 3, 1)]


def test_a_spreadsheets_day_numbers_are_not_taken_for_seconds(log_of):
    with pytest.raises(InputError, match="--time-format spreadsheet"):
        read(log_of([46082.25, 46094.0]))
    days = read(log_of([46082.25, 46094.0], time_format="spreadsheet"))
    assert days == ([day(2026, 3, 1, 6), day(2026, 3, 13)], [])
    assert read(log_of([46082], time_format="%s"))[0] == [46082000]


def test_a_result_of_the_first_release_is_read_as_it_was(log_of):
    times, causes = read(log_of(["20260301", "1 Mar 2026", "1772357400250000"], by_position=True))
    assert (times, len(causes)) == ([20260301000], 2)


def test_a_format_admits_iso_8601_unless_it_has_that_shape():
    assert times_of(["2026-03-01", "1 Mar 2026", "5"], TimeRules("%d/%m/%Y")) == [day(2026, 3, 1), None, None]
    assert times_of(["2026-03-13"], TimeRules("%Y-%d-%m")) == [None]
    assert times_of([1032026], TimeRules("%d%m%Y")) == [None]


@pytest.mark.parametrize("form", ["dd/mm/yyyy", "%d/%M/%Y", "%Y %Q", "%Y %", "%Y %m %b", "%F %I:%M", "", 5])
def test_a_format_that_gives_no_time_is_refused(form):
    with pytest.raises(InputError, match="--time-format takes"):
        ReadOptions(time_format=form)


@pytest.mark.parametrize("encode", [lambda record: json.dumps(record).encode(), msgpack.packb])
def test_a_topic_needs_a_format_for_an_ambiguous_form(encode):
    def decoded(**options):
        values = [encode({"u": 1, "v": 2, "t": t}) for t in ("13/03/2026", "20260301", "1 Mar 2026")]
        options = ReadOptions(time_column="t", **options)
        decoder = RecordDecoder(choose_layout(values, options, "topic")[0], options)
        chunk = Chunk.of(values=values, offsets=[0, 1, 2], timestamps=[0] * 3, position=3)
        [batch] = decoder.decode(chunk, "topic", stamped=True)
        assert all("--time-format" in bad.cause for bad in batch.bad)
        return batch.stamps.time.tolist()

    assert decoded() == [day(2026, 3, 1)]
    assert decoded(time_format="%d/%m/%Y") == [day(2026, 3, 13)]


def test_a_stored_range_keeps_its_format(tmp_path):
    path, out = tmp_path / "log.csv", tmp_path / "out"
    path.write_text("u,v,weight,time\na,b,9,01/03/2026\nc,d,4,02/04/2026\n")
    assert matchstream.solve(path, start="2026-03-15", time_format="%d/%m/%Y", out=out).weight == 4
    assert matchstream.solve(path, range=out).weight == 4
    with pytest.raises(InputError, match=r"time.format"):
        matchstream.solve(path, range=out, time_format="%m/%d/%Y")
