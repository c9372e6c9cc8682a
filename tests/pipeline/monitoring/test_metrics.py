"""Metrics, read as Prometheus reads them."""

import asyncio
import math
import mmap
import shutil
import socket
import subprocess

import aiohttp
import numpy as np
import pytest
from prometheus_client import REGISTRY, generate_latest

from consumers.batch import Batch
from consumers.errors import InputError, MatchstreamError
from consumers.ids import Ids
from consumers.log import Span, Traits
from pipeline.jobs import monitored
from pipeline.monitoring import metrics
from pipeline.monitoring.listener import parse_address
from pipeline.monitoring.status import Observer, Status
from pipeline.passes.solve import solve_log
from pipeline.problem import Problem
from pipeline.requests import Monitoring
from tests.support.requests import solve_request
from tests.support.service import samples


def exposition(status):
    shown = metrics.Metrics()
    shown.started(status)
    return generate_latest(shown.registry).decode()


class Listener(Observer):
    def __init__(self):
        self.notes, self.warnings = [], []

    def started(self, status):
        self.status = status

    def note(self, message):
        self.notes.append(message)

    def warn(self, message):
        self.warnings.append(message)


class GatedLog:
    """Awaits `gate` before each batch. Each batch brings new vertices, so the state grows."""

    name, readers = "gated", 1
    BATCHES, EDGES, SIDE = 4, 100_000, 5_000

    def __init__(self, gate):
        self.gate = gate

    async def open(self):
        return Traits(bipartite=True)

    async def pin(self):
        return [Span("edges/0", 0, self.BATCHES * self.EDGES)]

    async def read(self, span, stamped=False):
        random = np.random.default_rng(1)
        quality = random.random(self.BATCHES * self.SIDE)
        for number in range(self.BATCHES):
            await self.gate(number * self.EDGES)
            u, v = random.integers((number + 1) * self.SIDE, size=(2, self.EDGES))
            yield Batch(
                Ids.from_integers(u), Ids.from_integers(v), quality[u] * quality[v], (number + 1) * self.EDGES
            )

    async def close(self):
        pass


async def test_scrapes_during_a_run_show_progress_and_memory(tmp_path):
    observer, scrapes, filed_passes, ballast = Listener(), [], set(), []
    file = tmp_path / "run.prom"

    async def scrape_once_scanned(position):
        while observer.status.positions.get("edges/0", 0) != position:  # noqa: ASYNC110
            await asyncio.sleep(0)
        ballast.append(mmap.mmap(-1, 2**23))  # the run alone may fit in pages that earlier tests have freed
        ballast[-1].write(bytes(2**23))
        async with session.get(observer.notes[0].split()[-1]) as response:
            scrapes.append(samples(await response.text()))
        filed_passes.add(samples(file.read_text())["passes_total",])

    options = solve_request(Problem(bipartite=True), max_edges=200_000, max_passes=2, epsilon=1e-6)
    async with (
        asyncio.timeout(600),
        aiohttp.ClientSession() as session,
        monitored(Monitoring("0", file), observer) as observers,
    ):
        summary = (await solve_log(GatedLog(scrape_once_scanned), options, observers)).summary

    def series(*key):
        return [scrape[key] for scrape in scrapes]

    assert observer.notes[0].startswith("metrics are at http://127.0.0.1:")
    assert series("pass_number") == [1, 1, 1, 1, 2, 2, 2, 2]
    assert series("pass_progress_ratio") == [0, 0.25, 0.5, 0.75] * 2
    assert series("read_offset", "edges/0") == [0, 100_000, 200_000, 300_000] * 2
    assert series("edges_read_total") == list(range(0, 800_000, 100_000))
    assert series("phase", "scanning") == [1] * 8
    assert series("vertices")[1] < series("vertices")[3]
    assert series("state_bytes")[1] < series("state_bytes")[3]
    assert series("upper_bound")[3] == math.inf
    assert 0 < series("weight")[4] <= series("upper_bound")[4] < math.inf
    if ("process_resident_memory_bytes",) in scrapes[0]:  # only Linux has it
        assert len(set(series("process_resident_memory_bytes"))) > 1
    assert filed_passes == {0, 1}
    final = samples(file.read_text())
    assert final["phase", "done"] == 1
    assert (final["weight",], final["upper_bound",]) == (summary.weight, summary.upper_bound)


