"""Lists, iterators, graphs, dicts, indexes and streams as sources."""

import itertools
import random
import sqlite3
import tracemalloc
import warnings
from collections import namedtuple

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import matchstream
from consumers.arrays import records, streams
from consumers.arrays.log import ArrayLog
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from tests.support.logs import Rebatched
from tests.support.reading import read_log

EDGES = [("a", "x", 5.5), ("a", "y", 4.0), ("b", "x", 4.0), ("c", "z", 2.0), ("d", "z", 1.0)]
PAIRS = [(u, v) for u, v, _ in EDGES]
NAMES = ["source", "target", "weight"]
FRAME = pd.DataFrame(EDGES, columns=NAMES)
TABLE = pa.table(FRAME.to_dict("list"))
NEIGHBOURS = {u: {v: w for first, v, w in EDGES if first == u} for u, _ in PAIRS}
Offer = namedtuple("Offer", "price driver rider")


def read(source, bipartite=False, **options):
    return read_log(ArrayLog(source, ReadOptions(**options), bipartite=bipartite))


def graph(kind=nx.DiGraph, edges=EDGES, weight="weight"):
    made = kind()
    made.add_weighted_edges_from(edges, weight)
    return made


class Relation:
    """Has only the stream interface."""

    def __arrow_c_stream__(self, requested_schema=None):
        return TABLE.to_reader(1).__arrow_c_stream__(requested_schema)


@pytest.fixture
def short_runs(monkeypatch):
    monkeypatch.setattr(records, "_RUN_RECORDS", 2)
    monkeypatch.setattr(streams, "BATCH_EDGES", 2)


WEIGHTED = {
    "list": lambda: EDGES,
    "long tuple": lambda: tuple(EDGES),
    "set": lambda: set(EDGES),
    "lists": lambda: list(map(list, EDGES)),
    "generator": lambda: (edge for edge in EDGES),
    "zip": lambda: zip(*zip(*EDGES, strict=True), strict=True),
    "named tuples": lambda: [Offer(w, u, v) for u, v, w in EDGES],
    "itertuples": lambda: FRAME.itertuples(index=False),
    "rows of a frame": lambda: (row for _, row in FRAME.iterrows()),
    "dicts": lambda: iter(FRAME[NAMES[::-1]].to_dict("records")),
    "to_dict": FRAME.to_dict,
    "to_dict by index": lambda: FRAME.to_dict("index"),
    "pairs": lambda: {(u, v): w for u, v, w in EDGES},
    "items of pairs": lambda: {(u, v): w for u, v, w in EDGES}.items(),
    "neighbours": lambda: NEIGHBOURS,
    "items of neighbours": NEIGHBOURS.items,
    "weighted lists": lambda: {u: list(others.items()) for u, others in NEIGHBOURS.items()},
    "attributes": lambda: nx.to_dict_of_dicts(graph()),
    "keyed attributes": lambda: nx.to_dict_of_dicts(graph(nx.MultiDiGraph)),
    "graph": graph,
    "multigraph": lambda: graph(nx.MultiDiGraph),
    "edges": lambda: graph(nx.MultiDiGraph).edges,
    "edge data": lambda: graph().edges(data=True),
    "keyed edge data": lambda: graph(nx.MultiDiGraph).edges(data="weight", keys=True),
    "listed edge data": lambda: list(graph().edges(data=True)),
    "Series": lambda: pd.Series({(u, v): w for u, v, w in EDGES}),
    "grouped": lambda: FRAME.groupby(NAMES[:2])["weight"].sum(),
    "indexed": lambda: FRAME.assign(note="x").set_index(NAMES[:2]),
    "half indexed": lambda: FRAME.set_index("source"),
    "another index": lambda: pd.concat({"first": FRAME}),
    "Polars": lambda: pl.DataFrame(TABLE),
    "lazy": lambda: pl.DataFrame(TABLE).lazy().filter(pl.col("weight") > 0),
    "stream": Relation,
}


