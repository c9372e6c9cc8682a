"""The NetworkX backend beside NetworkX itself."""

import random
import shutil
import subprocess
import sys
import warnings
from decimal import Decimal
from fractions import Fraction
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from networkx.algorithms.bipartite import hopcroft_karp_matching, minimum_weight_full_matching

from matchstream._networkx import FUNCTIONS, matchings
from pipeline.solver.optimum import graphs
from tests.support import their_tests
from tests.support.cli import ROOT, environment

WEIGHTS = {
    "ties": lambda rng: rng.randint(-2, 3),
    "whole": lambda rng: rng.randint(1, 1000),
    "large": lambda rng: 10**14 + rng.randint(0, 20),
    "spread": lambda rng: rng.choice([1, -1]) * rng.randint(0, 10 ** rng.randint(0, 13)),
    "floats": lambda rng: rng.uniform(-1, 3),
    "near ties": lambda rng: 1 + rng.randint(0, 20) * 2.0**-44,
    "tiny": lambda rng: rng.random() * 1e-200,
}
GENERAL = {
    "heaviest": nx.max_weight_matching,
    "largest": partial(nx.max_weight_matching, maxcardinality=True),
    "lightest": nx.min_weight_matching,
}
WEIGHTED = [*GENERAL.values(), minimum_weight_full_matching]
BIPARTITE = [hopcroft_karp_matching, minimum_weight_full_matching]


def weighted(graph, rng, kind):
    for _, _, attributes in graph.edges(data=True):
        attributes["weight"] = WEIGHTS[kind](rng)
    return graph


def total(graph, pairs):
    return sum(Fraction(graph[u][v]["weight"]) for u, v in pairs)


def in_integers(graph):
    """A copy on which NetworkX does not round."""
    weights = {(u, v): Fraction(weight) for u, v, weight in graph.edges(data="weight")}
    unit, copy = max((weight.denominator for weight in weights.values()), default=1), graph.copy()
    nx.set_edge_attributes(copy, {edge: int(weight * unit) for edge, weight in weights.items()}, "weight")
    return copy


def outcome(function, *arguments, **keywords):
    try:
        return function(*arguments, **keywords)
    except (nx.NetworkXException, ValueError, KeyError) as error:
        return type(error)


def test_networkxs_own_tests_pass_on_ours(tmp_path):
    folder = Path(nx.__file__).parent / "algorithms"
    files = [folder / "tests" / "test_matching.py", folder / "bipartite" / "tests" / "test_matching.py"]
    # They also call functions that we do not offer, such as `is_matching`, which must fall back.
    tests = their_tests.run(files, tmp_path, NETWORKX_TEST_BACKEND="matchstream", NETWORKX_FALLBACK_TO_NX="1")
    assert {name for name, test in tests.items() if test["outcomes"] != ["passed"] * 3} == set()
    assert {call for test in tests.values() for call in test["calls"]} == set(FUNCTIONS)
    topics = "TestMaxWeightMatching", "TestMinimumWeightFullMatching", "hopcroft_karp", "vertex_cover"
    ours = [name for name in tests if any(topic in name for topic in topics)]
    assert len(ours) >= 35
    assert [name for name in ours if not tests[name]["calls"]] == []


@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("goal", GENERAL)
def test_a_general_graph_gets_the_optimum(goal, kind):
    rng = random.Random(1)
    for _ in range(40):
        size = rng.randint(1, 40)
        graph = nx.gnm_random_graph(size, rng.randint(0, 4 * size), rng)
        graph.add_edge(0, 0)
        pairs = GENERAL[goal](weighted(graph, rng, kind), backend="matchstream")
        expected = GENERAL[goal](in_integers(graph))
        assert type(pairs) is set and nx.is_matching(graph, pairs)
        assert total(graph, pairs) == total(graph, expected)
        assert goal == "heaviest" or len(pairs) == len(expected)


