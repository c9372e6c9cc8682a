"""`linear_sum_assignment` beside SciPy's."""

import math
import subprocess
import sys
import tracemalloc
from fractions import Fraction
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse

from matchstream import linear_sum_assignment
from pipeline.solver.optimum import graphs
from tests.support import their_tests
from tests.support.cli import environment

KINDS = {
    "uniform": lambda rng, shape: rng.random(shape),
    "signed": lambda rng, shape: rng.normal(size=shape),
    "ties": lambda rng, shape: rng.integers(0, 4, shape).astype(float),
    "large whole": lambda rng, shape: 2.0**44 + rng.integers(0, 1000, shape),
    "near ties": lambda rng, shape: 1 + rng.integers(0, 50, shape) * 2.0**-44,
    "products": lambda rng, shape: np.outer(*(rng.integers(1, 999, size) for size in shape)).astype(float),
    "distances": lambda rng, shape: np.abs(np.subtract.outer(*(rng.random(size) for size in shape))),
    "many scales": lambda rng, shape: 10 ** rng.uniform(-30, 30, shape),
    "big penalty": lambda rng, shape: np.where(rng.random(shape) < 0.3, 1e18, rng.random(shape)),
    "forbidden": lambda rng, shape: np.where(rng.random(shape) < 4 / max(shape), rng.random(shape), np.inf),
}
WHOLE = {"ties", "large whole", "near ties", "products"}  # whose sums are not rounded


def stored(matrix):
    rows, columns = np.nonzero(np.isfinite(matrix))
    return scipy.sparse.coo_array((matrix[rows, columns], (rows, columns)), shape=matrix.shape)


each_form = pytest.mark.parametrize("form", [np.asarray, stored])


def test_scipys_own_tests_pass_on_ours(tmp_path):
    file = Path(scipy.optimize.__file__).parent / "tests" / "test_linear_assignment.py"
    tests = their_tests.run([file], tmp_path)
    assert len(tests) >= 20
    for name, test in tests.items():
        assert test["outcomes"] == ["passed"] * 3, name
        assert set(test["calls"]) == {"linear_sum_assignment"}, name


@each_form
@pytest.mark.parametrize("kind", KINDS)
def test_it_is_as_cheap_as_scipys(kind, form):
    rng = np.random.default_rng(1)
    for turn in range(60):
        shape = tuple(rng.integers(1, 150 if turn % 3 else 8, 2)) if turn % 2 else (2 * turn + 1,) * 2
        costs, maximize = KINDS[kind](rng, shape), turn % 4 > 1
        matrix = -costs if maximize else costs
        try:
            expected = scipy.optimize.linear_sum_assignment(matrix, maximize)
        except ValueError:
            with pytest.raises(ValueError, match="cost matrix is infeasible"):
                linear_sum_assignment(form(matrix), maximize)
            continue
        rows, columns = linear_sum_assignment(form(matrix), maximize)
        assert (rows.dtype, columns.dtype) == (expected[0].dtype, expected[1].dtype)
        assert len(set(columns)) == len(rows) == min(shape) and (np.diff(rows) > 0).all()
        excess = math.fsum([*costs[rows, columns], *-costs[expected]])
        assert excess <= (kind not in WHOLE) * 2.0**-50 * np.abs(costs[expected]).sum(), (turn, shape)


@pytest.mark.parametrize("maximize", [False, True])
def test_a_sparse_matrix_large_enough_to_start_from_an_auction(maximize):
    matrix = np.random.default_rng(2).random((500, 520))
    expected = scipy.optimize.linear_sum_assignment(matrix, maximize)
    assert np.array_equal(linear_sum_assignment(stored(matrix), maximize), expected)


@pytest.mark.parametrize("kind", ["ties", "large", "floats", "mixed", "zeros", "huge"])
def test_the_auctions_prices_cost_no_precision(kind, monkeypatch):
    monkeypatch.setattr(graphs, "_MANY_ROWS", 0)
    rng = np.random.default_rng(5)
    for _ in range(40):
        shape = (height := int(rng.integers(1, 30)), height + int(rng.integers(3)))
        matrix = {
            "ties": rng.integers(-3, 4, shape),
            "large": 10**12 + rng.integers(0, 9, shape),
            "floats": rng.normal(size=shape),
            "mixed": np.where(rng.random(shape) < 0.7, 1e18, rng.integers(0, 9, shape)),
            "zeros": rng.integers(0, 2, shape) * rng.random(shape),
            "huge": rng.normal(size=shape) * 1e279,
        }[kind].astype(float)
        matrix[(rng.random(shape) < 0.6) & ~np.eye(*shape, dtype=bool)] = np.inf
        if kind == "mixed":
            np.fill_diagonal(matrix, 9)
        found = linear_sum_assignment(stored(matrix))
        least = math.fsum(matrix[scipy.optimize.linear_sum_assignment(matrix)])
        assert len(set(found[1])) == height
        assert math.fsum(matrix[found]) == least


