"""This checkout beside an earlier commit, on the seven families: python -m benchmarks.release COMMIT."""

import argparse
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.measure import DATA, ROOT, measure, print_table, solve_command, workload

FAMILIES = ("uniform", "assortative", "market", "social", "teams", "staircase", "rides")


def checkout_of(commit: str) -> Path:
    folder = DATA / f"checkout-{commit}"
    if not folder.exists():
        folder.mkdir(parents=True)
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
    return folder


def rows(
    earlier: Path, families: list[str], repeats: int, vertices: int, edges: int
) -> Iterator[list[object]]:
    """The two take turns. Each first compiles its kernels on a small graph."""
    for family in families:
        with tempfile.TemporaryDirectory() as folder:
            outs = {ROOT: Path(folder, "now"), earlier: Path(folder, "earlier")}
            runs = {checkout: [] for checkout in outs}
            for checkout in outs:
                small = workload(family, 10**4, 2 * 10**6)
                measure(solve_command(small, "--out", outs[checkout], family=family), checkout=checkout)
            for _ in range(repeats):
                for checkout, out in outs.items():
                    command = solve_command(workload(family, vertices, edges), "--out", out, family=family)
                    runs[checkout].append(measure(command, checkout=checkout))
            stored = {
                tuple((out / name).read_bytes() for name in ("matching.csv", "certificate.msgpack"))
                for out in outs.values()
            }
        timed = list(runs.values())
        seconds = " / ".join(f"{median(run.seconds for run in own):.2f}" for own in timed)
        megabytes = " / ".join(f"{median(run.megabytes for run in own):.0f}" for own in timed)
        yield [f"`{family}`", seconds, megabytes, "yes" if len(stored) == 1 else "no"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("families", nargs="*", default=FAMILIES)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--vertices", type=int, default=10**5)
    parser.add_argument("--edges", type=int, default=10**7)
    given = parser.parse_args()
    header = ["Graph", "Seconds, now / earlier", "MB, now / earlier", "Same bytes"]
    print_table(
        header, rows(checkout_of(given.commit), given.families, given.repeats, given.vertices, given.edges)
    )
