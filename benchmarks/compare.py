"""matchstream beside its peers, on the same graphs: `make bench`."""

import argparse
import math
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.measure import (
    DATA,
    GENERAL,
    ROOT,
    generated,
    median,
    percent,
    print_table,
    shape,
    solve_command,
    warm_up,
    workload,
)

SHAPES = ("triangulated",)  # of a million vertices
COMPILED = DATA / "compiled-peers"


def contenders(family: str, text_ids: bool) -> Iterator[tuple[str, list[object], str | None]]:
    """Each one's name, its command, and the share of the optimum that it guarantees unless it reports one."""
    if family in SHAPES:
        parquet, sides = shape(family, 10**6), None
    else:
        parquet, sides = workload(family), family
    raw = generated(f"{parquet.stem}.raw", "benchmarks.peers.solve", "raw", parquet)
    python_peer = [sys.executable, "-m", "benchmarks.peers.solve"]
    yield "**matchstream**", solve_command(parquet, family=sides), None
    yield "matchstream, `--exact`", solve_command(parquet, "--exact", family=sides), None
    if text_ids:
        text = generated(f"{parquet.stem}-text.csv", "benchmarks.text_ids", parquet)
        yield "matchstream, CSV with text ids", solve_command(text, family=sides), None
        yield "matchstream, that CSV with `--spool`", solve_command(text, "--spool", family=sides), None
    yield "NetworKit Suitor", [*python_peer, "suitor", parquet], "50%"
    yield "One-pass greedy", [COMPILED, "greedy", raw], "49%"
    if family in GENERAL or family in SHAPES:
        yield "LEMON", [COMPILED, "lemon", raw], "100%"
    else:
        yield "OR-Tools", [*python_peer, "ortools", parquet], "100%"
        yield "SciPy", [*python_peer, "scipy", parquet], "100%"


def rows(families: list[str], repeats: int, time_limit: float) -> Iterator[list[object]]:
    """What each achieved is its share of the least bound that any run proved."""
    for family in families:
        runs = [
            (name, median(command, repeats, time_limit), guarantee)
            for name, command, guarantee in contenders(family, text_ids=family == "market")
        ]
        best = min(run.report.get("upper_bound", math.inf) for _, run, _ in runs if run.report)
        for name, run, guarantee in runs:
            if run.report is None:
                yield [family, name, f"over {time_limit:g}", f"{run.megabytes:,.0f}", "", "", ""]
                continue
            achieved = percent(run.report["weight"] / best + 1e-9)
            proven = guarantee or ("100%" if run.report["optimal"] else percent(run.report["ratio"]))
            cost = f"{run.seconds:.1f}", f"{run.megabytes:,.0f}"
            yield [family, name, *cost, achieved, proven, run.report.get("passes", 1)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=["assortative", "market", "social", "teams", *SHAPES])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=40)
    arguments = parser.parse_args()
    warm_up()
    source = ROOT / "benchmarks" / "peers" / "compiled.cc"
    subprocess.run(["c++", "-O2", "-w", "-o", COMPILED, source, "-llemon"], check=True)
    header = ["Graph", "Tool", "Seconds", "MB", "Achieved", "Proven", "Passes"]
    print_table(header, rows(arguments.families, arguments.repeats, arguments.time_limit))


if __name__ == "__main__":
    main()
