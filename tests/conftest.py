"""Fixtures and settings for every test."""

import gc
import os
import shutil
import signal
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.kafka_fixtures import SharedBroker, bootstrap, broker_tools, own_broker, topic  # noqa: F401
from tests.support.secured import keys, ports  # noqa: F401

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")

NEEDS = {
    "bootstrap": "kafka",
    "broker_tools": "kafka",
    "chromium": "browser",
    "cluster": "ray",
    "data_dir": "slow",
    "prometheus_tools": "prometheus",
}


def pytest_configure(config):
    # A shell's background job ignores SIGINT, and so would the children that tests interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.environ["MATCHSTREAM_COMPILE"] = (
        "always"  # tests are of the compiled kernels, unless they say otherwise
    )
    if not hasattr(config, "workerinput"):
        config.pluginmanager.register(SharedBroker(), "shared-broker")
    # Ray keeps one "current cluster" in its folder. The path must be short, since sockets go below it.
    folder = os.environ["RAY_TMPDIR"] = tempfile.mkdtemp(prefix="", dir="/tmp")
    config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Mark every test by what its fixtures need, so that `-m` can leave it out."""
    for item in items:
        for fixture in NEEDS.keys() & item.fixturenames:
            item.add_marker(NEEDS[fixture])
    if hasattr(config, "workerinput"):  # long files go first, so that workers end together
        long = {item.path for item in items if any(map(item.get_closest_marker, NEEDS.values()))}
        items.sort(key=lambda item: item.path not in long)


def pytest_collection_finish():
    gc.freeze()  # or each full collection of garbage would search all that the tests have imported


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the processors, since many tests wait for a server. Each worker may start a broker."""
    processors = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(processors + 1, 8)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real graphs, which is not part of the repository."""
    folder = os.environ.get("MATCHSTREAM_TEST_DATA")
    if not folder:
        pytest.skip("set MATCHSTREAM_TEST_DATA to the folder of real graphs")
    return Path(folder)
