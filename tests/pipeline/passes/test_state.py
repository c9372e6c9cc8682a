"""Runs that stop, resume, and find their log changed."""

import shutil

import pytest

from state.store import StateFolder
from tests.support.cli import run_cli
from tests.support.graphs import random_graph

GRAPH = random_graph(3, 60, 3000, "product")
PROBLEMS = {"bipartite": ["--bipartite"], "general": [], "capacities": ["--bipartite", "--capacity", 3]}


@pytest.fixture
def edges(tmp_path):
    path = tmp_path / "edges.csv"
    path.write_text("".join(f"{u},{v},{weight}\n" for u, v, weight in zip(*GRAPH, strict=True)))
    return path


@pytest.fixture
def solve(edges, tmp_path):
    def run(*options, source=edges):
        places = "--state", tmp_path / "state", "--out", tmp_path / "out"
        return run_cli("solve", source, "--max-edges", 900, "--epsilon", 1e-4, "--json", *places, *options)

    return run


def stored(folder):
    return [(folder / "out" / name).read_bytes() for name in ("matching.csv", "certificate.msgpack")]


@pytest.mark.parametrize("problem", PROBLEMS)
def test_resuming_after_every_pass_gives_the_same_bytes(problem, solve, tmp_path):
    passes, expected = solve(*PROBLEMS[problem]).json["passes"], stored(tmp_path)
    assert passes > 2
    shutil.rmtree(tmp_path / "state")
    for number in range(1, passes + 1):
        outcome = solve(*PROBLEMS[problem], "--max-passes", number)
        assert (outcome.status, outcome.json["resumed_from_pass"]) == (3 * (number < passes), number - 1)
    assert stored(tmp_path) == expected
    again = solve(*PROBLEMS[problem]).json
    assert (again["passes"], again["resumed_from_pass"], stored(tmp_path)) == (passes, passes, expected)


def test_an_unfinished_run_keeps_its_range_and_a_finished_one_moves_on(solve, edges):
    solve("--max-passes", 1)
    with edges.open("a") as file:
        file.write("1000,1001,1e6\n")
    resumed, grown = solve().json, solve().json
    assert (resumed["resumed_from_pass"], resumed["edges"]) == (1, 3000)
    assert (grown["resumed_from_pass"], grown["edges"]) == (0, 3001)
    assert grown["weight"] > 1e6 > resumed["weight"]


def edit_in_place(edges):
    text = edges.read_text()
    edges.write_text(text[:-2] + "5\n")
    return text


def test_a_finished_run_notices_an_edit_that_keeps_the_size(solve, edges):
    solve()
    edit_in_place(edges)
    assert solve().json["resumed_from_pass"] == 0


def test_a_range_that_changed_is_refused_and_the_snapshot_stays_usable(solve, edges):
    solve("--max-passes", 1)
    original = edit_in_place(edges)
    outcome = solve()
    assert outcome.status == 1
    assert "edges.csv changed between passes" in outcome.stderr
    edges.write_text(original)
    assert solve().json["resumed_from_pass"] == 1


@pytest.mark.parametrize(
    "option", [["--bipartite"], ["--unweighted"], ["--epsilon", 0.1], ["--columns", "2,1,3"], ["--no-header"]]
)
def test_state_from_other_options_is_refused_by_name(option, solve):
    solve("--max-passes", 1)
    outcome = solve(*option)
    assert outcome.status == 2
    assert option[0].replace("no-", "") + " was" in outcome.stderr


def test_state_from_another_source_is_refused_by_name(solve, edges):
    solve()
    outcome = solve(source=shutil.copy(edges, edges.with_name("other.csv")))
    assert outcome.status == 2
    assert "the source was" in outcome.stderr


def test_two_runs_cannot_share_a_folder(solve, tmp_path):
    with StateFolder(tmp_path / "state"):
        outcome = solve()
    assert outcome.status == 2
    assert "another run is using" in outcome.stderr


def test_a_damaged_snapshot_falls_back_to_the_one_before(solve, tmp_path):
    solve("--max-passes", 2)
    snapshot = tmp_path / "state" / "snapshot.msgpack"
    snapshot.write_bytes(snapshot.read_bytes()[:-100])
    outcome = solve()
    assert (outcome.status, outcome.json["resumed_from_pass"]) == (0, 1)
    assert "using the one before" in outcome.stderr
