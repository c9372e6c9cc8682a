"""The lemmas of the paper's sections 3 to 5 that concern its oracles, and the corrections that they need."""

import math
from fractions import Fraction

import numpy as np
import pytest

from pipeline.solver.method import Task, Vertices
from pipeline.solver.mwu import search
from pipeline.solver.mwu.opening import Opening
from pipeline.solver.mwu.tiers import CardinalityOracle, ViolationOracle, WeightOracle
from state.edges import Edges
from tests.support import graphs

SIDE = 12
NOISE = 1e-9
seeds = pytest.mark.parametrize("seed", range(12))


def edges_of(u, v, weight):
    columns = np.array(u, np.int32), np.array(v, np.int32), np.array(weight, float)
    return Edges(*columns, np.empty((len(u), 0), np.int64))


def random_edges(seed, weights=None):
    """Bipartite edges, and their optimum."""
    u, v, weight = graph = graphs.random_graph(seed, SIDE, 60, weights)
    return edges_of(u, v + SIDE, weight).take(weight > 0), graphs.optimum(graph, bipartite=True)


def oracle_of(kind, log_weights):
    size = len(log_weights)
    side = (np.arange(size) >= size // 2).astype(np.uint8)
    vertices = Vertices(side, np.arange(size, dtype=np.uint64), np.ones(size, np.int64))
    return kind(Task(bipartite=True, epsilon=0.25), vertices, np.array(log_weights, float))


def ask(oracle, edges, alpha, delta):
    oracle.begin(alpha, delta)
    for batch in (edges.take(slice(7)), edges.take(slice(7, None))):
        oracle.scan(batch, batch.weight)
    return oracle.witness()


def stage_of(oracle, delta):
    return search.stage_of(oracle, delta, oracle.spread, 1.1)


def calls(kind, seed, failed):
    """The calls that failed, or those that did not, as alpha descends from far above the optimum."""
    edges, best = random_edges(seed, "unit" if kind is CardinalityOracle else None)
    rng = np.random.default_rng(seed)
    oracle = oracle_of(kind, rng.normal(size=2 * SIDE))
    found = 0
    for alpha in best * np.geomspace(40, 0.05, 60):
        delta = rng.choice([0.02, 0.1, 0.4])
        witness = ask(oracle, edges, alpha, delta)
        if (witness is None) == failed:
            found += 1
            yield oracle, edges, alpha, delta, witness
        if witness is not None:
            oracle.update(witness, stage_of(oracle, 0.5).rates)
    assert found


def expected_violation(oracle, witness):
    shares = np.exp(oracle.log_weights - oracle.log_weights.max())
    return shares @ (witness.loads(oracle.vertices) - 1) / shares.sum()


def assert_admissible(oracle, witness, alpha, delta, width):
    """Definition 1, with l = 1."""
    ends = np.concatenate([witness.edges.u, witness.edges.v])
    assert len(set(ends)) == len(ends)
    assert witness.edges.weight @ witness.amount >= alpha * (1 - NOISE)
    assert 0 < witness.amount.min() <= witness.amount.max() <= width * (1 + NOISE)
    assert expected_violation(oracle, witness) <= delta
    assert oracle.width(delta) == width


def covers(prices, edges):
    exact = [Fraction(price) for price in prices]
    return all(exact[u] + exact[v] >= weight for u, v, weight in zip(*edges[:3], strict=True))


def papers_failure_prices(oracle, each_end, everyone):
    picked, _, keys = oracle.picked()
    prices = oracle.prices + everyone
    for ends in (picked.u, picked.v):
        np.add.at(prices, ends, each_end * keys)
    return prices * (1 + NOISE)


def assert_verifies(oracle, edges, papers, limit):
    """The paper's prices and ours both cover every edge, and ours cost no more."""
    proof, bound = oracle.failure_proof()
    assert covers(papers, edges)
    assert covers(proof.prices, edges)
    assert sum(map(Fraction, proof.prices)) <= bound <= papers.sum() <= limit * (1 + 2 * NOISE)
    assert oracle.prove(math.inf)[1] <= bound * (1 + NOISE)


@seeds
def test_lemma_3_a_large_maximal_matching_is_admissible(seed):
    for oracle, _, alpha, delta, witness in calls(CardinalityOracle, seed, failed=False):
        assert witness.edges.size == oracle.picked()[0].size >= delta * alpha
        assert_admissible(oracle, witness, alpha, delta, 1 / delta)


@seeds
def test_lemma_4_a_small_one_gives_prices(seed):
    for oracle, edges, alpha, delta, _ in calls(CardinalityOracle, seed, failed=True):
        assert_verifies(oracle, edges, papers_failure_prices(oracle, 1, 0), (1 + 2 * delta) * alpha)


@seeds
def test_lemma_7_the_greedy_matching_keeps_a_fifth_and_is_admissible(seed):
    for oracle, _, alpha, delta, witness in calls(WeightOracle, seed, failed=False):
        assert witness.edges.weight.sum() >= oracle.picked()[0].weight.sum() / 5
        assert_admissible(oracle, witness, alpha, delta, 5 / delta)


@seeds
def test_lemma_8_a_violated_edge_meets_one_of_half_its_weight(seed):
    for oracle, edges, alpha, delta, _ in calls(WeightOracle, seed, failed=True):
        picked, floor = oracle.picked()[0], delta * alpha / (2 * SIDE)
        for u, v, weight in zip(*edges[:3], strict=True):
            if weight > max(oracle.prices[u] + oracle.prices[v], floor):
                assert picked.weight[(picked.u == u) | (picked.v == v)].max() >= weight / 2
        assert_verifies(oracle, edges, papers_failure_prices(oracle, 2, floor), (1 + 5 * delta) * alpha)


@seeds
@pytest.mark.parametrize("kind", [WeightOracle, ViolationOracle])
def test_lemma_10_witnesses_stay_admissible_for_a_lower_guess(seed, kind):
    (edges, best), delta = random_edges(seed), 0.1
    oracle, alpha, sequence = oracle_of(kind, np.zeros(2 * SIDE)), 6 * best, []
    rates = stage_of(oracle, delta).rates
    while len(sequence) < 40:
        if (witness := ask(oracle, edges, alpha, delta)) is None:
            alpha /= 1.1
        else:
            sequence.append(witness)
            oracle.update(witness, rates)
    lower = oracle_of(kind, np.zeros(2 * SIDE))
    for witness in sequence:
        assert_admissible(lower, witness, alpha, delta, 5 / delta)
        lower.update(witness, rates)
    assert np.array_equal(lower.log_weights, oracle.log_weights)


@seeds
def test_lemma_12_amounts_follow_the_relative_violation(seed):
    for oracle, _, alpha, delta, witness in calls(ViolationOracle, seed, failed=False):
        u, v, weight, _ = witness.edges
        violation = weight - (oracle.prices[u] + oracle.prices[v])
        assert weight @ witness.amount == pytest.approx(alpha)
        assert violation.sum() >= oracle.picked()[2].sum() / 5
        assert np.all(witness.amount <= 5 / delta * violation / weight * (1 + NOISE))
        assert_admissible(oracle, witness, alpha, delta, 5 / delta)


@seeds
def test_lemma_13_small_violations_give_prices(seed):
    for oracle, edges, alpha, delta, _ in calls(ViolationOracle, seed, failed=True):
        papers = papers_failure_prices(oracle, 2, delta * alpha / (2 * SIDE))
        assert_verifies(oracle, edges, papers, (1 + 5 * delta) * alpha)


def test_lemma_13_needs_four_times_each_violation_not_two():
    oracle, edges = oracle_of(ViolationOracle, np.zeros(4)), edges_of([0, 0], [2, 3], [59, 65])
    assert ask(oracle, edges, 100, 0.1) is not None  # violations 9 and 15 are in two tiers
    edges = edges_of([0, 0], [2, 3], [56.5, 62.4])
    assert ask(oracle, edges, 100, 0.1) is None
    assert not covers(papers_failure_prices(oracle, 1, 2.5), edges)
    assert covers(papers_failure_prices(oracle, 2, 2.5), edges)


@seeds
def test_lemma_14_a_witness_lasts_for_one_over_delta_iterations(seed):
    for oracle, _, _, delta, witness in calls(ViolationOracle, seed, failed=False):
        stepped, leaped = (oracle_of(kind, oracle.log_weights) for kind in (WeightOracle, ViolationOracle))
        for _ in range(int(1 / delta)):
            stepped.update(witness, stage_of(stepped, delta).rates)
            assert expected_violation(stepped, witness) <= delta
        leaped.update(witness, stage_of(leaped, delta).rates)
        violation = witness.loads(oracle.vertices) - 1
        line_7 = np.where(violation >= 0, 1 + delta / 4, 1 - delta / 4) ** (abs(violation) / 5)
        assert np.exp(leaped.log_weights - oracle.log_weights) == pytest.approx(line_7)


def opened(edges, vertices):
    opening, seen = Opening(0, lambda _: None), Vertices(*np.zeros((3, vertices)))
    opening.take(seen, edges)
    return opening.summary(seen)


@seeds
def test_lemma_16_a_price_stays_below_its_start_or_twice_its_first_weight(seed):
    edges, _ = random_edges(seed)
    opening, delta = opened(edges, 2 * SIDE), 0.2
    first = np.maximum(opening.violation, edges.weight.min())
    oracle, alpha = oracle_of(ViolationOracle, np.log(first)), 6 * opening.edges[0].weight.sum()
    start = alpha * first / first.sum()
    assert np.all(start <= 3 * first * (1 + NOISE))
    for _ in range(300):
        if (witness := ask(oracle, edges, alpha, delta)) is None:
            alpha /= 1.1
        else:
            oracle.update(witness, stage_of(oracle, delta).rates)
        assert np.all(oracle.prices <= np.maximum(start, 2 * first) * (1 + NOISE))


def test_lemma_16_as_printed_fails_at_the_first_guess():
    oracle = oracle_of(ViolationOracle, np.log([1, 1]))
    ask(oracle, edges_of([0], [1], [1]), 6, 0.1)
    assert oracle.prices.tolist() == [3, 3]


@pytest.mark.parametrize("kind", [WeightOracle, ViolationOracle])
def test_an_edge_heavier_than_alpha_is_in_the_first_tier(kind):
    witness = ask(oracle_of(kind, [0, 0]), edges_of([0], [1], [10]), 3, 0.1)
    assert witness.amount.tolist() == pytest.approx([0.3])


@seeds
@pytest.mark.parametrize("kind", [WeightOracle, ViolationOracle])
def test_every_call_proves_a_bound_even_for_edges_filtered_out(seed, kind):
    (edges, best), rng = random_edges(seed), np.random.default_rng(seed)
    for alpha in best * np.geomspace(4, 0.1, 10):
        oracle = oracle_of(kind, rng.normal(size=2 * SIDE) * 3)
        oracle.begin(alpha, 0.1)
        oracle.scan(edges, edges.weight * rng.choice([0, 0.8, 1], edges.size))
        for proof, bound in (oracle.prove(math.inf), oracle.failure_proof()):
            assert covers(proof.prices, edges)
            assert bound >= sum(map(Fraction, proof.prices))


def test_weights_too_far_apart_for_a_float_still_give_prices():
    oracle = oracle_of(WeightOracle, [5000, -5000])
    ask(oracle, edges_of([0], [1], [1]), 2, 0.1)
    assert oracle.prices.tolist() == [2, 0]


@seeds
def test_the_opening_finds_a_sixth_of_the_optimum_or_half_with_equal_weights(seed):
    for weights, factor in ((None, 6), ("unit", 2)):
        edges, best = random_edges(seed, weights)
        for order in (np.arange(edges.size), np.argsort(edges.weight)):
            matched = opened(edges.take(order), 2 * SIDE).edges[0]
            assert len({*matched.u, *matched.v}) == 2 * matched.size
            assert set(zip(*matched[:3], strict=True)) <= set(zip(*edges[:3], strict=True))
            assert matched.weight.sum() >= best / factor


@pytest.mark.parametrize(
    ("kind", "delta", "iterations"),
    [
        (CardinalityOracle, 0.1 / 12, lambda delta: 8 / delta**3),
        (WeightOracle, 0.1 / 30, lambda delta: 40 / delta**3),
        (ViolationOracle, 0.1 / 30, lambda delta: 40 / delta**2),
    ],
)
def test_every_schedule_ends_with_the_papers_constants(kind, delta, iterations):
    oracle = oracle_of(kind, np.zeros(600))
    (paper,) = search.stages_of(oracle, 0.1, oracle.spread, paper=True)
    assert (paper.delta, paper.stride) == (delta, 1 + 0.1 / 3)
    assert paper.iterations == pytest.approx(iterations(delta) * math.log(600), abs=1)
    assert search.stages_of(oracle, 0.1, oracle.spread, paper=False)[-1] == paper
