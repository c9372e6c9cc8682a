"""--mutual against a join in plain Python, and NetworkX."""

import json
import math
import random

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import matchstream
from pipeline.explain import explain
from pipeline.reading import mutual


def arcs_of(seed, count=70, size=10):
    rng = random.Random(seed)
    ids = [at if at % 2 or seed % 2 else f"n{at}" for at in range(size)]
    return [(rng.choice(ids), rng.choice(ids), float(rng.randint(-4, 9))) for _ in range(count)]


def joined(arcs, rule=max):
    best = {}
    for u, v, weight in arcs:
        best[u, v] = rule(best[u, v], weight) if (u, v) in best else weight
    graph = nx.Graph()
    for (u, v), weight in best.items():
        if u != v and (v, u) in best and math.isfinite(weight + best[v, u]):
            graph.add_edge(u, v, weight=weight + best[v, u])
    return graph


def total(graph, pairs):
    return sum(graph.edges[pair]["weight"] for pair in pairs)


def written(path, arcs, header="u,v,weight"):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [[header], *arcs]))
    return path


@pytest.fixture
def small_runs(monkeypatch):
    monkeypatch.setattr(mutual, "BUFFERED_ROWS", 8)
    monkeypatch.setattr(mutual, "BATCH_EDGES", 4)


@pytest.mark.usefixtures("small_runs")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("repeats", "rule"), [("max", max), ("latest", lambda _, new: new), ("sum", lambda old, new: old + new)]
)
def test_the_heaviest_matching_of_mutual_pairs(tmp_path, seed, repeats, rule):
    arcs = arcs_of(seed)
    arcs[40] = (*arcs[40][:2], -math.inf)
    files = [written(tmp_path / "a.csv", arcs[:30]), written(tmp_path / "b.csv", arcs[30:])]
    result = matchstream.solve(files, mutual=True, repeats=repeats, out=tmp_path / "out")
    graph = joined(arcs, rule)
    assert result.weight == total(graph, nx.max_weight_matching(graph)) > 0
    assert result.vertices == len({end for arc in arcs for end in arc[:2]})
    assert matchstream.verify(tmp_path / "out", files).weight == result.weight


@pytest.mark.usefixtures("small_runs")
@pytest.mark.parametrize("seed", range(6))
def test_the_cheapest_matching_within_a_limit(seed):
    arcs = arcs_of(seed)
    arcs[5] = (*arcs[5][:2], math.inf)
    graph = joined(arcs, min)
    banned = next(iter(graph.edges))
    graph.remove_edges_from([banned, *((u, v) for u, v, cost in graph.edges(data="weight") if cost > 8)])
    result = matchstream.solve(arcs, mutual=True, minimize=True, max_cost=8, forbid=[banned[::-1]])
    best = nx.min_weight_matching(graph)
    assert (result.pairs, result.cost, result.edges) == (len(best), total(graph, best), len(arcs))


def test_the_range_tallies_the_arcs_so_a_change_that_no_pair_shows_is_caught(tmp_path):
    arcs = [("a", "b", 1), ("b", "a", 2), ("c", "d", 5), ("c", "e", "x")]
    log, options = written(tmp_path / "log.csv", arcs), {"on_bad": "skip"}
    result = matchstream.solve(log, mutual=True, out=tmp_path / "out", **options)
    assert result.summary["range"] == matchstream.solve(log, **options).summary["range"]
    assert (result.weight, result.vertices, result.edges, result.skipped) == (3, 4, 3, 1)
    written(log, [*arcs[:2], ("c", "d", 6), arcs[3]])
    with pytest.raises(matchstream.VerificationError, match="values differ"):
        matchstream.verify(tmp_path / "out", log)


def test_a_resumed_run_and_one_with_ray_give_the_same_bytes(tmp_path):
    log = written(tmp_path / "log.csv", arcs_of(0, 6000, 80))
    options = {"mutual": True, "max_edges": 200, "epsilon": 0.001}
    whole = matchstream.solve(log, out=tmp_path / "whole", **options)
    assert not matchstream.solve(log, state=tmp_path / "state", max_passes=1, **options).certified
    resumed = matchstream.solve(log, state=tmp_path / "state", out=tmp_path / "resumed", **options)
    assert (resumed.summary["resumed_from_pass"], resumed.passes) == (1, whole.passes)
    matchstream.solve(log, ray="local", out=tmp_path / "ray", **options)
    for name in ("matching.csv", "certificate.msgpack"):
        assert len({(tmp_path / run / name).read_bytes() for run in ("whole", "resumed", "ray")}) == 1
    assert matchstream.verify(tmp_path / "ray", log, ray="local").weight == whole.weight


