"""Runs the docs' shell commands, with each address moved to a server of the test's own."""

import asyncio
import csv
import json
import re
import shlex
import shutil
import sys
import tarfile
from functools import cached_property

from tests.deploy.stack import Processes, get
from tests.support.broker import free_ports
from tests.support.cli import ROOT
from tests.support.registry import record, running_registry
from tests.support.secured import PASSWORD, USER
from tests.support.topics import create_topic, edge, produce, topic_exists

LOGIN = "matcher:made-up"
BEST = 37.5  # the heaviest matching of examples/offers.csv
BEST_OF_TWO_EACH = 38.5  # if each driver may take two riders
LEAST_KILOMETRES = 9.9579  # from the couriers to the parcels, by SciPy
# By a word of the command.
BEST_OF_PART = {
    "morning": 31.5,
    "grep -v bob": 28,
    "changes.jsonl": 11.5,
    "debezium": 8,
    "events.csv": 8,
    "shifts": 13,
    "cheapest": 29.5,
}

_PROGRAM = re.compile(
    r"(matchstream|python examples/\w+\.py|curl|openssl rand|grep|cat|cut|export|mkdir|tar -xf) "
)
_CURL = re.compile(r'curl (-sS |-H "[^"]*" )?127\.0\.0\.1:\d+/\S*( > [\w.]+)?')
_ADDRESS = re.compile(
    r"\w+://(?!OURS)\S*|\b(?:localhost|HOST|PORT|9464|9092)\b|\S*example\.\w+|\d+(?:\.\d+){3}"
    r"|(?<![\w.-])(?:[A-Za-z][\w.-]*|\[[\w:]*\]):\d+"
    r"|(?:--listen|--schema-registry|MATCHSTREAM_LISTEN)[ =](?!OURS|http://OURS)\S+"
    r"|(?:--ray|MATCHSTREAM_RAY)[ =](?!local(?: |$))\S+|RAY_ADDRESS"
)


def require_no_address(text, ours=()):
    """Fails on any address but `ours`, and on any Ray but `--ray local`."""
    for address in ours:
        text = re.sub(rf"(?<![\w.]){re.escape(address)}(?![\w.@,:])", "OURS", text)
    assert not (left := _ADDRESS.findall(text)), f"not an address of this test: {left}"


def require_runnable(line, ours):
    require_no_address(line, ours)
    for command in re.split(r"[|;&`]|[$<>]\(", line):
        assert _PROGRAM.match(command.strip()), f"not a command that the tests know: {command}"
        assert "curl" not in command or _CURL.fullmatch(line), f"not a request that the tests know: {line}"


def uses_kafka(line):
    return "kafka://" in line or line.startswith("curl ")


