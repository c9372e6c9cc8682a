"""Keywords: what they accept, and that each reaches the option that it names."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import matchstream
from consumers.kafka.options import ClientOptions
from consumers.options import ReadOptions
from matchstream import InputError
from matchstream._options.declarations import checked, declarations
from matchstream._options.requests import client_options, solve_options
from matchstream._options.table import SolveKeywords
from pipeline.jobs import Monitoring
from pipeline.options import Options, Problem
from pipeline.ray.options import ClusterOptions


def options(**keywords):
    return solve_options(checked(SolveKeywords, keywords))


def test_every_field_has_a_keyword_and_every_keyword_a_field():
    kinds = (Options, Problem, ReadOptions, ClientOptions, ClusterOptions, Monitoring)
    fields = {field.name for kind in kinds for field in dataclasses.fields(kind)}
    assert fields - {"problem", "read", "cluster", "capacity_column"} == declarations(
        SolveKeywords
    ).keys() - {"capacity"}


def test_none_stands_for_the_default():
    assert options(**dict.fromkeys(declarations(SolveKeywords))) == Options()


def test_values_become_plain_python():
    found = options(
        max_edges=np.int64(5), epsilon=np.float32(0.5), columns=["a", np.int8(2)], out=Path("out")
    )
    assert found == Options(read=ReadOptions(("a", "2")), max_edges=5, epsilon=0.5, out=Path.cwd() / "out")
    assert (type(found.max_edges), type(found.epsilon)) == (int, float)


def test_the_clients_paths_are_made_absolute():
    client = dict.fromkeys(("tls_ca", "tls_cert", "tls_key", "sasl_password_file"), "file")
    found = client_options(checked(SolveKeywords, client | {"sasl_mechanism": "PLAIN", "sasl_username": "a"}))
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
        ({"epsilon": "0.1"}, "epsilon must be a number, not '0.1'"),
        ({"epsilon": float("nan")}, "--epsilon must be"),
        ({"bipartite": "no"}, "bipartite must be True or False"),
        ({"max_edges": True}, "max_edges must be a whole number"),
        ({"capacity": 1.5}, "capacity must be a whole number"),
        ({"capacity": -1}, "--capacity must be from 0"),
        ({"capacity_left": 2**63}, "--capacity-left must be from 0"),
        ({"edge_capacity": "1.5"}, "--edge-capacity must be a whole number"),
        ({"edge_capacity": 0}, "--edge-capacity must be from 1"),
        ({"columns": "u"}, "--columns must be U,V or U,V,W"),
        ({"columns": "u,,w"}, "--columns must be U,V or U,V,W"),
        ({"columns": ["u", 2.5]}, "columns must be a string or a list"),
        ({"out": 3}, "out must be a string or a path"),
        ({"out": ""}, "--out is empty"),
        ({"on_bad": "ignore"}, "--on-bad must be one of fail, skip"),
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
        ("s3://user:secret@bucket/edges.csv", "^s3:// URLs are not supported"),
        (["edges.csv", "kafka://127.0.0.1:1/edges"], "mix Kafka topics with the path edges.csv"),
        (["edges.csv", np.zeros((1, 3))], "mix paths or URLs with data in memory"),
    ],
)
def test_wrong_sources(source, message):
    with pytest.raises(InputError, match=message) as raised:
        matchstream.solve(source)
    assert "secret" not in str(raised.value)
