"""What the command says of costs and requirements, and which mixes of their options it refuses."""

import json

import pytest

from tests.support.cli import run_cli

TRIPS = "driver,rider,distance\na,x,1.5\na,y,2\nb,x,1\nc,x,-4\nc,z,0\nd,x,3\n"


@pytest.fixture
def solve(tmp_path):
    def run(*options, log=TRIPS):
        (tmp_path / "log.csv").write_text(log)
        return run_cli("solve", tmp_path / "log.csv", "--bipartite", "--out", tmp_path / "out", *options)

    return run


def test_the_least_cost_is_shown_as_optimal_without_a_bound(solve, tmp_path):
    outcome = solve("--minimize")
    assert outcome.stdout.splitlines()[:3] == [
        "Optimal: no matching has more pairs, and none of this size costs less.",
        "  pairs        3",
        "  cost         3",
    ]
    assert "bound" not in outcome.stdout and "warning" not in outcome.stderr
    assert "pass 1: cost 3, bound 3, proven optimal" in outcome.stderr
    assert (tmp_path / "out" / "matching.csv").read_text() == "u,v,weight,count\na,y,2,1\nb,x,1,1\nc,z,0,1\n"
    assert (tmp_path / "out" / "unmatched.csv").read_text() == "id,side,unused\nd,left,1\n"
    assert run_cli("verify", tmp_path / "out", tmp_path / "log.csv").stdout == (
        "Verified: 3 pairs of cost 3; this is optimal.\n"
    )
    explained = run_cli("explain", tmp_path / "out", "a").stdout
    assert "  y: cost 2\n" in explained and "  x: cost 1.5, " in explained


def test_weights_without_a_unit_are_optimal_to_within_rounding(solve):
    outcome = solve(log=f"u,v,weight\na,x,{2**0.5}\na,y,{3**0.5}\nb,y,{0.3**0.5}\n")
    assert outcome.stdout.startswith("Optimal to one part in a billion: no matching weighs more.\n")


@pytest.mark.parametrize("options", [[], ["--minimize", "--unmatched-cost", 1]])
def test_unmatched_lists_the_ids_that_only_the_capacities_name(options, solve, tmp_path):
    (tmp_path / "limits.csv").write_text("id,side,capacity\n=q,right,2\n")
    summary = solve("--capacities", tmp_path / "limits.csv", "--json", *options, log="a,x,1\na,y,0.5\n").json
    rows = (tmp_path / "out" / "unmatched.csv").read_text().splitlines()
    assert sorted(rows[1:]) == ["'=q,right,2", "x,right,1" if options else "y,right,1"]
    assert (summary["cost"], summary["unknown_capacity_ids"]) == (3.5 if options else None, 1)


def test_requirements_that_cannot_be_met_end_with_a_witness(solve, tmp_path):
    assert solve().status == 0
    outcome = solve("--minimum-left", 1, "--json")
    assert (outcome.status, outcome.json["infeasible"], outcome.json["certified"]) == (4, True, False)
    assert "error: the requirements cannot be met: 'b', 'd' need 2 pairs, but only 1 can come from 'x'" in (
        outcome.stderr
    )
    out = tmp_path / "out"
    assert (out / "witness.csv").read_text() == "id,side,needs,gives\nb,left,1,0\nd,left,1,0\nx,right,0,1\n"
    assert not (out / "unmatched.csv").exists()
    verified = run_cli("verify", out, tmp_path / "log.csv")
    assert (verified.status, verified.stdout) == (0, "Verified: no matching meets the requirements.\n")
    assert solve().status == 0 and not (out / "witness.csv").exists()


def test_required_pairs_beyond_a_capacity_cannot_be_met(solve, tmp_path):
    (tmp_path / "pairs.csv").write_text("a,x\nb,x\n")
    outcome = solve("--require", tmp_path / "pairs.csv")
    assert outcome.status == 4 and "'x' needs 2 pairs, but its capacity is 1" in outcome.stderr


def test_a_required_pair_must_be_an_allowed_edge(solve, tmp_path):
    (tmp_path / "pairs.csv").write_text("a,y\n")
    outcome = solve("--minimize", "--max-cost", 1.9, "--require", tmp_path / "pairs.csv")
    assert outcome.status == 2 and "the pair 'a', 'y' of --require is not an allowed edge" in outcome.stderr


