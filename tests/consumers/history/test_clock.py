"""Both clocks, records dated ahead, and the options by which a later solve finds what a service had."""

import json
import random
from dataclasses import replace

import pytest

import matchstream
from consumers.batch import REMOVE_PAIR, REMOVE_U
from consumers.decode.options import ReadOptions
from consumers.decode.redated import Redated
from consumers.history import History
from matchstream._options import requests
from pipeline import jobs
from pipeline.monitoring.status import Observer
from state.store import StateFolder
from tests.consumers.history.test_durability import edges, save
from tests.consumers.history.test_model import PARTS, applied, as_row, in_order, random_parts
from tests.support.naive_history import EDGE, Record, batch_of, live_records, redated

NOW, HOUR = 1_800_000_000_000, 3_600_000


class Service:
    """A history that is called as the driver calls it."""

    def __init__(self, window="1m", wall=False, folder=None, repeats="latest"):
        self.options = ReadOptions(capacity_column="c", repeats=repeats, window=window)
        self.settings = {"bipartite": True, "folder": folder, "parts": PARTS, "wall_clock": wall}
        self.history, self.offset = History(self.options, **self.settings), 0

    def read(self, now, *batches):
        for records in batches:
            self.history.tick(now / 1000)
            self.history.append(PARTS[records[0].rank], batch_of(records))
        return self.history.tick(now / 1000)

    def write(self, now, time, u, kind=EDGE, rank=0, weight=1.0):
        self.offset += 1
        self.read(now, [Record(time, rank, self.offset, 0, kind, u, u, weight)])

    @property
    def live(self):
        return {row[2]: row[4] for row in edges(self.history)}


def test_only_the_wall_clock_ends_offers_on_an_idle_log():
    log, wall = Service(), Service(wall=True)
    for service in (log, wall):
        service.write(NOW, NOW - 20_000, "a")
        service.write(NOW, NOW, "b")
    ticks = range(NOW, NOW + 90_000, 125)
    assert [now - NOW for now in ticks if wall.read(now)] == [40_125, 60_125]
    assert not any(map(log.read, ticks))
    assert (wall.live, wall.history.as_of) == ({}, ticks[-1] / 1000)
    assert (log.live, log.history.as_of) == ({"a": 1, "b": 1}, NOW / 1000)
    assert log.history.reading(log.options) == log.options


def test_ordinary_skew_is_not_counted_and_the_end_waits_for_the_wall_clock():
    service = Service()
    service.write(NOW, NOW + 500, "a")
    assert (service.history.ahead, service.history.as_of) == (0, NOW / 1000)
    for now in (NOW + HOUR, NOW - HOUR):
        service.read(now)
        assert service.history.as_of == NOW / 1000 + 0.5


@pytest.mark.parametrize(("wall", "age"), [(True, 0), (False, 0), (False, 100 * HOUR)])
@pytest.mark.parametrize("window", [None, "1m"])
@pytest.mark.parametrize("wait", [2000, 20_000])  # before and after the clock passes its date
@pytest.mark.parametrize("kind", [REMOVE_U, REMOVE_PAIR, EDGE])
def test_a_record_dated_ahead_ends_no_other_and_yields_to_later_ones(kind, wait, window, wall, age):
    service = Service(window, wall)
    service.write(NOW, NOW - age, "old", rank=2)
    service.write(NOW, NOW + 10_000, "ahead", rank=1)
    service.write(NOW, NOW + 10**6 * HOUR, "far", rank=1)
    service.read(NOW + wait)
    assert (service.live, service.history.ahead) == ({"old": 1, "ahead": 1, "far": 1}, 2)
    service.write(NOW + wait, NOW - age + 1000, "ahead", kind, weight=5.0)
    assert service.live == {"old": 1, "far": 1} | ({"ahead": 5} if kind is EDGE else {})


def test_a_removal_dated_ahead_ends_earlier_offers_and_not_later_ones():
    service = Service()
    service.write(NOW, NOW, "a", rank=3)
    service.write(NOW + 50, NOW + HOUR, "a", REMOVE_U)
    assert service.live == {}
    service.write(NOW + 100, NOW + 100, "a", rank=1)
    assert service.live == {"a": 1}


@pytest.mark.parametrize("window", [None, "5m"])
def test_the_options_stay_small_under_lasting_skew(window):
    service, rng = Service(window), random.Random(1)
    for now in range(NOW, NOW + 3 * HOUR, 20_000):
        service.write(now, now, "good", rank=1)
        service.write(now, now + rng.randrange(2000, HOUR), "skewed")
    assert service.history.ahead == 540
    assert len(service.history.reading(service.options).redated) < 60


