"""A first run interprets its kernels, and nothing but its time may show that."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from numba.core.registry import CPUDispatcher

import matchstream
from consumers.errors import InputError
from matchstream._interpreted import ENTRIES, VARIABLE, interpreting
from pipeline.solver.reprice import scan
from state.interpreter import MOST_ROWS, Interpreter, arrays_in, name_of
from tests.support.cli import ROOT
from tests.support.small_jobs import JOBS, PROBLEMS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PROGRAM = """
import pathlib, sys
from tests.support.small_jobs import JOBS
JOBS[sys.argv[1]](int(sys.argv[2]), 1000, pathlib.Path(sys.argv[3]))
"""


def spelled(value):
    """Equal only for values of the same types and bytes."""
    if isinstance(value, tuple | list):
        return type(value), [*map(spelled, value)]
    return (value.dtype, value.shape, value.tobytes()) if isinstance(value, np.ndarray) else repr(value)


@pytest.fixture
def called(monkeypatch):
    """Each call from Python to a listed kernel is made both ways. Gives the names of all that were called."""
    names, compiled, interpreter = set(), CPUDispatcher.__call__, Interpreter(ENTRIES, steps=10**12)

    def call(kernel, *arguments):
        names.add(name := name_of(kernel.py_func))
        if name not in ENTRIES:
            return compiled(kernel, *arguments)
        saved = [(array, array.copy()) for array in arrays_in(arguments) if array.flags.writeable]
        try:
            returned, left = spelled(interpreter.run(kernel.py_func, arguments)), spelled(arguments)
        except ArithmeticError:  # a run would give the call to the compiled kernel
            returned = left = None
            names.add(f"{name} without an overflow")
        for array, before in saved:
            array[...] = before
        result = compiled(kernel, *arguments)
        if left is None:
            return result
        if returned != spelled(result):
            pytest.fail(f"{name} returns something else in Python: mend it, or take it off ENTRIES")
        if left != spelled(arguments):
            pytest.fail(f"{name} leaves other bytes in Python: mend it, or take it off ENTRIES")
        return result

    monkeypatch.setattr(CPUDispatcher, "__call__", call)
    return names


def test_the_listed_kernels_are_those_of_small_jobs_and_are_equal_both_ways(called, tmp_path):
    for number, (name, job) in enumerate(JOBS.items()):
        for turn, size in enumerate((40, 150, 400, 1000)):
            (folder := tmp_path / f"{name}-{size}").mkdir()
            job(number + 7 * turn, size, folder)
    untested, missing = sorted(ENTRIES - called), sorted(called - ENTRIES)
    assert not untested + missing, f"ENTRIES has {untested}, which no job calls, and lacks {missing}"


@pytest.mark.parametrize("problem", PROBLEMS)
def test_they_are_equal_at_the_ends_of_the_range_of_weights(problem, called):
    random = np.random.default_rng(list(PROBLEMS).index(problem))
    options = PROBLEMS[problem] | ({"max_edges": 90} if "max_edges" in PROBLEMS[problem] else {})
    for weights in (
        10.0 ** random.uniform(-150, 150, 150),
        random.uniform(0, 1e-310, 150),
        random.uniform(0, 1e295, 150),
        random.choice([0.0, -0.0, 1.0, 1 + 2**-52, 2.0**53, -1.0], 150),
    ):
        matchstream.solve((*random.integers(20, size=(2, 150)), weights), **options, max_passes=10)
    assert called & ENTRIES


def files_of(result):
    files = {path.name: path.read_bytes() for path in result.iterdir()}
    summary = json.loads(files.pop("summary.json"))
    return files, [summary[key] for key in ("weight", "upper_bound", "passes", "pairs")]


@pytest.mark.parametrize(
    ("name", "seed"),
    [("bipartite", 0), ("general", 1), ("costs-capacities", 2), ("general-exact", 3), ("two-tables", 4)],
)
def test_a_first_run_compiles_nothing_and_writes_the_same_bytes(name, seed, tmp_path):
    for folder in ("first", "later"):
        (tmp_path / folder).mkdir()
    variables = os.environ | {VARIABLE: "auto", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-c", PROGRAM, name, str(seed), tmp_path / "first"]
    subprocess.run(command, cwd=ROOT, env=variables, check=True)
    assert [path.name for path in tmp_path.glob("cache/*/*.kernel")] == []
    JOBS[name](seed, 1000, tmp_path / "later")
    assert files_of(tmp_path / "first/result") == files_of(tmp_path / "later/result")


def test_a_batch_that_threads_share_is_never_interpreted():
    """Undoing one thread's call would undo what the others wrote meanwhile."""
    assert MOST_ROWS < 2 * scan._EDGES_PER_THREAD


def test_a_misspelled_choice_is_refused(monkeypatch):
    monkeypatch.setenv(VARIABLE, "never")
    with pytest.raises(InputError, match=f"{VARIABLE} must be auto or always, not 'never'"), interpreting():
        pass
