#!/usr/bin/env python3
"""Compare the methods on the same graphs: python -m benchmarks.methods.

Plots the proven ratio against passes in docs/images/methods.png, and prints a table. Needs matplotlib.
"""

import asyncio
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.measure import ROOT
from benchmarks.workloads import Edges, chunks
from matchstream import _calls
from pipeline.monitoring.status import Observer, Status
from pipeline.problem import METHODS

PLOT = ROOT / "docs" / "images" / "methods.png"
EPSILON = 0.05
MAX_PASSES = 2000
REPRICE_EDGES_PER_VERTEX = 8  # fewer than any of these logs has, so that it streams like the others


class Graph(NamedTuple):
    """A family of benchmarks.workloads, and its size."""

    family: str
    vertices: int
    records: int
    bipartite: bool = True

    def edges(self) -> Edges:
        return next(chunks(self.family, self.vertices, self.records))


GRAPHS = (
    Graph("uniform", 200, 10_000),
    Graph("assortative", 200, 10_000),
    Graph("staircase", 200, 10_000),
    Graph("teams", 10, 200, bipartite=False),
)


class Trace(Observer):
    """The proven ratio after each pass."""

    def __init__(self) -> None:
        self.ratios: list[float] = []

    def pass_ended(self, status: Status) -> None:
        self.ratios.append(status.ratio)


@dataclass(frozen=True)
class Run:
    """One method on one graph."""

    method: str
    ratios: list[float]
    edges_held: int
    cpu_seconds: float


def run(graph: Graph, method: str, max_passes: int) -> Run:
    options = {"method": method, "bipartite": graph.bipartite, "epsilon": EPSILON, "max_passes": max_passes}
    if method == "reprice":
        options["max_edges"] = REPRICE_EDGES_PER_VERTEX * graph.vertices
    edges = graph.edges()
    options["unweighted"] = bool(np.all(edges[2] == 1))
    trace, started = Trace(), time.process_time()
    answer = asyncio.run(_calls.solve(edges, options, trace))
    return Run(method, trace.ratios, answer.summary.peak_edges_held, time.process_time() - started)


def compare(graph: Graph) -> list[Run]:
    """Every method that takes the graph, each after a short run that loads its kernels."""
    methods = [method for method in METHODS if method != "mwu-odd-sets" or not graph.bipartite]
    for method in methods:
        run(graph, method, 20)
    return [run(graph, method, MAX_PASSES) for method in methods]


def plot(results: dict[Graph, list[Run]]) -> None:
    figure = Figure(figsize=(12, 9), layout="constrained")
    for axes, (graph, runs) in zip(figure.subplots(2, 2).flat, results.items(), strict=True):
        for one in runs:
            axes.plot(
                np.arange(1, len(one.ratios) + 1),
                one.ratios,
                color=f"C{METHODS.index(one.method)}",
                marker="o",
                markevery=[-1],
                label=f"{one.method}: {one.edges_held:,} edges, {one.cpu_seconds:.2f} s",
            )
        axes.axhline(1 - EPSILON, color="grey", linestyle=":")
        kind = "bipartite" if graph.bipartite else "general"
        axes.set_title(f"{graph.family}: {kind}, {graph.vertices} vertices, {graph.records:,} records")
        axes.set(xscale="log", xlim=(0.9, 1.2 * MAX_PASSES), ylim=(0.3, 1.02))
        axes.set(xlabel="passes", ylabel="proven ratio")
        axes.legend(title="most edges held, CPU time", loc="lower right")
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=80)


def main() -> None:
    results = {graph: compare(graph) for graph in GRAPHS}
    plot(results)
    print("| Graph | Method | Passes | Proven ratio | Edges held | CPU seconds |\n|---|---|--:|--:|--:|--:|")
    for graph, runs in results.items():
        for one in runs:
            figures = (
                f"{len(one.ratios):,} | {one.ratios[-1]:.3f} | {one.edges_held:,} | {one.cpu_seconds:.2f}"
            )
            print(f"| {graph.family} | `{one.method}` | {figures} |")


if __name__ == "__main__":
    main()