@pytest.mark.parametrize("wall", [False, True])
@pytest.mark.parametrize("window", [None, 3000, 12_000])
@pytest.mark.parametrize("repeats", ["max", "latest", "sum"])
def test_a_later_solve_and_the_model_find_what_the_service_had(repeats, window, wall, tmp_path):
    for seed in range(3):
        rng, seen, followed = random.Random(f"{seed} {repeats} {window} {wall}"), [], []
        service = Service(window and f"{window}ms", wall, tmp_path, repeats)
        service.history.track()
        parts = random_parts(rng, repeats)
        skews = [rng.choice([0, 0, 0, 700, 2500, 9000, 10**9]) for _ in range(150)]
        parts = [[r._replace(time=NOW + 1000 * r.time + skews[r.offset]) for r in part] for part in parts]
        for step in range(0, max(r.offset for part in parts for r in part) + 1, 6):
            now, batches = (
                NOW + 250 * step,
                [[r for r in part if step <= r.offset < step + 6] for part in parts],
            )
            service.read(now, *filter(None, rng.sample(batches, 4)))
            seen += [record for batch in batches for record in batch]
            followed = applied(followed, service.history.changes(), True)
            if service.read(now + 750):
                followed = applied(followed, service.history.changes(), True)
            if rng.random() < 0.2:
                service.history.changes()
                save(service.history, tmp_path)
                service.history, snapshot = (
                    History(service.options, **service.settings),
                    StateFolder(tmp_path).load(),
                )
                service.history.reopen(snapshot.meta, snapshot.arrays)
                service.history.track()
            as_of, options = service.history.as_of, service.history.reading(service.options)
            dated = redated(seen, options.redated, PARTS)
            live = live_records(dated, repeats, window, True, round((as_of or 0) * 1000))
            expected = in_order(map(as_row, live))
            assert in_order(row for row in followed if row[4]) == [row for row in expected if row[4]]
            later = History(options, bipartite=True, folder=None, parts=PARTS, tracked=False)
            for rank, part in enumerate(PARTS):
                if records := [record for record in seen if record.rank == rank]:
                    later.append(part, batch_of(records))
            assert edges(later) == edges(service.history) == expected


def test_solve_warns_of_late_dates_and_takes_as_of(tmp_path, caplog):
    log, times = tmp_path / "offers.csv", [f"2026-03-01T09:0{at}:00Z" for at in range(6)]
    rows = [f"u{at},v{at},1,{time}\n" for at, time in enumerate([*times, "2099-01-01T00:00:00Z"])]
    log.write_text("u,v,weight,time\n" + "".join(rows))
    options = {"window": "3m", "time_column": "time"}
    summary = matchstream.solve(log, **options, out=tmp_path / "plain").summary
    assert (summary["pairs"], summary["as_of"]) == (1, 4_070_908_800)
    assert "as_of" not in json.loads((tmp_path / "plain" / "summary.json").read_text())
    assert "ends 6 of 7 records" in caplog.text
    assert "2026-03-01T09:05:00.000Z" in caplog.text
    caplog.clear()
    for when in (times[-1], 1_772_355_900, "1772355900.0"):
        summary = matchstream.solve(log, **options, as_of=when, out=tmp_path / "result").summary
        assert (summary["pairs"], summary["as_of"]) == (5, 1_772_355_900)
    matchstream.verify(tmp_path / "result", log)
    log.write_text("u,v,weight,time\n" + "".join(rows[:-1]))
    assert matchstream.solve(log, **options | {"window": "1s"}).summary["pairs"] == 1
    assert "long after" not in caplog.text
    for when in ("soon", "nan", 1_772_355_900_000):
        with pytest.raises(matchstream.InputError, match="Unix seconds"):
            matchstream.solve(log, **options, as_of=when)


async def test_verify_redates_a_file_that_has_moved(tmp_path):
    log, out = tmp_path / "offers.jsonl", tmp_path / "result"
    records = [
        {"u": "a", "v": "x", "weight": 1, "time": "2026-03-01T09:00:00Z"},
        {"u": "b", "v": "x", "weight": 9, "time": "2099-01-01T00:00:00Z"},
        {"op": "remove", "u": "b", "time": "2026-03-01T09:00:01Z"},
    ]
    log.write_text("".join(json.dumps(record) + "\n" for record in records))
    request = requests.solve({"window": "3m", "time_column": "time", "as_of": records[2]["time"], "out": out})
    read = replace(request.read, redated=(Redated(str(log), 0, 9, NOW, 0),))
    assert (await jobs.solve([str(log)], replace(request, read=read), Observer())).summary.weight == 1
    matchstream.verify(out, log.rename(tmp_path / "moved.jsonl"))
