"""Runs the command in a child that sends itself SIGKILL at a chosen step, so that no test has to time it."""

import os
import pkgutil
import signal
import subprocess
import sys

from tests.support.cli import ROOT, TIMEOUT_SECONDS


def run_killed(target, call, *arguments):
    """Kill the command as it makes the given call, counted from 1, of `module:Class.method`."""
    command = [sys.executable, "-m", __name__, target, str(call), *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=TIMEOUT_SECONDS)
    assert done.returncode == -signal.SIGKILL, done.stderr


def _main():
    from matchstream.cli import main

    holder, _, name = sys.argv.pop(1).rpartition(".")
    owner, calls_left = pkgutil.resolve_name(holder), int(sys.argv.pop(1))
    original = getattr(owner, name)

    def counted(*arguments, **keywords):
        nonlocal calls_left
        calls_left -= 1
        if not calls_left:
            os.kill(os.getpid(), signal.SIGKILL)
        return original(*arguments, **keywords)

    setattr(owner, name, counted)
    main()


if __name__ == "__main__":
    _main()
