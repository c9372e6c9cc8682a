"""What a run costs before it has anything to do: python -m benchmarks.startup."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from statistics import median

from benchmarks.measure import print_table, solve_command, warm_up, workload


def seconds(command: list[object], **environment: str) -> float:
    began = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - began


def first_run(command: list[object]) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return seconds(command, NUMBA_CACHE_DIR=cache, MATCHSTREAM_COMPILE="auto")


def rows() -> Iterator[list[str]]:
    yield [
        "`--help`",
        f"{median(seconds([sys.executable, '-m', 'matchstream', '--help']) for _ in range(9)):.2f}",
        "",
        "",
    ]
    for name, family in (("bipartite", "market"), ("general", "teams")):
        command = solve_command(workload(family, 100, 1000, "csv"), family=family)
        with tempfile.TemporaryDirectory() as cache:
            compiling, *later = (
                seconds(command, NUMBA_CACHE_DIR=cache, MATCHSTREAM_COMPILE="always") for _ in range(6)
            )
        first = median(first_run(command) for _ in range(5))
        yield [f"1,000 edges from CSV, {name}", f"{median(later):.2f}", f"{first:.2f}", f"{compiling:.0f}"]


if __name__ == "__main__":
    warm_up()
    print_table(["Command", "Seconds", "With an empty cache", "If it has to compile"], rows())
