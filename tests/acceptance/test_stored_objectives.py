"""Results of version 2, and a snapshot of a run with costs, as they were first stored.

`python -m tests.acceptance.test_stored_objectives` wrote them. A fixture is never written again.
"""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import matchstream
from pipeline.explain import explain
from tests.support.snapshots import FIXTURES, GRAPH, SNAPSHOT

RESULTS = FIXTURES.parent / "result-v2"
LISTS = {"require": [(0, 0)], "forbid": [(1, 1)]}
COSTS = {"bipartite": True, "minimize": True, "max_edges": 200, **LISTS}


def least_cost():
    costs = np.full((21, 21), np.inf)
    costs[GRAPH[0], GRAPH[1]] = GRAPH[2]
    costs[0, 1:] = costs[1, 1] = np.inf
    return costs[linear_sum_assignment(costs)].sum()


def test_a_stored_result_with_costs_verifies():
    found = matchstream.verify(RESULTS / "costs", GRAPH, **LISTS)
    assert (found.objective, found.pairs, found.certified) == ("min-cost", 21, True)
    assert found.lower_bound <= least_cost() <= found.cost
    assert explain(RESULTS / "costs", "0")[0].partners[0].id == 0


def test_a_stored_witness_verifies():
    assert matchstream.verify(RESULTS / "infeasible", GRAPH).infeasible


def test_a_stored_snapshot_with_costs_resumes(tmp_path):
    shutil.copy(FIXTURES / "costs.msgpack", tmp_path / SNAPSHOT)
    result = matchstream.solve(GRAPH, **COSTS, state=tmp_path, exact=True)
    assert (result.summary["resumed_from_pass"], result.cost) == (1, pytest.approx(least_cost()))


if __name__ == "__main__":
    matchstream.solve(GRAPH, **COSTS, out=RESULTS / "costs")
    with suppress(matchstream.InfeasibleError):
        matchstream.solve(GRAPH, minimum=1, out=RESULTS / "infeasible")
    with tempfile.TemporaryDirectory() as state:
        matchstream.solve(GRAPH, **COSTS, state=state, exact=True, max_passes=1)
        shutil.copy(Path(state, SNAPSHOT), FIXTURES / "costs.msgpack")