@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("directed", [False, True])
def test_a_bipartite_graph_gets_the_optimum(directed, kind):
    rng = random.Random(2)
    for _ in range(40):
        top = range(rng.randint(1, 15))
        graph = nx.bipartite.random_graph(len(top), rng.randint(1, 15), rng.uniform(0.1, 0.6), rng, directed)
        weighted(graph, rng, kind)
        for function in BIPARTITE:
            found, expected = (
                outcome(function, graph, top, backend=by) for by in ("matchstream", "networkx")
            )
            if expected is ValueError:
                assert found is ValueError
                continue
            assert len(found) == len(expected) and all(found[found[node]] == node for node in found)
            ours, theirs = (
                total(graph, ((u, each[u]) for u in top if u in each)) for each in (found, expected)
            )
            assert function is hopcroft_karp_matching or ours == theirs


@pytest.mark.parametrize("function", BIPARTITE)
@pytest.mark.parametrize(
    ("graph", "top"),
    [
        (nx.Graph(), None),
        (nx.Graph(), []),
        (nx.empty_graph(1), None),
        (nx.empty_graph(1), [0]),
        (nx.empty_graph(2), [0]),
        (nx.cycle_graph(3), None),
        (nx.Graph([(0, 0)]), None),
        (nx.Graph([(0, 1), (2, 3)]), None),
        (nx.Graph([(0, 1), (1, 2), (2, 0), (3, 4)]), None),
        (nx.Graph([(0, 1)]), [0, "absent"]),
        (nx.Graph([(0, 1), (0, 2), (1, 3)]), [0, 1]),
        (nx.Graph([(0, 1), (1, 2)]), [0]),
        (nx.DiGraph([(0, 1), (2, 1), (2, 3)]), None),
        (nx.DiGraph([(0, 1)]), [1]),
        (nx.DiGraph({0: [], 1: [0]}), None),
        (nx.DiGraph({0: [], 1: [], 2: [0, 1], 3: [1]}), None),
        (nx.path_graph(8).subgraph(range(2, 6)), None),
    ],
)
def test_odd_sides_get_networkxs_answer_or_error(function, graph, top):
    assert outcome(function, graph, top, backend="matchstream") == outcome(function, graph, top)


def test_a_multigraph_has_a_largest_matching_but_no_lightest():
    graph = nx.MultiGraph([(0, 1), (0, 1)])
    assert hopcroft_karp_matching(graph, backend="matchstream") == {0: 1, 1: 0}
    with pytest.raises(NotImplementedError):
        minimum_weight_full_matching(graph, backend="matchstream")


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_a_view_hides_its_edges(kind):
    graph = kind([(0, 1), (0, 3), (2, 1), (2, 3)])
    shown = [edge for edge in graph.edges if set(edge[:2]) in ({0, 3}, {1, 2})]
    pairs = hopcroft_karp_matching(graph.edge_subgraph(shown), [0, 2], backend="matchstream")
    assert pairs == {0: 3, 3: 0, 2: 1, 1: 2}


def test_any_hashable_is_a_node_and_a_missing_weight_is_one():
    a, b, c, d = object(), ("x", 1), frozenset({2}), "1"
    graph = nx.Graph([(a, b), (b, c, {"km": np.float32(1.5)}), (c, d, {"km": True}), (d, d, {"km": np.inf})])
    assert nx.max_weight_matching(graph, weight="km", backend="matchstream") == {(a, b), (c, d)}
    graph[b][c]["km"] = np.int8(3)  # which does not clear NetworkX's cache
    with warnings.catch_warnings(action="error"):
        assert nx.max_weight_matching(graph, weight="km", backend="matchstream") == {(b, c)}


def test_a_call_that_overtakes_another_on_one_graph_does_not_warn(monkeypatch):
    graph, own, found = nx.path_graph(2), matchings.max_weight_matching, []

    def overtaken(*arguments, **keywords):
        found.append(nx.min_weight_matching(graph, backend="matchstream"))  # as another thread might
        return own(*arguments, **keywords)

    monkeypatch.setattr(matchings, "max_weight_matching", overtaken)
    with warnings.catch_warnings(action="error"):
        assert [nx.max_weight_matching(graph, backend="matchstream")] == found == [{(0, 1)}]