@each_form
@pytest.mark.parametrize("unit", [sys.float_info.max / 8, 5e-324])
def test_the_largest_and_smallest_floats(form, unit):
    rng = np.random.default_rng(3)
    for _ in range(30):
        whole = rng.integers(-7, 8, (4, 4))
        best = min(whole[range(4), order].sum() for order in permutations(range(4)))
        assert whole[linear_sum_assignment(form(whole * unit))].sum() == best


@pytest.mark.parametrize(
    "matrix",
    [
        3,
        [],
        [[]],
        [[[1]]],
        [[1, 2], [3]],
        [[1, None]],
        [["a"]],
        [["2", "1"]],
        [[1j]],
        [[Fraction(1, 2), Fraction(1, 3)]],
        [[np.inf, 1], [2, 3]],
        [[-np.inf, 1], [2, 3]],
        np.ones((2, 2), complex),
        np.ones((2, 2), object),
        np.ones((3, 5)),
        np.ones((5, 3), np.uint8),
        np.empty((3, 0)),
        np.broadcast_to(np.float32(1), (2, 2)),
        np.arange(24.0).reshape(4, 6)[::-1, ::2] ** 2 % 17,
        np.array([[4, 1], [2, 9]], ">f8"),
        np.ma.masked_equal([[4, 1], [2, 9]], 1),
        pd.DataFrame({"a": [4, 2], "b": [1.5, 9]}),
    ],
)
@pytest.mark.parametrize("maximize", [False, True])
def test_odd_input_gets_scipys_answer_or_error(matrix, maximize):
    def outcome(solve):
        try:
            return [(each.dtype, each.tolist()) for each in solve(cost_matrix=matrix, maximize=maximize)]
        except (TypeError, ValueError) as error:
            return type(error), str(error)

    assert outcome(linear_sum_assignment) == outcome(scipy.optimize.linear_sum_assignment)


@pytest.mark.parametrize("layout", ["coo", "csr", "csc", "lil"])
def test_a_stored_zero_is_a_cost_and_repeated_entries_add_up(layout):
    entries = [0, 3, 3, 5, 0], ([0, 1, 1, 1, 0], [0, 1, 1, 2, 0])
    matrix = scipy.sparse.coo_matrix(entries, shape=(2, 3)).asformat(layout)
    assert np.array_equal(linear_sum_assignment(matrix), [[0, 1], [0, 2]])


@pytest.mark.parametrize(
    "layout",
    [scipy.sparse.dia_array, scipy.sparse.dia_matrix, partial(scipy.sparse.bsr_array, blocksize=(2, 2))],
)
def test_a_zero_that_may_only_fill_a_diagonal_or_a_block_is_refused(layout):
    assert np.array_equal(linear_sum_assignment(layout(np.array([[9, 5], [5, 2]]))), [[0, 1], [1, 0]])
    with pytest.raises(ValueError, match="may be a cost or a forbidden pair"):
        linear_sum_assignment(layout(np.array([[0, 5], [5, 2]])))


def test_a_sparse_matrix_is_checked_and_left_as_it_was():
    matrix = scipy.sparse.csr_array(([1.0, np.inf, 2], [2**40, 5, 7], [0, 2, 3]), shape=(2, 2**41))
    assert np.array_equal(linear_sum_assignment(matrix), [[0, 1], [2**40, 7]])
    assert matrix.indices.tolist() == [2**40, 5, 7]
    with pytest.raises(ValueError, match="invalid numeric entries"):
        linear_sum_assignment(matrix, maximize=True)
    with pytest.raises(ValueError, match="infeasible"):
        linear_sum_assignment(scipy.sparse.csr_array((2, 2)))
    assert np.shape(linear_sum_assignment(scipy.sparse.csr_array((2, 0)))) == (2, 0)


def test_a_dense_matrix_of_floats_is_not_copied():
    matrix = np.random.default_rng(4).random((1000, 1000))
    matrix[0, 0] = np.inf
    linear_sum_assignment(matrix[:2])
    tracemalloc.start()
    try:
        linear_sum_assignment(matrix)
        assert tracemalloc.get_traced_memory()[1] < matrix.nbytes / 8
    finally:
        tracemalloc.stop()


def test_it_needs_no_scipy():
    script = (
        "import sys; sys.modules['scipy'] = None; import matchstream;"
        "print(matchstream.linear_sum_assignment([[4, 1], [2, 9]])[1])"
    )
    done = subprocess.run([sys.executable, "-c", script], env=environment(), capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[1 0]\n", "")
