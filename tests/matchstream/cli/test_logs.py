"""Lines on stderr: --log-format json, and signs of life."""

import json
import logging
import threading
import time
from datetime import datetime

import pytest

from matchstream.cli import _progress
from matchstream.cli._progress import progress
from tests.support.cli import events, run_cli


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


@pytest.mark.parametrize("log_format", ["text", "json"])
@pytest.mark.parametrize(
    ("number", "phase", "sign"),
    [(0, "starting", "starting"), (2, "scanning", "pass 2: 100% read"), (2, "solving", "pass 2: solving")],
)
def test_signs_of_life_come_until_the_run_ends(monkeypatch, log_format, number, phase, sign):
    lines, before = [], set(threading.enumerate())
    monkeypatch.setattr(_progress, "HEARTBEAT_SECONDS", 0.001)
    monkeypatch.setattr(_progress, "write_line", lambda line: lines.append(line + "\n"))
    with progress(log_format) as reporter:
        reporter.status.pass_number, reporter.status.phase = number, phase
        reporter.note("an event")
        while sum(sign in line for line in lines) < 2:
            time.sleep(0.001)
    assert set(threading.enumerate()) <= before
    assert ["an event" in line for line in events("".join(lines)).splitlines()] == [True]
