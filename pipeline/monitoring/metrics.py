"""Shows a run's Status to Prometheus, through a registry of the run's own and a file that is kept current."""

import asyncio
import os
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import get_args, get_type_hints

from prometheus_client import CollectorRegistry, ProcessCollector, write_to_textfile
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from consumers.errors import InputError
from pipeline.monitoring.status import Observer, Status

PREFIX = "matchstream"
FILE_INTERVAL_SECONDS = 3.0
ALWAYS_FILED_PASSES = 16  # after these only the timer writes the file: a run can take millions
MAX_LABELLED_PARTS = 1000  # a folder of more files than this would flood Prometheus with series
PHASES = get_args(get_type_hints(Status)["phase"])

# Each metric's name after the prefix, the attribute of Status that it shows, and its help.
COUNTERS = (
    ("passes_total", "passes", "Passes finished, including those before a resume."),
    ("edges_read_total", "edges_read", "Edges read by this process, over all passes."),
    ("bad_records_total", "bad_records", "Records of the range that could not be read, each counted once."),
)
GAUGES = (
    ("pass_number", "pass_number", "The pass under way, from 1."),
    ("pass_progress_ratio", "progress", "Share of the pinned range that this pass has read."),
    ("weight", "weight", "Weight of the best matching so far."),
    ("lower_bound", "lower_bound", "The best weight or least cost is at least this. -Inf until it is known."),
    ("upper_bound", "upper_bound", "The best weight or least cost is at most this. +Inf until it is known."),
    ("proven_ratio", "ratio", "One less the gap between the bounds, as a share."),
    ("vertices", "vertices", "Vertices seen."),
    ("edges_held", "edges_held", "Edges retained in memory."),
    ("state_bytes", "state_bytes", "Size of the solver's state in memory."),
    ("snapshot_duration_seconds", "snapshot_seconds", "How long the last snapshot took to write."),
    ("snapshot_timestamp_seconds", "snapshot_timestamp", "When the last snapshot was written; 0 if none."),
)


class Metrics(Collector, Observer):
    """Observes a run, and reads its figures when scraped, so the run itself pays nothing."""

    def __init__(self) -> None:
        self._status = Status()
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(namespace=PREFIX, registry=self.registry)

    def started(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        for name, attribute, text in COUNTERS:
            yield CounterMetricFamily(f"{PREFIX}_{name}", text, getattr(status, attribute))
        for name, attribute, text in GAUGES:
            yield GaugeMetricFamily(f"{PREFIX}_{name}", text, getattr(status, attribute))
        phases = GaugeMetricFamily(f"{PREFIX}_phase", "1 for what the run is doing now.", labels=["phase"])
        now = status.phase
        for phase in PHASES:
            phases.add_metric([phase], phase == now)
        yield phases
        yield from _offsets(status)


def _offsets(status: Status) -> list[GaugeMetricFamily]:
    families = [
        GaugeMetricFamily(f"{PREFIX}_{name}", text, labels=["partition"])
        for name, text in (
            ("range_start_offset", "Where the pinned range of a partition or file starts."),
            ("read_offset", "How far this pass has read a partition or file."),
            ("range_end_offset", "Where the pinned range of a partition or file ends, exclusive."),
        )
    ]
    spans = status.spans
    for span in spans if len(spans) <= MAX_LABELLED_PARTS else ():
        label = span.part.encode(errors="backslashreplace").decode()  # a file's name need not be UTF-8
        offsets = (span.start, status.positions.get(span.part, span.start), span.end)
        for family, offset in zip(families, offsets, strict=True):
            family.add_metric([label], offset)
    return families


class MetricsFile(Observer):
    """A file of a registry's metrics that is only ever replaced whole."""

    def __init__(self, path: Path, registry: CollectorRegistry, observer: Observer) -> None:
        self._path = path
        self._registry = registry
        self._observer = observer
        self._failing = False

    def pass_ended(self, status: Status) -> None:
        if status.passes <= ALWAYS_FILED_PASSES:
            self._refresh()

    @asynccontextmanager
    async def kept_current(self) -> AsyncIterator[None]:
        """Write the file now, every few seconds, and on leaving, however the run ended."""
        self._create()
        timer = asyncio.create_task(self._refresh_forever())
        try:
            yield
        finally:
            timer.cancel()
            self._refresh()

    def _create(self) -> None:
        try:
            if self._path.exists() and not _is_metrics_file(self._path):
                raise InputError(f"--metrics-file {self._path} exists and holds no metrics: name a new file")
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._write()
        except OSError as error:
            raise InputError(self._describe(error)) from error

    async def _refresh_forever(self) -> None:
        while True:
            await asyncio.sleep(FILE_INTERVAL_SECONDS)
            self._refresh()

    def _refresh(self) -> None:
        """A full disk must not cost the run, so a failure is only reported, once until it clears."""
        try:
            self._write()
            self._failing = False
        except OSError as error:
            if not self._failing:
                self._observer.warn(self._describe(error))
            self._failing = True

    def _write(self) -> None:
        write_to_textfile(os.path.realpath(self._path), self._registry)

    def _describe(self, error: OSError) -> str:
        return f"cannot write --metrics-file {self._path}: {error.strerror or error}"


def _is_metrics_file(path: Path) -> bool:
    if not path.is_file():
        return False
    opening = f"# HELP {PREFIX}_".encode()
    with path.open("rb") as file:
        return file.read(len(opening)) in (b"", opening)
