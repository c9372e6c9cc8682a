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
