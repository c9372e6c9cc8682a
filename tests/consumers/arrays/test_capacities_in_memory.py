"""`capacities=` as data."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import matchstream
from matchstream import InputError, VerificationError
from tests.support.cli import run_cli

LOG = "u,v,weight\nann,7,5\nann,8,4\nbob,7,3\ncy,7,1\n"
BEST = 5 + 4 + 3
LIMITS = {"ann": 2, 7: 2}
COLUMNS = {"id": ["ann", "7"], "capacity": [2, 2]}
FRAME = pd.DataFrame(COLUMNS)


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    return tmp_path / "log.csv"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "capacities",
    [
        LIMITS,
        {"ann": np.int8(2), np.int64(7): 2.0},
        {"left": {"ann": 2}, "right": pd.Series({7: 2})},
        pd.Series(LIMITS),
        pd.Series({("ann", "left"): 2, (7, "right"): 2}),
        COLUMNS,
        FRAME,
        FRAME.set_axis(["name", "seats"], axis=1).set_axis([5, 3]),
        FRAME.set_index("id"),
        pd.DataFrame({"side": [None, "right"], "Capacity": [2, 2]}, ["ann", 7]),
        pa.table(COLUMNS).select([1, 0]),
        pl.DataFrame(COLUMNS),
    ],
)
def test_every_form_solves_and_verifies_as_the_file_does(capacities, log, tmp_path):
    (file := tmp_path / "limits.csv").write_text("ann,2\n7,2\n")
    out = tmp_path / "out"
    assert matchstream.solve(log, bipartite=True, capacities=capacities, out=out).weight == BEST
    assert matchstream.verify(out, log, capacities=capacities).weight == BEST
    assert run_cli("verify", out, log, "--capacities", file).status == 0


def test_verify_needs_the_same_capacities(log, tmp_path):
    matchstream.solve(log, bipartite=True, capacities=LIMITS, out=tmp_path / "out")
    with pytest.raises(InputError, match="give the same with capacities="):
        matchstream.verify(tmp_path / "out", log)
    with pytest.raises(VerificationError, match="'ann' the capacity 2"):
        matchstream.verify(tmp_path / "out", log, capacities={7: 2})


def test_a_state_goes_by_their_content(log, tmp_path):
    def solve(capacities):
        return matchstream.solve(log, bipartite=True, capacities=capacities, state=tmp_path / "state")

    assert solve(LIMITS).passes == solve(FRAME).summary["resumed_from_pass"]
    with pytest.raises(InputError, match="from another run"):
        solve({"ann": 3})


@pytest.mark.parametrize(
    ("capacities", "message"),
    [
        ({"ann": -1}, "entry for 'ann': the capacity '-1' is not a whole number"),
        ({"ann": 1.5}, "entry for 'ann': the capacity '1.5'"),
        ({"ann": True}, "entry for 'ann': the capacity 'True'"),
        (
            pd.Series({"ann": None, "bob": 1}, dtype="Int64"),
            "entry for 'ann': a row needs an id and a capacity",
        ),
        ({7: 1, "7": 2}, "7 has capacity 2, but 1"),
        ({("ann", 7): 1}, "the id is a tuple"),
        ({"drivers": {"ann": 1}}, "the side 'drivers', which is neither left nor right"),
        (pa.table({"capacity": [1]}), "too few columns"),
        ([1, 2], "capacities= must be a string or a path or a mapping or a table"),
    ],
)
def test_refusals(capacities, message, log):
    with pytest.raises(InputError, match=message):
        matchstream.solve(log, bipartite=True, capacities=capacities)


def test_an_id_on_both_sides_needs_its_side():
    with pytest.raises(InputError, match="the id 1 is on both sides"):
        matchstream.solve(([1], [1]), bipartite=True, capacities={1: 2})


@pytest.mark.parametrize(
    ("text", "unused"),
    [
        ("id,priority,capacity\nann,1,2\n", "'priority'"),
        ("ann,2,left,9\n", "column 4"),
        (",id,capacity,,notes\n0,ann,2,,\n", None),
        (",capacity,side\nann,2,left\n", None),
    ],
)
def test_unused_columns_of_a_file_are_a_warning(text, unused, log, tmp_path):
    (file := tmp_path / "limits.csv").write_text(text)
    outcome = run_cli("solve", log, "--bipartite", "--capacities", file, "--json")
    assert outcome.json["weight"] == 9
    assert outcome.stderr.count("are read, and not " + (unused or "")) == bool(unused)


def test_unused_columns_of_a_table_are_a_warning(log):
    with pytest.warns(UserWarning, match="and not 'priority'"):
        matchstream.solve(log, bipartite=True, capacities=FRAME.assign(priority=1))
