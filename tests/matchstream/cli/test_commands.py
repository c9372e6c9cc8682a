"""The commands: what they print, and the status that they end with."""

import errno
import json
import re
import tempfile

import pytest

import matchstream
from matchstream import _calls
from matchstream._options.declarations import declarations
from matchstream._options.table import (
    LoadKeywords,
    PairKeywords,
    ServeKeywords,
    SolveKeywords,
    VerifyKeywords,
)
from tests.support.cli import ROOT, run_cli, unstored

KEYWORDS = {
    "solve": SolveKeywords,
    "verify": VerifyKeywords,
    "load": LoadKeywords,
    "serve": ServeKeywords,
    "pair": PairKeywords,
}


@pytest.fixture
def edges(tmp_path):
    (tmp_path / "edges.csv").write_text("u,v,weight\na,x,5\na,y,4\nb,x,4\nc,z,0\n")
    return tmp_path / "edges.csv"


def test_solve_prints_a_result_and_how_to_get_the_pairs(edges):
    outcome = run_cli("solve", edges, "--bipartite")
    assert outcome.status == 0
    assert outcome.stdout.startswith("Optimal: ")
    assert re.search(r"weight +8\n", outcome.stdout)
    assert "1 record of weight <= 0" in outcome.stdout
    assert "add --out DIR" in outcome.stdout
    assert re.search(r"^\d{4}-\d\d-\d\dT\S+ pass 1: weight 8, bound 8", outcome.stderr, re.MULTILINE)


def test_json_is_the_summary_and_nothing_else(edges, tmp_path):
    outcome = run_cli("solve", edges, "--bipartite", "--json", "--out", tmp_path / "out")
    assert outcome.json == json.loads((tmp_path / "out" / "summary.json").read_text()) | unstored(
        lower_bound=8, optimal=True
    )
    assert outcome.json["weight"] == 8


def test_verify_accepts_a_result_until_it_is_edited(edges, tmp_path):
    matching = tmp_path / "out" / "matching.csv"
    assert (
        f"The pairs are in {matching}"
        in run_cli("solve", edges, "--bipartite", "--out", matching.parent).stdout
    )
    assert run_cli("verify", matching.parent, edges).stdout.startswith("Verified: 2 pairs of weight 8;")
    assert run_cli("verify", matching.parent, edges, "--json").json["weight"] == 8
    matching.write_text(matching.read_text().replace("y", "x"))
    outcome = run_cli("verify", matching.parent, edges)
    assert (outcome.status, outcome.stdout) == (1, "")


def test_verify_follows_a_moved_capacities_file(edges, tmp_path):
    capacities, out = tmp_path / "capacities.csv", tmp_path / "out"
    capacities.write_text("id,capacity\na,2\n")
    solved = run_cli("solve", edges, "--bipartite", "--capacities", capacities, "--out", out, "--json")
    assert solved.json["weight"] == 9
    moved = capacities.rename(tmp_path / "moved.csv")
    lost = run_cli("verify", out, edges)
    assert lost.status == 2
    assert "give its new place with --capacities" in lost.stderr
    assert run_cli("verify", out, edges, "--capacities", moved).status == 0


def test_a_wrong_variable_is_named(edges):
    outcome = run_cli("solve", edges, env={"MATCHSTREAM_EPSILON": "much"})
    assert outcome.status == 2
    assert "MATCHSTREAM_EPSILON" in outcome.stderr


def test_a_flag_overrides_its_variable(edges):
    env = {"MATCHSTREAM_BIPARTITE": "1", "MATCHSTREAM_JSON": "true", "MATCHSTREAM_UNWEIGHTED": "yes"}
    assert run_cli("solve", edges, env=env).json["weight"] == 3
    assert run_cli("solve", edges, "--no-unweighted", env=env).json["weight"] == 8


@pytest.mark.parametrize("command", KEYWORDS)
def test_every_option_has_a_variable_a_line_of_help_and_a_row_in_the_manual(command, monkeypatch):
    received = {}

    async def record(*arguments):
        received.update(arguments[-2])
        raise matchstream.InputError("enough")

    monkeypatch.setattr(_calls, command, record)
    options = [option for keyword, option in declarations(KEYWORDS[command]).items() if keyword != "cost"]
    run_cli(command, "first", "second", env={option.variable: "1" for option in options})
    assert received == {option.keyword: option.types[0](1) for option in options}
    for text in run_cli(command, "--help").stdout, (ROOT / "docs" / "cli.md").read_text():
        assert {option.flag for option in options} <= set(re.findall(r"--[a-z-]+", text))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve"], "Missing argument"),
        (["solve", "missing.csv"], "missing.csv"),
        (["solve", "missing.csv", "--epsilon", "much"], "--epsilon"),
        (["solve", "missing.csv", "--epsilon", "1"], "--epsilon must be"),
        (["solve", "missing.csv", "--listen", "nowhere"], "--listen must be"),
        (["solve", "missing\x1b[2J.csv"], r"missing\x1b[2J.csv"),
        (["solve", "missing.csv", "--\x1b[2J"], "No such option"),
        (["verify", "missing", "missing.csv"], "missing"),
        (["load", "missing.csv", "edges"], "the destination must be kafka://"),
    ],
)
def test_bad_usage_and_input_exit_with_2(arguments, message):
    outcome = run_cli(*arguments)
    assert (outcome.status, outcome.stdout) == (2, "")
    assert message in outcome.stderr
    assert "\x1b" not in outcome.stderr


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (MemoryError(), "error: out of memory: lower --max-edges"),
        (OSError(errno.ENOSPC, "No space left on device", "out"), "error: out: No space left on device"),
        (KeyError("key"), "error: KeyError: 'key'. This is a bug"),
    ],
)
def test_other_failures_exit_with_1_and_one_line(error, message, monkeypatch):
    async def fail(*arguments):
        raise error

    monkeypatch.setattr(_calls, "solve", fail)
    outcome = run_cli("solve", "edges.csv", env={"MATCHSTREAM_DEBUG": None})
    assert outcome.status == 1
    assert outcome.stderr.startswith(message)
    assert outcome.stderr.count("\n") == 1


def test_load_then_solve_a_topic(edges, bootstrap, topic):
    url = f"kafka://{bootstrap}/{topic}"
    assert run_cli("load", edges, url, "--partitions", 3).stdout == f"Loaded 4 edges into {url}\n"
    summary = run_cli("solve", url, "--bipartite", "--json").json
    assert (summary["weight"], len(summary["range"])) == (8, 3)


def test_the_demo_takes_several_passes_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    outcome = run_cli("demo")
    assert outcome.status == 0
    assert "pass 2: weight" in outcome.stderr
    assert "\nCertified: " in outcome.stdout
    assert "\nVerified: " in outcome.stdout
    assert outcome.stdout.endswith("matchstream demo --serve\n")
    assert not list(tmp_path.iterdir())


def test_version():
    assert run_cli("--version").stdout == f"matchstream {matchstream.__version__}\n"
