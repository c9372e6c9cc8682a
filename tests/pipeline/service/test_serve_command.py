"""`matchstream serve` as its users meet it: flags, signals, logs and HTTP, on a real broker."""

import asyncio
import json
import signal
import socket

import pytest

from tests.support.cli import run_cli
from tests.support.published import records_of
from tests.support.service import Service, request
from tests.support.topics import create_topic, edge, produce, topic_exists

OFFERS = [edge("a", "x", 5), edge("a", "y", 4), edge("b", "x", 4)]
REFUSED = [
    *("--most-pairs", "--mutual", "--exact", "--require two"),
    *("--minimum 0", "--minimum-left 1", "--minimum-right 1"),
]


@pytest.fixture
def offers(bootstrap, topic):
    """The URL of a topic that holds OFFERS."""
    asyncio.run(create_topic(bootstrap, topic))
    asyncio.run(produce(bootstrap, topic, OFFERS))
    return f"kafka://{bootstrap}/{topic}"


def test_it_follows_publishes_and_resumes(offers, bootstrap, topic, tmp_path):
    arguments = (offers, "--bipartite", "--state", tmp_path / "state", "--log-format", "json")
    outlets = ("--publish", f"{offers}-results", "--dead-letter", tmp_path / "dead.jsonl")
    with Service(*arguments, *outlets, token="sesame") as service:
        assert service.wait_for({f"{topic}/0": 3}, certified=True)["weight"] == 8
        assert service.get("/v1/matching").text == "u,v,weight,count\na,y,4,1\nb,x,4,1\n"
        assert request(service.url, "/v1/matching").status == 401
        (tmp_path / "first.json").write_bytes(service.get("/v1/result").body)

        asyncio.run(produce(bootstrap, topic, [b"{oops", edge("c/1", "x", 20)]))
        assert service.wait_for({f"{topic}/0": 5}, certified=True)["skipped"] == 1
        assert service.get("/v1/vertices/c/1").json["vertices"][0]["partners"][0]["id"] == "x"
        service.wait_until(lambda: service.metrics()["published_results_total",])
        service.wait_until(lambda: service.get("/readyz").status == 200)
        metrics = service.metrics()
        assert (metrics["weight",], metrics["pairs",], metrics["lag_offsets", f"{topic}/0"]) == (24, 2, 0)
        assert (metrics["bad_records_total",], metrics["dead_letters_total",]) == (1, 1)
        assert service.stop(signal.SIGTERM) == 0
    lines = [json.loads(line) for line in service.log.splitlines()]
    assert (lines[-1]["message"], lines[-1]["exit_status"]) == ("stopped", 0)
    assert "sesame" not in service.log
    assert len((tmp_path / "dead.jsonl").read_text().splitlines()) == 1
    assert asyncio.run(topic_exists(bootstrap, f"{topic}-results"))

    with Service(*arguments) as service:
        service.wait_for({f"{topic}/0": 5})
        assert service.matching() == {("a", "y"): (4, 1), ("c/1", "x"): (20, 1)}
        assert service.stop(signal.SIGINT) == 130
    assert "resuming from the snapshot" in service.log

    again = run_cli("solve", offers, "--bipartite", "--range", tmp_path / "first.json", "--json").json
    assert (again["edges"], again["weight"]) == (3, 8)


def test_it_serves_and_publishes_costs(offers, bootstrap, topic, tmp_path):
    costs = ("--minimize", "--unmatched-cost", "100", "--max-cost", "50", "--capacity-left", "2")
    outlet = ("--publish", f"{offers}-results")
    asyncio.run(produce(bootstrap, topic, [edge("a", "z", 0.1), edge("a", "z", 9), edge("c", "x", 51)]))
    with Service(offers, "--bipartite", "--state", tmp_path, *costs, *outlet) as service:
        result = service.wait_for({f"{topic}/0": 6}, certified=True)
        assert (result["objective"], result["weight"], result["cost"]) == ("min-cost", 8.1, 308.1)
        assert service.get("/v1/matching").text == "u,v,weight,count\na,y,4,1\na,z,0.1,1\nb,x,4,1\n"
        partners = service.get("/v1/vertices/a").json["vertices"][0]["partners"]
        assert [partner["weight"] for partner in partners] == [0.1, 4]
        assert service.get("/v1/vertices/c").json["vertices"][0]["partners"] == []
        assert service.get("/v1/status").json["now"]["cost"] == 308.1
        service.wait_until(lambda: service.metrics()["published_results_total",])
        metrics = service.metrics()
        assert (metrics["cost",], metrics["optimal",], metrics["lower_bound",]) == (
            308.1,
            1,
            result["lower_bound"],
        )
    *pairs, manifest = (
        json.loads(value) for _, value in asyncio.run(records_of(bootstrap, f"{topic}-results"))
    )
    assert (sorted(pair["weight"] for pair in pairs), manifest["summary"]) == ([0.1, 4, 4], result)


