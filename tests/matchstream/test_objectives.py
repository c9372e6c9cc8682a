"""Costs, minimums and the most pairs through `matchstream.solve`, against SciPy, NetworkX and HiGHS."""

import math
import re
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import matchstream
from tests.support.objectives import VALUES, WITH_UNIT, random_case
from tests.support.optima import by_highs, by_networkx

pytestmark = pytest.mark.filterwarnings("ignore:.*(all weights lie within|a negative record):UserWarning")

MODES = {
    "default": {},
    "exact": {"exact": True},
    "loose": {"epsilon": 0.2},
    "passes": {"max_edges": 5},  # for each unit of capacity
    "exact passes": {"max_edges": 5, "exact": True},
    "one pass": {"max_edges": 2, "max_passes": 1},
    "two passes": {"max_edges": 3, "max_passes": 2},
}


def counts_of(result, case):
    """How often the result uses each allowed pair. It may use no other, and only the best record."""
    program = case.program
    rows = {pair: row for row, pair in enumerate(zip(program.u.tolist(), program.v.tolist(), strict=True))}
    counts = np.zeros(len(rows), np.int64)
    for pair in result.matching.to_pylist():
        row = rows.pop((pair["u"], pair["v"]))
        assert case.sign * pair["weight"] == program.gain[row]
        counts[row] = pair["count"]
    assert ((program.fewest <= counts) & (counts <= program.most)).all()
    assert (program.loads(counts) <= program.capacity).all()
    return counts


def check_shortage(message):
    """What the vertices need is more than all that the message says they can get."""
    need = re.search(r"needs? (\d+) pair", message)
    supply = re.findall(r"(?:capacity is|only|at most) (\d+)", message)
    assert int(need[1]) > sum(map(int, supply)), message


def check_bounds(result, case, counts, best):
    program = case.program
    terms, optimum = program.terms(counts), sum(program.terms(best))
    value, scale = sum(terms), sum(map(abs, terms))
    own, bound = (result.lower_bound, result.upper_bound)[:: case.sign]
    assert (program.loads(counts) >= program.minimum).all()
    assert not program.most_pairs or counts.sum() == best.sum()
    assert own == (result.weight if result.cost is None else result.cost)
    assert abs(Fraction(own) - case.sign * value) <= scale / 10**15
    assert max(value, optimum) <= case.sign * bound
    if result.certified:
        scale = bound if result.objective == "max-weight" and value >= 0 else scale
        assert optimum - value <= result.summary["epsilon"] * scale
    if result.optimal:
        assert optimum - value <= scale / 10**15  # sums of cents that are equal can differ as floats


def verified(folder, case):
    lists = {name: case.options[name] for name in ("capacities", "require", "forbid") if name in case.options}
    return matchstream.verify(folder, case.table, **lists)


def check(seed, bipartite, mode, folder):
    """Returns the number of passes."""
    settings = dict(MODES[mode])
    case = random_case(seed, bipartite, dense="max_edges" in settings)
    program, stopped = case.program, "max_passes" in settings
    if "max_edges" in settings:
        settings["max_edges"] *= max(int(program.capacity.sum()), 8)
    capacitated = bipartite and {"capacities", "edge_capacity"} & set(case.options)
    best = (by_highs if capacitated else by_networkx)(program)
    try:
        result = matchstream.solve(case.table, **case.options, **settings, out=folder)
    except matchstream.InfeasibleError as error:
        assert best is None and verified(folder, case).infeasible
        check_shortage(str(error))
        return error.summary["passes"]
    assert stopped or result.certified, result.stopped
    found = verified(folder, case)
    for name in ("weight", "cost", "lower_bound", "upper_bound", "certified", "optimal"):
        assert getattr(found, name) == getattr(result, name), name
    if best is None:
        assert not result.certified and result.upper_bound == -result.lower_bound == math.inf
        return result.passes
    counts = counts_of(result, case)
    if result.certified or math.isfinite(result.upper_bound) or math.isfinite(result.lower_bound):
        check_bounds(result, case, counts, best)
    if mode in ("default", "exact", "exact passes"):
        assert result.ratio >= 1 - 1e-9 or result.optimal
        assert result.optimal or case.kind not in WITH_UNIT
    if "max_edges" not in settings:
        room = program.loads(counts) < program.capacity
        gains = (program.gain + 2 * program.unmatched_cost > 0) & (counts < program.most)
        assert not (room[program.u] & room[program.v] & gains).any()
    return result.passes


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("bipartite", [False, True])
@pytest.mark.parametrize("count", [6, pytest.param(40, marks=pytest.mark.slow)])
def test_every_claim_holds_under_any_mix_of_options(count, bipartite, mode, tmp_path):
    first, passes = count * list(MODES).index(mode), []
    for seed in range(first, first + count):
        print("seed", seed)
        passes.append(check(seed, bipartite, mode, tmp_path / str(seed)))
    assert (max(passes) > 1) == ("passes" in mode)


