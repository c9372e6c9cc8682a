"""The child process. Its arguments are a rehearsal's name, and an empty folder for it."""

import asyncio
import fcntl
import os
import shutil
import sys
import threading
from contextlib import suppress
from pathlib import Path

from pipeline.service.rehearsal import decoding, serving, solving
from pipeline.service.warm_up import REHEARSALS, list_of, rehearsed
from pipeline.solver import graph
from state.kernel_lists import is_cached, write_list


def _end_with_parent(folder: Path) -> None:
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _solve_and_serve(folder: Path, bipartite: bool, costs: bool) -> None:
    solving.solve_equal_weights(bipartite)
    asyncio.run(serving.rehearse(folder / "small", bipartite, costs))
    graph.LARGE = 0  # a graph of millions of edges has 32-bit weights, and so kernels of its own
    solving.solve_equal_weights(bipartite)
    asyncio.run(serving.rehearse(folder / "large", bipartite, costs, services=2))


def _main(name: str, folder: Path) -> None:
    threading.Thread(target=_end_with_parent, args=(folder,), daemon=True).start()
    rehearsed.update(REHEARSALS)  # or the services that run here would start children of their own
    listing = list_of(name)
    with listing.open("a") as lock:
        with suppress(OSError):  # services that start together share the work, if the disk has locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        if is_cached(listing):
            return
        if name == "topics":
            decoding.read_topics()
        elif name == "schemas":
            decoding.read_schemas()
        else:
            decoding.digest_batches()
            _solve_and_serve(folder, name.startswith("bipartite"), name.endswith("costs"))
        write_list(listing)


if __name__ == "__main__":
    _main(sys.argv[1], Path(sys.argv[2]))
