"""Real graphs, against optima from exact solvers."""

import csv
import shlex

import pytest

from tests.support.cli import run_cli


@pytest.mark.parametrize(("kind", "edges_per_vertex"), [("bipartite", 10), ("general", 10), ("capacity", 30)])
def test_published_optima(kind, edges_per_vertex, data_dir, tmp_path):
    with (data_dir / "optima.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["kind"] == kind]
    assert rows
    for row in rows:
        path, best = data_dir / row["file"], float(row["optimum"])
        command = ["solve", path, *shlex.split(row["options"]), "--json", "--out", tmp_path]
        vertices = run_cli(*command).json["vertices"]
        # Most of these graphs fit 10 edges per vertex whole; half of that makes more of them take passes.
        limits = [["--max-edges", vertices * edges_per_vertex // share] for share in (1, 2)]
        for limit in ([], *limits):
            outcome = run_cli(*command, *limit)
            assert outcome.status == 0, (row, limit, outcome.stderr)
            assert outcome.json["weight"] * (1 - 1e-6) <= best <= outcome.json["upper_bound"] * (1 + 1e-6), (
                row
            )
            assert run_cli("verify", tmp_path, path).status == 0, row


@pytest.mark.parametrize("way", ["by default", "exactly", "in several passes"])
def test_published_objectives(way, data_dir, tmp_path):
    with (data_dir / "objectives.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["command"] == "solve"]
    assert rows
    for row in rows:
        path = data_dir / row["file"]
        command = ["solve", path, *shlex.split(row["options"]), "--json", "--out", tmp_path]
        outcome = run_cli(*command, *["--exact"] * (way == "exactly"))
        if way == "in several passes":
            outcome = run_cli(*command, "--max-edges", outcome.json["peak_edges_held"] * 2 // 3)
            assert outcome.json["passes"] > 1, row
        found = outcome.json
        assert run_cli("verify", tmp_path, path).status == 0, row
        if row["optimum"] == "infeasible":
            assert (outcome.status, found["infeasible"]) == (4, True), row
            continue
        best = float(row["optimum"])
        assert outcome.status == 0, (row, outcome.stderr)
        assert found["pairs"] == int(row["pairs"] or found["pairs"]), row
        assert found["lower_bound"] - 1e-12 * abs(best) <= best <= found["upper_bound"] + 1e-12 * abs(best), (
            row
        )
        assert way != "exactly" or found["optimal"] or found["ratio"] >= 1 - 1e-9, row