@pytest.mark.parametrize("form", WEIGHTED)
def test_every_form_gives_the_same_edges_without_a_warning(form, short_runs):
    found = read(WEIGHTED[form]())
    assert (sorted(found.edges), found.bad, found.traits.warnings) == (EDGES, [], ())
    assert found.traits.weighted and found.tally == read(TABLE).tally


@pytest.mark.parametrize(
    "source",
    [
        PAIRS,
        {u: set(others) for u, others in NEIGHBOURS.items()},
        nx.DiGraph(PAIRS),
        graph(nx.MultiDiGraph).edges(),
    ],
)
def test_forms_without_weights(source):
    found = read(source)
    assert (sorted(found.edges), found.traits.weighted) == ([(u, v, 1) for u, v in PAIRS], False)


@pytest.mark.parametrize("source", [iter([]), {}, nx.Graph(), pl.DataFrame(TABLE).lazy().head(0)])
def test_forms_without_edges(source):
    assert read(source).edges == []


@pytest.mark.parametrize("size", [1, 2, 3])
def test_an_odd_record_is_bad_wherever_a_read_is_cut(size, short_runs):
    found = read_log(
        Rebatched(iter([*EDGES[:3], ("a", "b"), None, (7, "q", 1), *EDGES[3:]]), ReadOptions(), size)
    )
    assert found.edges == [*EDGES[:3], (7, "q", 1), *EDGES[3:]]
    assert found.bad == [
        "the row at index 3: it has 2 values, not 3",
        "the row at index 4: it is a NoneType, and not a row of 3 values",
    ]


def test_a_weight_that_only_a_late_dict_has_is_not_dropped():
    found = read([*[{"u": 1, "v": 2}] * 1000, {"u": 1, "v": 3, "weight": 9}])
    assert ["it has the key 'weight'" in bad for bad in found.bad] == [True]


def test_an_iterator_is_not_kept_in_memory():
    def peak(edges):
        tracemalloc.start()
        try:
            rows = records.read_records(
                ((at % 97, at % 89, 0.5) for at in range(edges)), "", ReadOptions(), Never()
            )
            assert len(rows) == edges
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    class Never:
        is_set = bool

    assert peak(300_000) < 1.2 * peak(100_000)


def test_a_cursor_is_read_on_its_own_thread_and_verifies_when_run_again(tmp_path):
    database = sqlite3.connect(":memory:")
    database.execute("create table edges (a, b, c)")
    database.executemany("insert into edges values (?, ?, ?)", EDGES)
    assert matchstream.solve(database.execute("select * from edges"), out=tmp_path).weight == 10
    assert matchstream.verify(tmp_path, database.execute("select * from edges")).weight == 10
    database.close()


@pytest.mark.parametrize("failure", [ZeroDivisionError, KeyboardInterrupt])
def test_an_iterator_that_fails_gives_no_result(failure, tmp_path):
    def failing():
        yield from EDGES * 4000
        raise failure

    with pytest.raises(failure):
        matchstream.solve(failing(), out=tmp_path / "out")
    assert not (tmp_path / "out" / "summary.json").exists()


def test_a_refusal_does_not_wait_for_an_endless_iterator():
    with pytest.raises(InputError, match="first item is a int"):
        matchstream.solve(itertools.count())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph])
def test_a_graph_weighs_what_networkx_finds(seed, kind, tmp_path):
    chance, simple = random.Random(seed), nx.gnm_random_graph(12, 30, seed)
    for edge in list(simple.edges)[5:]:
        simple.edges[edge]["weight"] = chance.randint(1, 4)
    best = sum(simple.edges[edge].get("weight", 1) for edge in nx.max_weight_matching(simple))
    assert matchstream.solve(kind(simple), epsilon=1e-6, out=tmp_path).weight == best
    assert matchstream.verify(tmp_path, kind(simple)).weight == best


