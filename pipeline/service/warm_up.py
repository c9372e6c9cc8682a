"""Compiles every kernel that a service may need, before it says that it is ready.

A child process rehearses the service's work on made-up records, which fills the cache, and lists the kernels
that it used. Later starts only check that list. Unlike a thread, a child can be stopped while it compiles.
Run as a program, this compiles the kernels of every kind of service.
"""

import asyncio
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from consumers.errors import MatchstreamError
from pipeline.monitoring.status import Observer
from pipeline.problem import MIN_COST
from pipeline.reading.sources import is_kafka
from pipeline.requests import ServeRequest
from state.kernel_lists import cache_variables, is_cached, list_path

REHEARSALS = ("topics", "schemas", "bipartite-weights", "bipartite-costs", "general-weights", "general-costs")
_PROGRAM = Path(__file__).with_name("rehearsal") / "__main__.py"
_POLL_SECONDS = 0.05

rehearsed: set[str] = set()  # those that this process need not look at again


async def warm_up(request: ServeRequest, topics: bool, observer: Observer) -> None:
    """`topics` says whether the log is in Kafka. The event loop stays free meanwhile.

    A failure costs only pauses later on, so it is reported and the service goes on.
    """
    try:
        if missing := await _missing(rehearsals_for(request, topics)):
            observer.note(
                "preparing machine code for all that the service may meet, which can take minutes; "
                "once that has finished, later starts skip it"
            )
        for name in missing:
            await _rehearse(name)
    except (MatchstreamError, OSError) as error:
        observer.warn(f"kernels will be compiled only when they are first needed: {error}")


def rehearsals_for(request: ServeRequest, topics: bool) -> list[str]:
    """Each covers all that a record, or an option not looked at here, may call for."""
    graph = "bipartite" if request.problem.bipartite else "general"
    names = [f"{graph}-{'costs' if request.problem.objective == MIN_COST else 'weights'}"]
    if topics or request.publish or is_kafka(request.dead_letter or ""):
        names.append("topics")
    if request.client.schema_registry:
        names.append("schemas")
    return names


def list_of(name: str) -> Path:
    """The file that lists a rehearsal's kernels."""
    return list_path(_PROGRAM, name)


async def _missing(names: list[str]) -> list[str]:
    for name in names:
        if name not in rehearsed and await asyncio.to_thread(lambda name: is_cached(list_of(name)), name):
            rehearsed.add(name)
    return [name for name in names if name not in rehearsed]


async def _rehearse(name: str) -> None:
    with tempfile.TemporaryDirectory(prefix="matchstream-") as folder, tempfile.TemporaryFile() as output:
        child = subprocess.Popen(  # noqa: ASYNC220 (asyncio's own child cannot be reaped once a loop stops)
            [sys.executable, "-P", "-m", f"{__package__}.rehearsal", name, folder],
            env=os.environ | cache_variables() | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.PIPE,  # it ends when this closes, so even if this process is killed
            stdout=output,
            stderr=output,
            start_new_session=True,  # signals from a terminal are for the service
        )
        with child:
            try:
                while child.poll() is None:  # noqa: ASYNC110
                    await asyncio.sleep(_POLL_SECONDS)
            finally:
                child.kill()
        if child.returncode:
            output.seek(0)
            cause = output.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise MatchstreamError(f"the rehearsal {name} ended with status {child.returncode}. {cause}")
    rehearsed.add(name)


async def _compile_all() -> None:
    for name in await _missing(list(REHEARSALS)):
        await _rehearse(name)
        if not is_cached(listing := list_of(name)):
            raise MatchstreamError(f"the kernels of {name} could not be stored in {listing.parent}")


if __name__ == "__main__":
    asyncio.run(_compile_all())
