"""One small run of the command, which needs several passes, and the two ways in which it may end."""

import pytest

from tests.support.cli import run_cli
from tests.support.snapshots import GRAPH

RESULT = ("matching.csv", "certificate.msgpack", "unmatched.csv", "summary.json")


class Run:
    def __init__(self, folder, undisturbed):
        self.edges, self.state, self.out = folder / "edges", folder / "state", folder / "out"
        self.edges.write_text("".join(f"{u},{v},{weight}\n" for u, v, weight in zip(*GRAPH, strict=True)))
        self.undisturbed = undisturbed

    def solve(self, *options, max_edges=200):
        flags = "--bipartite", "--epsilon", 0.001, "--max-edges", max_edges, "--json"
        return run_cli("solve", self.edges, *flags, *options)

    def stored(self, *options):
        """Solve with a state folder and a result folder."""
        return self.solve("--state", self.state, "--out", self.out, *options)

    def require_answer(self, outcome):
        """The result folder holds the bytes of an undisturbed run, and nothing else."""
        assert outcome.status == 0, outcome.stderr
        assert {path.name for path in self.out.iterdir()} == set(RESULT)
        for name in RESULT[:-1]:
            assert (self.out / name).read_bytes() == (self.undisturbed / name).read_bytes()

    def require_error(self, outcome, status, *words):
        """The run ended with one line that has these words, and printed no result."""
        line = outcome.stderr.splitlines()[-1]
        assert (outcome.status, outcome.stdout) == (status, ""), outcome.stderr
        assert (
            line.startswith("error: ") and "This is a bug" not in line and "Traceback" not in outcome.stderr
        )
        assert all(str(word) in line for word in words), line

    def verifies(self, source=None):
        return run_cli("verify", self.out, source or self.edges).status == 0


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The result folder of a run without a fault."""
    run = Run(tmp_path_factory.mktemp("undisturbed"), None)
    assert run.solve("--out", run.out).json["passes"] > 2
    return run.out


@pytest.fixture
def run(tmp_path, undisturbed):
    return Run(tmp_path, undisturbed)
