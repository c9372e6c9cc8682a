"""What a run shows of itself while it works. The driver writes it; metrics and progress only read."""

import os
import resource
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from consumers.log import Span, Traits


class Spread(NamedTuple):
    """What a pass cost on a cluster."""

    scan_seconds: float
    merge_seconds: float
    given_bytes: int  # to each node: the vertices and their prices
    sent_bytes: int  # by all the workers, over all the levels of the tree


class Figures(NamedTuple):
    """How good an answer is, under the names of the summary."""

    weight: float
    cost: float | None
    lower_bound: float
    upper_bound: float
    ratio: float
    optimal: bool


@dataclass
class Status:
    """The run's figures now. Other threads may read them at any moment."""

    phase: Literal["starting", "scanning", "solving", "saving", "done"] = "starting"
    pass_number: int = 0  # the pass under way, from 1
    passes: int = 0  # passes finished, those before a resume too
    spans: list[Span] = field(default_factory=list)
    positions: dict[str, int] = field(default_factory=dict)  # by part, in this pass; keys never change
    edges_read: int = 0  # over all passes of this process
    bad_records: int = 0  # in the range, each counted once
    weight: float = 0.0
    cost: float | None = None  # under --minimize
    lower_bound: float = -float("inf")  # both are infinite until the first pass has ended
    upper_bound: float = float("inf")
    ratio: float = 0.0  # what is proven so far
    optimal: bool = False
    vertices: int = 0
    edges_held: int = 0
    state_bytes: int = 0
    snapshot_seconds: float = 0.0  # how long the last snapshot took
    snapshot_timestamp: float = 0.0  # when it was written, in Unix seconds
    spread: Spread | None = None  # of the last pass, if it ran on a cluster

    def show(self, figures: Figures) -> None:
        """Take the figures of the best answer so far."""
        self.weight, self.cost, self.lower_bound, self.upper_bound, self.ratio, self.optimal = figures

    @property
    def progress(self) -> float:
        """The share of the pinned range that this pass has read."""
        total = sum(span.end - span.start for span in self.spans)
        read = sum(self.positions.get(span.part, span.start) - span.start for span in self.spans)
        return read / total if total else float(self.pass_number > 0)


class Observer:
    """Told of a run's events. This base ignores them."""

    def started(self, status: Status) -> None:
        """The run begins, and will keep `status` current."""

    def note(self, message: str) -> None:
        """Something that the user should know, such as what was detected."""

    def warn(self, message: str) -> None:
        """Something that the user may need to act on."""

    def warn_of_reading(self, message: str) -> None:
        """The input may have been read otherwise than the user meant."""
        self.warn(message)

    def opened(self, traits: Traits) -> None:
        """Tells, as notes and warnings, what a log found out about itself."""
        for line in traits.detected:
            self.note(line)
        for line in traits.warnings:
            self.warn_of_reading(line)

    def pass_ended(self, status: Status) -> None:
        """A pass has been scanned, solved and saved."""


class Broadcast(Observer):
    """Tells several observers each event, in order."""

    def __init__(self, observers: list[Observer]) -> None:
        self._observers = observers

    def started(self, status: Status) -> None:
        for observer in self._observers:
            observer.started(status)

    def note(self, message: str) -> None:
        for observer in self._observers:
            observer.note(message)

    def warn(self, message: str) -> None:
        for observer in self._observers:
            observer.warn(message)

    def warn_of_reading(self, message: str) -> None:
        for observer in self._observers:
            observer.warn_of_reading(message)

    def opened(self, traits: Traits) -> None:
        for observer in self._observers:
            observer.opened(traits)

    def pass_ended(self, status: Status) -> None:
        for observer in self._observers:
            observer.pass_ended(status)


def machine_bytes() -> int:
    """The size of the machine's memory."""
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def peak_resident_bytes() -> int:
    """The most of this process that has been resident at once."""
    # Linux carries ru_maxrss over from the process that started this one; VmHWM starts afresh.
    with suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024
