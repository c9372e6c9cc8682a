"""`pair` as a user runs it: on real tables, killed, with wrong input, and on what an earlier run stored.

`python -m tests.acceptance.test_pair` wrote the fixtures. A fixture of a release is never written again.
"""

import csv
import re
import shlex
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import matchstream
from pipeline.explain import explain
from tests.support.cli import run_cli
from tests.support.killing import run_killed
from tests.support.snapshots import FIXTURES, SNAPSHOT

STORED_RESULT, STORED_SNAPSHOT = FIXTURES.parent / "result-v2" / "points", FIXTURES / "points.msgpack"
STORED_RUN = {"exact": True, "max_edges": 600}


def scattered(size, start, width):
    """By arithmetic, which no release of NumPy changes."""
    steps = np.arange(start, start + size)
    return np.column_stack([steps**2 * 37 % 1009, steps**3 * 11 % 997]) * [width, 1.0]


LEFT, RIGHT = scattered(40, 0, 0.25), scattered(45, 100, 1)


def least_cost(left, right, metric="euclidean"):
    costs = cdist(left, right, metric)
    return costs[linear_sum_assignment(costs)].sum()


def written(path, rows):
    names = [f"{path.stem}-{number}" for number in range(len(rows))]
    pd.DataFrame({"id": names, "x": rows[:, 0], "y": rows[:, 1]}).to_csv(path, index=False)
    return path


@pytest.fixture
def tables(tmp_path):
    return written(tmp_path / "left.csv", LEFT), written(tmp_path / "right.csv", RIGHT)


