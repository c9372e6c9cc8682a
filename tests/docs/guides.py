"""Follows a guide as a reader would: block by block, in one folder that starts empty."""

import json
import os
import re
import shlex
import signal
import sys

from tests.deploy.stack import WAIT_SECONDS, Processes, get
from tests.docs.pages import BLOCKS, commands_of
from tests.docs.shell import require_no_address, require_runnable
from tests.docs.unrun import check_unrun, is_unrun
from tests.support.broker import free_ports

_PROGRESS = re.compile(r"^\d{4}-\d\d-\d\dT\S+ (?!warning|error).*\n", re.M)
_MEASURED = re.compile(r"[\d.]+ s, [\d,]+ MB at peak")


def steps_of(page):
    """Each block of code, with the output that the page shows under it, which may be none."""
    blocks = [block for block in BLOCKS if block.page == page]
    steps = []
    for block, after in zip(blocks, [*blocks[1:], None], strict=True):
        if block.kind != "text":
            steps.append((block, after.code if after and after.kind == "text" else ""))
    assert len(blocks) == len(steps) + sum(bool(shown) for _, shown in steps), "an output follows no code"
    return steps


def comparable(output):
    return _MEASURED.sub("TIME, MEMORY", output)


def programs_of_the_checkout(folder):
    """Makes a folder in which `matchstream` and `python` are those under test."""
    folder.mkdir()
    for name, words in (("python", ""), ("matchstream", "-m matchstream")):
        (folder / name).write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} {words} "$@"\n')
        (folder / name).chmod(0o755)
    return folder


class Reader(Processes):
    """Types commands as they are written, but for the port. A service gets a terminal of its own."""

    def __init__(self, folder, programs, **variables):
        super().__init__(folder)
        self._address, self._count = f"127.0.0.1:{free_ports(1)[0]}", 0
        self._variables = {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}", "no_proxy": "*"} | variables

    def run(self, block):
        """What the block prints, with warnings and errors but without progress."""
        if block.kind == "python":
            require_no_address(block.code)
            assert not re.search(r"\b(ray|listen)\b", block.code), "show these in a shell block"
            return self._printed(["bash", "-c", 'python -c "$0"', block.code])
        assert block.kind == "sh", f"{block} cannot be run"
        commands = commands_of(block)
        return "".join(self._type(command, commands[:at]) for at, command in enumerate(commands))

    def stop(self):
        """Press Ctrl-C in the service's terminal."""
        if service := self.children.pop("serve", None):
            service.send_signal(signal.SIGINT)
            assert service.wait(WAIT_SECONDS) == 130, self.output("serve")
            assert "warning" not in self.output("serve"), self.output("serve")

    def _type(self, command, earlier):
        if is_unrun(command.line):
            check_unrun(command.line, [each.line for each in earlier])
            return ""
        line = command.line.replace("localhost:9464", self._address)
        require_runnable(line, {self._address})
        if re.match("matchstream (serve|demo --serve)", line):
            self._serve(line)
            return ""
        if line.startswith("curl "):
            self.wait_until(self._has_read_all)
        status = re.search(r"exit status (\d+)", command.comment)
        script = f"{line}\n{command.document}"
        return self._printed(["bash", "-o", "pipefail", "-ec", script], int(status[1]) if status else 0)

    def _printed(self, words, status=0):
        self._count += 1
        self.start(name := f"step-{self._count}", words, self._variables)
        assert self.children.pop(name).wait(WAIT_SECONDS) == status, self.output(name)
        return _PROGRESS.sub("", self.output(name))

    def _serve(self, line):
        assert "serve" not in self.children, "one service at a time"
        self.start(
            "serve", ["bash", "-c", f"exec {line}"], self._variables | {"MATCHSTREAM_LISTEN": self._address}
        )
        self.wait_until(lambda: re.search(r"serving \d+ pairs", self.output("serve")) and self._result())
        status, page = get(f"http://{self._address}/")
        assert status == 200 and "<title>matchstream</title>" in page

    def _result(self):
        status, text = get(f"http://{self._address}/v1/result")
        return json.loads(text) if status == 200 else None

    def _has_read_all(self):
        """A test types faster than a reader, so it waits for a result that covers the whole file."""
        result = self._result()
        (span,) = result["range"]
        return result["certified"] and span["end"] == (self.folder / span["part"]).stat().st_size