def test_each_figure_has_its_own_metric():
    status = Status(
        "saving",
        3,
        2,
        [Span("t/0", 10, 50)],
        {"t/0": 20},
        4,
        5,
        6.0,
        None,
        7.0,
        8.0,
        0.75,
        False,
        9,
        10,
        11,
        12.5,
        13.0,
    )
    found = {key: value for key, value in samples(exposition(status)).items() if "process" not in key[0]}
    assert found == {
        ("passes_total",): 2,
        ("pass_number",): 3,
        ("pass_progress_ratio",): 0.25,
        ("edges_read_total",): 4,
        ("bad_records_total",): 5,
        ("weight",): 6,
        ("lower_bound",): 7,
        ("upper_bound",): 8,
        ("proven_ratio",): 0.75,
        ("vertices",): 9,
        ("edges_held",): 10,
        ("state_bytes",): 11,
        ("snapshot_duration_seconds",): 12.5,
        ("snapshot_timestamp_seconds",): 13,
        ("range_start_offset", "t/0"): 10,
        ("read_offset", "t/0"): 20,
        ("range_end_offset", "t/0"): 50,
        **{("phase", phase): 0 for phase in ("starting", "scanning", "solving", "done")},
        ("phase", "saving"): 1,
    }
    assert not [family.name for family in REGISTRY.collect() if family.name.startswith("matchstream")]


def test_any_file_name_stays_one_label():
    found = samples(exposition(Status(spans=[Span('a"} 1\nb\udcff.csv', 0, 7)])))
    assert found["range_end_offset", 'a"} 1\nb\\udcff.csv'] == 7


def test_a_huge_folder_gets_no_series_per_file():
    spans = [Span(f"{number}.csv", 0, 1) for number in range(metrics.MAX_LABELLED_PARTS + 1)]
    assert "partition=" not in exposition(Status(spans=spans))


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_promtool_accepts_the_names():
    text = exposition(Status(spans=[Span("t/0", 0, 1)]))
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, text=True, capture_output=True)
    assert checked.returncode == 0, checked.stderr


async def test_the_file_is_refreshed_within_a_pass_and_after_a_failure(tmp_path, monkeypatch):
    monkeypatch.setattr(metrics, "FILE_INTERVAL_SECONDS", 0)
    file, status = tmp_path / "new" / "run.prom", Status(edges_read=7)
    with pytest.raises(ZeroDivisionError):
        async with asyncio.timeout(60), monitored(Monitoring(metrics_file=file), Observer()) as observer:
            observer.started(status)
            while samples(file.read_text())["edges_read_total",] != 7:  # noqa: ASYNC110
                await asyncio.sleep(0)
            status.edges_read = 8
            raise ZeroDivisionError
    assert samples(file.read_text())["edges_read_total",] == 8
    assert list(file.parent.iterdir()) == [file]


async def test_only_the_first_passes_rewrite_the_file(tmp_path):
    file, status, filed = tmp_path / "run.prom", Status(), set()
    async with monitored(Monitoring(metrics_file=file), Observer()) as observer:
        observer.started(status)
        for _ in range(100):  # nothing is awaited, so the timer cannot fire
            status.passes += 1
            observer.pass_ended(status)
            filed.add(samples(file.read_text())["passes_total",])
    assert filed == set(range(1, metrics.ALWAYS_FILED_PASSES + 1))
    assert samples(file.read_text())["passes_total",] == 100


async def test_a_file_that_becomes_unwritable_costs_one_warning(tmp_path):
    listener = Listener()
    async with monitored(Monitoring(metrics_file=tmp_path / "gone" / "run.prom"), listener) as observer:
        shutil.rmtree(tmp_path / "gone")
        observer.pass_ended(Status())
        observer.pass_ended(Status())
    assert len(listener.warnings) == 1
    assert "cannot write --metrics-file" in listener.warnings[0]


@pytest.mark.parametrize("name", ["edges.csv", ".", "edges.csv/run.prom"])
async def test_the_file_never_replaces_something_else(tmp_path, name):
    (tmp_path / "edges.csv").write_text("a,b,1\n")
    with pytest.raises(InputError, match="--metrics-file"):
        async with monitored(Monitoring(metrics_file=tmp_path / name), Observer()):
            pass
    assert (tmp_path / "edges.csv").read_text() == "a,b,1\n"


@pytest.mark.parametrize(
    ("address", "parsed"),
    [
        ("9100", ("127.0.0.1", 9100)),
        (":9100", ("127.0.0.1", 9100)),
        ("localhost:0", ("localhost", 0)),
        ("[::1]:80", ("::1", 80)),
    ],
)
def test_addresses(address, parsed):
    assert parse_address(address) == parsed


@pytest.mark.parametrize(
    "address", ["", "localhost", "localhost:", "65536", "-1", "http://localhost:80", "::1"]
)
def test_wrong_addresses(address):
    with pytest.raises(InputError, match="--listen must be PORT or HOST:PORT"):
        parse_address(address)


async def test_a_taken_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(
            MatchstreamError, match=f"cannot listen on 127.0.0.1:{port}: Address already in use"
        ):
            async with monitored(Monitoring(str(port)), Observer()):
                pass
