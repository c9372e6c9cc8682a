"""Runs `matchstream serve` as a child on a free loopback port, and asks it questions over HTTP.

    with Service(url, "--state", tmp_path / "state", "--bipartite") as service:
        summary = service.wait_for({f"{topic}/0": 10})
        assert service.matching() == {("a", "x"): (2.0, 1)}
        assert service.stop() == 0

Every call blocks, so an async test whose own tasks must go on wraps it in `asyncio.to_thread`.
"""

import http.client
import json
import re
import signal
import subprocess
import threading
import time
from dataclasses import dataclass
from urllib.parse import urlsplit

from prometheus_client.parser import text_string_to_metric_families

from tests.support.cli import TIMEOUT_SECONDS, start_cli

_LISTENING = re.compile(r'listening on (http://[^\s"]+)')


@dataclass(frozen=True)
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode()

    @property
    def json(self):
        return json.loads(self.body)


def request(url, path, headers=None, method="GET"):
    """Send the path exactly as it is spelled, through no proxy."""
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=TIMEOUT_SECONDS)
    try:
        connection.request(method, path, headers=headers or {})
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read())
    finally:
        connection.close()


def samples(text):
    """Metrics by (name without the prefix, *label values)."""
    return {
        (sample.name.removeprefix("matchstream_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


class Service:
    """Entering starts the child and waits until it listens. Leaving kills it, if it still runs."""

    def __init__(self, *arguments, env=None, token=None):
        self._arguments = ("serve", "--listen", "127.0.0.1:0", *arguments)
        self._env = (env or {}) | ({"MATCHSTREAM_TOKEN": token} if token else {})
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._lines = []

    def __enter__(self):
        self.child = start_cli(*self._arguments, env=self._env, stdout=subprocess.DEVNULL)
        self._reader = threading.Thread(target=self._collect_log, daemon=True)
        self._reader.start()
        try:
            self.url = self.wait_until(lambda: _LISTENING.search(self.log))[1]
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *failure):
        self.stop(signal.SIGKILL)
        self.child.stderr.close()

    def _collect_log(self):
        for line in self.child.stderr:
            self._lines.append(line)

    @property
    def log(self):
        """All of stderr so far."""
        return "".join(self._lines)

    def stop(self, number=signal.SIGTERM):
        """Send a signal, and return the exit status."""
        self.child.send_signal(number)
        return self.wait_for_exit()

    def wait_for_exit(self):
        """The exit status, once the log is complete."""
        status = self.child.wait(TIMEOUT_SECONDS)
        self._reader.join(TIMEOUT_SECONDS)
        return status

    def wait_until(self, condition, seconds=TIMEOUT_SECONDS):
        """The condition's first true value. Fails, with the log, if the service ends or time runs out."""
        deadline = time.monotonic() + seconds
        while True:
            ended = not self._reader.is_alive()
            try:
                if outcome := condition():
                    return outcome
            except ConnectionError:
                pass  # the service is on its way out, and the log will say why
            assert not ended, f"the service exited with status {self.wait_for_exit()}:\n{self.log}"
            assert time.monotonic() < deadline, f"still waiting after {seconds} s:\n{self.log}"
            time.sleep(0.02)

    def wait_for(self, offsets=None, certified=False, seconds=TIMEOUT_SECONDS):
        """The summary of a result that covers `offsets`, a dict from TOPIC/PARTITION to an end offset."""

        def covering():
            reply = self.get("/v1/result")
            if reply.status == 503:
                return None
            assert reply.status == 200, reply.text
            ends = {span["part"]: span["end"] for span in reply.json["range"]}
            covers = all(ends.get(part, -1) >= end for part, end in (offsets or {}).items())
            return reply.json if covers and (reply.json["certified"] or not certified) else None

        return self.wait_until(covering, seconds)

    def get(self, path, headers=None):
        return request(self.url, path, self._headers | (headers or {}))

    def matching(self):
        """The served pairs, as {(u, v): (weight, count)}."""
        reply = self.get("/v1/matching?format=jsonl")
        assert reply.status == 200, reply.text
        rows = map(json.loads, reply.body.splitlines())
        return {(row["u"], row["v"]): (row["weight"], row["count"]) for row in rows}

    def metrics(self):
        return samples(self.get("/metrics").text)
