"""`reprice` against SciPy and NetworkX, with so few edges held that it needs several passes."""

from fractions import Fraction

import numpy as np
import pytest

import matchstream
from pipeline.solver import graph as solver_graph
from tests.support.graphs import check, nested_triangles, optimum, random_graph

EPSILONS = (0.2, 0.01, 1e-3, 1e-6)
both_problems = pytest.mark.parametrize("bipartite", [True, False], ids=["bipartite", "general"])


@both_problems
@pytest.mark.parametrize("epsilon", EPSILONS)
def test_certified_in_several_passes(bipartite, epsilon, tmp_path):
    passes = []
    for seed in range(24):
        size = 21 + seed
        graph, limit = random_graph(seed, size, 60 * size), 8 * size * (1 + bipartite)
        result = matchstream.solve(graph, bipartite=bipartite, epsilon=epsilon, max_edges=limit, out=tmp_path)
        assert result.certified, seed
        check(result, graph, bipartite, optimum(graph, bipartite))
        assert result.summary["peak_edges_held"] <= limit
        assert matchstream.verify(tmp_path, graph).certified
        passes.append(result.passes)
    assert max(passes) > 1


@both_problems
def test_small_sparse_graphs_are_solved_exactly(bipartite):
    for seed in range(300):
        size = 2 + seed % 37
        graph = random_graph(seed, size, size * (1 + seed % 4), ("ties", "unit", "product")[seed % 3])
        result = matchstream.solve(graph, bipartite=bipartite, epsilon=1e-6)
        assert (result.certified, result.passes, result.weight) == (True, 1, optimum(graph, bipartite)), seed
        check(result, graph, bipartite, result.weight)


@pytest.mark.parametrize("epsilon", EPSILONS)
@pytest.mark.parametrize("seed", range(4))
def test_nested_blossoms(seed, epsilon, tmp_path):
    graph = nested_triangles(seed, depth=4)
    result = matchstream.solve(graph, epsilon=epsilon, max_edges=6 * 81, out=tmp_path)
    assert result.certified
    assert result.passes > 1 or epsilon > 0.1
    check(result, graph, False, optimum(graph, False))
    assert matchstream.verify(tmp_path, graph).certified


@both_problems
@pytest.mark.parametrize("limit", [{"max_passes": 1}, {"max_passes": 2}, {"time_limit": 1e-9}], ids=str)
def test_the_bound_holds_after_an_early_stop(bipartite, limit, tmp_path):
    for seed in range(12):
        graph = random_graph(seed, 40, 2000, ("product", "uniform")[seed % 2])
        result = matchstream.solve(
            graph, bipartite=bipartite, epsilon=1e-7, max_edges=200, out=tmp_path, **limit
        )
        assert not result.certified
        assert f"raise --{next(iter(limit)).replace('_', '-')}" in result.summary["stopped"]
        assert result.weight > 0
        check(result, graph, bipartite, optimum(graph, bipartite))
        assert not matchstream.verify(tmp_path, graph).certified


@both_problems
@pytest.mark.parametrize("limit", [1, 2, 7, 25])
def test_too_few_edges_held_ends_with_advice(bipartite, limit):
    graph = random_graph(limit, 60, 1500, "uniform")
    result = matchstream.solve(graph, bipartite=bipartite, max_edges=limit)
    assert not result.certified
    assert "raise --max-edges" in result.summary["stopped"]
    assert result.summary["peak_edges_held"] <= limit
    check(result, graph, bipartite, optimum(graph, bipartite))


@both_problems
@pytest.mark.parametrize("scale", [5e-324, 1e-310, 1e-300, 0.1, 1e298])
def test_the_bound_holds_exactly_at_any_scale(bipartite, scale, tmp_path):
    for seed in range(6):
        u, v, whole = random_graph(seed, 15, 200, "product")
        graph = u, v, whole * scale
        result = matchstream.solve(graph, bipartite=bipartite, max_edges=120, out=tmp_path)
        best = (
            matchstream.solve((u, v, whole), bipartite=bipartite, epsilon=1e-6).matching["weight"].to_numpy()
        )
        assert Fraction(result.upper_bound) >= sum(map(Fraction, best * scale))
        assert result.certified or scale == 5e-324
        matchstream.verify(tmp_path, graph)


def test_weights_whose_total_overflows_are_refused():
    ids = np.arange(4000)
    with pytest.raises(matchstream.InputError, match="scale the weights down"):
        matchstream.solve((ids, ids, np.full(len(ids), 1e305)), bipartite=True)


def test_a_long_odd_cycle_needs_one_large_set():
    u = np.arange(20_001)
    result = matchstream.solve((u, np.roll(u, 1)), epsilon=1e-6)
    assert (result.weight, result.certified) == (10_000, True)


def test_short_weights_in_memory_leave_the_result_exact(monkeypatch, tmp_path):
    monkeypatch.setattr(solver_graph, "LARGE", 0)
    for seed in range(6):
        graph = random_graph(seed, 41, 2000)
        result = matchstream.solve(graph, max_edges=400, epsilon=1e-3, out=tmp_path)
        check(result, graph, False, optimum(graph, False))
        assert matchstream.verify(tmp_path, graph).certified
