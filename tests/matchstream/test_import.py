"""What importing the package, and asking for help, may and may not do."""

import importlib.metadata
import os
import subprocess
import sys

import pytest

import matchstream
from tests.support.cli import ROOT, run_cli_process

HEAVY = {"numpy", "numba", "pyarrow", "aiokafka", "aiohttp", "prometheus_client", "matplotlib"}


def python(*arguments, cwd):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(
        [sys.executable, *arguments], cwd=cwd, env=environment, capture_output=True, text=True
    )


def imported(report):
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in report.splitlines()}


@pytest.mark.parametrize(
    "arguments",
    [
        ["--help"],
        ["solve", "--help"],
        ["pair", "--help"],
        ["serve", "--help"],
        ["--version"],
        ["completion", "bash"],
    ],
)
def test_help_imports_nothing_heavy(arguments):
    outcome = run_cli_process(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert outcome.status == 0
    assert "typer" in imported(outcome.stderr)
    assert not HEAVY & imported(outcome.stderr)


def test_a_file_is_solved_quietly_and_without_the_network_libraries(tmp_path):
    (tmp_path / "edges.csv").write_text("a,x,1\nb,y,oops\nc,z,2\n")
    script = (
        "import matchstream, sys; matchstream.solve('edges.csv', bipartite=True, on_bad='skip');"
        "assert not {'aiokafka', 'aiohttp', 'prometheus_client', 'typer'} & set(sys.modules)"
    )
    done = python("-c", script, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_a_plain_folder_named_state_shadows_nothing(tmp_path):
    (tmp_path / "state").mkdir()
    assert python("-c", "import matchstream", cwd=tmp_path).returncode == 0


def test_the_version_is_the_distributions():
    assert matchstream.__version__ == importlib.metadata.version("matchstream")


def test_data_in_memory_imports_no_library_that_the_caller_did_not():
    script = """
import sys, numpy
from consumers.arrays.log import ArrayLog
from consumers.decode.options import ReadOptions
from consumers.arrays.capacities import read_table
from tests.support.reading import read_log
for source in ([("a", "x", 1)], iter([{"u": 1, "v": 2}]), {"a": {"x"}}, numpy.array([[1, 2]])):
    assert read_log(ArrayLog(source, ReadOptions())).edges
assert read_log(ArrayLog([[1, None]], ReadOptions(input_format="matrix"))).edges
assert read_table({"a": 2}).rows
assert not {"pandas", "scipy.sparse", "networkx", "polars"} & set(sys.modules)
"""
    done = python("-c", script, cwd=ROOT)
    assert (done.returncode, done.stderr) == (0, "")
