"""Fixtures for tests on a real Apache Kafka."""

import os
import uuid

import pytest

from tests.support.broker import Broker, missing_tools


@pytest.fixture(scope="session")
def broker_tools():
    """Skip where no broker can be started. In CI that is a failure."""
    if missing := missing_tools():
        reason = f"starting Apache Kafka needs Java 17 or newer and Maven; not found: {', '.join(missing)}"
        if os.environ.get("CI"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)


@pytest.fixture(scope="session")
def bootstrap(request, tmp_path_factory):
    """HOST:PORT of the broker that all tests share."""
    if address := os.environ.get("MATCHSTREAM_TEST_BOOTSTRAP"):
        yield address
    else:
        request.getfixturevalue("broker_tools")
        with Broker(tmp_path_factory.mktemp("kafka")) as broker:
            yield broker.address


@pytest.fixture
def own_broker(broker_tools, tmp_path):
    """A running broker that the test may stop, kill and restart."""
    with Broker(tmp_path / "kafka") as broker:
        yield broker


@pytest.fixture
def topic():
    """The name of a topic that does not exist yet."""
    return f"test-{uuid.uuid4().hex[:12]}"