def solve_matrix(costs, **options):
    return matchstream.solve(np.array(costs), input_format="matrix", bipartite=True, **options)


@pytest.mark.parametrize("options", [{}, {"epsilon": 0.01}, {"exact": True}], ids=str)
def test_one_large_cost_does_not_hide_the_small_ones(options):
    costs = np.array([[1e6, 1, 2], [8, 2, 3], [1, 6, 1]])
    result = solve_matrix(costs, minimize=True, **options)
    assert (result.cost, result.pairs, result.certified) == (
        costs[linear_sum_assignment(costs)].sum(),
        3,
        True,
    )


@pytest.mark.parametrize("big", [None, 1e9, 1e15, 1e30])
@pytest.mark.parametrize("kind", ["integers", "money", "real", "either sign", "wide"])
def test_a_small_matrix_gets_the_optimum_of_scipy_by_default(kind, big):
    for seed in range(6):
        rng, maximize = np.random.default_rng(seed), seed % 3 == 0
        shape = rng.integers(2, 30, 2)
        values = VALUES[kind](rng, shape.prod()).reshape(shape)
        if big:
            values[rng.random(shape) < rng.choice([0.3, 0.8])] = -big if maximize else big
        best = values[linear_sum_assignment(values, maximize)]
        result = solve_matrix(values, **{"most_pairs" if maximize else "minimize": True})
        assert (result.pairs, result.passes, result.certified) == (min(shape), 1, True), seed
        assert result.weight == pytest.approx(math.fsum(best), rel=0, abs=1e-14 * np.abs(best).sum()), seed


def test_a_gap_below_the_unit_but_above_epsilon_ends_the_run():
    """Large prices leave a rounding error that is more than 1e-9 of the cost."""
    edges = [("a", "x", 1), ("b", "y", 1), ("a", "y", -1e12), ("b", "x", 1e12 + 3)]
    result = matchstream.solve(edges, bipartite=True, minimize=True, exact=True, max_passes=5)
    assert (result.cost, result.optimal, result.passes) == (2, True, 1)
    assert result.certified or "rounding" in result.stopped


def test_an_estimate_is_never_optimal_since_it_has_no_matching():
    result = matchstream.solve([(0, 1, 1)], bipartite=True, method="mwu-kernel", estimate=True, epsilon=0.3)
    assert (result.certified, result.pairs, result.optimal) == (True, 0, False)


def test_vertices_without_a_record_leave_the_answer_independent_of_the_order():
    rng = np.random.default_rng(0)
    u, v, cost = rng.integers(100, 130, 900), rng.integers(30, size=900), rng.random(900)
    idle = {"id": list(range(60)), "side": ["left"] * 60, "capacity": [1] * 60}
    options = {"bipartite": True, "minimize": True, "capacities": idle, "max_edges": 480, "max_passes": 1}
    first, second = (
        matchstream.solve((u[rows], v[rows], cost[rows]), **options).matching
        for rows in (np.arange(900), rng.permutation(900))
    )
    assert first == second
