"""The last hour of the figures that the status page plots."""

import asyncio
import time
from collections import deque
from typing import NamedTuple

from prometheus_client import ProcessCollector

from pipeline.monitoring.status import peak_resident_bytes
from pipeline.service.status import ServiceStatus

INTERVAL_SECONDS = 2.0
MAX_SAMPLES = 1800


class Sample(NamedTuple):
    """The figures at one moment. Those of the result are None before the first one."""

    timestamp: float
    weight: float | None
    upper_bound: float | None
    lag: int
    memory_bytes: int
    cost: float | None
    lower_bound: float | None


class Trend:
    """Samples a service's status, and forgets the oldest samples."""

    def __init__(self, status: ServiceStatus) -> None:
        self._status = status
        self._process = ProcessCollector(registry=None)
        self._samples: deque[Sample] = deque(maxlen=MAX_SAMPLES)

    def now(self) -> Sample:
        """The figures at this moment."""
        served = self._status.served
        summary = served.summary if served else {}
        lag = sum(self._status.lag.values())
        weight, upper, cost, lower = map(summary.get, ("weight", "upper_bound", "cost", "lower_bound"))
        return Sample(time.time(), weight, upper, lag, self._memory(), cost, lower)

    def after(self, timestamp: float) -> list[Sample]:
        """The samples kept that are later than this, oldest first."""
        return [sample for sample in self._samples if sample.timestamp > timestamp]

    async def record(self) -> None:
        """Take samples until cancelled."""
        while True:
            self._samples.append(self.now())
            await asyncio.sleep(INTERVAL_SECONDS)

    def _memory(self) -> int:
        """What is resident now; the peak, on a system that does not tell."""
        for family in self._process.collect():
            if family.name == "process_resident_memory_bytes":
                return int(family.samples[0].value)
        return peak_resident_bytes()
