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


def rows() -> Iterator[list[str]]:
    yield [
        "`--help`",
        f"{median(seconds([sys.executable, '-m', 'matchstream', '--help']) for _ in range(9)):.2f}",
        "",
    ]
    for name, family in (("bipartite", "market"), ("general", "teams")):
        command = solve_command(workload(family, 100, 1000, "csv"), family=family)
        with tempfile.TemporaryDirectory() as cache:
            first, *later = (seconds(command, NUMBA_CACHE_DIR=cache) for _ in range(6))
        yield [f"1,000 edges from CSV, {name}", f"{median(later):.2f}", f"{first:.0f}"]


if __name__ == "__main__":
    warm_up()
    print_table(["Command", "Seconds", "First run after installing"], rows())
