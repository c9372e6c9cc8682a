"""What a Result offers beyond its fields."""

import copy
import dataclasses
import pickle
import pickletools
import re
import sys
from html.parser import HTMLParser

import numpy as np
import pytest

import matchstream
from matchstream import InputError
from tests.support.cli import ROOT, run_cli

OFFERS = [("ann", "x", 5), ("ann", "y", 4), ("bob", "x", 4), ("cho", "x", 1)]
POINTS = ROOT / "examples" / "couriers.csv", ROOT / "examples" / "parcels.csv"


@pytest.fixture(scope="module")
def result():
    return matchstream.solve(OFFERS, bipartite=True)


def test_to_pandas(result):
    assert result.to_pandas().to_dict("list") == {
        "u": ["ann", "bob"],
        "v": ["y", "x"],
        "weight": [4, 4],
        "count": [1, 1],
    }


def test_to_pandas_says_what_to_install(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_pandas()


def test_to_dict_keeps_apart_the_sides_that_share_ids():
    result = matchstream.solve([(1, 2, 5), (2, 3, 5), (3, 1, 5)], bipartite=True)
    assert result.to_dict() == {1: [2], 2: [3], 3: [1]}
    assert result.to_dict(side="right") == {2: [1], 3: [2], 1: [3]}
    with pytest.raises(InputError, match="side= must be 'left' or 'right', not 'u'"):
        result.to_dict(side="u")


def test_to_dict_of_a_general_graph_has_both_ends():
    result = matchstream.solve([("a", "b", 5), ("b", "c", 1), ("d", "e", 2)])
    assert (
        result.to_dict() == result.to_dict(side="right") == {"a": ["b"], "b": ["a"], "d": ["e"], "e": ["d"]}
    )


def test_to_dict_lists_each_partner_once():
    capacities = {"left": {"a": 5}, "right": {"x": 3, "y": 2}}
    edges = [("a", "x", 2), ("a", "y", 1)]
    result = matchstream.solve(edges, bipartite=True, capacities=capacities, edge_capacity="unlimited")
    assert (result.weight, result.to_dict()) == (8, {"a": ["x", "y"]})


def test_to_dict_gives_ids_as_they_went_in():
    result = matchstream.solve([(7, "8", 1), ("ann", 9, 1), ("007", "x", 1), ("5", -1, 1)], bipartite=True)
    assert result.to_dict() == {7: ["8"], "ann": [9], "007": ["x"], "5": [-1]}


def test_a_result_without_pairs():
    result = matchstream.solve([("a", "x", -1)], bipartite=True)
    assert (result.to_dict(), len(result.to_pandas())) == ({}, 0)
    assert "Not matched." in result.explain("a")
    assert "<table" not in result._repr_html_()


@pytest.mark.parametrize(
    ("edges", "options"),
    [
        (OFFERS, {"bipartite": True}),
        (OFFERS, {"bipartite": True, "minimize": True}),
        (OFFERS, {"bipartite": True, "capacity": 2, "edge_capacity": "unlimited"}),
        (OFFERS, {"bipartite": True, "require": [("cho", "x")]}),
        (OFFERS, {"bipartite": True, "method": "mwu", "epsilon": 0.2}),
        ([(1, 1, 5), (1, 2, 4), (3, 1, 4)], {"bipartite": True}),
        ([("p", "q", 5), ("q", "r", 5), ("r", "p", 5)], {}),
    ],
)
def test_explain_needs_no_folder_and_has_the_commands_words(edges, options, tmp_path):
    stored, result = matchstream.solve(edges, **options, out=tmp_path), matchstream.solve(edges, **options)
    for vertex in {end for edge in edges for end in edge[:2]}:
        printed = run_cli("explain", tmp_path, vertex).stdout
        assert printed == result.explain(vertex) + "\n" == stored.explain(vertex) + "\n"


def test_explain_refuses_an_unknown_id(result):
    with pytest.raises(InputError, match="no vertex of the result has the id 'dev'"):
        result.explain("dev")


@pytest.mark.parametrize("bipartite", [True, False])
def test_a_dense_result_keeps_few_edges_and_still_the_best_alternatives(bipartite):
    size = 300 if bipartite else 401
    weights = np.random.default_rng(5).integers(1, 10**6, (size, size)).astype(float)
    u, v = np.indices(weights.shape).reshape(2, -1) if bipartite else np.triu_indices(size, 1)
    edges, options = (u, v + size * bipartite, weights[u, v]), {"bipartite": bipartite}
    result = matchstream.solve(edges, **options)
    assert len(pickle.dumps(result)) < 250 * result.vertices < 16 * len(u)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipeline.results.kept._FEW_EDGES", len(u))
        whole = matchstream.solve(edges, **options)
    assert len(pickle.dumps(whole)) > 16 * len(u)
    for vertex in range(0, result.vertices, 13):
        shown, wanted = (
            re.findall(r"short by [^;]+|as good", each.explain(vertex)) for each in (result, whole)
        )
        assert shown == wanted and len(shown) == 10


def test_a_result_of_pair_has_them_too(tmp_path):
    result = matchstream.pair(*POINTS, metric="haversine")
    matchstream.pair(*POINTS, metric="haversine", out=tmp_path)
    assert result.to_dict() == {row.u: [row.v] for row in result.to_pandas().itertuples()}
    assert len(result.to_dict()) == 4
    assert result.explain("ann") + "\n" == run_cli("explain", tmp_path, "ann").stdout
    assert "distance" in result.explain("ann")
    assert re.fullmatch(r"<Result: 4 pairs, cost 9\.957\d+, proven optimal.*>", repr(result))


def test_one_table_of_many_points_is_explained():
    result = matchstream.pair(np.random.default_rng(1).random((1000, 2)))
    [partner] = result.to_dict()[0]
    assert result.to_dict()[partner] == [0]
    assert re.search(rf"Matched with:\n  {partner}: distance .*\nBest alternatives:", result.explain(0))


def test_the_repr_is_one_line_that_claims_only_what_is_proved(result):
    assert repr(result) == "<Result: 2 pairs, weight 8, bound 8, proven optimal>"
    early = dataclasses.replace(
        result, optimal=False, certified=False, upper_bound=9.00000000001, ratio=8 / 9
    )
    assert repr(early) == "<Result: 2 pairs, weight 8, bound 9.000000001, proven 88.88%, not certified>"


def test_an_estimate_has_nothing_to_explain():
    result = matchstream.solve(OFFERS, bipartite=True, method="mwu", epsilon=0.2, estimate=True)
    assert repr(result).startswith("<Result: an estimate, the best weight is from ")
    assert result.to_dict() == {}
    with pytest.raises(InputError, match="an estimate has no pairs"):
        result.explain("ann")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, text):
        self.texts.append(text)


