"""Fixtures for tests on a real Apache Kafka."""

import os
import tempfile
import threading
import uuid
from contextlib import ExitStack, suppress
from multiprocessing.connection import Client, Listener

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


class SharedBroker:
    """A plugin of pytest's first process, which outlives the workers. It starts a broker when first asked."""

    def __init__(self):
        self._stack, self._starting = ExitStack(), threading.Lock()
        self._listener = self._stack.enter_context(Listener(family="AF_UNIX"))
        self.socket_path = self._listener.address
        threading.Thread(target=self._answer, daemon=True).start()

    def _answer(self):
        answer = None
        while True:
            with suppress(ConnectionError), self._listener.accept() as asker, self._starting:
                answer = answer or self._start()
                asker.send(answer)

    def _start(self):
        try:
            folder = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="matchstream-kafka-"))
            return self._stack.enter_context(Broker(folder)).address
        except Exception as error:
            return error

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node):
        node.workerinput["broker"] = self.socket_path

    def pytest_unconfigure(self):
        with self._starting:
            self._stack.close()


@pytest.fixture(scope="session")
def bootstrap(request):
    """HOST:PORT of the broker that all tests share, in whichever process they run."""
    if address := os.environ.get("MATCHSTREAM_TEST_BOOTSTRAP"):
        return address
    request.getfixturevalue("broker_tools")
    own = request.config.pluginmanager.get_plugin("shared-broker")
    with Client(own.socket_path if own else request.config.workerinput["broker"]) as owner:
        answer = owner.recv()
    if isinstance(answer, Exception):
        raise answer
    return answer


@pytest.fixture
def own_broker(broker_tools, tmp_path):
    """A running broker that the test may stop, kill and restart."""
    with Broker(tmp_path / "kafka") as broker:
        yield broker


@pytest.fixture
def topic():
    """The name of a topic that does not exist yet."""
    return f"test-{uuid.uuid4().hex[:12]}"