@pytest.mark.parametrize("flags", [[], ["--exact"]], ids=["by default", "exactly"])
def test_published_optima(flags, data_dir, tmp_path):
    with (data_dir / "objectives.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["command"] == "pair"]
    assert rows
    for row in rows:
        path, best = data_dir / row["file"], float(row["optimum"])
        outcome = run_cli("pair", path, *shlex.split(row["options"]), *flags, "--json", "--out", tmp_path)
        assert outcome.status == 0, (row, outcome.stderr)
        found = outcome.json
        assert found["pairs"] == int(row["pairs"]), row
        assert found["lower_bound"] * (1 - 1e-11) <= best <= found["cost"] * (1 + 1e-11), row
        assert found["cost"] <= best * (1 + 2e-9 if flags else 1 / 0.99), row
        checked = run_cli("verify", tmp_path, path, "--json")
        assert (checked.status, checked.json["certified"]) == (0, True), row


def test_the_cities_of_the_usa_are_paired_with_each_other(data_dir, tmp_path):
    path = data_dir / "tsplib-usa13509.tsp"
    found = run_cli("pair", path, "--json", "--out", tmp_path).json
    assert (found["certified"], found["pairs"]) == (True, 13509 // 2)
    checked = run_cli("verify", tmp_path, path, "--json").json
    assert (checked["certified"], checked["cost"]) == (True, found["cost"])


def test_two_files_are_paired_verified_and_explained(tables, tmp_path):
    out, picture = tmp_path / "out", tmp_path / "pairs.png"
    outcome = run_cli("pair", *tables, "--out", out, "--plot", picture)
    assert outcome.status == 0
    assert outcome.stdout.startswith("Optimal")
    assert re.search(r"^  points +40 rows and 45 rows, by euclidean distance$", outcome.stdout, re.M)
    assert re.search(r"\bx\b.*\by\b", outcome.stderr), "the run names the features"
    assert f"The plot is in {picture}" in outcome.stdout
    assert picture.read_bytes().startswith(b"\x89PNG")
    pairs = pd.read_csv(out / "matching.csv")
    u, v = (pairs[end].str.partition("-")[2].astype(int) for end in "uv")
    assert pairs["weight"].tolist() == pytest.approx(cdist(LEFT, RIGHT)[u, v])
    assert pairs["weight"].sum() == pytest.approx(least_cost(LEFT, RIGHT))
    assert run_cli("verify", out, *tables).stdout.startswith("Verified: 40 pairs of cost ")
    assert f"Matched with:\n  {pairs['v'][0]}: distance " in run_cli("explain", out, pairs["u"][0]).stdout


def test_a_result_does_not_verify_once_a_point_has_moved(tables, tmp_path):
    assert run_cli("pair", *tables, "--out", tmp_path / "out").status == 0
    written(tables[1], RIGHT + (np.arange(45) == 7)[:, None])
    outcome = run_cli("verify", tmp_path / "out", *tables)
    assert (outcome.status, outcome.stdout) == (1, "")


async def test_a_function_is_paired_and_verified_on_the_callers_loop(tmp_path):
    def cost(left, right):
        return cdist(left, right, "chebyshev")

    result = await matchstream.pair_async(LEFT, RIGHT, cost=cost, out=tmp_path)
    assert result.cost == pytest.approx(least_cost(LEFT, RIGHT, "chebyshev"))
    assert (await matchstream.verify_async(tmp_path, [LEFT, RIGHT], cost=cost)).cost == result.cost
    with pytest.raises(matchstream.InputError, match="cost="):
        await matchstream.verify_async(tmp_path, [LEFT, RIGHT])


@pytest.mark.slow
@pytest.mark.parametrize("sides", [1, 2])
def test_a_killed_run_resumes_to_the_same_bytes(sides, tmp_path):
    rng = np.random.default_rng(3)
    sets = rng.random((1500, 2)) ** 3, rng.random((1600, 2))
    tables = [written(tmp_path / f"side{side}.csv", sets[side]) for side in range(sides)]
    command = ["pair", *tables, "--exact", "--json"]
    passes = run_cli(*command, "--out", tmp_path / "whole").json["passes"]
    assert passes > 1
    command += ["--state", tmp_path / "state", "--out", tmp_path / "resumed"]
    run_killed("state.store:StateFolder.save", 2, *command)
    resumed = run_cli(*command).json
    assert (resumed["resumed_from_pass"], resumed["passes"]) == (1, passes)
    for name in ("matching.csv", "certificate.msgpack", "unmatched.csv"):
        assert (tmp_path / "resumed" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


def test_a_state_of_another_metric_is_refused(tables, tmp_path):
    assert run_cli("pair", *tables, "--state", tmp_path / "state").status == 0
    outcome = run_cli("pair", *tables, "--state", tmp_path / "state", "--metric", "manhattan")
    assert (outcome.status, outcome.stdout) == (2, "")
    assert "--metric" in outcome.stderr


def test_a_run_that_stops_early_exits_with_3_and_verifies(tmp_path):
    rng = np.random.default_rng(4)
    tables = [written(tmp_path / f"side{power}.csv", rng.random((1500, 2)) ** power) for power in (1, 3)]
    outcome = run_cli("pair", *tables, "--exact", "--max-passes", 1, "--json", "--out", tmp_path / "out")
    assert (outcome.status, outcome.json["certified"]) == (3, False)
    assert run_cli("verify", tmp_path / "out", *tables).status == 0


def test_minimums_out_of_reach_exit_with_4_and_a_witness_that_verifies(tables, tmp_path):
    outcome = run_cli("pair", *tables, "--minimum-right", 1, "--out", tmp_path / "out")
    assert outcome.status == 4
    assert run_cli("verify", tmp_path / "out", *tables, "--json").json["infeasible"]


@pytest.mark.parametrize(
    ("rows", "flags", "words"),
    [
        ("a,1,2\nb,3,", [], ["'y'"]),
        ("a,1,2\na,3,4", [], ["'a'"]),
        ("a,91,2\nb,3,4", ["--metric", "haversine", "--features", "x,y"], ["'x'", "90"]),
        ("a,1,2\nb,3,4", ["--features", "x,z"], ["'z'"]),
        ("a,1,2\nb,3,4", ["--capacity", 2], ["a second table", "--split"]),
        ("a,1,2\nb,3,4", ["--minimum-left", 1], ["a second table", "--split"]),
        ("a,1,2\nb,3,4", ["--plot", "pairs.txt"], ["--plot", ".png"]),
    ],
)
def test_wrong_input_exits_with_2_and_writes_nothing(rows, flags, words, tmp_path):
    (tmp_path / "points.csv").write_text(f"id,x,y\n{rows}\n")
    outcome = run_cli("pair", tmp_path / "points.csv", *flags, "--out", tmp_path / "out")
    assert (outcome.status, outcome.stdout) == (2, "")
    assert all(word in outcome.stderr.splitlines()[-1] for word in words), outcome.stderr
    assert not list(tmp_path.glob("out/*"))


def test_a_stored_result_verifies():
    found = matchstream.verify(STORED_RESULT, [LEFT, RIGHT])
    assert (found.pairs, found.certified, found.cost) == (40, True, pytest.approx(least_cost(LEFT, RIGHT)))
    partner = explain(STORED_RESULT, "0")[0].partners[0]
    assert partner.weight == pytest.approx(cdist(LEFT, RIGHT)[0, partner.id])


def test_a_stored_snapshot_resumes(tmp_path):
    shutil.copy(STORED_SNAPSHOT, tmp_path / SNAPSHOT)
    result = matchstream.pair(LEFT, RIGHT, **STORED_RUN, state=tmp_path)
    assert (result.summary["resumed_from_pass"], result.cost) == (1, pytest.approx(least_cost(LEFT, RIGHT)))


if __name__ == "__main__":
    matchstream.pair(LEFT, RIGHT, **STORED_RUN, out=STORED_RESULT)
    with tempfile.TemporaryDirectory() as state:
        assert not matchstream.pair(LEFT, RIGHT, **STORED_RUN, state=state, max_passes=1).certified
        shutil.copy(Path(state, SNAPSHOT), STORED_SNAPSHOT)
