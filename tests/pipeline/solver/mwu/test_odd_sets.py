"""Algorithm 10: its oracle against sums taken set by set, and whole runs against an exact solver."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import matchstream
from pipeline.solver.method import Task, Vertices
from pipeline.solver.mwu import search
from pipeline.solver.mwu.odd_sets import MOST_VERTICES, OddSetOracle, count_sets
from state.edges import Edges
from tests.support import graphs

METHOD = {"method": "mwu-odd-sets"}


def cycles(count, length, weights=1.0):
    u = np.arange(count * length)
    return u, u // length * length + (u + 1) % length, np.ones(len(u)) * weights


def fresh_oracle(size, paper=True):
    vertices = Vertices(np.zeros(size, np.uint8), np.arange(size, dtype=np.uint64), np.ones(size, np.int64))
    return OddSetOracle(Task(False, 0.25, paper_schedule=paper), vertices, np.zeros(size))


def as_edges(u, v, weight):
    return Edges(np.int32(u), np.int32(v), np.float64(weight), np.empty((len(u), 0), np.int64))


def ask(oracle, edges, alpha, delta):
    oracle.begin(alpha, delta)
    oracle.scan(edges, edges.weight)


def members(oracle):
    """The vertices of each constraint: single ones, then the odd sets."""
    everyone = range(oracle.vertices.size)
    return [{v} for v in everyone] + [{v for v in everyone if bits >> v & 1} for bits in oracle.sets]


def coefficient(held, u, v):
    """Of an edge, in LP9's constraint scaled to a right-hand side of 1."""
    return float(bool(held & {u, v})) if len(held) == 1 else ({u, v} <= held) / (len(held) // 2)


@pytest.mark.parametrize("size", range(2, 9))
def test_the_sets_are_odd_and_have_at_least_three_vertices(size):
    expected = [held for k in range(3, size + 1, 2) for held in itertools.combinations(range(size), k)]
    assert sorted(tuple(sorted(held)) for held in members(fresh_oracle(size))[size:]) == sorted(expected)
    assert count_sets(size) == len(expected)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(3, 7), st.sampled_from([0.05, 0.5]))
def test_algorithm_10(seed, size, delta):
    """Weights are Algorithm 1's products, witnesses are admissible, and a failure bounds the optimum."""
    rng = np.random.default_rng(seed)
    pairs = rng.permutation(list(itertools.combinations(range(size), 2)))[: rng.integers(1, 20)]
    graph = *pairs.T, 2.0 ** rng.uniform(-4, 0, len(pairs))
    edges, best, oracle = as_edges(*graph), graphs.optimum(graph, False), fresh_oracle(size)
    matrix = np.array([[coefficient(held, *pair) for pair in pairs] for held in members(oracle)])
    weights, rates = np.ones(len(matrix)), search.stage_of(oracle, delta, 1, 2).rates
    alpha, promised, outcomes = 2 * best / delta, math.inf, set()
    for _ in range(20):
        ask(oracle, edges, alpha, delta)
        assert oracle.cover[edges.u, edges.v] == pytest.approx(alpha * weights / weights.sum() @ matrix)
        assert best <= oracle.prove(math.inf)[1] <= promised
        witness, promised = oracle.witness(), math.inf
        outcomes.add(witness is None)
        if witness is None:
            alpha, promised = alpha / 2, (1 + 5 * delta) * alpha * 1.01  # 1% for making the sets nested
            continue
        amounts = dict(zip(zip(*witness.edges[:2], strict=True), witness.amount, strict=True))
        y = np.array([amounts.get(tuple(pair), 0) for pair in pairs])
        violation, width = matrix @ y - 1, 5 / delta
        assert y @ edges.weight == pytest.approx(alpha)
        assert weights @ violation <= 1e-9
        assert violation.max() <= width
        weights *= np.where(violation >= 0, 1 + delta / 4, 1 - delta / 4) ** (abs(violation) / width)
        oracle.update(witness, rates)
    assert outcomes == {True, False}


