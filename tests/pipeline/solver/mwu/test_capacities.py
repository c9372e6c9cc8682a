"""Algorithm 9: its two lemmas, the corrections to its text, and whole runs against a linear program."""

import numpy as np
import pyarrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import matchstream
from pipeline.solver.graph import distinct
from pipeline.solver.method import Task, Vertices
from pipeline.solver.mwu.capacities import CapacitatedDescending, CapacityOracle
from pipeline.solver.mwu.oracle import Rates
from state.edges import UNLIMITED, Edges
from tests.support import graphs

METHOD = {"method": "mwu-descending", "bipartite": True}
seeds = st.integers(0, 2**32)
edge_capacities = st.sampled_from([1, 3, None, UNLIMITED])


def instance(u, v, weight, capacity, edge_capacity, column=None):
    """The left vertices are those below every v."""
    tags = np.empty((len(u), 0), np.int64) if column is None else np.array(column)[:, None]
    edges = Edges(np.array(u, np.int32), np.array(v, np.int32), np.array(weight, float), tags)
    numbers = np.arange(len(capacity))
    vertices = Vertices((numbers >= min(v)).astype(np.uint8), numbers.astype(np.uint64), np.array(capacity))
    return (
        Task(True, 0.25, capacitated=True, edge_capacity=edge_capacity),
        vertices,
        edges,
    )


def random_instance(rng, edge_capacity):
    u, v = np.divmod(rng.choice(64, rng.integers(1, 64), replace=False), 8)
    weight = 2.0 ** rng.uniform(-rng.choice([1, 12]), 0, len(u))
    column = rng.integers(1, 6, len(u)) if edge_capacity is None else None
    return instance(u, v + 8, weight, rng.integers(1, rng.choice([3, 9, 200]), 16), edge_capacity, column)


def fresh_oracle(task, vertices, edges):
    return CapacityOracle(task, vertices, np.zeros(vertices.size), edges.size, edges.weight.max())


def ask(oracle, edges, alpha, delta):
    oracle.begin(alpha, delta)
    oracle.scan(edges, edges.weight)


def spread_over(edges, some, values, otherwise=0.0):
    """Per edge: the value that its pair has among some pairs."""
    known = dict(zip(zip(some.u, some.v, strict=True), values, strict=True))
    assert len(known) == some.size
    return np.array([known.get(pair, otherwise) for pair in zip(edges.u, edges.v, strict=True)])


def at_vertices(edges, values, size):
    return np.bincount(edges.u, values, size) + np.bincount(edges.v, values, size)


def descent(seed, edge_capacity, delta):
    """Each question of a short run, asked but not yet answered, with the paper's x and z."""
    task, vertices, edges = random_instance(np.random.default_rng(seed), edge_capacity)
    oracle, alpha = fresh_oracle(task, vertices, edges), edges.weight.max() * vertices.capacity.sum() / delta
    for _ in range(40):
        ask(oracle, edges, alpha, delta)
        question, picked = oracle.question, oracle.picked()
        x = question.price * vertices.capacity
        z = spread_over(edges, oracle.stored, question.stored_z, question.shared_z)
        assert x.sum() + z.sum() == pytest.approx(alpha)
        proved, witness = oracle.prove(np.inf), oracle.witness()
        yield task, vertices, edges, alpha, x, z, spread_over(edges, *picked), proved, witness
        if witness is None:
            alpha /= 2
        else:
            oracle.update(witness, Rates(0.2, 0.2))


@settings(max_examples=30)
@given(seeds, edge_capacities, st.sampled_from([0.02, 0.1, 0.5]))
def test_lemma_23(seed, edge_capacity, delta):
    witnesses = 0
    for task, vertices, edges, alpha, x, z, d, _, witness in descent(seed, edge_capacity, delta):
        assert (witness is not None) == (d @ edges.weight >= delta * alpha)
        if witness is not None:
            y = spread_over(edges, *witness)
            loads = np.append(at_vertices(edges, y, 16) / vertices.capacity, y / task.pair_capacity(edges))
            assert y @ edges.weight == pytest.approx(alpha)
            assert np.append(x, z) @ (loads - 1) <= 1e-9 * alpha
            assert 0 <= loads.min() <= loads.max() <= 5 * alpha / (d @ edges.weight) <= 5 / delta
            witnesses += 1
    assert witnesses


