"""Algorithms 7 and 8: the lemmas on the subgraphs that they choose."""

import math

import numpy as np
import pytest

from pipeline.solver.mwu.subgraph import Plan, Subgraph, inside
from state.edges import Edges
from tests.support.graphs import optimum

SEEDS = range(12)


def edges_of(u, v, weight):
    u, v, weight = np.asarray(u, np.int32), np.asarray(v, np.int32), np.asarray(weight, float)
    return Edges(u, v, weight, np.empty((len(u), 0), np.int64)).take(u != v)


def size_of(edges):
    return int(max(edges.u.max(), edges.v.max())) + 1


def best(edges):
    return optimum(edges[:3], bipartite=False)


def rounds(plan, edges, batch=50):
    """The ceilings after each round."""
    subgraph, found = Subgraph(plan), []
    while subgraph.rounds_left:
        subgraph.begin_round()
        for first in range(0, edges.size, batch):
            subgraph.scan(edges.take(slice(first, first + batch)))
        subgraph.end_round()
        found.append(subgraph.ceilings(size_of(edges)))
    return found


def kept(plan, edges, ceilings):
    return edges.take(inside(edges, plan.lightest, ceilings))


def decoyed(seed):
    """A clique with a pendant vertex on each member, listed last, after decoys that the members share."""
    rng = np.random.default_rng(seed)
    size, decoys = 2 * rng.integers(3, 9), rng.integers(0, 9)
    clique = [(a, b) for a in range(size) for b in range(a)]
    shared = [(a, 2 * size + d) for d in range(decoys) for a in range(size) if rng.random() < 0.7]
    u, v = np.array([*rng.permutation(clique), *shared, *((a, size + a) for a in range(size))]).T
    return edges_of(*rng.permuted([u, v], axis=0), np.ones(len(u)))


def sparse(seed):
    rng = np.random.default_rng(seed)
    return edges_of(rng.integers(40, size=70), 40 * rng.random(70) ** 2, np.ones(70))


def hubs(seed, nu, leaves):
    """A few hubs with edges of several levels, each weight in the middle of its level, and a plan."""
    rng = np.random.default_rng(seed)
    plan = Plan.weighted(nu, 1.0, leaves)
    top = int(-math.log(plan.lightest) / plan.width)
    u, v = rng.integers(6, size=3 * leaves), rng.integers(leaves, size=3 * leaves)
    level = top - 1 - rng.integers(rng.choice([1, 3]), size=len(u)) - 2 * u
    edges = edges_of(u, v, plan.lightest * (1 + nu) ** (level + 0.5))
    return plan, edges.take(np.argsort(edges.v, kind="stable"))


def best_of_hubs(edges):
    """Six hubs use at most twelve vertices, so the twelve heaviest neighbours of each are enough."""
    order = np.argsort(-edges.weight, kind="stable")
    rows = []
    for hub in range(6):
        own = order[edges.u[order] == hub]
        rows += list(own[np.sort(np.unique(edges.v[own], return_index=True)[1])][:12])
    return best(edges.take(np.array(rows, int)))


@pytest.mark.parametrize("graph", [decoyed, sparse])
@pytest.mark.parametrize("seed", SEEDS)
def test_lemma_18(seed, graph):
    edges, plan = graph(seed), Plan.unweighted(0.1)
    whole = best(edges)
    gaps = [whole - best(kept(plan, edges, ceilings)) for ceilings in rounds(plan, edges)]
    assert gaps[0] <= whole / 2
    assert all(3 * later <= 2 * gap for gap, later in zip(gaps, gaps[2:], strict=False))
    assert gaps[-1] <= 0.05 * whole


def test_one_round_may_gain_nothing_so_algorithm_7_runs_twice_its_stated_rounds():
    # 0 takes 2, the only neighbour that 1 has outside, so the path 3-0-1-2 needs a second round.
    edges, plan = edges_of([0, 0, 1, 0], [1, 2, 2, 3], np.ones(4)), Plan.unweighted(0.1)
    assert [best(kept(plan, edges, ceilings)) for ceilings in rounds(plan, edges)][:3] == [1, 1, 2]
    assert (2 / 3) ** (plan.rounds // 2) <= 0.1 / 2 < (2 / 3) ** (plan.rounds // 2 - 1)


def test_algorithm_7_keeps_few_vertices_when_the_optimum_is_small():
    edges, plan = edges_of(np.zeros(500), np.arange(1, 501), np.ones(500)), Plan.unweighted(0.25)
    assert np.count_nonzero(rounds(plan, edges)[-1]) == 2 + plan.rounds


@pytest.mark.parametrize("seed", SEEDS)
def test_lemma_20(seed):
    """After t rounds the proof gives 4 (t + 1) (1 + nu) / nu times the optimum; without a limit it fails."""
    nu = 1 / 6
    plan, edges = hubs(seed, nu, 1000)
    whole, found = best_of_hubs(edges), rounds(plan, edges, batch=1000)
    totals = np.array([ceilings.sum() for ceilings in found]) / math.sqrt(1 + nu)
    assert np.all(totals <= 4 * np.arange(1, len(found) + 1) * (1 + nu) / nu * whole)
    assert totals[-1] <= 36 / nu**3 * math.log(1 / nu) * whole


def test_lemma_20_holds_however_many_leaves_a_star_has():
    nu, leaves = 1 / 6, 20_000
    edges = edges_of(np.zeros(leaves), np.arange(1, leaves + 1), np.ones(leaves))
    plan = Plan.weighted(nu, 1.0, leaves)
    ceilings = rounds(plan, edges, batch=leaves)[-1]
    assert np.count_nonzero(ceilings) == 2 + plan.rounds
    assert ceilings.sum() <= 36 / nu**3 * math.log(1 / nu) < leaves


@pytest.mark.parametrize("seed", SEEDS)
def test_lemma_21(seed):
    """A decoy costs a round, and the pendant edges that make up the optimum come last."""
    nu, edges = 1 / 20, decoyed(seed)
    rng = np.random.default_rng(seed)
    edges = edges._replace(weight=(1 + nu) ** -rng.integers(rng.choice([1, 3]), size=edges.size))
    plan = Plan.weighted(nu, 1.0, size_of(edges))
    assert best(kept(plan, edges, rounds(plan, edges)[-1])) >= (1 - 3 * nu) * best(edges)


def test_lemma_21_where_the_rounds_run_out():
    nu, leaves = 1 / 8, 2400
    u, v = np.tile([0, 1], leaves), np.arange(2, 2 + 2 * leaves)
    edges, plan = edges_of([0, *u], [1, *v], np.ones(1 + len(u))), Plan.weighted(nu, 1.0, 2 + len(v))
    found = rounds(plan, edges, batch=edges.size)
    assert len(found) == 1 + plan.rounds
    first, last = (kept(plan, edges, found[i]) for i in (0, -1))
    assert last.size < edges.size
    assert best_of_hubs(first) < (1 - 3 * nu) * best_of_hubs(edges) <= best_of_hubs(last)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_round_that_adds_no_vertex_ends_the_loop_with_every_edge_kept(seed):
    edges = sparse(seed)._replace(weight=np.random.default_rng(seed).integers(1, 4, sparse(seed).size) * 1.0)
    plan = Plan.weighted(0.1 / 8, 3.0, 40)
    found = rounds(plan, edges)
    assert 220_000 < plan.rounds < 230_000
    assert len(found) <= 2 + np.bincount(np.concatenate([edges.u, edges.v])).max()
    assert inside(edges, plan.lightest, found[-1]).all()
    assert np.array_equal(found, rounds(plan, edges, batch=1))