@pytest.mark.parametrize("weights", [(0, 0, 0), (0, -1, -1), (-1, -1, -1), (5, -1, 0), (1e20, 1.0, 1e-20)])
def test_edges_that_add_little_or_nothing(weights):
    graph = nx.Graph((at, at + 1, {"weight": weight}) for at, weight in enumerate(weights))
    expected = nx.max_weight_matching(in_integers(graph))
    assert nx.utils.edges_equal(nx.max_weight_matching(graph, backend="matchstream"), expected)


@pytest.mark.parametrize("function", WEIGHTED)
@pytest.mark.parametrize(
    "weight",
    [Fraction(1, 3), Decimal(1), 2**53 + 1, np.int64(-(2**63)), 10**400, np.inf, np.nan, 1e308, "1", None],
    ids=lambda weight: repr(weight)[:20],
)
def test_a_weight_that_is_no_exact_float_is_declined(function, weight):
    with pytest.raises(NotImplementedError) as caught:
        function(nx.Graph([(0, 1, {"weight": weight})]), backend="matchstream")
    assert "matchstream takes" in str(caught.value.__cause__)


@pytest.mark.parametrize("function", [*WEIGHTED, hopcroft_karp_matching])
def test_an_unproven_matching_is_declined(function, monkeypatch):
    monkeypatch.setattr(graphs, "proves", lambda claim: False)
    with pytest.raises(NotImplementedError):
        function(nx.path_graph(2), backend="matchstream")


@pytest.mark.parametrize("goal", GENERAL)
def test_whole_weights_at_the_limit_of_floats_are_exact_or_declined(goal):
    rng, answered = random.Random(3), 0
    for _ in range(60):
        graph, offset = nx.gnm_random_graph(12, 24, rng), 2 ** rng.randint(49, 53)
        nx.set_edge_attributes(graph, {edge: offset - rng.randint(0, 5) for edge in graph.edges}, "weight")
        try:
            pairs = GENERAL[goal](graph, backend="matchstream")
        except NotImplementedError:
            continue
        answered += 1
        assert total(graph, pairs) == total(graph, GENERAL[goal](graph))
    assert answered >= 10


def test_by_priority_networkx_answers_what_we_decline(monkeypatch):
    monkeypatch.setattr(nx.config.backend_priority, "algos", ["matchstream"])
    checked = []
    monkeypatch.setattr(graphs, "proves", lambda claim: checked.append(claim) or True)
    graph = nx.Graph([(0, 1, {"weight": 2**60})])
    assert len(nx.max_weight_matching(graph)) == 1
    assert minimum_weight_full_matching(graph, iter([0])) == {0: 1, 1: 0}
    assert nx.is_connected(graph) and not checked
    assert nx.max_weight_matching(nx.path_graph(2)) == {(0, 1)} and checked


@pytest.mark.parametrize("broken", [False, True])
def test_importing_networkx_loads_only_our_description(tmp_path, broken):
    if broken:
        shutil.copytree(ROOT / "matchstream", tmp_path / "matchstream")
        for name in ("consumers", "state", "pipeline", "numpy", "numba", "pyarrow"):
            (tmp_path / f"{name}.py").write_text("raise RuntimeError('broken')")
    script = """
import sys, networkx
assert "matchstream" in networkx.max_weight_matching.backends
assert "proven optimal" in networkx.bipartite.hopcroft_karp_matching.__doc__
watched = {"matchstream", "pipeline", "consumers", "state", "numpy", "numba", "pyarrow"}
print(*sorted(name for name in sys.modules if name.partition(".")[0] in watched))
"""
    command = [sys.executable, "-W", "error", "-c", script]
    done = subprocess.run(command, cwd=tmp_path, env=environment(tmp_path), capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("matchstream matchstream._networkx\n", "")