def test_html_shows_the_first_pairs_with_ids_as_text():
    edges = [("<script>alert(1)</script>", "&amp;\x1b", 2), *((f"u{n:02}", f"v{n:02}", 1) for n in range(11))]
    page = Page(matchstream.solve(edges, bipartite=True)._repr_html_())
    assert page.tags == {"div", "p", "table", "thead", "tbody", "tr", "th", "td"}
    assert page.texts[1:7] == ["u", "v", "weight", "<script>alert(1)</script>", r"&amp;\x1b", "2"]
    assert page.texts[-4:] == ["u08", "v08", "1", "and 2 more pairs"]


def test_a_copy_explains_too_and_a_pickle_names_no_private_class_but_its_own(result):
    for twin in (pickle.loads(pickle.dumps(result)), copy.copy(result), copy.deepcopy(result)):
        assert (twin.explain("cho"), twin.to_dict()) == (result.explain("cho"), result.to_dict())
    named = [text for code, text, _ in pickletools.genops(pickle.dumps(result, 2)) if code.name == "GLOBAL"]
    ours = [name for name in named if name.startswith(("matchstream", "pipeline", "consumers", "state"))]
    assert ours == ["matchstream._results Result"]


def test_a_result_built_from_the_first_releases_fields_still_works(result):
    names = "weight upper_bound ratio certified stopped estimate pairs passes vertices edges skipped seconds"
    built = matchstream.Result(
        **{name: getattr(result, name) for name in f"{names} matching summary".split()}
    )
    built = pickle.loads(pickle.dumps(built))
    assert built.to_dict() == {"ann": ["y"], "bob": ["x"]}
    assert repr(built).startswith("<Result: 2 pairs, weight 8, ")
    with pytest.raises(InputError, match="holds no prices"):
        built.explain("ann")
