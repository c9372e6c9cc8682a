"""The runs whose snapshots are in tests/fixtures/snapshot-v1.

`python -m tests.support.snapshots FOLDER` writes them. A stored format's fixture is never written again.
"""

import asyncio
import shutil
import sys
import tempfile
from contextlib import asynccontextmanager
from pathlib import Path

import matchstream
from consumers.arrays.log import ArrayLog
from consumers.log import Span
from pipeline.monitoring.status import Observer
from pipeline.problem import Problem, Target
from pipeline.requests import ServeRequest
from pipeline.service.loop import serve
from pipeline.service.status import ServiceStatus
from tests.support import graphs

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures" / "snapshot-v1"
SNAPSHOT = "snapshot.msgpack"

# By formula, since a library's random numbers may change with its version.
_PAIRS = [(u, v) for u in range(21) for v in range(21) if (u * u + 3 * v + u * v) % 7 < 5]
GRAPH = (
    [u for u, _ in _PAIRS],
    [v for _, v in _PAIRS],
    [(1.0 + u % 11) * (1 + v % 7) + 200 * (u // 3 == v // 3) for u, v in _PAIRS],
)
RUNS = {
    "bipartite": {"bipartite": True, "epsilon": 0.001, "max_edges": 200},
    "general": {"epsilon": 0.001, "max_edges": 150},
    "capacities": {"bipartite": True, "capacity": 2, "epsilon": 0.001, "max_edges": 280},
    "mwu": {"bipartite": True, "method": "mwu", "epsilon": 0.05},
}
STOPS = {"bipartite": 1, "general": 1, "capacities": 1, "mwu": 2}  # after which pass
SERVED_RECORDS = 200  # of GRAPH, when the service stopped


def optimum_of(run):
    if run == "capacities":
        return graphs.b_optimum(GRAPH, lambda side, vertex: 2, lambda pair: 1)
    return graphs.optimum(GRAPH, "bipartite" in RUNS[run])


class Topic(ArrayLog):
    """The first records of GRAPH, with what the service asks of a topic."""

    held_back = 0

    def __init__(self, records, options):
        super().__init__(GRAPH, options)
        self._records = records

    async def pin(self):
        return [Span(self.name, 0, self._records)]

    def marks(self):
        return None

    async def resume(self, marks, spans):
        return spans[0].end <= self._records


class _Notes(Observer):
    def __init__(self):
        self.lines = []

    def note(self, message):
        self.lines.append(message)


@asynccontextmanager
async def running(job):
    task = asyncio.create_task(job)
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.wait([task])


async def serve_once(state, records, certified=True):
    """Serve so many records until there is a result, and stop. Returns the result and the notes."""
    options, status, notes = (
        ServeRequest(state, Problem(True), target=Target(max_edges=200), on_bad="fail"),
        ServiceStatus(),
        _Notes(),
    )
    async with running(serve(Topic(records, options.read), options, status, notes)) as task:
        while not (status.served and (status.served.summary["certified"] or not certified)):
            if (await asyncio.wait([task], timeout=0.002))[0]:
                task.result()
    return status.served, notes.lines


def write_snapshots(folder):
    for run in (*RUNS, "serve"):
        with tempfile.TemporaryDirectory() as state:
            if run == "serve":
                asyncio.run(serve_once(Path(state), SERVED_RECORDS))
            else:
                assert not matchstream.solve(GRAPH, **RUNS[run], state=state, max_passes=STOPS[run]).certified
            shutil.copy(Path(state, SNAPSHOT), folder / f"{run}.msgpack")


if __name__ == "__main__":
    write_snapshots(Path(sys.argv[1]))
