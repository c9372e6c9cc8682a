"""Snapshots. The first byte chooses a stored one, and the rest edits it. Then its run is resumed."""

import asyncio
import shutil
from functools import cache

import matchstream
from tests.fuzz.containers import EDIT_BYTES, edited
from tests.support.snapshots import FIXTURES, GRAPH, RUNS, SNAPSHOT, STOPS, optimum_of, serve_once

MAX_BYTES = 1 + 3 * EDIT_BYTES
INSTRUMENTED = (
    "state.container",
    "state.store",
    "state.arrays",
    "state.edges",
    "state.names",
    "state.proof",
    "pipeline.passes.checkpoint",
)
_NAMES = (*RUNS, "serve")
_optimum = cache(optimum_of)


def seeds():
    return [bytes([run, 4, 0, 0, 0]) for run in range(len(_NAMES))]


def check(data, folder):
    """The run ends or raises our own error. If its result verifies, it is right."""
    run, state, out = _NAMES[sum(data[:1]) % len(_NAMES)], folder / "state", folder / "out"
    shutil.rmtree(state, ignore_errors=True)
    state.mkdir()
    (state / SNAPSHOT).write_bytes(edited(FIXTURES / f"{run}.msgpack", "snapshot", data[1:]))
    try:
        if run == "serve":
            asyncio.run(serve_once(state, len(GRAPH[0]), certified=False))
            return True
        result = matchstream.solve(GRAPH, **RUNS[run], state=state, out=out, max_passes=STOPS[run] + 1)
        matchstream.verify(out, GRAPH)
    except matchstream.MatchstreamError:
        return False
    assert result.weight * (1 - 1e-9) <= _optimum(run) <= result.upper_bound * (1 + 1e-9)
    return True
