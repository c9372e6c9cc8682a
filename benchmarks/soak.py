"""Kills a Kafka solve at random moments, and checks each resumed result: python -m benchmarks.soak.

It starts its own Apache Kafka on loopback, unless MATCHSTREAM_TEST_BOOTSTRAP names one. Runs are forked
from a parent that has loaded the kernels, so the moments fall in a run's work and not in its imports.
"""

import argparse
import json
import multiprocessing
import os
import random
import shutil
import signal
import statistics
import sys
import tempfile
import time
import uuid
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import matchstream
from benchmarks import workloads
from matchstream.cli._commands import app
from pipeline.results.layout import CERTIFICATE, MATCHINGS, SUMMARY, locate
from tests.support.broker import Broker
from tests.support.cli import run_cli

VERTICES, EDGES, PARTITIONS, MAX_EDGES = 2000, 200_000, 4, 12_000
MAY_DIFFER = ("seconds", "peak_rss_bytes", "resumed_from_pass")
HANG_SECONDS = 120
TIMED_RUNS = 5


class Solve:
    """One command, with its state, result and output in a folder."""

    def __init__(self, url: str, folder: Path) -> None:
        self.folder, self.out = folder, folder / "out"
        self._words = ["solve", url, "--bipartite", "--max-edges", str(MAX_EDGES)]
        self._words += ["--state", str(folder / "state"), "--out", str(self.out)]

    def warm(self) -> None:
        """Run in this process, so that a fork has every module and kernel loaded."""
        outcome = run_cli(*self._words)
        if outcome.status:
            sys.exit(outcome.stderr)

    def forget(self) -> None:
        """Remove what earlier runs have left."""
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir()

    def run(self, seconds: float) -> int | None:
        """The exit status of a run that is killed after this long."""
        child = multiprocessing.get_context("fork").Process(target=self._command)
        child.start()
        child.join(seconds)
        child.kill()
        child.join()
        return child.exitcode

    def finish(self) -> float:
        """Run to the end, and return the seconds that took."""
        began = time.monotonic()
        self.require(self.run(HANG_SECONDS) == 0, "a run failed or hung")
        return time.monotonic() - began

    def result(self) -> tuple[bytes, bytes, dict[str, object]]:
        """All that must not depend on interruptions."""
        matching, certificate = (
            locate(self.out, name).read_bytes() for name in (MATCHINGS["csv"], CERTIFICATE)
        )
        return matching, certificate, self.summary() | dict.fromkeys(MAY_DIFFER)

    def summary(self) -> dict[str, object]:
        return json.loads(locate(self.out, SUMMARY).read_bytes())

    def require(self, holds: bool, fault: str) -> None:
        """Otherwise end the soak, and show the runs' output."""
        if not holds:
            sys.exit(f"{fault}:\n{(self.folder / 'output').read_text()}")

    def _command(self) -> None:
        with (self.folder / "output").open("a") as output:
            for descriptor in (1, 2):
                os.dup2(output.fileno(), descriptor)
            app(self._words)


def soak(bootstrap: str, folder: Path, kills: int, seed: int) -> None:
    """Exit with the fault unless every killed run resumes to the uninterrupted result."""
    path, url = folder / "edges.parquet", f"kafka://{bootstrap}/test-soak-{uuid.uuid4().hex[:12]}"
    workloads.write("market", VERTICES, EDGES, str(path), seed)
    matchstream.load(path, url, partitions=PARTITIONS)
    solve, durations = Solve(url, folder / "run"), []
    solve.warm()
    for _ in range(TIMED_RUNS):
        solve.forget()
        durations.append(solve.finish())
    matchstream.verify(solve.out, url)
    expected, seconds = solve.result(), statistics.median(durations)
    print(f"An uninterrupted run takes {solve.summary()['passes']} passes and {seconds:.2f} s.", flush=True)

    moments, resumed, written, late = random.Random(seed), Counter[int](), 0, 0
    while resumed.total() < kills:
        solve.forget()
        moment = moments.uniform(0, seconds)
        status = solve.run(moment)
        if status == 0:
            late += 1
            continue
        kill = f"kill {resumed.total() + 1}, at {moment:.3f} s"
        solve.require(status == -signal.SIGKILL, f"the run failed before {kill}")
        if locate(solve.out, SUMMARY).exists():
            written += 1
            solve.require(solve.result() == expected, f"{kill}, left a wrong result")
        solve.finish()
        solve.require(solve.result() == expected, f"the result differs after {kill}")
        resumed[int(str(solve.summary()["resumed_from_pass"]))] += 1
    print(f"All {kills} killed runs resumed to the uninterrupted bytes.")
    print("Resumed from pass: " + ", ".join(f"{at} ({count} runs)" for at, count in sorted(resumed.items())))
    print(
        f"{written} had already written their result. {late} more ended before their kill, and do not count."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="matchstream-soak-")))
        bootstrap = os.environ.get("MATCHSTREAM_TEST_BOOTSTRAP")
        bootstrap = bootstrap or stack.enter_context(Broker(folder / "kafka")).address
        soak(bootstrap, folder, arguments.kills, arguments.seed)


if __name__ == "__main__":
    main()
