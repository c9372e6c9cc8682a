"""Passes, time and memory of the default method on each kind of problem: python -m benchmarks.problems."""

import argparse
from collections.abc import Iterator

from benchmarks.measure import generated, median, percent, print_table, solve_command, warm_up, workload

Case = tuple[str, list[object]]


def families() -> Iterator[Case]:
    for family in ("uniform", "assortative", "market", "staircase", "social", "teams"):
        yield f"`{family}`", solve_command(workload(family), family=family)
    yield "`market`, without `--bipartite`", solve_command(workload("market"))


def longer_logs() -> Iterator[Case]:
    for family in ("uniform", "assortative", "market", "staircase"):
        yield f"`{family}`, 100 million edges", solve_command(workload(family, edges=10**8), family=family)


def capacities() -> Iterator[Case]:
    for capacity, pair in ((3, 1), (10, "unlimited"), (10**6, "unlimited")):
        options = "--capacity", capacity, "--edge-capacity", pair
        yield (
            f"`market`, capacity {capacity:,}, pairs {pair}",
            solve_command(workload("market"), *options, family="market"),
        )


def shapes() -> Iterator[Case]:
    for shape, size in (("grid", 10**6), ("triangulated", 10**6), ("cycle", 200_001)):
        for options in ([], ["--unweighted"]):
            for vertices in (size // 10 | size % 2, size):
                path = generated(f"{shape}-{vertices}.parquet", "benchmarks.shapes", shape, vertices)
                yield (
                    f"{shape} of {vertices:,}{', unweighted' * bool(options)}",
                    solve_command(path, *options),
                )


GROUPS = {group.__name__: group for group in (families, longer_logs, capacities, shapes)}


def rows(groups: list[str], repeats: int) -> Iterator[list[object]]:
    for name, command in (case for group in groups for case in GROUPS[group]()):
        run = median(command, repeats)
        assert run.report is not None, f"{name} ran out of time"
        yield [
            name,
            run.report["passes"],
            percent(run.report["ratio"]),
            f"{run.seconds:.1f}",
            f"{run.megabytes:.0f}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=list(GROUPS), help=", ".join(GROUPS))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warm_up()
    print_table(["Log", "Passes", "Proven", "Seconds", "MB"], rows(arguments.groups, arguments.repeats))
