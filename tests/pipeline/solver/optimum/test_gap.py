"""The check accepts a true proof, and no prices make it accept a matching that is not the best."""

import numpy as np
import pytest

from pipeline.solver.optimum import graphs
from pipeline.solver.optimum.gap import Claim, _shared_prices, proves
from state.edges import Edges
from state.proof import OddSets, Prices

NO_SETS = OddSets.empty()


def claim(rows, matched, prices, sets=NO_SETS, **terms):
    u, v, weight = map(np.array, zip(*rows, strict=True))
    edges = Edges.of(u, v, weight.astype(float))
    prices = Prices(np.array(prices, float), sets, Edges.empty())
    return Claim(edges, edges.take(np.array(matched, int)), prices, **terms)


@pytest.mark.parametrize(("weight", "more"), [(5, 1), (2**53 - 1, 1), (0.1, 1e-12), (1e-300, 1e-310)])
def test_a_matching_that_is_just_short_is_refused(weight, more):
    path = [(0, 1, weight), (1, 2, weight + more)]
    assert proves(claim(path, [1], [0, weight + more, 0]))
    for prices in ([0, weight + more, 0], [0, weight, 0], [0, 0, 0], [-more, weight + more, 0], [np.nan] * 3):
        assert not proves(claim(path, [0], prices))


def test_pairs_that_share_a_vertex_are_refused():
    assert not proves(claim([(0, 1, 1), (1, 2, 1)], [0, 1], [0, 1, 0]))


def test_only_a_required_vertex_may_have_a_negative_price():
    star = [(0, 1, -3), (0, 2, -4)]
    assert proves(claim(star, [0], [-3, 0, 0], required=1))
    assert not proves(claim(star, [0], [-3, 0, 0]))
    assert not proves(claim(star, [], [-3, 0, 0], required=1))
    assert not proves(claim(star, [1], [-4, 0, 0], required=1))


def test_an_odd_set_covers_only_the_edges_inside_it():
    sets = OddSets(np.array([0, 0, 0, -1], np.int32), np.array([-1], np.int32), np.array([2.0]))
    triangle = [(0, 1, 2), (0, 2, 2), (1, 2, 2)]
    assert proves(claim(triangle, [0], [0] * 4, sets))
    assert not proves(claim([*triangle, (2, 3, 2)], [0], [0] * 4, sets))


def test_the_shared_prices_are_those_of_the_common_ancestors():
    rng = np.random.default_rng(1)
    for count in range(1, 60):
        parent = np.array([rng.integers(max(at - 3, -1), at) for at in range(count)], np.int32)
        innermost, price = rng.integers(-1, count, 30).astype(np.int32), rng.integers(1, 2**50, count)
        holders = {-1: set()}
        for number in range(count):
            holders[number] = holders[parent[number]] | {number}
        u, v = rng.integers(0, 30, (2, 50))
        common = [holders[a] & holders[b] for a, b in zip(innermost[u], innermost[v], strict=True)]
        found = _shared_prices(OddSets(innermost, parent, price), price, u, v)
        assert found.tolist() == [price[list(each)].sum() for each in common]


@pytest.mark.parametrize("solve", [graphs.heaviest, graphs.heaviest_of_largest])
@pytest.mark.parametrize("whole", [False, True])
def test_a_graph_large_enough_to_start_from_an_auction_is_proven(solve, whole):
    u, v = np.triu_indices(701, 1)
    weights = np.random.default_rng(2).uniform(1, 10**6, len(u))
    best = solve(Edges.of(u, v, np.rint(weights) if whole else weights), 701)
    assert best.pairs.size == 350 and best.is_proven()