def test_removals_and_windows_apply_to_each_direction(tmp_path):
    arcs = [("a", "b", 1, 1, ""), ("b", "a", 2, 50, ""), ("c", "d", 10, 50, ""), ("d", "c", 20, 50, "")]

    def weight(*more, **options):
        log = written(tmp_path / "log.csv", [*arcs, *more], "u,v,weight,time,op")
        result = matchstream.solve(log, mutual=True, out=tmp_path / "out", **options)
        return matchstream.verify(tmp_path / "out", log).weight, result.weight

    assert weight(window="10s") == (30, 30)
    assert weight(("c", "", "", 51, "remove")) == (3, 3)
    assert weight(("d", "c", "", 51, "remove"), repeats="latest") == (3, 3)
    assert weight(("d", "c", "", 51, "remove"), ("d", "c", 7, 52, ""), repeats="sum") == (20, 20)


def test_decimals_add_exactly_and_huge_sums_are_refused():
    assert matchstream.solve([(1, 2, 0.1), (2, 1, 0.2)], mutual=True, minimize=True, max_cost=0.3).cost == 0.3
    with pytest.raises(matchstream.InputError, match="add up to more than"):
        matchstream.solve([(1, 2, -9e304), (2, 1, -9e304)], mutual=True, minimize=True)


def test_an_arc_without_a_reverse_names_its_ends():
    with pytest.raises(matchstream.InfeasibleError, match="'c'"):
        matchstream.solve([("a", "b", 1), ("b", "a", 1), ("c", "a", 9)], mutual=True, minimum=1)
    with pytest.warns(UserWarning, match="no pair has both directions"):
        assert matchstream.solve([("a", "b", 1), ("a", "a", 1)], mutual=True).pairs == 0


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("symmetric", [False, True])
def test_square_matrices(tmp_path, symmetric):
    matrix = np.random.default_rng(0).integers(1, 50, (6, 6)).astype(float)
    matrix = matrix + matrix.T * symmetric
    graph = joined([(u, v, weight) for (u, v), weight in np.ndenumerate(matrix)])
    np.savetxt(tmp_path / "m.csv", matrix, delimiter=",")
    scipy.io.mmwrite(tmp_path / "m.mtx", scipy.sparse.coo_array(matrix))
    assert ("symmetric" in (tmp_path / "m.mtx").read_text()) == symmetric
    dense = {"input_format": "matrix"}
    for source, options in [
        (matrix, dense),
        (tmp_path / "m.csv", dense),
        (scipy.sparse.csr_array(matrix), {}),
        (tmp_path / "m.mtx", {}),
    ]:
        result = matchstream.solve(source, mutual=True, bipartite=False, out=tmp_path / "out", **options)
        assert result.weight == total(graph, nx.max_weight_matching(graph))
        assert matchstream.verify(tmp_path / "out", source).weight == result.weight
    np.savetxt(tmp_path / "m.csv", matrix[:5], delimiter=",")
    with pytest.raises(matchstream.InputError, match="5 rows and 6 columns"):
        matchstream.solve(tmp_path / "m.csv", mutual=True, bipartite=False, **dense)


def test_sources_without_arcs_are_refused(tmp_path):
    (tmp_path / "konect").write_text("% sym positive\n1 2 3\n")
    (tmp_path / "dimacs").write_text("p edge 2 1\ne 1 2\n")
    for source in (nx.path_graph(3), tmp_path / "konect", tmp_path / "dimacs"):
        with pytest.raises(matchstream.InputError, match="undirected"):
            matchstream.solve(source, mutual=True)
    for source, options in [([(1, 2)], {"bipartite": True}), (np.eye(3), {"input_format": "matrix"})]:
        with pytest.raises(matchstream.InputError, match="one set of vertices"):
            matchstream.solve(source, mutual=True, **options)
    assert matchstream.solve(nx.DiGraph([(1, 2), (2, 1), (3, 4)]), mutual=True).weight == 2


def test_explain_shows_the_pair(tmp_path):
    log = written(tmp_path / "log.csv", [("a", "b", 3), ("b", "a", 4), ("c", "a", 9)])
    matchstream.solve(log, mutual=True, out=tmp_path / "out")
    (found,) = explain(tmp_path / "out", "b")
    assert [(partner.id, partner.weight) for partner in found.partners] == [("a", 7)]
    assert not {"arcs", "costs", "signed"} & set(
        json.loads((tmp_path / "out/summary.json").read_text())["read"]
    )


@pytest.mark.kafka
@pytest.mark.parametrize("encoding", ["packed", "json", "msgpack"])
def test_a_topic_gives_what_a_list_does(bootstrap, topic, encoding):
    arcs, url = [*arcs_of(2), ("lone", "other", -math.inf)], f"kafka://{bootstrap}/{topic}"
    matchstream.load(arcs, url, encoding=encoding, partitions=3)
    theirs, ours = (matchstream.solve(source, mutual=True) for source in (url, arcs))
    assert (theirs.matching, theirs.vertices, theirs.edges) == (ours.matching, ours.vertices, len(arcs))
