"""The keywords of `pair`: the request that they make, and what is refused before a table is read."""

import json

import pandas as pd
import pytest

import matchstream
from consumers.points.options import PointOptions
from matchstream._options import requests
from matchstream.cli._progress import progress
from pipeline.monitoring.status import Status
from pipeline.problem import EXACT_RECORDS, Problem
from tests.support.cli import run_cli


def test_by_default_it_is_the_least_cost_and_a_small_case_is_exact():
    request = requests.pair({}, two_tables=False)
    assert request.problem == Problem(objective="min-cost", points=PointOptions())
    assert request.exact_records == EXACT_RECORDS
    assert requests.pair({"minimize": True}, two_tables=False) == request
    assert requests.pair({"epsilon": 0.01}, two_tables=False).exact_records == 0


def test_two_tables_or_a_split_make_two_sides():
    assert requests.pair({}, two_tables=True).problem.bipartite
    assert requests.pair({"split": "treated"}, two_tables=False).problem.bipartite


@pytest.mark.parametrize("features", ["a, 2", ["a", 2], ("a", "2"), pd.Index(["a", "2"])])
def test_columns_are_names_or_positions(features):
    request = requests.pair({"features": features, "id": 1, "group": "g", "metric": "cosine"}, True)
    assert request.problem.points == PointOptions(("a", "2"), "cosine", "1", None, "g")


def test_a_function_takes_the_place_of_the_metric():
    request = requests.pair({"cost": max}, two_tables=True)
    assert (request.cost, request.problem.points.metric) == (max, "function")
    assert requests.verify("result", {"cost": max}).cost is max


@pytest.mark.parametrize("times", [1, "unlimited"])
def test_a_required_pair_may_be_used_once_or_freely(times):
    assert requests.pair({"edge_capacity": times, "require": [(0, 0)]}, True).problem.edge_capacity == times


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cost": max, "metric": "euclidean"}, "^cost= takes the place of metric=: leave one out$"),
        ({"cost": "price"}, "cost= must be a function, not 'price'"),
        ({"metric": "function"}, "metric= must be one of euclidean, "),
        ({"features": []}, "features= must be one or more columns"),
        ({"features": "x,y,x"}, "features= names 'x' twice"),
        ({"id": ""}, "id= is empty"),
        ({"split": "treated"}, "leave out split= or the second table"),
        ({"minimize": False}, "leave out minimize=False"),
        ({"edge_capacity": "seats"}, "edge_capacity= must be a whole number or 'unlimited'"),
        ({"edge_capacity": 0}, "edge_capacity= must be from 1"),
        ({"edge_capacity": 2, "require": [(0, 0)]}, "leave out require=, or pass edge_capacity='unlimited'"),
        ({"exact": True, "epsilon": 0.1}, "leaves no gap"),
        ({"min_weight": 1}, "unknown option 'min_weight'"),
    ],
)
def test_wrong_options_are_refused_before_a_table_is_read(keywords, message):
    with pytest.raises(matchstream.InputError, match=message):
        matchstream.pair("missing.csv", "absent.csv", **keywords)


@pytest.mark.parametrize("words", [["replay"], ["solve", "missing.csv", "--range"]])
def test_a_result_of_pair_has_no_log_to_read_again(words, tmp_path):
    summary = {"problem": {"points": {}}, "read": {}, "range": [{"part": "a", "start": 0, "end": 2}]}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    outcome = run_cli(*words, tmp_path)
    assert outcome.status == 2
    assert "is a result of pair" in outcome.stderr


def test_a_pass_over_points_searches_pairs():
    with progress(points=True) as reporter:
        reporter.started(Status("scanning", pass_number=2, edges_read=1200))
        assert reporter.activity() == "pass 2: 100% searched, 1,200 pairs so far"
