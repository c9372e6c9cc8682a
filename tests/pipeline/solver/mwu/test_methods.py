"""The driver's three methods, from the front door, against exact optima."""

import logging
import re

import numpy as np
import pytest

import matchstream
from pipeline.passes import worker
from pipeline.solver import methods
from pipeline.solver.method import Task, Vertices
from pipeline.solver.mwu import search
from state.edges import Edges
from tests.support import graphs
from tests.support.cli import run_cli

each_method = pytest.mark.parametrize("method", ["mwu-basic", "mwu-descending", "mwu"])


def triangles(count):
    u = np.arange(3 * count)
    return u, u // 3 * 3 + (u + 1) % 3, np.ones(len(u))


def as_file(graph, folder):
    path = folder / "edges.csv"
    path.write_text("u,v,weight\n" + "".join(f"{u},{v},{w}\n" for u, v, w in zip(*graph, strict=True)))
    return path


@each_method
@pytest.mark.parametrize("weights", graphs.WEIGHTS)
def test_a_bipartite_graph_is_certified(method, weights, tmp_path):
    graph = graphs.random_graph(1, 60, 1000, weights)
    result = matchstream.solve(graph, bipartite=True, method=method, epsilon=0.25, out=tmp_path)
    assert result.certified
    graphs.check(result, graph, True, graphs.optimum(graph, True))
    assert matchstream.verify(tmp_path, graph).certified


@each_method
@pytest.mark.parametrize("passes", [1, 2, 5, None])
def test_a_repeated_pair_is_matched_by_its_heaviest_record(method, passes, tmp_path):
    graph = graphs.random_graph(4, 8, 400, "uniform")
    options = {"bipartite": True, "method": method, "epsilon": 0.1, "max_passes": passes}
    graphs.check(matchstream.solve(graph, **options, out=tmp_path), graph, True, graphs.optimum(graph, True))
    matchstream.verify(tmp_path, graph)


@each_method
def test_a_staircase_without_weights_is_certified(method):
    u, v = (ends[::-1].copy() for ends in np.triu_indices(20))
    order = np.argsort(u, kind="stable")  # each left vertex meets its worst partner first
    result = matchstream.solve((u[order], v[order]), bipartite=True, method=method, epsilon=0.25)
    assert result.passes > 1
    assert 15 <= result.weight <= 20 <= result.upper_bound


@each_method
@pytest.mark.parametrize("passes", [1, 2, 3, 9, 40])
def test_the_bound_holds_wherever_a_run_stops(method, passes, tmp_path):
    graph, bipartite = graphs.random_graph(passes, 20, 150, "product"), bool(passes % 2)
    options = {"method": method, "epsilon": 0.02, "max_passes": passes, "bipartite": bipartite}
    result = matchstream.solve(graph, **options, out=tmp_path)
    assert result.passes == passes
    graphs.check(result, graph, bipartite, graphs.optimum(graph, bipartite))
    assert matchstream.verify(tmp_path, graph).weight == result.weight


@each_method
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_a_general_graph_gets_two_thirds(method, seed):
    graph = graphs.nested_triangles(seed, 2) if seed % 2 else graphs.random_graph(seed, 15, 25)
    result = matchstream.solve(graph, method=method, epsilon=0.1)
    graphs.check(result, graph, False, graphs.optimum(graph, False))
    assert result.ratio >= 2 / 3 * 0.9
    assert result.certified or "2/3" in result.stopped


@each_method
def test_triangles_end_uncertified_with_the_reason(method, tmp_path):
    outcome = run_cli(
        "solve", as_file(triangles(4), tmp_path), "--method", method, "--epsilon", 0.1, "--json"
    )
    assert (outcome.status, outcome.json["weight"]) == (3, 4)
    assert 0.6 <= outcome.json["ratio"] <= 2 / 3
    assert "general graph" in outcome.json["stopped"]


@each_method
@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_extreme_weights_are_solved_alike(method, scale):
    u, v, weight = graphs.random_graph(2, 20, 150, "product")
    result = matchstream.solve((u, v, weight * scale), bipartite=True, method=method, epsilon=0.2)
    assert result.certified
    graphs.check(result, (u, v, weight * scale), True, graphs.optimum((u, v, weight), True) * scale)


@pytest.mark.parametrize("method", ["mwu-basic", "mwu-descending", "mwu", "mwu-kernel", "mwu-odd-sets"])
def test_weights_too_small_to_price_stop_at_once_with_a_true_bound(method):
    u, v, weight = graphs.random_graph(2, 6, 30, "product")
    weight, scale = np.ceil(9 * weight / weight.max()), 5e-324
    result = matchstream.solve((u, v, weight * scale), bipartite=True, method=method, max_passes=10)
    assert "scale up tiny weights" in result.stopped
    assert result.weight / scale <= graphs.optimum((u, v, weight), True) <= result.upper_bound / scale


@each_method
def test_no_usable_edge_and_too_much_weight(method):
    ends = np.arange(2000)
    assert matchstream.solve((ends, ends), method=method).upper_bound == 0
    with pytest.raises(matchstream.InputError, match="scale the weights down"):
        matchstream.solve((ends, ends, np.full(len(ends), 1e305)), bipartite=True, method=method)


@each_method
@pytest.mark.parametrize(("seed", "bipartite"), [(3, True), (1, False), (2, False)])
def test_an_estimate_brackets_the_optimum_and_stores_no_witness(method, seed, bipartite):
    graph = triangles(5) if seed == 2 else graphs.random_graph(seed, 20, 150)
    result = matchstream.solve(graph, bipartite=bipartite, method=method, epsilon=0.2, estimate=True)
    assert result.weight <= graphs.optimum(graph, bipartite) <= result.upper_bound
    assert result.ratio >= (0.8 if bipartite else 0.8 * 2 / 3)
    assert (result.estimate, result.pairs, result.matching.num_rows) == (True, 0, 0)


