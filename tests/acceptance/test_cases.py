"""Small inputs of the kinds that break matching tools."""

import itertools

import pytest

from tests.support.cli import run_cli, run_cli_process

BIPARTITE = ["--bipartite"]
CASES = {
    "no full matching": ("a x 3; b x 2; c x 1; c y 1", BIPARTITE, {"weight": 4, "vertices": 5, "passes": 1}),
    "ids on both sides": ("1 1 5; 1 2 4; 2 1 4", BIPARTITE, {"weight": 8, "self_loops": 0, "edges": 3}),
    "one set": ("p q 5; q r 5; r p 5", [], {"weight": 5, "pairs": 1}),
    "self loop": ("700 700 9; 700 701 1", [], {"weight": 1, "self_loops": 1}),
    "zero and negative": ("a b 0; c d -2; e f 1", [], {"weight": 1, "nonpositive": 2}),
    "huge stand-in cost": ("a x -1e18; a y 2; b x 3; b y -1e18", BIPARTITE, {"weight": 5}),
    "very wide range": ("a b 1e300; c d 1e-300; b c 1", [], {"weight": 1e300}),
    "total past 32 bits": ("a b 2147483647; c d 2147483647", [], {"weight": 4294967294}),
    "near ties": ("a b 0.30000000000000004; b c 0.3; c a 0.3", [], {"pairs": 1}),
    "repeated pair": ("a b 1; b a 7; a b 3", [], {"weight": 7, "pairs": 1}),
    "repeated, capacity 2": ("a x 4; a x 4", [*BIPARTITE, "--capacity", 2], {"weight": 4}),
    "repeated, unlimited": (
        "a x 4; a x 4",
        [*BIPARTITE, "--capacity", 2, "--edge-capacity", "unlimited"],
        {"weight": 8, "pairs": 1},
    ),
    "empty file": ("", [], {"weight": 0, "upper_bound": 0}),
    "header alone": ("u v weight", BIPARTITE, {"weight": 0, "upper_bound": 0}),
}


def write(folder, rows):
    path = folder / "edges.txt"
    path.write_text(rows.replace("; ", "\n"))
    return path


@pytest.mark.parametrize("case", CASES)
def test_case(case, tmp_path):
    rows, options, expected = CASES[case]
    path = write(tmp_path, rows)
    outcome = run_cli("solve", path, *options, "--json", "--out", tmp_path / "out")
    assert outcome.status == 0, outcome.stderr
    assert {key: outcome.json[key] for key in expected} == expected
    assert outcome.json["weight"] <= outcome.json["upper_bound"] <= outcome.json["weight"] / 0.99
    assert ("no edge was read" in outcome.stderr) == (outcome.json["edges"] == 0)
    assert ("self loops" in outcome.stderr) == bool(outcome.json["self_loops"])
    assert ("weight 0 or less" in outcome.stderr) == bool(outcome.json["nonpositive"])
    assert run_cli("verify", tmp_path / "out", path).status == 0


@pytest.mark.parametrize("value", ["inf", "nan"])
def test_a_forbidden_weight_names_its_line(value, tmp_path):
    path = write(tmp_path, f"a x 1; b x {value}")
    outcome = run_cli("solve", path)
    assert outcome.status == 2
    assert "line 2" in outcome.stderr
    assert value in outcome.stderr
    assert run_cli("solve", path, "--on-bad", "skip", "--json").json["skipped"] == 1


@pytest.mark.parametrize("options", [[], BIPARTITE])
@pytest.mark.slow
def test_ties_give_the_same_bytes(options, tmp_path):
    def matching(runner, rows, **how):
        assert (
            runner("solve", write(tmp_path, "; ".join(rows)), *options, "--out", tmp_path / "o", **how).status
            == 0
        )
        return (tmp_path / "o" / "matching.csv").read_bytes()

    rows = ["0 1 1", "0 2 1", "3 1 1", "3 2 1"]
    answers = {matching(run_cli, order) for order in itertools.permutations(rows)}
    answers |= {matching(run_cli_process, rows, env={"PYTHONHASHSEED": seed}) for seed in "12"}
    assert len(answers) == 1
