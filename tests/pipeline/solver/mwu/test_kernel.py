"""`mwu-kernel` from end to end. The lemmas on its subgraphs are in test_subgraph.py."""

import itertools

import numpy as np
import pytest

import matchstream
from pipeline.solver.method import Task, Vertices
from pipeline.solver.mwu.kernel import MOST_COPIES, Copies, KernelMethod
from state.edges import UNLIMITED, Edges
from tests.support.cli import run_cli
from tests.support.graphs import WEIGHTS, advance, b_optimum, check, optimum, random_graph

KERNEL = {"method": "mwu-kernel", "epsilon": 0.25, "bipartite": True}
COPIES = {"capacity_left": 3, "capacity_right": 2, "edge_capacity": "unlimited"}


def capacity_of(side, vertex):
    return 3 - side


def verified(graph, folder, **options):
    result = matchstream.solve(graph, out=folder, **KERNEL | options)
    assert matchstream.verify(folder, graph).ratio == result.ratio
    return result


def stars_and_staircase():
    """Stars with more leaves than Algorithm 7 has rounds, and a part where a greedy matching is poor."""
    u, v = np.triu_indices(12)
    leaves = np.arange(200)
    u, v = np.concatenate([u, 12 + leaves % 2]), np.concatenate([v, 12 + leaves])
    order = np.lexsort((-v, u))
    return u[order], v[order], np.ones(len(u))


@pytest.mark.parametrize("weights", WEIGHTS)
def test_theorem_22(weights, tmp_path):
    graph = random_graph(1, 60, 1000, weights)
    result = verified(graph, tmp_path / "out")
    check(result, graph, True, optimum(graph, True))
    assert result.certified


@pytest.mark.parametrize("graph", [random_graph(2, 60, 1000, "unit"), stars_and_staircase()])
@pytest.mark.parametrize("epsilon", [0.25, 0.1])
def test_theorem_19(graph, epsilon, tmp_path):
    result = verified(graph, tmp_path / "out", unweighted=True, epsilon=epsilon)
    check(result, graph, True, optimum(graph, True))
    assert result.certified


@pytest.mark.parametrize("weights", ["uniform", "product", "unit"])
def test_corollary_26(weights, tmp_path):
    graph = random_graph(3, 60, 1000, weights)
    result = verified(graph, tmp_path / "out", **COPIES, unweighted=weights == "unit")
    check(result, graph, True, b_optimum(graph, capacity_of, lambda pair: None), capacity_of)
    assert result.certified


def test_corollary_26_with_a_capacity_for_each_vertex(tmp_path):
    u, v, weight = random_graph(4, 12, 60, "uniform")
    graph, file = (u, v + 12, weight), tmp_path / "capacities.csv"
    file.write_text("".join(f"{vertex},{vertex % 5}\n" for vertex in range(24)))
    result = verified(graph, tmp_path / "out", capacities=file, edge_capacity="unlimited")
    own = lambda side, vertex: vertex % 5  # noqa: E731
    check(result, graph, True, b_optimum(graph, own, lambda pair: None), own)
    assert result.certified


@pytest.mark.slow
def test_a_general_graph_gets_two_thirds(tmp_path):
    graph = random_graph(5, 21, 60, "ties")
    result = verified(graph, tmp_path / "out", bipartite=False)
    check(result, graph, False, optimum(graph, False))
    assert result.ratio >= 2 / 3 * 0.75


@pytest.mark.parametrize("options", [{}, COPIES])
def test_an_estimate_brackets_the_optimum(options):
    graph = random_graph(6, 20, 200, "uniform")
    best = b_optimum(graph, capacity_of, lambda pair: None) if options else optimum(graph, True)
    result = matchstream.solve(graph, estimate=True, **KERNEL | options)
    assert 0.75 * result.upper_bound <= result.weight <= best <= result.upper_bound
    assert result.pairs == 0


@pytest.mark.parametrize(("weighted", "capacity"), [(False, 1), (True, 1), (False, 2)])
def test_every_pass_proves_the_whole_graph_and_not_just_the_subgraph(weighted, capacity):
    u, v, weight = stars_and_staircase()
    if weighted:  # too light for any level, and on vertices of its own
        u, v, weight = np.append(u, 14), np.append(v, 212), np.append(weight, 1e-9)
    edges = Edges(u.astype(np.int32), (v + 15).astype(np.int32), weight, np.empty((len(u), 0), np.int64))
    size = edges.v.max() + 1
    sides = (np.arange(size) >= 15).astype(np.uint8)
    vertices = Vertices(sides, np.arange(size, dtype=np.uint64), np.full(size, capacity))
    task = Task(True, 0.1, capacitated=capacity > 1, edge_capacity=UNLIMITED, weighted=weighted)
    method = KernelMethod(task)
    while not method.done:
        advance(method, vertices, edges, batch=37)
        prices = method.proof.prices
        assert np.all(prices[edges.u] + prices[edges.v] >= weight)
        assert capacity * prices.sum() <= method.bound
    assert method.certified
    scanned = next(Copies(vertices).expand(edges))
    assert 0 < np.count_nonzero(method.steps.shape(scanned)) < scanned.size


def test_copies_of_a_record_span_chunks():
    vertices = Vertices(np.array([0, 1, 1], np.uint8), np.zeros(3, np.uint64), np.array([300, 2, 400]))
    edges = Edges(
        np.zeros(2, np.int32), np.array([2, 1], np.int32), np.array([5.0, 7.0]), np.empty((2, 0), int)
    )
    parts = list(Copies(vertices).expand(edges))
    expected = [(a, b, 5.0) for a in range(300) for b in range(302, 702)]
    expected += [(a, b, 7.0) for a in range(300) for b in (300, 301)]
    assert len(parts) > 1
    assert list(zip(*(column.tolist() for column in Edges.join(parts)[:3]), strict=True)) == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"capacity": 2}, "edge_capacity='unlimited'"),
        ({"capacity": 2, "edge_capacity": 5}, "edge_capacity='unlimited'"),
        ({"capacity": 2**40, "edge_capacity": "unlimited"}, f"{MOST_COPIES:,}"),
    ],
)
def test_other_capacities_are_refused(options, cause):
    with pytest.raises(matchstream.InputError, match=f"{cause}.*default"):
        matchstream.solve(random_graph(0, 10, 30), **KERNEL | options)


@pytest.mark.parametrize(
    "problem", [[], ["--unweighted"], ["--capacity", 2, "--edge-capacity", "unlimited"]], ids=str
)
def test_resuming_in_the_rounds_and_the_iterations_gives_the_same_bytes(problem, tmp_path):
    source, out = tmp_path / "edges.csv", tmp_path / "out"
    rows = zip(*random_graph(11, 24, 50, "ties"), strict=True)
    source.write_text("".join(f"{u},{v},{weight}\n" for u, v, weight in rows))

    def solve(*more):
        options = "--method", "mwu-kernel", "--epsilon", 0.02, "--bipartite", "--json", "--out", out
        summary = run_cli("solve", source, *options, *problem, *more).json
        return summary, [(out / name).read_bytes() for name in ("matching.csv", "certificate.msgpack")]

    whole, expected = solve("--max-passes", 40)
    assert whole["passes"] > 12
    stops = [0, *range(1, 13), whole["passes"]]
    for resumed, stop in itertools.pairwise(stops):
        summary, stored = solve("--state", tmp_path / "state", "--max-passes", stop)
        assert summary["resumed_from_pass"] == resumed
        assert matchstream.verify(out, source).upper_bound == summary["upper_bound"]
    assert stored == expected
