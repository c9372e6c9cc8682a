"""The status page, in Chromium."""

import asyncio
import os
import shutil
import threading
from contextlib import AsyncExitStack, contextmanager

import numpy as np
import pytest
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

from pipeline.service.http import trend
from pipeline.service.status import ServiceStatus
from tests.support.served import healthy, served, shown

HTML = '<img src=x onerror="document.title=1"><b>a/b</b> &amp; "id": 5'
OFFLINE = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server"
)


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not program or not driver:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for argument in (
        *OFFLINE.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--window-size=1280,1000",
        f"--user-data-dir={tmp_path_factory.mktemp('chromium')}",
        *["--no-sandbox"] * (os.geteuid() == 0),  # Chromium does not start as root without it
    ):
        options.add_argument(argument)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


class Page:
    def __init__(self, browser):
        self.browser = browser

    def all(self, selector):
        return self.browser.find_elements(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        return [found.text for found in self.all(selector)]

    def wait(self, condition):
        waiting = WebDriverWait(self.browser, 120, 0.05, [StaleElementReferenceException])
        waiting.until(lambda browser: condition())

    def shows(self, selector, *texts):
        self.wait(lambda: self.texts(selector) == list(texts))

    def enter(self, selector, text):
        (field,) = self.all(selector)
        field.clear()
        field.send_keys(text + Keys.ENTER)

    @contextmanager
    def of(self, status, token=None):
        """Open the page of a server that runs on another thread until the block ends."""
        loop, stack = asyncio.new_event_loop(), AsyncExitStack()
        url = loop.run_until_complete(stack.enter_async_context(shown(status, token)))
        thread = threading.Thread(target=loop.run_forever)
        thread.start()
        try:
            self.browser.get(url)
            yield
        finally:
            asyncio.run_coroutine_threadsafe(stack.aclose(), loop).result()
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()


@pytest.fixture
def page(chromium):
    chromium.get("about:blank")
    chromium.get_log("browser")  # drops what earlier tests logged
    return Page(chromium)


def test_the_page_follows_the_service(page, monkeypatch):
    monkeypatch.setattr(trend, "INTERVAL_SECONDS", 0.1)
    status = healthy(None)
    with page.of(status):
        page.shows("#state", "Starting")
        status.log_ends = {"offers/0": 1201}
        status.served = served([("a", "x", 1234.56789, 1)], upper_bound=1240.00001, ratio=0.995619)
        page.shows("#state", "Certified")
        page.shows("#ratio, #weight, #weight-note", "99.56%", "1,234.567", "best at most 1,240.001")
        page.shows("#lag-plot .legend", "● behind by 1,200 offsets")
        lines = "#weight-plot path, #lag-plot path, #memory-plot path"
        page.wait(lambda: ["L" in path.get_attribute("d") for path in page.all(lines)] == [True] * 4)
        status.served, status.replaying = served([], certified=False), True
        page.shows("#state", "Not certified, solving afresh")
        assert page.browser.get_log("browser") == []  # no script failed, and the policy blocked nothing
    page.shows("#state", "Unreachable")


def test_the_page_shows_gap_churn_delay_and_fixed_pairs(page, monkeypatch):
    monkeypatch.setattr(trend, "INTERVAL_SECONDS", 0.1)
    monkeypatch.setattr(trend, "RECENT_SAMPLES", 10_000)
    status = healthy(served([("a", "x", 2, 1)], ratio=0.995619))
    with page.of(status):
        page.shows("#gap-plot .legend span", "● gap 0.439%", "● epsilon 1%")
        page.shows("#gap-plot text[text-anchor=end]", "0%", "0.5%", "1%")
        page.shows("#delay-plot .legend span", "● mean \N{EN DASH}", "● 95th percentile \N{EN DASH}")
        page.shows("#fixed, #fixed-note", "0", "0 held, 0 locked")
        status.serve(served([("a", "x", 2, 1), ("b", "y", 1, 1)], held=1200, locked=34, refused_locks=1))
        status.delays.read(np.array([98_800, 98_600]), 99)
        status.delays.covered(100, True)
        page.shows("#fixed, #fixed-note", "1,234", "1,200 held, 34 locked, 1 lock refused")
        page.shows("#delay-plot .legend span", "● mean 1.3 s", "● 95th percentile 1.48 s")
        page.wait(lambda: page.texts("#churn-plot .legend span")[0] != "● pairs added 0/s")
        lines = "#gap-plot path, #delay-plot path, #churn-plot path"
        page.wait(lambda: ["L" in path.get_attribute("d") for path in page.all(lines)] == [True] * 6)
        assert page.browser.get_log("browser") == []


def test_the_page_shows_costs(page):
    figures = {"objective": "min-cost", "cost": -1234.56789, "lower_bound": -1240.00001, "optimal": True}
    with page.of(healthy(served([("a", "x", -2.5, 1)], **figures))):
        page.shows("#ratio, #weight-name, #weight", "Optimal", "Cost", "-1,234.567")
        page.shows("#weight-note", "best at least -1,240.001")
        page.shows("#weight-plot h2, #cost-plot h2", "", "Cost and lower bound")
        page.wait(lambda: "-1,234.567" in page.texts("#cost-plot .legend")[0])
        page.enter("#vertex", "a")
        page.shows("#found th", "Matched with", "Cost", "Times")
        assert page.browser.get_log("browser") == []


def test_users_text_stays_text(page):
    status = healthy(served([(HTML, 2**63 - 1, 2.5, 1)], sources=[HTML]))
    status.problem = HTML
    with page.of(status):
        page.shows("#sources, #problem", HTML, HTML)
        page.enter("#vertex", HTML)
        page.shows("#found h3, #found td", HTML, "9223372036854775807", "2.5", "1")
        page.enter("#vertex", "9223372036854775807")
        page.shows("#found h3, #found td", "9223372036854775807", HTML, "2.5", "1")
        assert page.browser.get_log("browser") == []
        page.enter("#vertex", HTML + "?")
        page.shows("#found", f"{HTML}?: no vertex with a live edge has this id")
        assert page.all("b, img[onerror]") == []


def test_the_page_asks_for_the_token(page):
    with page.of(ServiceStatus(served([("a", "x", 2, 1)])), "sesame"):
        page.shows("#state", "Locked")
        page.enter("#token", "wrong")
        page.shows("#token-note", "That token was refused.")
        page.enter("#token", "sesame")
        page.shows("#state, #problem, #weight", "Not ready", "the broker does not answer", "2")
        page.browser.refresh()
        page.shows("#weight", "2")
        page.enter("#vertex", "x")
        page.shows("#found td", "a", "2", "1")
        assert "sesame" not in page.browser.current_url
