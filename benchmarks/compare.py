"""matchstream beside its peers, on the same graphs: `make bench`."""

import argparse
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
    solve_command,
    warm_up,
    workload,
)

COMPILED = DATA / "compiled-peers"


def contenders(family: str) -> Iterator[tuple[str, list[object], str | None]]:
    """Each one's name, its command, and the share of the optimum that it guarantees unless it reports one."""
    parquet = workload(family)
    text = generated(f"{parquet.stem}-text.csv", "benchmarks.text_ids", parquet)
    raw = generated(f"{parquet.stem}.raw", "benchmarks.peers.solve", "raw", parquet)
    python_peer = [sys.executable, "-m", "benchmarks.peers.solve"]
    yield "**matchstream**", solve_command(parquet, family=family), None
    yield "matchstream, CSV with text ids", solve_command(text, family=family), None
    yield "matchstream, that CSV with `--spool`", solve_command(text, "--spool", family=family), None
    yield "NetworKit Suitor", [*python_peer, "suitor", parquet], "50%"
    yield "One-pass greedy", [COMPILED, "greedy", raw], "49%"
    if family in GENERAL:
        yield "LEMON", [COMPILED, "lemon", raw], "100%"
    else:
        yield "OR-Tools", [*python_peer, "ortools", parquet], "100%"
        yield "SciPy", [*python_peer, "scipy", parquet], "100%"


def rows(families: list[str], repeats: int, time_limit: float) -> Iterator[list[object]]:
    for family in families:
        bound = None  # matchstream's, which comes first
        for name, command, guarantee in contenders(family):
            run = median(command, repeats, time_limit)
            if run.report is None:
                yield [family, name, f"over {time_limit:g}", f"{run.megabytes:,.0f}", "", "", "", ""]
                continue
            bound, weight = bound or run.report.get("upper_bound"), run.report["weight"]
            cost = f"{run.seconds:.1f}", f"{run.megabytes:,.0f}"
            quality = (
                f"{weight:,.0f}",
                percent(weight / bound) if bound else "",
                guarantee or percent(run.report["ratio"]),
            )
            yield [family, name, *cost, *quality, run.report.get("passes", 1)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=["assortative", "market", "social", "teams"])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    warm_up()
    source = ROOT / "benchmarks" / "peers" / "compiled.cc"
    subprocess.run(["c++", "-O2", "-w", "-o", COMPILED, source, "-llemon"], check=True)
    header = ["Graph", "Tool", "Seconds", "MB", "Weight", "Of our bound", "Proven", "Passes"]
    print_table(header, rows(arguments.families, arguments.repeats, arguments.time_limit))


if __name__ == "__main__":
    main()
