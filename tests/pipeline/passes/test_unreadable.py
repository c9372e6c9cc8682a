"""A range in which no record can be read."""

import pytest

from tests.support.cli import run_cli


@pytest.fixture
def solve(tmp_path):
    def run(text, *options):
        (tmp_path / "log.csv").write_text(text)
        return run_cli("solve", tmp_path / "log.csv", "--json", *options)

    return run


@pytest.mark.parametrize("records", [1, 50])
@pytest.mark.parametrize("options", [[], ["--spool"], ["--repeats", "sum"]])
@pytest.mark.parametrize("on_bad", ["fail", "skip"])
def test_it_is_an_error_that_does_not_advise_skipping(records, options, on_bad, solve, tmp_path):
    outcome = solve(
        "u,v,weight\n" + "a,b,high\n" * records, "--on-bad", on_bad, "--out", tmp_path / "out", *options
    )
    error = outcome.stderr.splitlines()[-1]
    assert outcome.status == 2 and "line 2: the weight 'high'" in error and "No record" in error
    assert "--on-bad" not in outcome.stderr and not (tmp_path / "out" / "summary.json").exists()


def test_skipping_is_advised_where_it_would_help(solve):
    assert "--on-bad skip" in solve("u,v,weight\na,b,high\na,c,low\na,d,1\n").stderr


@pytest.mark.parametrize("text", ["", "u,v,weight\n", "u,v,weight,op\na,b,1,\nc,d,high,\na,,,remove\n"])
def test_a_log_without_live_edges_weighs_0(text, solve):
    outcome = solve(text, "--on-bad", "skip")
    assert (outcome.status, outcome.json["weight"]) == (0, 0)