def test_another_attribute_is_the_weight_only_when_named():
    priced = graph(weight="cost")
    assert sorted(read(priced, columns=("u", "v", "cost")).edges) == EDGES
    assert ["'cost', pass --columns" in line for line in read(priced).traits.warnings] == [True]
    with pytest.raises(InputError, match="no edge has the attribute 'cots'"):
        read(priced, columns=("u", "v", "cots"))


@pytest.mark.parametrize("view", [lambda made: made, lambda made: made.edges(data="weight")])
def test_sides_come_from_the_nodes_and_never_from_an_undirected_edge(view):
    made = graph(nx.Graph, [(v, u, w) if u == "a" else (u, v, w) for u, v, w in EDGES])
    with pytest.raises(InputError, match="has no side"):
        read(view(made), bipartite=True)
    nx.set_node_attributes(made, {node: int(node in "xyz") for node in made}, "bipartite")
    assert sorted(read(view(made), bipartite=True).edges) == EDGES
    made.add_edge("a", "b")
    with pytest.raises(InputError, match="lies within one side"):
        read(view(made), bipartite=True)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (nx.grid_2d_graph(2, 2), r"the node \(0, 0\) is a tuple"),
        (nx.Graph([(1.0, 2)]), "the node 1.0 is a float"),
        (nx.Graph([(7, 1), ("7", 2)]), "the nodes 7 and '7' would be one vertex"),
        (pd.Series([1, 2]), "needs a MultiIndex"),
        (iter(["edges.csv"]), "pass paths in a list"),
        ([list(range(9))] * 3, "pass columns as a tuple"),
        ({0: [1, 2], 1: [0], 2: [0]}, "make the lists sets"),
        ({0: {1}, 1: 0}, "the neighbours of '1' are a int"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(InputError, match=message):
        read(source)


@pytest.mark.parametrize(
    ("source", "edges", "remedy"),
    [
        (((0, 1, 5), (2, 3, 4)), [(0, 2, 1), (1, 3, 1), (5, 4, 1)], "pass them in a list"),
        ({0: [1, 2], 1: [0, 2], 2: [0, 1]}, [(1, 0, 0), (2, 2, 1)], "make the lists sets"),
        ([np.array([0, 1]), np.array([2, 3])], [(0, 1, 1), (2, 3, 1)], "pass columns as a tuple"),
    ],
)
def test_what_can_be_read_in_two_ways_is_a_warning(source, edges, remedy):
    found = read(source)
    assert found.edges == edges
    assert remedy in found.traits.warnings[0] and "--columns" in found.traits.warnings[0]
    assert not read(source, columns=("1", "2")).traits.warnings


def test_an_index_without_usual_names_holds_the_ids_only_beside_few_columns():
    frame = pd.DataFrame({"p": ["a"], "q": ["x"], "s": [5], "c": [1], "d": [2]}).set_index(["p", "q"])
    assert read(frame[["s", "c"]]).edges == read(frame, columns=("p", "q", "s")).edges == [("a", "x", 5)]
    assert read(frame).edges == [(5, 1, 2)] and "MultiIndex is not read" in read(frame).traits.warnings[0]


def test_neighbours_listed_from_both_ends_have_no_sides():
    assert "from both ends" in read({"a": {"x"}, "x": {"a"}}, bipartite=True).traits.warnings[0]
    assert not read({0: {0, 1}, 1: {0, 1}}, bipartite=True).traits.warnings


@pytest.mark.parametrize("listen", [None, 0])
async def test_a_warning_points_at_the_callers_line(listen, caplog):
    source = ((0, 1), (2, 3))
    with pytest.warns(UserWarning, match="columns= confirms") as caught:
        result = matchstream.solve(source, listen=listen)
        await matchstream.solve_async(source, listen=listen)
    assert [(warning.filename, warning.category) for warning in caught] == [(__file__, UserWarning)] * 2
    assert caught[1].lineno == caught[0].lineno + 1
    assert any("--columns confirms" in line for line in result.summary["notes"])
    assert str(caught[0].message) in caplog.messages


def test_counts_are_not_python_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert matchstream.solve([*EDGES, ("a", "a", 1), ("a", "q", 0)]).weight == 10
