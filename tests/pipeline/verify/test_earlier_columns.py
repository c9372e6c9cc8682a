"""Results and snapshots of the first release, which took the first two columns for the ids."""

import json
from pathlib import Path

import pytest

from consumers.decode import columns
from tests.support.cli import run_cli, run_cli_process
from tests.support.graphs import optimum, random_graph

FIXTURE = Path(__file__).parents[2] / "fixtures" / "by-position-v1"
WARNING = "`solve` would now read it otherwise"


@pytest.mark.parametrize(("name", "columns"), [("numbered", "u = 'id'"), ("conflicting", "v = 'other'")])
def test_a_result_verifies_with_the_columns_that_made_it(name, columns):
    outcome = run_cli("verify", FIXTURE / name, FIXTURE / f"{name}.csv")
    assert outcome.status == 0 and WARNING in outcome.stderr and columns in outcome.stderr


def test_a_pipe_serves_both_readings():
    with (FIXTURE / "numbered.csv").open("rb") as edges:
        outcome = run_cli_process("verify", FIXTURE / "numbered", "-", stdin=edges)
    assert outcome.status == 0 and WARNING in outcome.stderr


@pytest.mark.parametrize("name", ["numbered", "conflicting"])
def test_the_old_rules_excuse_no_change(name, tmp_path):
    (tmp_path / "edges.csv").write_text((FIXTURE / f"{name}.csv").read_text().replace("6.5", "7.5"))
    outcome = run_cli("verify", FIXTURE / name, tmp_path / "edges.csv")
    assert outcome.status == 1 and WARNING not in outcome.stderr


def test_a_new_result_is_never_read_by_the_old_rules(tmp_path):
    edges, out = tmp_path / "edges.csv", tmp_path / "out"
    edges.write_text("source,target,weight\na,x,2\nb,x,3\n")
    assert run_cli("solve", edges, "--bipartite", "--out", out).status == 0
    assert "by_position" not in json.loads((out / "summary.json").read_text())["read"]
    outcome = run_cli("verify", out, edges)
    assert outcome.status == 0 and WARNING not in outcome.stderr
    edges.write_text("target,source,weight\na,x,2\nb,x,3\n")
    assert run_cli("verify", out, edges).status == 1


@pytest.mark.parametrize("spool", [[], ["--spool"]])
@pytest.mark.parametrize("finished", [False, True])
def test_a_snapshot_is_not_continued_with_other_columns(finished, spool, tmp_path, monkeypatch):
    graph, edges = random_graph(1, 30, 400), tmp_path / "edges.csv"
    rows = (f"{row},{u},{v},{weight}\n" for row, (u, v, weight) in enumerate(zip(*graph, strict=True)))
    edges.write_text("id,source,target,weight\n" + "".join(rows))
    command = ["solve", edges, "--bipartite", "--state", tmp_path / "state", "--json", *spool]
    command += ["--epsilon", "1e-6", *([] if finished else ["--max-edges", "32"])]
    choose = columns.choose_columns
    with monkeypatch.context() as earlier:  # without a sample, columns go by position
        earlier.setattr(columns, "choose_columns", lambda *given, **_: choose(*given[:3]))
        assert run_cli(*command, *([] if finished else ["--max-passes", "1"])).status == (
            0 if finished else 3
        )
    outcome = run_cli(*command)
    if finished:
        assert outcome.status == 0 and outcome.json["weight"] == pytest.approx(optimum(graph, True))
    else:
        assert outcome.status == 1 and "afresh" in outcome.stderr
