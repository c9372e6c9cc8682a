"""Passes, time and memory of the default method on each kind of problem: python -m benchmarks.problems."""

import argparse
from collections.abc import Iterator

from benchmarks.measure import median, percent, print_table, shape, solve_command, warm_up, workload

Case = tuple[str, list[object]]


def families() -> Iterator[Case]:
    for family in ("uniform", "staircase"):
        yield f"`{family}`", solve_command(workload(family), family=family)
    yield "`market`, without `--bipartite`", solve_command(workload("market"))


def capacities() -> Iterator[Case]:
    for capacity, pair in ((3, 1), (10, "unlimited"), (10**6, "unlimited")):
        options = "--capacity", capacity, "--edge-capacity", pair
        yield (
            f"`market`, capacity {capacity:,}, pairs {pair}",
            solve_command(workload("market"), *options, family="market"),
        )


def shapes() -> Iterator[Case]:
    for name, vertices in (("grid", 10**6), ("triangulated", 10**6), ("cycle", 200_001)):
        for options in ([], ["--unweighted"]):
            yield (
                f"{name} of {vertices:,}{', unweighted' * bool(options)}",
                solve_command(shape(name, vertices), *options),
            )


def fine() -> Iterator[Case]:
    yield "`market`", solve_command(workload("market"), family="market")
    for family in ("uniform", "assortative", "market", "staircase", "social", "teams", "rides"):
        options = ["--epsilon", 1e-6] + ["--minimize"] * (family == "rides")
        yield f"`{family}`, to 1e-6", solve_command(workload(family), *options, family=family)
    depots = shape("depots", 150_000), "--bipartite", "--capacity-right", 12_500
    yield "depots", solve_command(*depots)
    yield "depots, to 1e-6", solve_command(*depots, "--epsilon", 1e-6)


GROUPS = {group.__name__: group for group in (families, fine, capacities, shapes)}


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
