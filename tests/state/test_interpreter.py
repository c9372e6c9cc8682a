"""When a call is interpreted, and that one which is given up leaves no trace."""

from typing import NamedTuple

import numpy as np
import pytest

from state import interpreter, kernels
from state.interpreter import Interpreter, name_of
from state.kernels import kernel


class Counters(NamedTuple):
    counts: np.ndarray
    step: int


@kernel()
def _add(counters):
    counters.counts[0] += counters.step


@kernel()
def _count(counters, turns=3):
    while turns:
        _add(counters)
        turns -= 1
    return counters.counts[0], counters.counts[0] > 0


@kernel()
def _square(values):
    values[1] += 1
    return values[0] * values[0]


@kernel()
def _inverse(values):
    return 1 / values[0]


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Calls a kernel with an empty cache. Gives what it returned, and whether it was compiled."""
    monkeypatch.setattr(kernels, "_folder", lambda: tmp_path)
    monkeypatch.setattr(interpreter, "_folder", lambda: tmp_path)

    def call(substitute, declared, *arguments):
        monkeypatch.setattr(kernels, "substitutes", [substitute])
        fresh = kernel()(declared.py_func)
        return fresh(*arguments), bool(fresh.signatures)

    return call


def allowing(steps=10**6):
    return Interpreter({name_of(each.py_func) for each in (_count, _square, _inverse)}, steps)


def counters():
    return Counters(np.zeros(1, np.int64), 2)


def test_a_small_call_is_interpreted_and_returns_python_values(run):
    assert repr(run(allowing(), _count, counters())) == "((6, True), False)"


def test_a_kernel_that_is_not_listed_is_compiled(run):
    assert run(allowing(), _add, counters()) == (None, True)


def test_a_long_loop_is_undone_and_compiled_and_so_are_later_calls(run):
    substitute = allowing(1000)
    assert run(substitute, _count, counters(), 10**7) == ((2 * 10**7, True), True)
    assert run(substitute, _square, np.array([3, 0])) == (9, True)


class Terms(NamedTuple):
    halt: np.ndarray


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.usefixtures("run")
def test_a_halt_that_comes_during_an_attempt_is_not_undone(nested):
    def work(counts, halt, terms):
        pass

    class Halted(Interpreter):
        def run(self, function, arguments):
            counts[0] = flag[0] = 1
            raise StopIteration

    counts, flag, other = np.zeros((3, 1), np.uint8)
    arguments = [counts, other, Terms(flag)] if nested else [counts, flag, Terms(other)]
    assert Halted({name_of(work)})(work, arguments, lambda: (counts[0], flag[0])) == (0, 1)


@pytest.mark.parametrize("counts", [np.zeros(40_000, np.int32), np.zeros(2**21, np.uint8)])
def test_large_arrays_are_compiled_and_so_are_later_calls(run, counts):
    substitute = allowing()
    assert run(substitute, _count, Counters(counts, 2)) == ((6, True), True)
    assert run(substitute, _square, np.array([3, 0])) == (9, True)


def test_a_cached_kernel_is_loaded(run):
    assert run(allowing(0), _square, np.array([3, 0])) == (9, True)
    assert run(allowing(), _square, np.array([3, 0])) == (9, True)


def test_what_overflows_only_in_numpy_is_left_to_the_compiled_kernel(run):
    values = np.array([2**20, 0], np.int32)
    assert run(allowing(), _square, values) == (2**40, True)
    assert values[1] == 1


def test_an_error_is_that_of_the_compiled_kernel(run):
    with pytest.raises(ZeroDivisionError):
        run(allowing(), _inverse, np.zeros(1))


def test_many_small_processes_fill_the_cache(run, monkeypatch):
    monkeypatch.setattr(interpreter, "_MOST_MARKS", 3)
    compiled = []
    for _ in range(4):
        substitute = allowing()
        compiled.append(run(substitute, _count, counters(), 10_000)[1])
        substitute.record_steps()
    assert compiled == [False, False, False, True]
    assert run(allowing(), _square, np.array([3, 0])) == (9, False)
