"""The main job on a real broker: a topic gives the bytes of its file, killed or not."""

import pytest

from benchmarks import workloads
from tests.support.cli import run_cli
from tests.support.killing import run_killed

pytestmark = pytest.mark.kafka
PROBLEMS = {
    "bipartite": ("market", ["--bipartite", "--max-edges", 12_000]),
    "general": ("teams", ["--max-edges", 10_000]),
    "capacities": ("market", ["--bipartite", "--capacity", 3, "--max-edges", 30_000]),
}


@pytest.mark.parametrize(
    ("problem", "encoding"), [("bipartite", "packed"), ("general", "json"), ("capacities", "msgpack")]
)
def test_a_topic_gives_the_bytes_of_its_file(problem, encoding, bootstrap, topic, tmp_path):
    family, options = PROBLEMS[problem]
    path, url = tmp_path / "edges.parquet", f"kafka://{bootstrap}/{topic}"
    workloads.write(family, 2000, 100_000, str(path))
    assert run_cli("load", path, url, "--partitions", 5, "--encoding", encoding).status == 0

    def solve(source, *more):
        outcome = run_cli("solve", source, *options, "--out", tmp_path / "out", "--json", *more)
        assert outcome.status == 0, outcome.stderr
        return outcome.json, (tmp_path / "out" / "matching.csv").read_bytes()

    _, expected = solve(path)
    summary, matching = solve(url)
    assert (len(summary["range"]), matching) == (5, expected)
    assert run_cli("verify", tmp_path / "out", url).status == 0

    state = "--state", tmp_path / "state"
    run_killed("state.store:StateFolder.save", 2, "solve", url, *options, *state)
    run_killed("pipeline.solver.reprice:Reprice.end_pass", 2, "solve", url, *options, *state)
    summary, matching = solve(url, *state)
    assert (summary["resumed_from_pass"], matching) == (2, expected)
