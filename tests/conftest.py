"""Fixtures and settings for every test."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.kafka_fixtures import bootstrap, broker_tools, own_broker, topic  # noqa: F401

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark every test that uses a broker, so that `-m "not kafka"` leaves them out."""
    for item in items:
        if {"bootstrap", "broker_tools"} & set(item.fixturenames):
            item.add_marker(pytest.mark.kafka)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real graphs, which is not part of the repository."""
    folder = os.environ.get("MATCHSTREAM_TEST_DATA")
    if not folder:
        pytest.skip("set MATCHSTREAM_TEST_DATA to the folder of real graphs")
    return Path(folder)
