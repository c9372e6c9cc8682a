"""Times whole processes. Imports nothing large, because a child's peak memory starts at ours."""

import compileall
import json
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / ".cache" / "benchmarks"
GENERAL = ("social", "teams")


@dataclass(frozen=True)
class Measurement:
    """One process, from start to exit."""

    seconds: float
    megabytes: float  # peak resident, in millions of bytes
    report: dict[str, Any] | None  # the JSON that it printed; None if it ran out of time


def generated(name: str, module: str, *arguments: object) -> Path:
    """A file that `python -m module ARGUMENTS PATH` writes, once."""
    path = DATA / name
    if not path.exists():
        DATA.mkdir(parents=True, exist_ok=True)
        partial = path.with_name("partial-" + name)
        subprocess.run([sys.executable, "-m", module, *map(str, arguments), partial], check=True, cwd=ROOT)
        partial.rename(path)
    return path


def workload(family: str, vertices: int = 10**5, edges: int = 10**7, suffix: str = "parquet") -> Path:
    """A file of one of the seven families."""
    return generated(f"{family}-{vertices}-{edges}.{suffix}", "benchmarks.workloads", family, vertices, edges)


def shape(name: str, vertices: int) -> Path:
    """A file of one of the graphs in shapes.py."""
    return generated(f"{name}-{vertices}.parquet", "benchmarks.shapes", name, vertices)


def solve_command(source: object, *options: object, family: str | None = None) -> list[object]:
    """`matchstream solve`, which is told that a family is bipartite if it is."""
    sides = ["--bipartite"] if family and family not in GENERAL else []
    return [sys.executable, "-m", "matchstream", "solve", source, "--json", *sides, *options]


def measure(command: Sequence[object], time_limit: float = 600, checkout: Path = ROOT) -> Measurement:
    """Run a command that prints one JSON object."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        with subprocess.Popen(list(map(str, command)), stdout=out, stderr=errors, cwd=checkout) as child:
            timer = threading.Timer(time_limit, child.kill)
            timer.start()
            _, _, usage = os.wait4(child.pid, 0)
            timer.cancel()
        seconds = time.perf_counter() - began
        out.seek(0)
        errors.seek(0)
        printed = out.read()
        if not printed and seconds < time_limit:
            raise RuntimeError(f"{command} failed: {errors.read()}")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Measurement(seconds, megabytes, json.loads(printed) if printed else None)


def median(command: Sequence[object], repeats: int, time_limit: float = 600) -> Measurement:
    """The median time and memory of several runs. One that takes a third of the limit is not repeated."""
    runs = [measure(command, time_limit)]
    runs += [measure(command, time_limit) for _ in range(repeats - 1) if runs[0].seconds < time_limit / 3]
    seconds, megabytes = (
        statistics.median(values) for values in zip(*((r.seconds, r.megabytes) for r in runs), strict=True)
    )
    return Measurement(seconds, megabytes, runs[0].report)


def warm_up() -> None:
    """Compile the bytecode, as installing does, and the kernels, so that no timed run has to."""
    for package in ("matchstream", "pipeline", "consumers", "state"):
        compileall.compile_dir(ROOT / package, quiet=1)
    os.environ["MATCHSTREAM_COMPILE"] = "always"  # for every later child too
    for family, suffix, options in (
        ("teams", "parquet", []),
        ("market", "parquet", ["--capacity", 3]),
        ("market", "csv", []),
    ):
        measure(
            solve_command(
                workload(family, 1000, 10**5, suffix), "--max-edges", 20_000, *options, family=family
            )
        )


def percent(ratio: float) -> str:
    """Rounded down."""
    return f"{int(ratio * 10**4) / 100:.2f}%"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, each row as soon as it is measured."""
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
