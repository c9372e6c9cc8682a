"""--log-format json."""

import json
import logging
from datetime import datetime

import pytest

from matchstream.cli._progress import progress
from tests.support.cli import run_cli


def lines_of(stderr):
    lines = [json.loads(line) for line in stderr.splitlines()]
    assert all(datetime.fromisoformat(line["time"]).tzinfo for line in lines)
    return lines


def test_every_line_is_an_object_and_the_result_is_unchanged(tmp_path):
    (tmp_path / "edges.csv").write_text("u,v,weight\na,x,5\nb,y,\x1b[0m\n")
    outcome = run_cli(
        "solve", tmp_path / "edges.csv", "--bipartite", "--on-bad", "skip", "--log-format", "json"
    )
    lines = lines_of(outcome.stderr)
    assert outcome.stdout.startswith("Optimal: ")
    assert {line["level"] for line in lines} == {"info", "warning"}
    assert [(line["passes"], line["weight"]) for line in lines if "passes" in line] == [(1, 5)]
    assert "\x1b" not in outcome.stderr


@pytest.mark.parametrize(
    "words", ["solve gone", "verify gone gone", "explain gone a", "load gone gone", "serve gone"]
)
def test_an_error_is_an_object(tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    outcome = run_cli(*words.split(), env={"MATCHSTREAM_LOG_FORMAT": "json"})
    (line,) = lines_of(outcome.stderr)
    assert (line["level"], line["exit_status"], outcome.status) == ("error", 2, 2)


def test_a_librarys_log_record_is_an_object(capsys):
    with progress("json"):
        logging.Logger("library").error("lost %s", "a\nb", exc_info=ValueError("why"))
    (line,) = lines_of(capsys.readouterr().err)
    assert line["message"] == "library: lost a\nb: ValueError('why')"
