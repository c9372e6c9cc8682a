"""--help: its form, and that each example runs as it is printed."""

import re
import shlex
import shutil
import time

import pytest
from typer.main import get_command

from matchstream.cli._commands import app
from tests.deploy.stack import get
from tests.support.broker import free_ports
from tests.support.cli import ROOT, run_cli, start_cli

COMMANDS = get_command(app).commands


def sections(command):
    found = re.findall(r"^(\w[\w ]*):\n((?:  .*\n)+)", run_cli(command, "--help").stdout, re.M)
    return dict(found)


def examples(command):
    (text,) = (text for heading, text in sections(command).items() if heading.startswith("Example"))
    return [shlex.split(line) for line in text.splitlines()]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_each_option_once_and_no_python_type(command):
    assert examples(command)
    listed = re.findall(r"^  (--[a-z-]+)", "".join(sections(command).values()), re.M)
    assert sorted(listed) == sorted(option.opts[0] for option in COMMANDS[command].options)
    for text in (run_cli(command, "--help").stdout, run_cli(command, "--log-format").stderr):
        assert not re.search(r"[{}]|<\w", text)


def test_options_stand_under_their_topics():
    assert run_cli("solve", "--help").stdout.startswith("Usage: root solve SOURCE... [OPTIONS]\n")
    solve, serve = sections("solve"), sections("serve")
    assert "Options" not in solve | serve | sections("pair") | sections("load")
    assert "--tls-ca FILE" in solve["Kafka"] and "--capacity N" in solve["Capacities"]
    assert "--state DIR" in solve["The run"] and "--state DIR" in serve["The service"]


def test_the_list_of_commands_cuts_no_sentence_short():
    listed = run_cli("--help").stdout.partition("Commands:")[2]
    assert all(f"\n  {name} " in listed for name in COMMANDS) and "..." not in listed


@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("solve", r"weight +37\.5\n|\"weight\":12\.5"),
        ("pair", r"cost +9\.957"),
        ("replay", r"weight +38\.5\n"),
        ("verify", r"^Verified: 4 pairs of weight 37\.5"),
        ("explain", r"Matched with:\n  vic: weight 11\n"),
        pytest.param("demo", r"\nVerified: ", marks=pytest.mark.slow),
    ],
)
def test_an_example_runs(command, printed, folder):
    run_cli(*examples("solve")[0][1:])
    for program, name, *words in examples(command):
        outcome = run_cli(name, *words)
        assert (program, name, outcome.status) == ("matchstream", command, 0)
        assert re.search(printed, outcome.stdout) and "warning" not in outcome.stderr


def test_the_example_of_load_runs(folder, bootstrap, topic):
    [[_, *words, url]] = examples("load")
    assert url.startswith("kafka://")
    assert run_cli(*words, f"kafka://{bootstrap}/{topic}").stdout.startswith("Loaded 8 edges")


@pytest.mark.slow
def test_the_example_of_serve_runs(folder):

    [[_, *words]], address = examples("serve"), f"127.0.0.1:{free_ports(1)[0]}"
    with start_cli(*words, env={"MATCHSTREAM_LISTEN": address}) as child:
        try:
            while (answer := get(f"http://{address}/v1/matching"))[0] != 200:
                assert child.poll() is None, child.stderr.read()
                time.sleep(0.1)
            assert "ann,vic,11,1" in answer[1]
        finally:
            child.kill()


@pytest.mark.parametrize(
    ("arguments", "missing"), [(["offers.csv"], "URL"), ([], "URL"), (["kafka://127.0.0.1:1/offers"], "FILE")]
)
def test_load_names_the_argument_that_is_missing(arguments, missing):
    outcome = run_cli("load", *arguments)
    assert outcome.status == 2
    assert f"Missing argument '{missing}" in outcome.stderr