@settings(max_examples=30)
@given(seeds, edge_capacities, st.sampled_from([0.02, 0.1, 0.5]))
def test_lemma_24(seed, edge_capacity, delta):
    failures = 0
    for task, vertices, edges, alpha, x, z, d, (proof, bound), witness in descent(seed, edge_capacity, delta):
        b, (u, v, w, _) = vertices.capacity, edges
        own = spread_over(edges, Edges(*proof.pairs), proof.pairs.price)
        assert (proof.prices[u] + proof.prices[v] + own >= w).all()
        if witness is None:
            x, z = x + at_vertices(edges, 2 * d * w, 16) + b * delta * alpha / b.sum(), z + d * w
            assert (x[u] / b[u] + x[v] / b[v] + z / task.pair_capacity(edges) >= w * (1 - 1e-12)).all()
            assert x.sum() + z.sum() <= (1 + 6 * delta) * alpha
            assert edge_capacity != UNLIMITED or bound <= (1 + 6 * delta) * alpha
            failures += 1
    assert failures


def test_tiers_reach_below_delta_alpha_over_n():
    """Stopping there, the oracle would fail with prices worth at most 16, though the optimum is 100."""
    task, vertices, edges = instance([0], [1], [0.1], [1000, 1000], UNLIMITED)
    oracle, alpha, delta = fresh_oracle(task, vertices, edges), 10.0, 0.1
    assert edges.weight[0] < delta * alpha / vertices.size / 2
    ask(oracle, edges, alpha, delta)
    assert oracle.witness().amount.tolist() == [100]


def test_an_edge_heavier_than_alpha_is_in_the_first_tier():
    task, vertices, edges = instance([0], [1], [8.0], [2, 2], 1)
    oracle = fresh_oracle(task, vertices, edges)
    ask(oracle, edges, 1.0, 0.1)
    assert oracle.witness().amount.tolist() == [1 / 8]


def test_lighter_tiers_are_reduced_at_each_end_and_the_witness_uses_what_is_left():
    """Taking 2 in total from the light edges would leave 4 units beside the heavy one, with room for 2."""
    task, vertices, edges = instance([0, 0, 1], [2, 3, 2], [8, 2, 2], [3, 3, 3, 3], None, [2, 3, 3])
    oracle = fresh_oracle(task, vertices, edges)
    ask(oracle, edges, 10.0, 0.1)
    assert oracle.picked().count.tolist() == [2, 3, 3]
    assert oracle.witness().amount.tolist() == [1, 0.5, 0.5]  # alpha * (2, 1, 1) / 20


def test_repeats_of_a_pair_take_its_capacity_once():
    task, vertices, edges = instance([0] * 5, [1] * 5, [3, 4, 4, 1, 4], [9, 9], None, [7, 1, 2, 9, 1])
    oracle = fresh_oracle(task, vertices, edges)
    ask(oracle, edges, 1.0, 0.1)
    picked, count = oracle.picked()
    assert (picked.weight.tolist(), picked.tags.tolist()) == ([4], [[2]])
    assert 1 <= count[0] <= 2


def test_a_pass_does_not_depend_on_its_batches():
    rng = np.random.default_rng(0)
    u, v = rng.integers(90, size=(2, 6000))
    task, vertices, edges = instance(u, v + 90, rng.random(6000), [40] * 180, 1)
    answers = []
    for size in (7, 6000):
        oracle = fresh_oracle(task, vertices, edges)
        oracle.begin(100.0, 0.1)
        for start in range(0, 6000, size):
            batch = edges.take(slice(start, start + size))
            oracle.scan(batch, batch.weight)
        picked, bound = oracle.picked().edges, oracle.prove(np.inf)[1]
        assert distinct([picked], 180).size == picked.size > 2000
        answers.append([bound, *(column.tolist() for column in picked)])
    assert answers[0] == answers[1]


