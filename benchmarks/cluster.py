"""What a pass costs on Ray, by workers and by edges: python -m benchmarks.cluster."""

import asyncio
import statistics
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import generated, print_table, workload
from consumers.decode.options import ReadOptions
from consumers.files import FileLog
from pipeline.monitoring.status import Observer, Spread, Status
from pipeline.passes.solve import solve_log
from pipeline.problem import Problem
from pipeline.ray.connection import CONNECTION
from pipeline.requests import ClusterOptions, SolveRequest

REPEATS = 3


class Costs(Observer):
    """Keeps each pass's."""

    def __init__(self) -> None:
        self.passes: list[Spread] = []

    def pass_ended(self, status: Status) -> None:
        assert status.spread is not None
        self.passes.append(status.spread)


def passes_over(path: Path, workers: int) -> list[Spread]:
    costs, options = Costs(), SolveRequest(Problem(bipartite=True), cluster=ClusterOptions("local", workers))
    asyncio.run(solve_log(FileLog([path], ReadOptions()), options, costs))
    return costs.passes


def logs() -> Iterator[tuple[str, int, int, Path]]:
    for vertices, edges in ((10**5, 10**7), (10**5, 3 * 10**7), (10**5, 10**8), (10**6, 10**8)):
        yield "Parquet", vertices, edges, workload("market", vertices, edges)
    parquet = workload("market")
    yield "CSV, text ids", 10**5, 10**7, generated(f"{parquet.stem}-text.csv", "benchmarks.text_ids", parquet)


def rows() -> Iterator[list[object]]:
    for form, vertices, edges, path in logs():
        for workers in (1, 2):
            runs = [passes_over(path, workers) for _ in range(REPEATS)]
            means = [[statistics.mean(column) for column in zip(*passes, strict=True)] for passes in runs]
            typical = Spread(*map(statistics.median, zip(*means, strict=True)))
            yield [
                form,
                f"{vertices:,}",
                f"{edges // 10**6}",
                workers,
                f"{edges / typical.scan_seconds / 1e6:.1f}",
                f"{typical.merge_seconds:.2f}",
                f"{typical.given_bytes / 1e6:.1f}",
                f"{typical.sent_bytes / 1e6:.1f}",
                f"{max(each.sent_bytes for each in runs[0]) / 1e6:.1f}",
            ]


if __name__ == "__main__":
    try:
        CONNECTION.join(__name__, ClusterOptions("local", 2)).result()  # so that workers start only once
        passes_over(workload("market"), 2)
        header = ["Log", "Vertices", "Million edges", "Workers", "Scan, million edges/s", "Merge, s"]
        print_table([*header, "MB given", "MB sent", "Most MB sent"], rows())
    finally:
        CONNECTION.leave(__name__).result()
