"""Time per edge and memory per vertex over a hundredfold range of each: python -m benchmarks.scaling."""

import argparse

from benchmarks.measure import (
    ROOT,
    Measurement,
    median,
    percent,
    print_table,
    solve_command,
    warm_up,
    workload,
)

FAMILIES = ("market",)
BY_EDGES = [(10**5, 10**power) for power in (6, 7, 8)]
BY_VERTICES = [(10**power, 100 * 10**power) for power in (4, 5, 6)]
Runs = dict[tuple[str, int, int], Measurement]


def plot(runs: Runs, idle: Measurement) -> None:
    """Imported only now, since a child's peak memory starts at its parent's."""
    import matplotlib.pyplot as plt

    figure, (time, memory) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for family in FAMILIES:
        per_edge = [1e9 * runs[family, n, m].seconds / m for n, m in BY_EDGES]
        per_vertex = [1e6 * (runs[family, n, m].megabytes - idle.megabytes) / n for n, m in BY_VERTICES]
        time.semilogx([m for _, m in BY_EDGES], per_edge, "o-", label=family)
        memory.semilogx([n for n, _ in BY_VERTICES], per_vertex, "o-", label=family)
    time.set(xlabel="edges, on 100,000 vertices", ylabel="nanoseconds per edge, whole run", ylim=0)
    memory.set(
        xlabel="vertices, with 100 edges each",
        ylabel=f"bytes per vertex, above {idle.megabytes:.0f} MB",
        ylim=0,
    )
    time.legend()
    figure.savefig(ROOT / "docs" / "images" / "scaling.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--billion", action="store_true", help="only a billion edges, which take 10 GB of disk"
    )
    arguments = parser.parse_args()
    repeats = 1 if arguments.billion else arguments.repeats
    warm_up()
    runs: Runs = {}

    def row(family: str, vertices: int, edges: int) -> list[object]:
        run = runs[family, vertices, edges] = median(
            solve_command(workload(family, vertices, edges), family=family), repeats
        )
        assert run.report is not None, "out of time"
        figures = (
            run.report["passes"],
            percent(run.report["ratio"]),
            f"{run.seconds:.1f}",
            f"{run.megabytes:,.0f}",
        )
        return [family, f"{vertices:,}", f"{edges:,}", *figures]

    sizes = [(10**6, 10**9)] if arguments.billion else sorted({*BY_EDGES, *BY_VERTICES})
    header = ["Graph", "Vertices", "Edges", "Passes", "Proven", "Seconds", "MB"]
    print_table(header, (row(family, *size) for family in FAMILIES for size in sizes))
    if not arguments.billion:
        plot(runs, median(solve_command(workload("market", 100, 1000), family="market"), 1))


if __name__ == "__main__":
    main()