def test_on_bad_fail_ends_it(offers, bootstrap, topic, tmp_path):
    asyncio.run(produce(bootstrap, topic, [b"{oops"]))
    with Service(offers, "--state", tmp_path, "--on-bad", "fail") as service:
        assert service.wait_for_exit() == 2
    assert service.log.splitlines()[-1].startswith("error: ")
    assert "Traceback" not in service.log


@pytest.fixture
def silent():
    """HOST:PORT of a socket of our own, which takes connections and never answers."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"127.0.0.1:{server.getsockname()[1]}"


def test_it_answers_and_stops_while_it_waits_for_the_broker(silent, tmp_path):
    (tmp_path / "token").write_text("sesame\n")
    arguments = (
        f"kafka://{silent}/offers",
        "--state",
        tmp_path / "state",
        "--token-file",
        tmp_path / "token",
    )
    with Service(*arguments, token="overridden") as service:
        assert [service.get(path).status for path in ("/healthz", "/readyz", "/metrics")] == [200, 503, 401]
        assert service.get("/metrics", {"Authorization": "Bearer sesame"}).status == 200
        assert service.stop() == 0
    assert "Traceback" not in service.log


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("{kafka}/a", "serve needs --state DIR"),
        ("edges.csv {kafka}/a --state s", "the sources mix Kafka topics with the path edges.csv"),
        ("- --state s", "serve cannot follow standard input"),
        ("s3://bucket/edges.csv --state s", "s3:// URLs are not supported here"),
        (". --state s", "which serve would read as part of the log"),
        ("edges.csv --state s --dead-letter edges.csv", "which serve would read as part of the log"),
        ("edges.csv --state s --input-format parquet", "--input-format parquet cannot be followed"),
        ("{kafka}/a --state s --publish out.csv", "--publish must be kafka://"),
        ("{kafka}/a {kafka}/b --state s --publish {alias}/b", "--publish names the topic b, as a source"),
        ("{kafka}/a --state s --dead-letter {kafka}/a", "--dead-letter names the topic a, as a source"),
        ("{kafka}/a --state s --publish {kafka}/b --dead-letter {kafka}/b", "topic b, as --publish does"),
        ("{kafka}/a --state s --dead-letter d --on-bad fail", "--on-bad fail skips none"),
        ("{kafka}/a --state s --dead-letter=", "--dead-letter is empty"),
        ("{kafka}/a --state s --window 5", "--window must be a duration"),
        ("{kafka}/a --state s --listen nowhere", "--listen must be PORT or HOST:PORT"),
        ("{kafka}/a --state s --minimize", "serve takes --minimize only with --unmatched-cost, since"),
        ("{kafka}/a --state s --max-cost 1", "--max-cost needs --minimize"),
        *(
            (f"{{kafka}}/a --state s {words}", f"serve does not take {words.split()[0]}, since")
            for words in REFUSED
        ),
        ("{kafka}/a --state s --token-file missing", "cannot read --token-file"),
        ("{kafka}/a --state s --token-file empty", "must hold one token"),
        ("{kafka}/a --state s --token-file two", "must hold one token"),
    ],
)
def test_wrong_usage_is_refused_before_anything_starts(silent, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").write_text("\n")
    (tmp_path / "two").write_text("open sesame")
    kafka = f"kafka://{silent}"
    outcome = run_cli(
        "serve", *words.format(kafka=kafka, alias=kafka.replace("127.0.0.1", "localhost")).split()
    )
    assert outcome.status == 2
    assert message in outcome.stderr
    assert "sesame" not in outcome.stderr
    assert not (tmp_path / "s").exists()


def test_a_minimum_column_is_refused_before_the_broker_answers(silent, tmp_path):
    (tmp_path / "limits.csv").write_text("id,minimum\na,1\n")
    arguments = ("--bipartite", "--capacities", tmp_path / "limits.csv", "--state", tmp_path / "state")
    outcome = run_cli("serve", f"kafka://{silent}/a", "--listen", "127.0.0.1:0", *arguments)
    assert outcome.status == 2
    assert "serve does not take the minimum column of --capacities, since" in outcome.stderr


def test_the_help_leaves_out_what_is_refused():
    shown = run_cli("serve", "--help").stdout
    assert "--unmatched-cost" in shown
    assert [words for words in REFUSED if words.split()[0] in shown] == []
