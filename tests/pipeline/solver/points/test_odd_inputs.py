"""`pair` on degenerate tables, on requirements that cannot be met, and across interrupted runs."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import matchstream
from pipeline.passes import pair as driver

LEFT, RIGHT = np.random.default_rng(0).random((2, 60, 2))


@pytest.fixture(autouse=True)
def searched(monkeypatch):
    """Every problem with a pair is searched, and not enumerated."""
    monkeypatch.setattr(driver, "EXACT_RECORDS", 0)


@pytest.mark.parametrize(
    ("tables", "options", "pairs", "cost"),
    [
        ([LEFT[:1]], {}, 0, 0),
        ([LEFT[:1], RIGHT], {}, 1, cdist(LEFT[:1], RIGHT).min()),
        ([{"x": LEFT[:, 0], "g": np.arange(60)}], {"group": "g"}, 0, 0),
        ([{"x": np.zeros(63), "g": np.arange(63) % 3}], {"group": "g"}, 30, 0),
        ([LEFT, RIGHT], {"capacity_left": 0}, 0, 0),
        ([LEFT, RIGHT], {"capacity_left": 2**40}, 60, cdist(LEFT, RIGHT).min(axis=0).sum()),
        ([LEFT, RIGHT], {"max_cost": -1}, 0, 0),
        ([LEFT, RIGHT], {"unmatched_cost": 0}, 0, 0),
    ],
)
def test_degenerate_problems_are_proven(tmp_path, tables, options, pairs, cost):
    result = matchstream.pair(*tables, exact=True, out=tmp_path, **options)
    assert (result.pairs, result.cost) == (pairs, pytest.approx(cost))
    assert matchstream.verify(tmp_path, tables if len(tables) > 1 else tables[0]).certified


@pytest.mark.parametrize("cost", [{}, {"cost": cdist}])
def test_a_row_with_more_required_pairs_than_capacity_is_infeasible(tmp_path, cost):
    options = {"require": [(0, 0), (0, 1)], **cost}
    with pytest.raises(matchstream.InfeasibleError, match="its capacity is 1"):
        matchstream.pair(LEFT, RIGHT, out=tmp_path, **options)
    assert matchstream.verify(tmp_path, [LEFT, RIGHT], **options).infeasible


def test_a_minimum_above_the_capacity_is_infeasible(tmp_path):
    capacities = tmp_path / "capacities.csv"
    capacities.write_text("id,side,capacity,minimum\n3,left,1,2\n")
    for _ in range(2):  # the second run resumes
        with pytest.raises(matchstream.InfeasibleError, match="its capacity is 1"):
            matchstream.pair(LEFT, RIGHT, capacities=capacities, state=tmp_path / "state")


def test_a_run_goes_on_from_a_claim_that_is_not_yet_tested(tmp_path):
    options = {"max_cost": 0.12, "epsilon": 0.01}
    stopped = matchstream.pair(LEFT, RIGHT, state=tmp_path, max_passes=1, **options)
    assert (stopped.certified, stopped.lower_bound) == (False, -np.inf)
    resumed, straight = (matchstream.pair(LEFT, RIGHT, state=state, **options) for state in (tmp_path, None))
    assert (resumed.matching, resumed.lower_bound) == (straight.matching, straight.lower_bound)
    allowed = cdist(LEFT, RIGHT) <= 0.12
    assert resumed.certified
    assert resumed.pairs == allowed[linear_sum_assignment(allowed, maximize=True)].sum()


def test_a_resumed_run_sees_that_only_a_required_pair_costs_more(tmp_path):
    def dearer(left, right):
        return cdist(left, right) + 5 * (left[:, :1] == LEFT[0, 0])

    before, after = (
        matchstream.pair(LEFT, RIGHT, cost=cost, require=[(0, 0)], state=tmp_path) for cost in (cdist, dearer)
    )
    assert after.cost == pytest.approx(before.cost + 5)


@pytest.mark.parametrize("tables", [1, 2])
def test_a_least_cost_of_zero_is_proven_when_the_start_lacks_pairs(tables):
    rng = np.random.default_rng(3)
    points = [rng.random((500, 2)) for _ in range(tables)]
    points[-1][-3:] = points[0][:3]
    result = matchstream.pair(*points, max_cost=0, epsilon=0.01)
    assert (result.cost, result.lower_bound, result.certified) == (0, 0, True)


def test_tiny_distances_are_proven():
    left, right = np.random.default_rng(0).random((2, 400, 2)) * 1e-155
    assert matchstream.pair(left, right, metric="manhattan", epsilon=0.01).certified
