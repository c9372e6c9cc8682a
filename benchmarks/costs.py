"""`--minimize` beside OR-Tools' minimum-cost flow, on the same graphs."""

import argparse
import sys
from collections.abc import Iterator

from benchmarks.measure import measure, median, percent, print_table, solve_command, warm_up, workload


def rows(families: list[str], repeats: int, time_limit: float) -> Iterator[list[object]]:
    for family in families:
        parquet = workload(family)
        ours = median(solve_command(parquet, "--minimize", family=family), repeats)
        peer = measure([sys.executable, "-m", "benchmarks.peers.solve", "cheapest", parquet], time_limit)
        for name, run in (("**matchstream**", ours), ("OR-Tools", peer)):
            if run.report is None:
                yield [family, name, f"over {time_limit:g}", f"{run.megabytes:,.0f}", "", "", "", ""]
                continue
            found = f"{run.report['pairs']:,}", f"{run.report['weight']:,.1f}"
            proven = percent(run.report.get("ratio", 1)), run.report.get("passes", 1)
            yield [family, name, f"{run.seconds:.1f}", f"{run.megabytes:,.0f}", *found, *proven]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=["rides", "market"])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    warm_up()
    measure(
        solve_command(workload("market", 1000, 10**5), "--minimize", "--max-edges", 20_000, family="market")
    )
    header = ["Graph", "Tool", "Seconds", "MB", "Pairs", "Cost", "Proven", "Passes"]
    print_table(header, rows(arguments.families, arguments.repeats, arguments.time_limit))


if __name__ == "__main__":
    main()
