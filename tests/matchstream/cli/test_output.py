"""Where the pairs go: the first few to a terminal, and all of them to stdout under `--out -`."""

import io
import json
import os
import pty
import subprocess
from contextlib import suppress

import pyarrow.parquet as pq
import pytest

import matchstream
from tests.support.cli import ROOT, Outcome, events, run_cli, run_cli_process, start_cli

OFFERS = ROOT / "examples" / "offers.csv"
JOBS = {
    "solve": (OFFERS, "--bipartite"),
    "pair": (ROOT / "examples" / "couriers.csv", ROOT / "examples" / "parcels.csv", "--metric", "haversine"),
}


def on_a_terminal(*arguments):
    screen, terminal = pty.openpty()
    with start_cli(*arguments, stdout=terminal, env={"PYTHONUTF8": "1"}) as child:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how Linux says that the child has closed the terminal
            while more := os.read(screen, 65536):
                shown += more
        os.close(screen)
        return Outcome(child.wait(), shown.decode().replace("\r\n", "\n"), child.stderr.read())


def test_a_terminal_shows_the_pairs_and_a_pipe_does_not():
    summary, table, last = on_a_terminal("solve", *JOBS["solve"]).stdout.split("\n\n")
    assert table.splitlines() == [
        "  u    v    weight",
        "  ann  vic      11",
        "  bob  uma    11.5",
        "  cho  wes       9",
        "  dev  yan       6",
    ]
    piped = run_cli("solve", *JOBS["solve"]).stdout.splitlines()
    assert piped[:4] + piped[5:] == [*summary.splitlines()[:4], last.strip()]


def test_a_terminal_shows_ten_pairs_with_ids_as_text(tmp_path):
    rows = ["\x1b[2J,[bold],3", f"a{'b' * 99},東京,2", *(f"u{n:02},v{n:02},1" for n in range(10))]
    (tmp_path / "edges.csv").write_text("u,v,cost\n" + "\n".join(rows), "utf-8")
    options = "--bipartite", "--minimize", "--capacity", 2, "--edge-capacity", 2
    lines = on_a_terminal("solve", tmp_path / "edges.csv", *options).stdout.split("\n\n")[1].splitlines()
    assert [line.split() for line in lines[:2]] == [
        ["u", "v", "cost", "count"],
        [r"\x1b[2J", "[bold]", "3", "2"],
    ]
    assert lines[2] == f"  a{'b' * 36}...  東京       2      2"
    assert lines[11:] == ["  and 2 more pairs"]


def test_a_terminal_gets_no_table_with_out_or_json(tmp_path):
    assert (
        "ann"
        not in on_a_terminal("solve", *JOBS["solve"], "--out", tmp_path).stdout.rpartition("The pairs")[0]
    )
    assert on_a_terminal("solve", *JOBS["solve"], "--json").json["pairs"] == 4


@pytest.mark.parametrize("format", ["csv", "jsonl"])
@pytest.mark.parametrize("command", JOBS)
def test_stdout_gets_the_matchings_file_and_stderr_the_summary(command, format, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = run_cli(command, *JOBS[command], "--format", format, "--out", "-")
    assert (outcome.status, list(tmp_path.iterdir())) == (0, [])
    assert "\nOptimal" in outcome.stderr and "not saved" not in outcome.stderr
    run_cli(command, *JOBS[command], "--format", format, "--out", "./-")
    assert outcome.stdout == (tmp_path / "-" / f"matching.{format}").read_text()


def test_parquet_goes_through_a_pipe():
    with start_cli("solve", *JOBS["solve"], "--out", "-", "--format", "parquet", text=False) as child:
        written, _ = child.communicate()
    assert pq.read_table(io.BytesIO(written)).equals(matchstream.solve(OFFERS, bipartite=True).matching)


def test_replay_streams_pairs_even_of_an_estimate(tmp_path):
    estimate = run_cli("solve", *JOBS["solve"], "--method", "mwu", "--epsilon", 0.2, "--estimate", "--json")
    (tmp_path / "summary.json").write_text(estimate.stdout)
    outcome = run_cli("replay", tmp_path / "summary.json", "--out", "-")
    assert outcome.status == 0
    assert outcome.stdout.startswith("u,v,weight,count\nann,")


def test_json_logs_stay_json():
    outcome = run_cli("solve", *JOBS["solve"], "--out", "-", "--log-format", "json")
    assert [json.loads(line) for line in outcome.stderr.splitlines()][-1]["message"].startswith("Optimal")


def test_an_infeasible_problem_streams_nothing():
    outcome = run_cli("solve", *JOBS["solve"], "--minimum", 2, "--out", "-")
    assert (outcome.status, outcome.stdout) == (4, "")
    assert "add --out DIR" in outcome.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--json"], "both write to standard output"), (["--method", "mwu", "--estimate"], "finds no matching")],
)
def test_what_cannot_be_streamed_is_refused_before_the_source_is_read(flags, message):
    outcome = run_cli("solve", "missing.csv", "--out", "-", *flags)
    assert (outcome.status, outcome.stdout) == (2, "")
    assert message in outcome.stderr


def test_a_terminal_gets_no_parquet_and_no_control_character(tmp_path):
    (edges := tmp_path / "edges.csv").write_text("u,v,weight\na\x1b[2J\x9b,x,1\n", "utf-8")
    refused = on_a_terminal("solve", edges, "--out", "-", "--format", "parquet")
    assert (refused.status, refused.stdout) == (2, "")
    assert "Parquet is not text" in refused.stderr
    shown = on_a_terminal("solve", edges, "--bipartite", "--out", "-").stdout
    assert shown == "u,v,weight,count\na\\x1b[2J\\x9b,x,1,1\n"


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_reader_that_leaves_early_ends_it_quietly(format, tmp_path):
    (edges := tmp_path / "edges.csv").write_text("".join(f"{n},{n},1\n" for n in range(100_000)))
    with start_cli("solve", edges, "--bipartite", "--out", "-", "--format", format, text=False) as child:
        assert child.stdout.read(4) in (b"u,v,", b"PAR1")
        child.stdout.close()
        assert "pass 1: " in events(child.stderr.read().decode()).splitlines()[-1]
        assert child.wait() == 1


def test_standard_input_and_output_make_a_filter():
    with OFFERS.open() as offers:
        outcome = run_cli_process(
            "solve", "-", "--bipartite", "--out", "-", stdin=offers, stderr=subprocess.DEVNULL
        )
    assert outcome.stdout == "u,v,weight,count\nann,vic,11,1\nbob,uma,11.5,1\ncho,wes,9,1\ndev,yan,6,1\n"
