"""`matchstream replay` on results that `solve` wrote, and the warning of --range."""

import json
import os
import shutil
import socket

import pytest

import matchstream
from tests.support.cli import run_cli

LOG = """u,v,w,n,time
a,x,5,2,2024-01-01T00:00:00
a,y,4,1,2024-01-01T00:00:10
b,x,3,1,2024-01-01T00:00:20
b,y,1,3,2024-01-01T00:00:30
a,y,2,1,2024-01-01T00:00:40
"""
READ = ("--bipartite", "--columns", "u,v,w")


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "caps.csv").write_text("a,2\n")
    (tmp_path / "pairs.csv").write_text("u,v\na,x\n")
    (tmp_path / "log.csv").write_text(LOG)
    return tmp_path / "log.csv"


def solved(*options):
    return run_cli("solve", "log.csv", *READ, *options, "--out", "out", "--json").json


def saved(log, summary):
    (log.parent / "saved.json").write_text(json.dumps(summary))
    return "saved.json"


@pytest.mark.parametrize(
    ("options", "weight"),
    [
        ("", 7),
        ("--repeats sum", 9),
        ("--window 25s", 5),
        ("--from 2024-01-01T00:00:25", 2),
        ("--capacity 2 --edge-capacity n", 12 + 1),
        ("--capacities caps.csv", 9),
        ("--forbid pairs.csv --epsilon 0.001", 7),
        ("--require pairs.csv", 6),
        ("--minimize --unmatched-cost 1", 1),
        ("--most-pairs --min-weight 4", 5),
    ],
)
def test_it_solves_the_same_problem_after_the_log_grew(log, options, weight):
    first = solved(*options.split())
    log.write_text(LOG + "c,z,100,1,2024-01-01T00:09:00\n")
    done = run_cli("replay", "out", "--json", "--out", "again")
    assert done.json["weight"] == first["weight"] == weight
    assert all(done.json[key] == first[key] for key in ("problem", "read", "range", "epsilon"))
    assert f"reading '{log}'" in done.stderr and "solving with" not in done.stderr
    assert "no longer holds" not in done.stderr
    assert run_cli("replay", "again", "--json").json["weight"] == weight


def test_a_summary_and_a_manifest_serve_too(log):
    summary = solved("--repeats", "sum")
    for result in ("out/summary.json", saved(log, {"format": 1, "id": "7", "summary": summary})):
        assert run_cli("replay", result, "--json").json["weight"] == 9
    assert "held pairs (2)" in run_cli("replay", saved(log, summary | {"held": 2})).stderr


@pytest.mark.parametrize(
    ("stored", "given", "weight"),
    [
        ("--repeats sum", "--repeats latest", 6),
        ("--capacity-left 2", "--capacity 1", 7),
        ("--minimize --unmatched-cost 1", "--no-minimize", 7),
        ("--min-weight 5", "--minimize", 5),
        ("--epsilon 0.5", "--exact", 7),
        ("", "--to 2024-01-01T00:00:15", 5),
    ],
)
def test_an_option_that_is_given_overrides(stored, given, weight):
    solved(*stored.split())
    assert run_cli("replay", "out", *given.split(), "--json").json["weight"] == weight


def test_what_has_moved_is_named_anew(log):
    solved("--capacities", "caps.csv")
    shutil.move(log, "moved.csv")
    shutil.move("caps.csv", "moved-caps.csv")
    assert "give its new place with --capacities" in run_cli("replay", "out", "moved.csv").stderr
    lost = run_cli("replay", "out", "--capacities", "moved-caps.csv")
    assert lost.status == 2 and "Give the sources after the result" in lost.stderr
    done = run_cli("replay", "out", "moved.csv", "--capacities", "moved-caps.csv", "--json")
    assert done.json["weight"] == 9


def test_several_files_are_told_apart(log):
    (log.parent / "more, too.csv").write_text("u,v,w,n,time\nc,z,100,1,2024-01-01T00:09:00\n")
    solved("more, too.csv")
    assert run_cli("replay", "out", "--json").json["weight"] == 107


def test_other_records_in_the_range_get_a_warning(log):
    solved()
    log.write_text(LOG.replace("a,x,5", "a,x,9"))
    assert "no longer holds the records" in run_cli("replay", "out").stderr


def test_what_was_in_memory_must_be_given_again():
    matchstream.solve("log.csv", bipartite=True, columns="u,v,w", capacities={"a": 2}, out="out")
    assert "--capacities in memory: give it again" in run_cli("replay", "out").stderr
    assert run_cli("replay", "out", "--capacities", "caps.csv", "--json").json["weight"] == 9


def test_no_secret_goes_to_a_server_that_only_the_result_names(log):
    summary = solved()
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        address = f"127.0.0.1:{server.getsockname()[1]}"
        secrets = {
            "MATCHSTREAM_SASL_MECHANISM": "PLAIN",
            "MATCHSTREAM_SASL_USERNAME": "me",
            "MATCHSTREAM_SASL_PASSWORD": "secret",
            "MATCHSTREAM_BROKER_TIMEOUT": "1",
            **dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_REGION"), "made-up"),
            **dict.fromkeys(("AWS_ENDPOINT_URL_S3", "STORAGE_EMULATOR_HOST"), f"http://{address}"),
        }
        for source in (
            f"kafka://{address}/t",
            f"KAFKA://{address}/t",
            "s3://b/k",
            "gs://b/k",
            f"{log}, s3://b/k",
        ):
            done = run_cli("replay", saved(log, summary | {"sources": [source]}), env=secrets)
            assert done.status == 2 and f"names the source {source.split(', ')[-1]!r}" in done.stderr
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_result_chooses_no_pipe_and_no_other_option(log):
    summary = solved()
    os.mkfifo(pipe := log.parent / "pipe")
    for change, message in [
        ({"sources": [str(pipe)]}, "not a file or folder"),
        ({"sources": ["/dev/stdin"]}, "not a file or folder"),
        ({"sources": []}, "names no source"),
        ({"problem": {"forbid": str(pipe)}}, "which is not there"),
        ({"problem": {"out": "elsewhere"}}, "unknown option 'out'"),
        ({"problem": {"capacity_left": "two"}}, "faulty option: --capacity-left"),
        ({"problem": []}, "does not say which problem"),
        ({"range": 3}, "holds no range"),
    ]:
        done = run_cli("replay", saved(log, summary | change))
        assert (done.status, message in done.stderr) == (2, True), done.stderr


def test_range_warns_of_each_option_that_differs():
    solved("--repeats", "sum", "--capacity-left", "2")
    other = run_cli("solve", "log.csv", *READ, "--range", "out", "--json")
    assert other.json["weight"] == 7
    assert "--repeats max, where the result has --repeats sum" in other.stderr
    assert "no --capacity-left, where the result has --capacity-left 2" in other.stderr
    assert other.stderr.count("matchstream replay") == 2
    same = run_cli("solve", "log.csv", *READ, "--range", "out", "--repeats", "sum", "--capacity-left", "2")
    assert same.status == 0 and "matchstream replay" not in same.stderr
