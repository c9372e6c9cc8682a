"""`matchstream demo --serve`, and the ride market behind it."""

import asyncio
import math
import re
import signal
import tempfile
from contextlib import contextmanager

import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from benchmarks import dispatch
from tests.pipeline.service.http.test_page import chromium  # noqa: F401
from tests.support.cli import TIMEOUT_SECONDS, run_cli, start_cli
from tests.support.service import request


@contextmanager
def demo(folder):
    """The child and its page's address."""
    with start_cli("demo", "--serve", "--listen", "127.0.0.1:0", env={"TMPDIR": str(folder)}) as child:
        try:
            line = next((line for line in child.stdout if "The status page is at " in line), None)
            assert line, child.stderr.read()
            yield child, line.split()[5]
        finally:
            child.kill()


@pytest.mark.slow
def test_its_page_shows_the_market_and_a_hangup_cleans_up(chromium, tmp_path):  # noqa: F811
    with demo(tmp_path) as (child, url):
        chromium.get(url)
        wait = WebDriverWait(chromium, TIMEOUT_SECONDS, 0.1).until
        wait(lambda page: re.fullmatch(r"[1-9]\d*", page.find_element(By.ID, "pairs").text))
        assert "rides.jsonl" in chromium.find_element(By.ID, "sources").text
        wait(lambda _: (result := request(url, "/v1/result").json)["locked"] and result["held"])
        assert request(url, "/v1/result").json["skipped"] == 0
        text = chromium.find_element(By.TAG_NAME, "body").text.lower()
        assert "broker" not in text
        assert "offset" not in text
        chromium.get("about:blank")
        child.send_signal(signal.SIGHUP)
        assert child.wait(TIMEOUT_SECONDS) == 0
    assert not list(tmp_path.iterdir())


def test_it_ends_after_its_duration_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    outcome = run_cli("demo", "--serve", "--listen", "127.0.0.1:0", "--duration", "500ms")
    assert outcome.status == 0, outcome.stderr
    assert "The status page is at http://127.0.0.1:" in outcome.stdout
    assert "warning" not in outcome.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--duration 5s", "--duration needs --serve"),
        ("--serve --duration soon", "--duration must be a duration"),
        ("--serve --listen nowhere", "--listen must be PORT or HOST:PORT"),
    ],
)
def test_wrong_usage_leaves_nothing_behind(words, message, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    outcome = run_cli("demo", *words.split())
    assert (outcome.status, message in outcome.stderr) == (2, True)
    assert not list(tmp_path.iterdir())


def test_only_without_a_hold_are_the_markets_pairs_withdrawn():
    free, held = (asyncio.run(dispatch.served(90, 7, 5, hold)) for hold in (0, math.inf))
    greedy = dispatch.greedy(90, 7)
    assert free.riders == held.riders == greedy.riders
    assert (free.withdrawals > 0, held.withdrawals, greedy.withdrawals) == (True, 0, 0)
    assert min(len(outcome.waits) for outcome in (free, held, greedy)) > greedy.riders / 2