@pytest.mark.slow
def test_an_estimate_says_that_it_has_no_pairs(tmp_path):
    path = as_file(graphs.random_graph(1, 20, 150, "product"), tmp_path)
    outcome = run_cli("solve", path, "--bipartite", "--method", "mwu", "--epsilon", 0.2, "--estimate")
    assert outcome.status == 0
    assert "lower bound" in outcome.stdout
    assert "no pairs" in outcome.stdout
    assert "the matching" not in outcome.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimate": True}, "estimate=True is for the paper's methods"),
        ({"schedule": "paper"}, "schedule='paper' is for the paper's methods"),
        ({"method": "mwu", "schedule": "fast"}, "one of adaptive, paper"),
        ({"method": "mwu", "estimate": True, "out": "unwritten"}, "no matching to write"),
        ({"method": "mwu", "capacity": 2}, "no capacities.*default"),
        ({"method": "mwu-basic", "capacity": 2}, "no capacities.*default"),
        ({"method": "mwu-descending", "max_edges": 9}, "max_edges=.*default"),
    ],
)
def test_what_is_not_supported_is_refused(options, message):
    with pytest.raises(matchstream.InputError, match=message):
        matchstream.solve(triangles(1), bipartite=True, **options)


def test_the_worst_case_is_told_first_and_pass_lines_thin_out(caplog):
    with caplog.at_level(logging.INFO, "matchstream"):
        result = matchstream.solve(
            triangles(2), bipartite=True, method="mwu", schedule="paper", max_passes=250
        )
    lines = [line for line in caplog.messages if "pass" in line]
    assert re.match(r"at most [\d,]+ passes in the worst case", lines[0])
    numbers = [int(re.match(r"pass (\d+)", line)[1]) for line in lines[1:]]
    assert (result.passes, numbers) == (250, [*range(1, 31), *range(40, 101, 10), 200])


@pytest.mark.slow
def test_the_papers_schedule_runs_to_its_end():
    """A path of three edges whose middle one comes first. The method is driven bare, to spare the replays."""
    edges = Edges(np.int32([1, 0, 1]), np.int32([2, 2, 3]), np.array([5.0, 4, 4]), np.empty((3, 0), np.int64))
    method = methods.create("mwu", Task(bipartite=True, epsilon=0.9, paper_schedule=True))
    vertices = Vertices(np.uint8([0, 0, 1, 1]), np.arange(4, dtype=np.uint64), np.ones(4, np.int64))
    while not method.done:
        graphs.advance(method, vertices, edges)
    iterations = int(np.ceil(40 * np.log(4) / (0.9 / 30) ** 2))
    assert method.progress.iterations == iterations < method.passes < method.progress.last_pass
    assert (method.weight, method.stop_reason) == (8, None)
    assert 8 <= method.bound <= 8 * (1 + 0.9 / 6) * (1 + 0.9 / 3) * (1 + 4 * 0.9 / 30)


@pytest.mark.parametrize("epsilon", [1e-9, 5e-4])
def test_too_many_guesses_side_by_side_are_refused_before_any_pass(epsilon, caplog):
    graph = graphs.random_graph(1, 10, 40, "uniform")
    with caplog.at_level(logging.INFO), pytest.raises(matchstream.InputError, match="the limit is 10,000"):
        matchstream.solve(graph, bipartite=True, method="mwu-basic", schedule="paper", epsilon=epsilon)
    assert "pass 1" not in caplog.text


def test_guesses_are_refused_if_they_cannot_fit_in_memory(monkeypatch):
    ends = np.arange(100)
    graph = ends, ends, np.linspace(1, 2, len(ends))
    options = {"bipartite": True, "method": "mwu-basic", "schedule": "paper", "max_passes": 2}
    monkeypatch.setattr(worker, "machine_bytes", lambda: 500 * 200 * 40)
    with pytest.raises(matchstream.InputError, match=r"runs 539 guesses .* 200 vertices .* memory is 500"):
        matchstream.solve(graph, **options)
    monkeypatch.setattr(worker, "machine_bytes", lambda: 539 * 200 * 40)
    assert matchstream.solve(graph, **options).passes == 2


def test_an_adaptive_run_ends_before_a_stage_with_too_many_guesses(monkeypatch):
    monkeypatch.setattr(search, "MOST_GUESSES", 0)
    graph = graphs.random_graph(1, 60, 1000, "uniform")
    result = matchstream.solve(graph, bipartite=True, method="mwu-basic", epsilon=1e-9, max_passes=3000)
    assert "too many guesses" in result.stopped
    assert result.weight <= graphs.optimum(graph, True) <= result.upper_bound


@pytest.mark.parametrize("schedule", ["adaptive", "paper"])
@pytest.mark.parametrize(
    "options",
    [
        *({"method": name} for name in ("mwu", "mwu-descending", "mwu-kernel", "mwu-odd-sets")),
        {"method": "mwu-descending", "capacity": 2},
        {"method": "mwu-kernel", "capacity": 2, "edge_capacity": "unlimited"},
    ],
    ids=str,
)
def test_methods_with_one_guess_keep_to_a_limit_at_the_least_epsilon(options, schedule):
    graph = graphs.random_graph(1, 6, 30, "uniform")
    result = matchstream.solve(
        graph, bipartite=True, schedule=schedule, epsilon=1e-9, max_passes=30, **options
    )
    assert result.passes <= 30
    assert 0 < result.weight <= result.upper_bound < np.inf