def problem(graph, capacity, edge_capacity):
    """A source, its options and its optimum. Of equally heavy records, the largest capacity counts."""
    options = METHOD | {"capacity_left": capacity, "capacity_right": 2 * capacity}
    column = np.random.default_rng(0).integers(1, 6, len(graph[0]))
    counted = {(u, v): c for _, c, u, v in sorted(zip(graph[2], column, *graph[:2], strict=True))}
    most = {"most": counted.get, "unlimited": lambda pair: None}.get(
        edge_capacity, lambda pair: edge_capacity
    )
    best = graphs.b_optimum(graph, lambda side, vertex: capacity * (1 + side), most)
    table = pyarrow.table([*graph, column], names=["u", "v", "weight", "most"])
    return table, options | {"edge_capacity": edge_capacity}, best


def check(result, graph, capacity, best):
    graphs.check(result, graph, True, best, lambda side, vertex: capacity * (1 + side), slack=1e-7)


@pytest.mark.parametrize("weights", ["uniform", "product", "wide"])
@pytest.mark.parametrize(
    ("capacity", "edge_capacity"), [(2, 1), (8, 2), (10**6, 1), (5, "most"), (10**6, "unlimited")]
)
def test_theorem_25(weights, capacity, edge_capacity, tmp_path):
    graph = graphs.random_graph(1, 60, 1000, weights)
    table, options, best = problem(graph, capacity, edge_capacity)
    result = matchstream.solve(table, **options, epsilon=0.25, out=tmp_path, max_passes=3000)
    assert result.certified
    check(result, graph, capacity, best)
    assert matchstream.verify(tmp_path, table).certified


@pytest.mark.parametrize("passes", [1, 2, 3, 5, 30])
@pytest.mark.parametrize("edge_capacity", [1, "most", "unlimited"])
@pytest.mark.parametrize("weights", ["uniform", "ties"])
def test_any_stop_verifies_though_every_pair_repeats(passes, edge_capacity, weights, tmp_path):
    graph = graphs.random_graph(passes, 8, 300, weights)
    table, options, best = problem(graph, 4, edge_capacity)
    result = matchstream.solve(table, **options, epsilon=0.01, out=tmp_path, max_passes=passes)
    check(result, graph, 4, best)
    assert matchstream.verify(tmp_path, table).weight == result.weight


@pytest.mark.parametrize("edge_capacity", [1, "most", "unlimited"])
def test_a_resumed_run_repeats_itself(edge_capacity, tmp_path):
    table, options, _ = problem(graphs.random_graph(1, 30, 400, "product"), 3, edge_capacity)
    options |= {"epsilon": 0.02}
    whole = matchstream.solve(table, **options, max_passes=40, out=tmp_path / "whole")
    for passes in (1, 2, 3, 11, 24, 40):
        resumed = matchstream.solve(
            table, **options, max_passes=passes, state=tmp_path / "state", out=tmp_path / "resumed"
        )
    assert (resumed.summary["resumed_from_pass"], resumed.upper_bound) == (24, whole.upper_bound)
    for path in (tmp_path / "whole").glob("[cm]*"):
        assert path.read_bytes() == (tmp_path / "resumed" / path.name).read_bytes()


def test_corollary_27():
    """With unlimited pairs, weights and witnesses take the same space for capacities of 10 and 10**6."""
    u, v, weight = graphs.random_graph(1, 60, 1000, "product")
    sizes = []
    for capacity in (10, 10**6):
        task, vertices, edges = instance(u, v + 60, weight, [capacity] * 120, UNLIMITED)
        method = CapacitatedDescending(task)
        while not method.done:
            graphs.advance(method, vertices, edges)
        assert method.certified
        assert method.passes > 2
        state = method.export()[1]
        weights = sum(state[name].nbytes for name in state if name.startswith("oracle"))
        assert 0 < weights < 10 * vertices.size
        assert method.peak_edges_held < 2 * vertices.size
        sizes.append((weights, method.retained.size))
    assert sizes[1] == sizes[0]