class Shell(Processes):
    """A folder like a checkout. Commands that never end are left running, as in a terminal of their own."""

    def __init__(self, folder, fixture):
        super().__init__(folder)
        self._fixture, self._variables, self._topics = fixture, {"no_proxy": "*"}, set()
        self.address = f"127.0.0.1:{free_ports(1)[0]}"
        self._ours, self._fed, self._weight, self._count = {self.address}, False, None, 0
        shutil.copytree(ROOT / "examples", self.folder / "examples")

    def run(self, line):
        """Run one line of the docs, and check what it did."""
        if line.startswith("curl ") and "serve" not in self.children:
            self.run("matchstream serve kafka://HOST:PORT/offers --bipartite --state state")
        line = self._localised(line)
        require_runnable(line, self._ours)
        if line.startswith("export "):
            self._variables |= dict(word.split("=", 1) for word in shlex.split(line)[1:])
        elif line.startswith("matchstream serve "):
            self._serve(line)
        elif line.startswith("python examples/feed.py "):
            self._start("feed", f"exec {line}")
            self.wait_until(lambda: asyncio.run(topic_exists(*_topic_of(line))))
            self._fed = True
        elif line.startswith("python examples/read_results.py "):
            self._start("reader", f"exec {line}")
            self.wait_until(lambda: "\n" in self.output("reader").partition("result ")[2])
            assert f"4 pairs, weight {BEST}" in self.output("reader")
        else:
            self._count += 1
            self._start(name := f"line-{self._count}", line)
            self.finish(name)
            self._check(line, self.output(name))

    def stop(self):
        """End the service in good order."""
        if "serve" in self.children:
            self.children["serve"].terminate()
            self.finish("serve")

    def ask(self, path):
        token = self.folder / "token"
        status, text = get(f"http://{self.address}{path}", token.exists() and token.read_text().strip())
        return json.loads(text) if status == 200 else None

    def _start(self, name, line, **variables):
        assert name not in self.children, f"one {name} at a time"
        python = shlex.quote(sys.executable)
        line = re.sub(r"(^|exec |\| )matchstream ", r"\1python -m matchstream ", line)
        line = re.sub(r"(^|exec |\| )python ", lambda found: f"{found[1]}{python} ", line)
        self.start(name, ["bash", "-o", "pipefail", "-ec", line], self._variables | variables)

    def _localised(self, line):
        if "registry.example.com" in line:
            line = line.replace("https://registry.example.com", self._registry.url)
        if "broker.example.com:9093" in line:
            line = self._on_broker(line, "broker.example.com:9093", *self._secured)
            line = re.sub(r"--sasl-username \w+", f"--sasl-username {USER}", line)
        for placeholder in ("HOST:PORT", "localhost:9092"):
            if placeholder in line:
                line = self._on_broker(line, placeholder, *[self._fixture("bootstrap")] * 2)
        line = re.sub(r"(?<= )((localhost|0\.0\.0\.0):)?9464\b", self.address, line)
        return line.replace("USER:PASSWORD", LOGIN)

    def _on_broker(self, line, placeholder, address, open_address):
        """Topics get names of their own. One that is read before any line writes it gets the offers."""
        self._ours.add(address)
        prefix = self._fixture("topic")
        line = re.sub(rf"{re.escape(placeholder)}([/ ])(?=\w)", rf"{address}\g<1>{prefix}-", line)
        if f"kafka://{address}/" in line and (topic := _topic_of(line)[1]) not in self._topics:
            self._topics.add(topic)
            if re.match("matchstream (solve|serve) ", line):
                asyncio.run(self._fill(open_address, topic, avro="--schema-registry" in line))
        return line

    async def _fill(self, address, topic, avro):
        write = self._registry.writer(record(u="string", v="string", weight="double")) if avro else edge
        rows = csv.DictReader((ROOT / "examples" / "offers.csv").read_text().splitlines())
        asked_for = {"ann": "driver-17"}
        values = [
            write(u=asked_for.get(row["driver"], row["driver"]), v=row["rider"], weight=float(row["price"]))
            for row in rows
        ]
        await create_topic(address, topic)
        await produce(address, topic, values)

    @cached_property
    def _registry(self):
        registry = self.enter_context(running_registry())
        registry.login = LOGIN
        self._ours.add(registry.url.removeprefix("http://"))
        return registry

    @cached_property
    def _secured(self):
        """The port that needs TLS and a login, and an open one of the same broker."""
        shutil.copy(self._fixture("keys") / "ca.crt", self.folder / "ca.pem")
        (self.folder / "sasl-password").write_text(f"{PASSWORD}\n")
        return self._fixture("ports")["LOGIN"], self._fixture("ports")["PLAIN"]

    def _serve(self, line):
        self._start("serve", f"exec {line}", MATCHSTREAM_LISTEN=self.address)
        self.wait_until(lambda: (self.ask("/v1/result") or {}).get("pairs"))
        result = self.ask("/v1/result")
        assert result["skipped"] == 0
        assert self._fed or (result["certified"], result["weight"]) == (True, BEST)
        if "--token-file" in line:
            assert get(f"http://{self.address}/v1/result")[0] == 401

    def _check(self, line, output):
        def named(flag):
            found = re.search(rf"{flag} (\S+)", line)
            return found and self.folder / found[1]

        if "matchstream solve " in line:
            self._weight = next((best for word, best in BEST_OF_PART.items() if word in line), BEST)
            assert re.search("^(Certified|Optimal)", output, re.M), output
            # On a busy machine Ray's workers may be slow to start, which is no fault of the example.
            assert not re.search("warning(?!: no Ray worker has started yet)", output), output
            assert re.search(rf"^  (weight|cost) +{self._weight}$", output, re.M), output
            if out := named("--out"):
                assert _weight_of((out / "matching.csv").read_text()) == self._weight
            if metrics := named("--metrics-file"):
                assert f"matchstream_weight {self._weight}\n" in metrics.read_text()
            assert "--listen" not in line or f"http://{self.address}/metrics" in output
            assert "--ray" not in line or "Ray workers" in output
        elif line.startswith("matchstream pair "):
            self._weight = re.search(r"^Optimal.*^  cost +(\S+)$", output, re.M | re.S)[1]
            assert abs(float(self._weight) - LEAST_KILOMETRES) < 1e-4 and "warning" not in output, output
        elif line.startswith("matchstream explain rounds "):
            assert re.search(r"Matched with:\n  p1: distance .*Best alternatives", output, re.S), output
        elif line.startswith("matchstream verify "):
            assert re.search(rf"Verified: .* of (weight|cost) {self._weight};", output), output
        elif line.startswith("matchstream explain "):
            assert "Matched with" in output and re.search("uma: weight 12.5, .*with bob", output), output
        elif line.startswith("matchstream load "):
            assert "Loaded 8 edges" in output, output
        elif line.startswith("openssl rand "):
            assert re.fullmatch(r"[0-9a-f]{32,}\n", named(">").read_text())
        elif line.startswith("matchstream replay "):
            best = BEST_OF_TWO_EACH if "--capacity-left 2" in line else BEST
            assert re.search(rf"^  weight +{best}$", output, re.M) and "warning" not in output, output
        elif line.startswith("mkdir "):
            assert named("mkdir").is_dir()
        elif line.startswith("tar "):
            self._weight = _weight_of((named("-C") / "matching.csv").read_text())
            assert self._weight == BEST
        elif "/v1/archive" in line:
            assert tarfile.is_tarfile(named(">"))
        elif "/v1/matching" in line:
            assert _weight_of(named(">").read_text()) == BEST
        elif line.startswith("curl "):
            path = re.search(r"/v1/\S+", line)[0]
            assert json.dumps(self.ask(path)) in output, output
        else:
            raise AssertionError(f"no check is known for: {line}")


def _topic_of(line):
    """The broker and the topic of a line's first URL."""
    return re.search(r"kafka://([^/]+)/(\S+)", line).groups()


def _weight_of(matching):
    return sum(float(row["weight"]) * int(row["count"]) for row in csv.DictReader(matching.splitlines()))
