"""Zeros, negative values and forbidden pairs from every kind of source, against SciPy."""

import json
import math
import re
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from scipy.optimize import linear_sum_assignment

import matchstream
from tests.support.workbooks import workbook

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

INF = math.inf
COSTS = np.array([[INF, 0, 4, 7, INF], [-3, 2, INF, 5, INF], [6, 1, 0, 2.5, INF], [INF] * 5])
LEAST = COSTS[:3, :4][linear_sum_assignment(COSTS[:3, :4])].sum()
MATRIX = {"input_format": "matrix"}
RELEASE = Path(__file__).parents[2] / "fixtures" / "skipped-infinity-v1"


def sources(values, folder):
    """By name: a source with every cell of the matrix, and its options."""
    edges = [(f"r{u}", f"c{v}", float(value)) for (u, v), value in np.ndenumerate(values)]
    frame, finite = pd.DataFrame(edges, columns=["u", "v", "weight"]), np.isfinite(values)
    holes = pd.DataFrame(np.where(finite, values, np.nan)).rename(index="r{}".format, columns="c{}".format)
    sparse = scipy.sparse.coo_array((values[finite], np.nonzero(finite)), values.shape)
    numbered = np.array([(*at, value) for at, value in np.ndenumerate(values)])
    writers = {
        "list.csv": lambda path: frame.to_csv(path, index=False),
        "bare.csv": lambda path: frame.to_csv(path, index=False, header=False),
        "list.parquet": frame.to_parquet,
        "list.jsonl": lambda path: path.write_text("\n".join(map(json.dumps, frame.to_dict("records")))),
        "list.npy": lambda path: np.save(path, numbered),
        "dense.mtx": lambda path: scipy.io.mmwrite(path, values),
        "sparse.mtx": lambda path: scipy.io.mmwrite(path, sparse),
        "matrix.csv": lambda path: np.savetxt(path, values, delimiter=","),
        "matrix-holes.csv": holes.to_csv,
        "matrix-na.csv": lambda path: holes.to_csv(path, na_rep="NA"),
        "matrix.npy": lambda path: np.save(path, values),
        "matrix.parquet": holes.to_parquet,
        "matrix.xlsx": lambda path: path.write_bytes(
            workbook(costs=[["id", *holes], *holes.astype(object).where(finite, None).itertuples()])
        ),
    }
    for name, write in writers.items():
        write(folder / name)
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(edges)
    return {name: (folder / name, MATRIX if name.startswith("matrix") else {}) for name in writers} | {
        "tuples": (edges, {}),
        "frame": (frame, {}),
        "networkx": (graph, {}),
        "neighbours": (nx.to_dict_of_dicts(graph), {}),
        "pairs": ({(u, v): value for u, v, value in edges}, {}),
        "sparse": (sparse.tocsr(), {}),
        "array": (values, MATRIX),
        "rows": (np.where(finite, values, None).tolist(), MATRIX),
        "holes": (holes, MATRIX),
    }


@pytest.mark.parametrize(("sign", "objective"), [(1, "minimize"), (-1, "most_pairs")])
def test_every_source_gives_zeros_and_the_vertices_without_a_pair(tmp_path, sign, objective):
    for name, (source, options) in sources(sign * COSTS, tmp_path).items():
        result = matchstream.solve(
            source, bipartite=True, out=tmp_path / "out", **options, **{objective: True}
        )
        assert (name, result.weight, result.pairs, result.vertices) == (name, sign * LEAST, 3, 9)
        assert len((tmp_path / "out/unmatched.csv").read_text().splitlines()) == 1 + 3
        assert matchstream.verify(tmp_path / "out", source).weight == result.weight


@pytest.mark.parametrize(("value", "minimize"), [(INF, False), (-INF, True), (-1e306, True), (1e306, True)])
def test_the_other_infinity_and_huge_costs_are_bad_records(tmp_path, value, minimize):
    values = np.array([[1, 2, 3, 4], [3, 5, value, 1], [1, 9, 4, 2]])
    for name, (source, options) in sources(values, tmp_path).items():
        if math.isfinite(value) or not re.search(r"holes|na\.|sparse|rows|matrix.parquet|xlsx", name):
            with pytest.raises(matchstream.InputError, match=r"not a finite number|the limit of"):
                matchstream.solve(source, bipartite=True, minimize=minimize, **options)


