"""Runs the `matchstream` command: in this process (quick), or in a child (real signals, pipes and exit)."""

import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from typer import testing

from matchstream.cli._commands import app

ROOT = Path(__file__).resolve().parents[2]
COMMAND = (sys.executable, "-m", "matchstream")
TIMEOUT_SECONDS = 600
_BY_CHANCE = re.compile(  # a sign of life, or the notice that kernels are being compiled, as text or JSON
    r'^(\S+ |\{.*"message": ")'
    r'((pass \d+: )?(starting|solving|saving|done|\d+% .* so far)|compiling for this machine.*)("\})?\n',
    re.MULTILINE,
)

testing._get_command = cache(testing._get_command)  # building the parser takes a third of a small run


@dataclass(frozen=True)
class Outcome:
    status: int
    stdout: str
    stderr: str  # of `run_cli` and `run_cli_process`: only its `events`

    @property
    def json(self):
        """What --json printed."""
        assert self.stdout, self.stderr
        return json.loads(self.stdout)


def events(stderr):
    """Without the lines that depend on the machine's speed, or on which tests ran before."""
    return _BY_CHANCE.sub("", stderr)


def unstored(**proved):
    """What --json says of a plain run beyond the keys of a summary.json of version 1."""
    objective = {"objective": "max-weight", "cost": None, "infeasible": False}
    return objective | {"as_of": None, "held": 0, "locked": 0, "refused_locks": 0} | proved


def run_cli(*arguments, env=None):
    """Run the command in this process. It has a thread of its own, so async tests may call this too."""
    words = [str(argument) for argument in arguments]
    variables = dict.fromkeys(_option_variables()) | (env or {})
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(
            testing.CliRunner().invoke, app, words, env=variables, catch_exceptions=False
        ).result()
    return Outcome(done.exit_code, done.stdout, events(done.stderr))


def environment(*first, **variables):
    """For a child that is to import this checkout, after the folders `first`."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [*first, ROOT]))} | variables


def start_cli(*arguments, env=None, **popen):
    """Start the command as a child, with text pipes unless `popen` says otherwise. The caller ends it."""
    inherited = {name: value for name, value in os.environ.items() if name not in _option_variables()}
    settings = {
        "stdin": subprocess.DEVNULL,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
        "text": True,
    }
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        env=inherited | {"PYTHONPATH": str(ROOT)} | (env or {}),
        **settings | popen,
    )


def run_cli_process(*arguments, env=None, **popen):
    """Run the command as a child, to its end."""
    with start_cli(*arguments, env=env, **popen) as child:
        try:
            stdout, stderr = child.communicate(timeout=TIMEOUT_SECONDS)
        finally:
            child.kill()
    return Outcome(child.returncode, stdout or "", events(stderr or ""))


def _option_variables():
    """The developer's own settings, which must not reach a test. MATCHSTREAM_DEBUG may."""
    kept = ("MATCHSTREAM_TEST_", "MATCHSTREAM_DEBUG")
    return [name for name in os.environ if name.startswith("MATCHSTREAM_") and not name.startswith(kept)]