def test_an_edge_heavier_than_alpha_is_in_the_first_tier():
    oracle = fresh_oracle(3)
    ask(oracle, as_edges([0], [1], [8]), 1.0, 0.1)
    assert oracle.witness().amount.tolist() == [1 / 8]


def test_a_reused_witness_is_admissible_each_time():
    oracle, edges = fresh_oracle(9, paper=False), as_edges(*cycles(3, 3))
    rates = search.stage_of(oracle, 0.5, 1, 2).rates
    ask(oracle, edges, 3.5, 0.5)
    witness = oracle.witness()
    loads = np.append(witness.loads(oracle.vertices), oracle.set_loads(witness))
    oracle.update(witness, rates)
    repeats = round(oracle.log_weights.min() / -rates.down)
    assert repeats > 1
    assert all(np.exp(done * rates.change(loads)) @ (loads - 1) <= 0 for done in range(repeats))


GENERAL = {
    "disjoint triangles": cycles(4, 3),
    "weighted triangles": cycles(4, 3, np.repeat([1, 2, 3, 5], 3)),
    "triangles of triangles": graphs.nested_triangles(0, 2),
    "one edge": ([0], [1], [2.5]),
    **{weights: graphs.random_graph(1, 12, 30, weights) for weights in graphs.WEIGHTS},
}


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize("epsilon", [0.25, 0.1])
def test_a_general_graph_is_certified(name, epsilon, tmp_path):
    graph = tuple(map(np.array, GENERAL[name]))
    result = matchstream.solve(graph, **METHOD, epsilon=epsilon, out=tmp_path, max_passes=3000)
    assert result.certified
    graphs.check(result, graph, False, graphs.optimum(graph, False))
    assert matchstream.verify(tmp_path, graph).certified


@pytest.mark.parametrize("passes", [1, 2, 3, 8, 30])
@pytest.mark.parametrize("bipartite", [False, True])
@pytest.mark.parametrize("plan", [{}, {"schedule": "paper"}])
def test_any_stop_verifies_though_every_pair_repeats(passes, bipartite, plan, tmp_path):
    graph = graphs.random_graph(passes, 5 if bipartite else 9, 150, "uniform")
    options = METHOD | plan | {"bipartite": bipartite, "epsilon": 0.01, "max_passes": passes}
    result = matchstream.solve(graph, **options, out=tmp_path)
    graphs.check(result, graph, bipartite, graphs.optimum(graph, bipartite))
    assert matchstream.verify(tmp_path, graph).weight == result.weight


def test_a_run_resumed_after_every_pass_repeats_itself(tmp_path):
    graph, options = cycles(3, 3), METHOD | {"epsilon": 0.2}
    whole = matchstream.solve(graph, **options, out=tmp_path / "whole")
    for passes in range(1, whole.passes + 1):
        resumed = matchstream.solve(
            graph, **options, max_passes=passes, state=tmp_path / "state", out=tmp_path / "resumed"
        )
    assert resumed.summary["resumed_from_pass"] == whole.passes - 1 > 2
    assert resumed.upper_bound == whole.upper_bound
    for path in (tmp_path / "whole").glob("[cm]*"):
        assert path.read_bytes() == (tmp_path / "resumed" / path.name).read_bytes()


def test_the_limit_on_sets():
    assert matchstream.solve(cycles(MOST_VERTICES // 3, 3), **METHOD, max_passes=3).passes == 3
    with pytest.raises(matchstream.InputError, match=r"131,054 sets of 18 vertices.*(default|reprice)"):
        matchstream.solve(cycles(1, MOST_VERTICES + 1), **METHOD)


def test_an_estimate_is_refused():
    with pytest.raises(matchstream.InputError, match="no estimate=True"):
        matchstream.solve(cycles(1, 3), **METHOD, estimate=True)