def test_text_in_a_matrix_of_costs_and_nan_in_a_list_forbid_nothing(tmp_path):
    rows = [[1, 2, 3], [4, "5x", 6], [7, 8, 9]]
    pd.DataFrame(rows, list("abc"), list("xyz")).to_csv(tmp_path / "m.csv")
    for source, options in [
        (rows, MATRIX),
        (tmp_path / "m.csv", MATRIX),
        ([(1, 2, 3), (1, 3, math.nan)], {}),
    ]:
        with pytest.raises(matchstream.InputError, match="not a finite number"):
            matchstream.solve(source, minimize=True, **options)


def test_a_column_of_infinities_is_the_cost(tmp_path):
    (tmp_path / "log.csv").write_text("a,x,inf\nb,y,Inf\nc,z,Infinity\n")
    assert matchstream.solve(tmp_path / "log.csv", minimize=True).pairs == 0
    assert matchstream.solve([("a", "x", INF), ("b", "y", INF)], minimize=True).pairs == 0


def test_listed_minimums_make_an_empty_row_a_vertex(tmp_path):
    (tmp_path / "least.csv").write_text("id,side,minimum\n0,left,1\n")
    values, options = np.array([[0.0, np.nan], [np.nan, np.nan]]), MATRIX | {"out": tmp_path / "out"}
    assert matchstream.solve(values, **options).vertices == 2
    result = matchstream.solve(values, capacities=tmp_path / "least.csv", **options)
    assert (result.pairs, result.vertices, matchstream.verify(tmp_path / "out", values).pairs) == (1, 4, 1)


def test_unweighted_zeros_and_totals_are_no_edges(tmp_path):
    values = np.array([[1.0, 1], [0, 0]])
    scipy.io.mmwrite(tmp_path / "m.mtx", values)
    for source, options in [(values, MATRIX), (tmp_path / "m.mtx", {})]:
        result = matchstream.solve(source, unweighted=True, most_pairs=True, **options)
        assert (result.pairs, result.vertices) == (1, 4)
    (tmp_path / "m.csv").write_text(",x,y\na,1,2\nb,3,5\nTotal,4,7\n")
    assert matchstream.solve(tmp_path / "m.csv", minimize=True, **MATRIX).vertices == 4


@pytest.mark.parametrize(("repeats", "pairs"), [("max", 2), ("latest", 1), ("sum", 0)])
def test_a_forbidden_record_among_repeats(repeats, pairs):
    log = [(1, 2, 5), (1, 2, INF), (3, 4, INF), (3, 4, 5)]
    assert matchstream.solve(log, minimize=True, repeats=repeats).pairs == pairs


@pytest.mark.parametrize("cost", [1e305, -1e305])
def test_sums_that_overflow_are_an_error(cost):
    with pytest.raises(matchstream.InputError, match="scale"):
        matchstream.solve([(1, 2, cost)] * 2000, minimize=True, repeats="sum")
    with pytest.raises(matchstream.InputError, match="scale"):
        matchstream.solve([(at, at, cost) for at in range(2000)], minimize=True, bipartite=True)
    with pytest.raises(matchstream.InputError, match="overflow"):
        matchstream.solve([(1, 2, cost), (2, 3, 1)], minimize=True)
    assert matchstream.solve([(1, 2, cost / 1e7), (2, 3, 1), (3, 4, 0)], minimize=True).cost == cost / 1e7


def test_a_huge_cost_is_harmless_where_its_pair_may_stay_unmatched():
    assert matchstream.solve([(1, 2, 1e305), (3, 4, 1)], minimize=True, unmatched_cost=5).cost == 11


def test_the_first_release_skipped_minus_infinity(tmp_path):
    """Its result and its snapshot after one pass, of this log and with these options."""
    u, v = np.divmod(np.arange(1600), 40)
    log = (u, v, np.where((u + v) % 97 == 5, -INF, (u * 7 + v * v) % 31 + u * v % 17 + 1.0))
    options = {"bipartite": True, "on_bad": "skip", "max_edges": 400, "epsilon": 0.001}
    released = matchstream.verify(RELEASE / "result", log)
    shutil.copytree(RELEASE / "state", tmp_path / "state")
    result = matchstream.solve(log, state=tmp_path / "state", out=tmp_path / "out", **options)
    assert (result.summary["resumed_from_pass"], result.skipped, result.certified) == (1, 6, True)
    assert matchstream.verify(tmp_path / "out", log).weight == released.weight
    assert matchstream.solve(log, **options).skipped == 0
