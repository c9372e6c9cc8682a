"""Keywords: what they accept, and that each reaches the option that it names."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import matchstream
from consumers.decode.options import ReadOptions
from consumers.points.options import PointOptions
from matchstream import InputError
from matchstream._options import requests
from matchstream._options.declarations import declarations, with_keywords
from matchstream._options.table import (
    LoadKeywords,
    PairKeywords,
    ServeKeywords,
    SolveKeywords,
    VerifyKeywords,
)
from pipeline.problem import Problem
from pipeline.requests import LoadRequest, ServeRequest, SolveRequest, VerifyRequest
from tests.support.cli import run_cli
from tests.support.requests import solve_request


def options(**keywords):
    return requests.solve(keywords)


def fields_of(kind):
    """The names of a request's fields, with each part replaced by its own."""
    parts = (
        fields_of(field.type) if dataclasses.is_dataclass(field.type) else {field.name}
        for field in dataclasses.fields(kind)
    )
    return set().union(*parts)


def test_every_field_has_a_keyword_and_every_keyword_a_field():
    derived = {"capacity_column", "by_position", "one_set", "objective", "listed_minimums", "exact_records"}
    derived |= {"held", "redated", "general", "explainable"}
    derived |= {"costs", "signed", "arcs"}
    converted = {"capacity", "minimum", "minimize", "most_pairs"}
    of_pair = fields_of(PointOptions) | {"cost", "plot"}
    assert declarations(PairKeywords).keys() - declarations(SolveKeywords).keys() == of_pair
    derived |= {"points", "cost", "plot"}
    assert fields_of(SolveRequest) - derived == declarations(SolveKeywords).keys() - converted


@pytest.mark.parametrize(
    ("table", "kind", "converted"),
    [
        (VerifyKeywords, VerifyRequest, set()),
        (LoadKeywords, LoadRequest, {"edge_capacity"}),
        (ServeKeywords, ServeRequest, {"capacity", "minimize", "token_file"}),
    ],
)
def test_each_commands_keywords_reach_its_request(table, kind, converted):
    assert declarations(table).keys() - fields_of(kind) == converted


def test_none_stands_for_the_default():
    assert options(**dict.fromkeys(declarations(SolveKeywords))) == solve_request(exact_records=100_000)


def test_values_become_plain_python():
    found = options(
        max_edges=np.int64(5), epsilon=np.float32(0.5), columns=["a", np.int8(2)], out=Path("out")
    )
    assert found == solve_request(
        read=ReadOptions(("a", "2")), max_edges=5, epsilon=0.5, out=Path.cwd() / "out"
    )
    assert (type(found.target.max_edges), type(found.target.epsilon)) == (int, float)


def test_the_clients_paths_are_made_absolute():
    client = dict.fromkeys(("tls_ca", "tls_cert", "tls_key", "sasl_password_file"), "file")
    found = options(**client, sasl_mechanism="PLAIN", sasl_username="a").client
    assert {getattr(found, name) for name in client} == {Path.cwd() / "file"}


def test_start_and_end_are_the_flags_from_and_to():
    declared = declarations(SolveKeywords)
    assert [(declared[name].flag, declared[name].variable) for name in ("start", "end")] == [
        ("--from", "MATCHSTREAM_FROM"),
        ("--to", "MATCHSTREAM_TO"),
    ]


def test_a_sides_capacity_overrides_the_common_one():
    assert options(capacity=3, capacity_right=0).problem == Problem(capacity_left=3, capacity_right=0)


@pytest.mark.parametrize(
    ("given", "capacity", "column"),
    [
        (4, 4, None),
        ("4", 4, None),
        ("unlimited", "unlimited", None),
        ("seats", "column", "seats"),
        ("column", "column", "column"),
        ("column:4", "column", "4"),
        ("column:unlimited", "column", "unlimited"),
    ],
)
def test_edge_capacity(given, capacity, column):
    found = options(edge_capacity=given)
    assert (found.problem.edge_capacity, found.read.capacity_column) == (capacity, column)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"epsilom": 0.1}, "unknown option 'epsilom': did you mean 'epsilon'"),
        ({"epsilon": "0.1"}, "epsilon= must be a number, not '0.1'"),
        ({"epsilon": float("nan")}, "epsilon= must be"),
        ({"bipartite": "no"}, "bipartite= must be True or False"),
        ({"max_edges": True}, "max_edges= must be a whole number"),
        ({"capacity": 1.5}, "capacity= must be a whole number"),
        ({"capacity": -1}, "capacity= must be from 0"),
        ({"capacity_left": 2**63}, "capacity_left= must be from 0"),
        ({"edge_capacity": "1.5"}, "edge_capacity= must be a whole number"),
        ({"edge_capacity": 0}, "edge_capacity= must be from 1"),
        ({"columns": "u"}, "columns= must be U,V or U,V,W"),
        ({"columns": "u,,w"}, "columns= must be U,V or U,V,W"),
        ({"columns": ["u", 2.5]}, "columns= must be a string or a list"),
        ({"out": 3}, "out= must be a string or a path"),
        ({"out": ""}, "out= is empty"),
        ({"on_bad": "ignore"}, "on_bad= must be one of fail, skip"),
    ],
)
def test_wrong_options_are_refused_before_the_source_is_read(keywords, message):
    with pytest.raises(InputError, match=message):
        matchstream.solve("missing.csv", **keywords)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([], "no source was given"),
        ("", "a source is empty"),
        ("ftp://user:secret@127.0.0.1/edges.csv", "^ftp:// URLs are not supported"),
        (["edges.csv", "kafka://127.0.0.1:1/edges"], "mix Kafka topics with the path edges.csv"),
        (["edges.csv", np.zeros((1, 3))], "mix paths or URLs with data in memory"),
    ],
)
def test_wrong_sources(source, message):
    with pytest.raises(InputError, match=message) as raised:
        matchstream.solve(source)
    assert "secret" not in str(raised.value)


def test_an_error_names_the_keyword_to_python_and_the_flag_to_the_command_line():
    with pytest.raises(InputError, match=r"^max_edges= must be at least 1, not 0$"):
        matchstream.solve("missing.csv", max_edges=0)
    assert "error: --max-edges must be at least 1, not 0\n" in run_cli("solve", "x", "--max-edges", 0).stderr


def test_an_error_from_deep_within_names_the_keyword_and_leaves_the_users_text(tmp_path):
    (log := tmp_path / "--out").write_text("a,b,1\nc,d,use --max-edges 5\n")
    with pytest.raises(InputError) as raised:
        matchstream.solve(log)
    assert str(raised.value).startswith(f"{log} line 2: the weight 'use --max-edges 5' is not")
    assert str(raised.value).endswith("with on_bad='skip'")


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("leave out --from and --to.", "leave out start= and end=."),
        (
            "the log's rows: pass --no-header, or --header",
            "the log's rows: pass header=False, or header=True",
        ),
        ("pass --columns U,V,weight or --unweighted", "pass columns='U,V,weight' or unweighted=True"),
        ("add --method mwu (--bipartite too)", "add method='mwu' (bipartite=True too)"),
        ("pass --input-format matrix", "pass input_format='matrix'"),
        ("--unknown stays", "--unknown stays"),
    ],
)
def test_flags_as_keywords(flags, keywords):
    assert with_keywords(flags, SolveKeywords) == keywords
