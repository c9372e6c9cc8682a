"""The main job on a real broker: a topic gives the bytes of its file, killed or not."""

import pytest
from aiokafka import AIOKafkaProducer

from benchmarks import workloads
from tests.support.cli import run_cli
from tests.support.killing import run_killed
from tests.support.topics import create_topic, edge

pytestmark = pytest.mark.kafka
FILES = ("matching.csv", "unmatched.csv", "certificate.msgpack")
PROBLEMS = {
    "bipartite": ("market", ["--bipartite", "--max-edges", 12_000]),
    "general": ("teams", ["--max-edges", 10_000]),
    "capacities": ("market", ["--bipartite", "--capacity", 3, "--max-edges", 30_000]),
    "costs": ("market", ["--bipartite", "--minimize", "--max-edges", 12_000]),
}


@pytest.mark.parametrize(
    ("problem", "encoding"),
    [("bipartite", "packed"), ("general", "json"), ("capacities", "msgpack"), ("costs", "packed")],
)
def test_a_topic_gives_the_bytes_of_its_file(problem, encoding, bootstrap, topic, tmp_path):
    family, options = PROBLEMS[problem]
    path, url = tmp_path / "edges.parquet", f"kafka://{bootstrap}/{topic}"
    workloads.write(family, 2000, 100_000, str(path))
    assert run_cli("load", path, url, "--partitions", 5, "--encoding", encoding).status == 0

    def solve(source, *more):
        outcome = run_cli("solve", source, *options, "--out", tmp_path / "out", "--json", *more)
        assert outcome.status == 0, outcome.stderr
        return outcome.json, [(tmp_path / "out" / name).read_bytes() for name in FILES]

    _, expected = solve(path)
    summary, matching = solve(url)
    assert (len(summary["range"]), matching) == (5, expected)
    assert run_cli("verify", tmp_path / "out", url).status == 0

    state = "--state", tmp_path / "state"
    run_killed("state.store:StateFolder.save", 2, "solve", url, *options, *state)
    run_killed("pipeline.solver.reprice.method:Reprice.end_pass", 2, "solve", url, *options, *state)
    summary, matching = solve(url, *state)
    assert (summary["resumed_from_pass"], matching) == (2, expected)


async def test_a_tombstone_in_another_partition_is_ordered_by_its_timestamp(bootstrap, topic):
    """Java's producer and librdkafka send one key to different partitions."""
    await create_topic(bootstrap, topic, 2, {"retention.ms": "-1"})
    records = [
        (b"[1, 2]", edge(1, 2, 8), 1, 1000),
        (b"[1, 2]", None, 0, 2000),
        (b"[3, 4]", edge(3, 4, 2), 0, 4000),
        (b"[3, 4]", None, 1, 3000),
    ]
    async with AIOKafkaProducer(bootstrap_servers=bootstrap, enable_idempotence=True) as producer:
        for key, value, partition, timestamp in records:
            await producer.send_and_wait(topic, value, key, partition, timestamp)
    assert (
        run_cli("solve", f"kafka://{bootstrap}/{topic}", "--repeats", "latest", "--json").json["weight"] == 2
    )
