"""What the service does next. It has no IO and no clock: the driver keeps the facts, and acts."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto

from consumers.log import Span

TICK_SECONDS = 0.1  # between looks at an idle log
BACKLOG_RECORDS = 4_000_000  # past this many during a fresh solve, reading waits for it
SNAPSHOT_SECONDS = 30.0
_SNAPSHOT_PAUSE = 20  # times as long as the last one took
_FAILURE_PAUSE = 10  # times as long as a fresh solve took that did not prove epsilon


class Action(Enum):
    """One step of the service."""

    READ = auto()  # new records into the history
    SETTLE = auto()  # bring the matching and its bound up to what has been read
    PUBLISH = auto()  # make the settled result the served one
    FREEZE = auto()  # hand the served result, with its live edges, to those who asked for an archive
    RELOAD = auto()  # read the file of capacities again
    SOLVE_AFRESH = auto()  # begin to solve the whole history, in the background
    ADOPT = auto()  # wait for that solve, and take over its solver
    SNAPSHOT = auto()
    WAIT = auto()  # until `wake_time`


@dataclass
class Attempt:
    """A fresh solve."""

    spans: list[Span]
    records: int  # that had been read when it began
    began: float
    finished: bool = False
    adopted: float | None = None  # when
    proved: bool = True
    revision: int = 0  # of the facts, when it began


@dataclass
class Facts:
    """All that the policy knows. Times are in seconds, on any one clock."""

    spans: list[Span] = field(default_factory=list)  # the range read so far
    records: int = 0  # in it
    read_began: float = -math.inf
    caught_up: bool = False  # whether that read reached the log's end
    settled: list[Span] | None = None  # the range that the solver is settled on, if it is
    certified: bool = False
    unpublished: bool = False  # whether the settled result is yet to be served
    unsaved: bool = False
    snapshot_began: float = -math.inf
    snapshot_seconds: float = 0.0
    attempt: Attempt | None = None  # the last
    every: float = 0.0  # the least time between two results
    published: float = -math.inf  # when the last one was
    # Counts what changes the problem without a record: expiry, a hold's end, or other capacities.
    revision: int = 0
    settled_revision: int = 0
    reload_wanted: bool = False
    archive_wanted: bool = False
    frozen: bool = False  # whether the served result's live edges are at hand

    @property
    def outdated(self) -> bool:
        """Whether the problem has changed since the solver was settled."""
        return (self.settled, self.settled_revision) != (self.spans, self.revision)


def next_action(facts: Facts, now: float) -> Action:
    """The first of these that is due."""
    attempt = facts.attempt
    solving = attempt is not None and attempt.adopted is None
    if attempt and solving and (attempt.finished or facts.records - attempt.records > BACKLOG_RECORDS):
        return Action.ADOPT
    if facts.reload_wanted:
        return Action.RELOAD
    if facts.outdated and now >= facts.published + facts.every:
        return Action.SETTLE
    if facts.unpublished:
        return Action.PUBLISH
    if facts.archive_wanted and (facts.frozen or not facts.outdated):
        return Action.FREEZE
    if not facts.certified and (attempt is None or _may_follow(attempt, facts, now)):
        return Action.SOLVE_AFRESH
    pause = max(SNAPSHOT_SECONDS, _SNAPSHOT_PAUSE * facts.snapshot_seconds)
    if facts.unsaved and facts.settled is not None and now >= facts.snapshot_began + pause:
        return Action.SNAPSHOT
    return Action.WAIT if now < next_read(facts) else Action.READ


def next_read(facts: Facts) -> float:
    """When the log is next worth a look."""
    return facts.read_began + TICK_SECONDS * facts.caught_up


def wake_time(facts: Facts) -> float:
    """When a wait ends."""
    return min(next_read(facts), facts.published + facts.every if facts.outdated else math.inf)


def _may_follow(last: Attempt, facts: Facts, now: float) -> bool:
    """Solving the same problem again would give the same, and a failure is not repeated at once."""
    if (
        last.adopted is None
        or facts.settled is None
        or (last.spans, last.revision) == (facts.spans, facts.revision)
    ):
        return False
    return last.proved or now >= last.adopted + _FAILURE_PAUSE * (last.adopted - last.began)
