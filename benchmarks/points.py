"""`pair` on large tables as whole processes, and beside SciPy and POT in one warm process."""

import argparse
import math
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from benchmarks.measure import generated, measure, median, percent, print_table

COMMAND = (sys.executable, "-m", "matchstream")
# The name and the shape of each, and the sizes of its sides as shares of one of --sizes.
CASES = [
    ("Like sets, 2-D", "square", 1, 1),
    ("Clusters against others, 2-D", "clusters", 1, 1),
    ("Unequal sides, 2-D", "square", 0.5, 1),
    ("96 dimensions", "normal-96", 1, 1),
]
LONG_SECONDS = 5  # a call that takes longer is not repeated
WARMING_SIZE = 3000  # enough for a run to take every step that a large one does


def large_rows(sizes: list[int], repeats: int, time_limit: float) -> Iterator[list[object]]:
    """Two sides of each size, and one set of the first."""
    for sides in (2, 1):
        _paired_and_verified(sides, min(WARMING_SIZE, *sizes), 1, time_limit)
    for sides, size in [*((2, size) for size in sizes), (1, sizes[0])]:
        yield [
            f"{size:,} {'a side' if sides == 2 else 'in one set'}",
            *_paired_and_verified(sides, size, repeats, time_limit),
        ]


def _paired_and_verified(sides: int, size: int, repeats: int, time_limit: float) -> list[object]:
    tables = [
        generated(f"points-square-{size}-{seed}.parquet", "benchmarks.point_sets", "square", size, seed)
        for seed in range(sides)
    ]
    with tempfile.TemporaryDirectory() as out:
        run = median([*COMMAND, "pair", *tables, "--json", "--out", out], repeats, time_limit)
        if run.report is None:
            return ["", "", f"over {time_limit:g}", f"{run.megabytes:,.0f}", "", ""]
        check = measure([*COMMAND, "verify", out, *tables, "--json"], time_limit)
    checking = f"over {time_limit:g}" if check.report is None else f"{check.seconds:.1f}"
    proof = run.report["passes"], percent(run.report["ratio"])
    return [*proof, f"{run.seconds:.1f}", f"{run.megabytes:,.0f}", checking, f"{check.megabytes:,.0f}"]


def by_scipy(left: Any, right: Any) -> float:
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    costs = cdist(left, right)
    return costs[linear_sum_assignment(costs)].sum()


def by_pot(left: Any, right: Any) -> float:
    """Both sides need one mass, so a further row takes the spare points of the right at no cost."""
    import numpy as np
    import ot

    costs, masses = ot.dist(left, right, metric="euclidean"), np.ones(len(left))
    if spare := len(right) - len(left):
        costs, masses = np.vstack([costs, np.zeros(len(right))]), np.append(masses, spare)
    return ot.emd(masses, np.ones(len(right)), costs, numItermax=2**31 - 1, log=True)[1]["cost"]


def timed(call: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The median seconds of a call, and what it returns."""
    seconds: list[float] = []
    while len(seconds) < repeats and max(seconds, default=0) < LONG_SECONDS:
        began = time.perf_counter()
        found = call()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), found


def peer_rows(sizes: list[int], repeats: int) -> Iterator[list[object]]:
    """Every answer is held against SciPy's."""
    import matchstream
    from benchmarks.point_sets import points

    tools = [partial(matchstream.pair, epsilon=0.01), partial(matchstream.pair, exact=True), by_scipy, by_pot]
    for size in sizes:
        for name, shape, *shares in CASES:
            left, right = (points(shape, int(size * share), seed) for seed, share in enumerate(shares))
            for tool in tools:  # ours compiles whatever this case needs; the peers need only be imported
                tool(*((left[:20], right[:20]) if tool in (by_scipy, by_pot) else (left, right)))
            seconds, found = zip(*(timed(partial(tool, left, right), repeats) for tool in tools), strict=True)
            near, exact, least, transported = found
            for ours in (near, exact):
                assert ours.certified and ours.pairs == len(left), name
                assert ours.lower_bound * (1 - 1e-12) <= least <= ours.cost * (1 + 1e-12), name
            assert math.isclose(transported, least, rel_tol=1e-6), name
            excess = f"{max(0, 100 * (near.cost / least - 1)):.3f}%"
            times = (f"{each:.3g}" for each in seconds)
            yield [
                name,
                f"{len(left):,} and {len(right):,}",
                *times,
                f"{seconds[0] / seconds[2]:.2g}",
                excess,
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("large", "peers"))
    parser.add_argument("--large-sizes", type=int, nargs="+", default=[10**5, 10**6])
    parser.add_argument("--sizes", type=int, nargs="+", default=[200, 6000], help="beside the peers")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=600, help="of a whole process")
    arguments = parser.parse_args()
    if arguments.only != "peers":  # first, since a child's peak memory starts at ours
        header = ["Points in 2-D", "Passes", "Proven", "Seconds", "MB", "`verify`, seconds", "`verify`, MB"]
        print_table(header, large_rows(arguments.large_sizes, arguments.repeats, arguments.time_limit))
        print()
    if arguments.only != "large":
        seconds = ["To 1%, seconds", "`--exact`", "SciPy", "POT"]
        header = ["Points", "Sides", *seconds, "To 1%, as a share of SciPy", "Its cost above the least"]
        print_table(header, peer_rows(arguments.sizes, arguments.repeats))


if __name__ == "__main__":
    main()
