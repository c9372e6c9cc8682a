"""The command as a real process: signals, pipes and terminals."""

import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numba
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from consumers import batch
from matchstream.cli._progress import progress
from state.kernels import kernel
from tests.support.cli import COMMAND, ROOT, run_cli, run_cli_process, start_cli

SEVERAL_PASSES = ("--bipartite", "--max-edges", 100_000, "--epsilon", 0.001)


@pytest.fixture(scope="module")
def offers(tmp_path_factory):
    random = np.random.default_rng(3)
    quality, (u, v) = random.random(5_000), random.integers(5_000, size=(2, 1_000_000))
    path = tmp_path_factory.mktemp("offers") / "offers.parquet"
    pq.write_table(pa.table({"u": u, "v": v, "weight": quality[u] * quality[v]}), path)
    return path


def test_an_early_stop_exits_with_3_and_a_result_that_verifies(offers, tmp_path):
    outcome = run_cli("solve", offers, *SEVERAL_PASSES, "--max-passes", 1, "--out", tmp_path / "out")
    assert outcome.status == 3
    assert outcome.stdout.startswith("Not certified: ")
    assert "--max-passes" in outcome.stdout
    assert run_cli("verify", tmp_path / "out", offers).status == 0


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_exits_with_130_and_keeps_the_state(offers, tmp_path, number):
    arguments = ("solve", offers, *SEVERAL_PASSES, "--state", tmp_path / "state", "--json")
    with start_cli(*arguments) as child:
        next(line for line in child.stderr if "pass 1: weight" in line)
        child.send_signal(number)
        rest = child.stderr.read()
        assert (child.wait(), child.stdout.read()) == (130, "")
    assert rest.endswith("interrupted: run the same command to resume\n")
    assert "Traceback" not in rest
    assert run_cli(*arguments).json["resumed_from_pass"] >= 1


INTERRUPTED_AT_IMPORT = """
import runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
module = sys.argv.pop(1)
sys.addaudithook(lambda event, what: event == "import" and what[0] == module and signal.raise_signal(2))
runpy.run_module("matchstream", run_name="__main__")
"""


@pytest.mark.parametrize(
    "module", ["matchstream.cli._exits", "matchstream._options.table", "dataclasses", "typer"]
)
def test_ctrl_c_while_the_command_loads_gives_no_traceback(module):
    command = [sys.executable, "-c", INTERRUPTED_AT_IMPORT, module, "--version"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (130, "")
    assert done.stderr in ("", "interrupted\n")


def test_a_closed_pipe_ends_quietly(tmp_path):
    (tmp_path / "edges.csv").write_text("a,x,1\n")
    reader, writer = os.pipe()
    os.close(reader)
    outcome = run_cli_process("solve", tmp_path / "edges.csv", "--bipartite", stdout=writer)
    os.close(writer)
    assert outcome.status == 1
    assert "pass 1: " in outcome.stderr.splitlines()[-1]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_stdout_is_one_line():
    with Path("/dev/full").open("w") as full:
        outcome = run_cli_process("--help", stdout=full)
    assert (outcome.status, outcome.stderr) == (1, "error: No space left on device\n")


def test_a_run_needs_neither_stdout_nor_stderr(tmp_path):
    (tmp_path / "edges.csv").write_text("a,x,1\n")
    command = [*COMMAND, "solve", tmp_path / "edges.csv", "--bipartite", "--out", tmp_path / "out"]
    subprocess.run(["sh", "-c", '"$@" >&- 2>&-', "sh", *command], cwd=ROOT, check=True)
    assert (tmp_path / "out" / "matching.csv").exists()


def test_a_terminal_gets_a_bar_and_users_text_stays_text(tmp_path):
    (tmp_path / "edges.csv").write_text("u,v,weight\na,x,1\nb,y,[bold]\x1b]0;title\x07\n")
    screen, terminal = pty.openpty()
    arguments = ("solve", tmp_path / "edges.csv", "--bipartite", "--on-bad", "skip")
    with start_cli(*arguments, stderr=terminal, env={"TERM": "xterm", "PYTHONUTF8": "1"}) as child:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how Linux says that the child has closed the terminal
            while more := os.read(screen, 65536):
                shown += more
        os.close(screen)
        assert child.wait() == 0
    assert "━".encode() in shown
    assert b"pass 1: weight 1, bound 1" in shown
    assert b"[bold]" in shown
    assert b"\x1b]" not in shown


def test_only_a_real_compile_of_our_kernels_is_announced(capsys, monkeypatch):
    monkeypatch.setattr("matchstream.cli._progress.HEARTBEAT_SECONDS", 3600)
    column = np.zeros(1, np.int64)
    batch._digest(column, column, column)
    with progress():
        numba.njit(lambda: 1)()
        kernel()(batch._digest.py_func)(column, column, column)  # from the cache
        assert capsys.readouterr().err == ""
        for _ in range(2):
            kernel()(lambda: len(column))()  # a closure is never cached
    assert capsys.readouterr().err.count("compiling") == 1
