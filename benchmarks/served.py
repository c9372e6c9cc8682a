"""Runs `matchstream serve` as a child process, and asks it for its figures."""

import asyncio
import os
import re
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import aiohttp

from benchmarks.measure import ROOT
from tests.support.broker import Broker
from tests.support.service import samples


@dataclass
class Instance:
    """A service that has served its first result."""

    child: asyncio.subprocess.Process
    client: aiohttp.ClientSession
    start_seconds: float  # from the start of the process to that result

    async def get(self, path: str) -> Any:
        """The JSON of an answer, or None if that is 404."""
        async with self.client.get(path) as response:
            if response.status == 404:
                return None
            response.raise_for_status()
            return await response.json()

    async def metric(self, name: str) -> float:
        async with self.client.get("/metrics") as response:
            return float(samples(await response.text())[name,])

    @property
    def cpu_seconds(self) -> float:
        """Used so far, by all its threads."""
        user, system = Path(f"/proc/{self.child.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    @property
    def megabytes(self) -> float:
        """Resident now."""
        pages = int(Path(f"/proc/{self.child.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


@asynccontextmanager
async def instance(url: str, state: Path, options: list[str]) -> AsyncIterator[Instance]:
    """Leaving sends SIGKILL, and passes the service's warnings on."""
    errors, began = state.with_suffix(".log"), time.monotonic()
    command = "-m", "matchstream", "serve", url, "--state", state, "--listen", "0", *options
    with errors.open("w") as file:
        child = await asyncio.create_subprocess_exec(sys.executable, *command, stderr=file, cwd=ROOT)
    try:
        while not re.search(r"serving [\d,]+ pairs", said := errors.read_text()):
            if child.returncode is not None:
                raise RuntimeError(f"the service ended: {said}")
            await asyncio.sleep(0.02)
        async with aiohttp.ClientSession(re.findall(r"http://[\d.:]+", said)[0]) as client:
            yield Instance(child, client, time.monotonic() - began)
    finally:
        if child.returncode is None:
            child.kill()
        await child.wait()
        sys.stderr.writelines(re.findall(r"(?im)^.*(?:warning|error|afresh|rebuil).*\n", errors.read_text()))


@contextmanager
def broker(bootstrap: str | None) -> Iterator[str]:
    """The address given, or that of a new broker on loopback."""
    if bootstrap:
        yield bootstrap
    else:
        with tempfile.TemporaryDirectory() as folder, Broker(Path(folder)) as started:
            yield started.address
