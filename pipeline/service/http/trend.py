"""The last hour of the figures that the status page plots."""

import asyncio
import time
from collections import deque
from typing import NamedTuple

from prometheus_client import ProcessCollector

from pipeline.monitoring.status import peak_resident_bytes
from pipeline.service.delays import Histogram
from pipeline.service.status import ServiceStatus

INTERVAL_SECONDS = 2.0
MAX_SAMPLES = 1800
RECENT_SAMPLES = 5  # churn and delay are taken over this many intervals


class Sample(NamedTuple):
    """The figures at one moment. Those of the result are None before the first one."""

    timestamp: float
    weight: float | None
    upper_bound: float | None
    lag: int
    memory_bytes: int
    cost: float | None
    lower_bound: float | None
    gap: float | None  # 1 less the proven ratio
    epsilon: float | None
    added_per_second: float | None  # pairs, lately
    removed_per_second: float | None
    delay_mean: float | None  # in seconds; None if no result has covered a record lately
    delay_p95: float | None


class _Totals(NamedTuple):
    """The counts that only rise, at one moment of the monotonic clock."""

    when: float
    added: int
    removed: int
    delays: Histogram


class Trend:
    """Samples a service's status, and forgets the oldest samples."""

    def __init__(self, status: ServiceStatus) -> None:
        self._status = status
        self._process = ProcessCollector(registry=None)
        self._samples: deque[Sample] = deque(maxlen=MAX_SAMPLES)
        self._recent = deque([self._totals()], maxlen=RECENT_SAMPLES)

    def now(self) -> Sample:
        """The figures at this moment."""
        served = self._status.served
        summary = served.summary if served else {}
        lag = sum(self._status.lag.values())
        weight, upper, cost, lower = map(summary.get, ("weight", "upper_bound", "cost", "lower_bound"))
        first, last = self._recent[0], self._totals()
        seconds, delays = max(last.when - first.when, INTERVAL_SECONDS), last.delays.since(first.delays)
        return Sample(
            time.time(),
            weight,
            upper,
            lag,
            self._memory(),
            cost,
            lower,
            gap=1 - summary["ratio"] if served else None,
            epsilon=summary.get("epsilon"),
            added_per_second=(last.added - first.added) / seconds if served else None,
            removed_per_second=(last.removed - first.removed) / seconds if served else None,
            delay_mean=delays.mean,
            delay_p95=delays.quantile(0.95),
        )

    def after(self, timestamp: float) -> list[Sample]:
        """The samples kept that are later than this, oldest first."""
        return [sample for sample in self._samples if sample.timestamp > timestamp]

    async def record(self) -> None:
        """Take samples until cancelled."""
        while True:
            self._samples.append(self.now())
            self._recent.append(self._totals())
            await asyncio.sleep(INTERVAL_SECONDS)

    def _totals(self) -> _Totals:
        status = self._status
        return _Totals(time.monotonic(), status.pairs_added, status.pairs_removed, status.delays.histogram)

    def _memory(self) -> int:
        """What is resident now; the peak, on a system that does not tell."""
        for family in self._process.collect():
            if family.name == "process_resident_memory_bytes":
                return int(family.samples[0].value)
        return peak_resident_bytes()