def test_the_users_own_unmatched_file_is_left_alone(solve, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "unmatched.csv").write_text("mine\n")
    outcome = solve("--minimize")
    assert outcome.status == 0 and "unmatched.csv is not a file that matchstream wrote" in outcome.stderr
    assert (tmp_path / "out" / "unmatched.csv").read_text() == "mine\n"


@pytest.mark.parametrize(
    ("log", "options", "warnings"),
    [
        ("u,v,distance_km\na,x,1\nb,y,5\n", [], 1),
        ("driver,rider,travelCost\na,x,1\nb,y,5\n", ["--most-pairs"], 1),
        ("driver,rider,duration\na,x,999\nb,y,995\n", [], 1),
        ("u,v,weight\na,x,999\nb,y,995\n", [], 1),
        ("u,v,weight\na,x,999\nb,y,950\n", [], 0),
        ("u,v,weight\na,x,1\nb,y,1\n", [], 0),
        ("cost_centre,rider,score\na,x,1\nb,y,5\n", [], 0),
        ("u,v,cost\na,x,999\nb,y,995\n", ["--minimize"], 0),
        ("u,v,cost\na,x,999\nb,y,995\n", ["--unweighted"], 0),
    ],
)
def test_weights_that_look_like_costs_get_one_warning(log, options, warnings, solve):
    assert solve(*options, log=log).stderr.count("--minimize") == warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--unmatched-cost 1", "--unmatched-cost needs --minimize"),
        ("--max-cost 1", "--max-cost needs --minimize"),
        ("--minimize --min-weight 1", "use --max-cost"),
        ("--minimize --most-pairs --unmatched-cost 1", "leave out --most-pairs"),
        ("--minimize --unmatched-cost -1", "--unmatched-cost must be a finite number, 0 or more"),
        ("--minimize --max-cost nan", "--max-cost must be a finite number"),
        ("--exact --epsilon 0.1", "leave one out"),
        ("--no-bipartite --minimum 2", "minimums above 1 are supported only on bipartite graphs"),
        ("--no-bipartite --minimum-left 1", "minimums by side are supported only on bipartite graphs"),
        *(
            (f"--method mwu {option}", f"--method mwu does not take {option.split()[0]}")
            for option in (
                "--minimize",
                "--most-pairs",
                "--min-weight 0",
                "--minimum 1",
                "--mutual",
                "--exact",
            )
        ),
    ],
)
def test_options_that_do_not_go_together(options, message, solve):
    outcome = solve(*options.split())
    assert outcome.status == 2 and message in outcome.stderr


def test_only_a_result_that_uses_something_new_has_a_newer_format(solve, tmp_path):
    def version(*options):
        assert solve(*options).status == 0
        return json.loads((tmp_path / "out" / "summary.json").read_text())["matchstream_result"]

    assert [version(), version("--exact"), version("--minimize"), version("--min-weight", 0)] == [1, 1, 2, 2]


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        ("", "--minimize", "--minimize"),
        ("--minimize", "--minimize --unmatched-cost 0", "--unmatched-cost"),
        ("--minimize --max-cost 0", "--minimize", "--max-cost"),
        ("--most-pairs", "--minimize", "--most-pairs"),
    ],
)
def test_state_from_another_objective_is_refused_by_name(first, second, named, solve, tmp_path):
    assert solve(*first.split(), "--state", tmp_path / "state").status == 0
    outcome = solve(*second.split(), "--state", tmp_path / "state")
    assert outcome.status == 2 and f"{named} was" in outcome.stderr


def test_state_follows_what_a_list_of_pairs_says_and_not_its_name(solve, tmp_path):
    def status(name, text):
        (tmp_path / name).write_text(text)
        return solve("--forbid", tmp_path / name, "--state", tmp_path / "state").status

    assert [status("a.csv", "a,x\nb,x\n"), status("b.csv", "b,x\na,x\n"), status("a.csv", "a,x\n")] == [
        0,
        0,
        2,
    ]
