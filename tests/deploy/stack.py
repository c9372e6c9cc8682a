"""Runs what the deployment files describe as plain processes, with each address moved to loopback."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import pytest
import yaml

from tests.support.broker import JVM_OPTIONS, STARTED, free_ports, jar_folder
from tests.support.cli import COMMAND, ROOT

DEPLOY = ROOT / "deploy"
FEED = ROOT / "examples" / "feed.py"
WAIT_SECONDS = 600  # the service may have to compile its kernels


def read_yaml(path):
    return yaml.safe_load(path.read_text())


SERVICES = read_yaml(ROOT / "docker-compose.yml")["services"]
POD = read_yaml(DEPLOY / "kubernetes" / "statefulset.yaml")["spec"]["template"]["spec"]
ALERTS = read_yaml(DEPLOY / "prometheus" / "alerts.yml")["groups"][0]["rules"]
DASHBOARD = json.loads((DEPLOY / "grafana" / "dashboards" / "matchstream.json").read_text())


def require_programs(*programs):
    """Skip without them."""
    if missing := [program for program in programs if shutil.which(program) is None]:
        pytest.skip(f"docs/testing.md says how to install what was not found: {', '.join(missing)}")


def get(url, token=None):
    """The status and the text. The status is 0 if nothing listens."""
    request = Request(url, headers={"Authorization": f"Bearer {token}"} if token else {})
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=60) as answer:
            return answer.status, answer.read().decode()
    except HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


class Processes(ExitStack):
    """Children that are killed on leaving. Each writes to NAME.log in `folder`."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.children = Path(folder), {}

    def start(self, name, command, env=None):
        inherited = {key: os.environ[key] for key in os.environ if not re.match("MATCHSTREAM_|KAFKA_", key)}
        with (self.folder / f"{name}.log").open("wb") as log:
            child = subprocess.Popen(
                command,
                env=inherited | {"PYTHONPATH": str(ROOT)} | (env or {}),
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self.callback(child.wait)
        self.callback(child.kill)
        self.children[name] = child

    def output(self, name):
        return (self.folder / f"{name}.log").read_text()

    def finish(self, name):
        """Wait for a child, which must succeed."""
        assert self.children.pop(name).wait(WAIT_SECONDS) == 0, self.output(name)[-3000:]

    def wait_until(self, condition, seconds=WAIT_SECONDS):
        """Fails as soon as any child ends."""
        deadline = time.monotonic() + seconds
        while not condition():
            for name, child in self.children.items():
                assert child.poll() is None, f"{name} ended:\n{self.output(name)[-3000:]}"
            assert time.monotonic() < deadline, {name: self.output(name)[-1000:] for name in self.children}
            time.sleep(0.1)


class Compose(Processes):
    """The services of docker-compose.yml, but for Grafana."""

    def __init__(self, folder):
        super().__init__(folder)
        ports = ("19092", "9092", "9093", "9464", "9090")
        self._ports = dict(zip(ports, free_ports(len(ports)), strict=True))
        self.service = self.local("http://matchstream:9464")
        self.prometheus = self.local("http://prometheus:9090")

    def local(self, text):
        """The text with the containers' addresses and paths replaced. Any other address is an error."""

        def address(found):
            assert found[1] in {*SERVICES, "0.0.0.0", "127.0.0.1"}, text
            return f"127.0.0.1:{self._ports[found[2]]}"

        text = re.sub(r"([\w.-]*):(\d{4,5})\b", address, text)
        return text.replace("/opt/matchstream/feed.py", str(FEED)).replace("/var/lib/", f"{self.folder}/")

    def command(self, words):
        programs = {"python": [sys.executable], "matchstream": COMMAND}
        return [*programs[words[0]], *map(self.local, words[1:])]

    def up(self, name):
        service = SERVICES[name]
        self.start(name, self.command(service.get("entrypoint", ["matchstream"]) + service["command"]))

    def up_kafka(self):
        """As Kafka's image does: its own wrapper turns the variables into settings, and formats the disk."""
        env = {key: self.local(value) for key, value in SERVICES["kafka"]["environment"].items()}
        java = ["java", *JVM_OPTIONS, "-cp", jar_folder() / "*"]
        for kind in ("default", "mounted", "final"):
            (self.folder / kind).mkdir()
        folders = [f"--{kind}-configs-dir={self.folder / kind}" for kind in ("default", "mounted", "final")]
        logging = "Configuration: {Loggers: {Root: {level: WARN}, Logger: []}}"
        for name in ("log4j2.yaml", "tools-log4j2.yaml"):
            (self.folder / "default" / name).write_text(logging)
        self.start("format", [*java, "kafka.docker.KafkaDockerWrapper", "setup", *folders], env)
        self.finish("format")
        self.start("kafka", [*java, "kafka.Kafka", self.folder / "final" / "server.properties"])
        self.wait_until(lambda: STARTED.decode() in self.output("kafka"))

    def up_prometheus(self):
        """With short intervals, so that a rate needs no long wait."""
        settings = yaml.safe_load(self.local((DEPLOY / "prometheus" / "prometheus.yml").read_text()))
        settings["global"] |= {"scrape_interval": "1s", "evaluation_interval": "1s"}
        settings["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in settings["rule_files"]]
        (self.folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
        flags = [f"--config.file={self.folder}/prometheus.yml", f"--storage.tsdb.path={self.folder}/tsdb"]
        listen = f"--web.listen-address={self.prometheus.removeprefix('http://')}"
        self.start("prometheus", ["prometheus", *flags, listen])
        self.wait_until(lambda: get(f"{self.prometheus}/-/ready")[0] == 200)

    def ask(self, path, **parameters):
        """Prometheus's answer, which must be a success."""
        status, text = get(f"{self.prometheus}/api/v1/{path}?{urlencode(parameters)}")
        assert status == 200, (parameters, text)
        return json.loads(text)["data"]

    def query(self, expression):
        return self.ask("query", query=expression)["result"]
