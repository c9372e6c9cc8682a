"""Equal weights, and hubs, beside SciPy and NetworkX."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import maximum_bipartite_matching

import matchstream
from pipeline.solver.graph import adjacency
from pipeline.solver.in_memory import auction
from pipeline.solver.reprice import method
from state.edges import Edges
from state.interpreter import Interpreter


@pytest.mark.parametrize("options", [{}, {"max_edges": 8000}, {"max_edges": 8000, "most_pairs": True}])
@pytest.mark.parametrize("target", [{"epsilon": 1e-6}, {"exact": True}])
@pytest.mark.parametrize("seed", range(3))
def test_equal_weights_with_long_paths(tmp_path, seed, target, options):
    u, v = np.sort(np.random.default_rng(seed).integers(500, size=(2, 15_000)), axis=0)
    most = (maximum_bipartite_matching(sparse.csr_array((np.ones(len(u)), (u, v)))) >= 0).sum()
    edges = u, v, np.full(len(u), 0.3)
    result = matchstream.solve(edges, bipartite=True, out=tmp_path, **target, **options)
    assert (result.pairs, result.certified, result.passes > 1) == (most, True, bool(options))
    assert matchstream.verify(tmp_path, edges).optimal


@pytest.mark.parametrize("seed", range(20))
def test_equal_weights_with_odd_cycles(tmp_path, seed):
    graph = nx.gnm_random_graph(120, 100 + 10 * seed, seed)
    result = matchstream.solve(graph.edge_subgraph(graph.edges), epsilon=1e-6, out=tmp_path)
    assert (result.pairs, result.optimal) == (len(nx.max_weight_matching(graph)), True)


@pytest.mark.parametrize("pair", [1, 2, "unlimited"])
@pytest.mark.parametrize("seed", range(6))
def test_hubs_on_either_side(tmp_path, seed, pair):
    rng = np.random.default_rng(seed)
    sizes = [(600, 5), (5, 600), (150, 150)][seed % 3]
    u, v = np.indices(sizes).reshape(2, -1)
    weight = rng.random(sizes[0])[u] * rng.random(sizes[1])[v] + rng.random(len(u)) * (seed > 2) / 10
    capacities = [3 if size > 5 else 300 for size in sizes]
    ends = np.concatenate([u, sizes[0] + v])
    loads = sparse.csr_array((np.ones(len(ends)), (ends, np.tile(np.arange(len(u)), 2))))
    most = None if pair == "unlimited" else pair
    best = -linprog(-weight, loads, np.repeat(capacities, sizes), bounds=(0, most)).fun
    options = {"capacity_left": capacities[0], "capacity_right": capacities[1], "edge_capacity": pair}
    result = matchstream.solve((u, v, weight), bipartite=True, epsilon=1e-6, out=tmp_path, **options)
    assert best * (1 - 2e-6) <= result.weight <= best * (1 + 1e-7)
    assert matchstream.verify(tmp_path, (u, v, weight)).certified


def test_centring_takes_few_steps_an_edge_when_the_first_vertex_is_a_hub():
    size = 300
    numbers = np.arange(size, dtype=np.int32)
    u, v = np.append(numbers * 0, numbers[1:]), size + np.append(numbers, numbers[1:])
    graph = adjacency(Edges.of(u, v, np.ones(len(u))), 2 * size, 0)
    price, mate, weight = np.zeros(2 * size), np.full(2 * size, -1, np.int32), np.zeros(2 * size)
    sides = [auction.Side(members, price, mate, weight) for members in (numbers, size + numbers)]
    Interpreter((), steps=5 * len(u)).run(auction._centre.py_func, [graph, *sides])
    assert (price[u] + price[v] == 1).all()


@pytest.mark.parametrize("thorough", [False, True])
@pytest.mark.parametrize(("weight", "haltable"), [(0.0, False), (0.5, False), (0.9, True), (0.9999, True)])
def test_a_first_round_with_small_steps_can_be_halted(thorough, weight, haltable):
    """Such a round can be a price war of minutes. Only one with the largest step is sure to be short."""
    halt = np.zeros(1, np.uint8)
    under_way = auction.Rounds(1e-6, halt, 100, thorough).next_step(weight, 1.0)
    halt[0] = 1
    assert under_way.halt[0] == haltable
    assert (auction.Rounds(1e-6, halt, 100, thorough).next_step(weight, 1.0) is None) == haltable


@pytest.mark.parametrize("bipartite", [True, False])
@pytest.mark.parametrize("max_edges", [None, 2500])
def test_an_exact_run_by_auction_finds_the_optimum(monkeypatch, bipartite, max_edges):
    rng = np.random.default_rng(0)
    edges = (
        rng.integers(200, size=9000),
        rng.integers(200, size=9000),
        rng.integers(1, 10**6, size=9000) / 100,
    )
    searched = matchstream.solve(edges, bipartite=bipartite, exact=True)
    monkeypatch.setattr(method, "MANY_EDGES", 0)
    result = matchstream.solve(edges, bipartite=bipartite, exact=True, max_edges=max_edges)
    assert result.optimal
    assert result.weight == pytest.approx(searched.weight, abs=1e-6)
