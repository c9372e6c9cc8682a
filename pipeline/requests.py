"""What each command is asked to do, as plain values that the front door has checked. Light to import."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.kafka.options import ClientOptions
from consumers.log import Span, Traits
from pipeline.problem import Problem, Target

if TYPE_CHECKING:
    from consumers.decode.capacities import CapacityTable

FORMATS = ("csv", "parquet", "jsonl")
LOCAL, AUTO = "local", "auto"
_ADDRESS = re.compile(r"(?:([\w.-]+)|\[([0-9a-f:.]+)\]):([0-9]{1,5})", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class ClusterOptions:
    """Without `ray`, passes run in this process. Nothing here bears on the answer."""

    ray: str | None = None  # LOCAL, AUTO or the head's HOST:PORT
    ray_workers: int | None = None  # None: one for each of the cluster's CPUs

    @property
    def head(self) -> tuple[str, int] | None:
        """The host and port, if `ray` gives them."""
        found = _ADDRESS.fullmatch(self.ray or "")
        return (found[1] or found[2], int(found[3])) if found and 0 < int(found[3]) < 2**16 else None


def needs_one_machine(what: str) -> InputError:
    """The error for a log whose live edges are known only from a copy of all its records."""
    return InputError(f"{what} needs a copy of the whole log on one machine's disk: leave out --ray")


@dataclass(frozen=True)
class Monitoring:
    """Where a run shows its metrics."""

    listen: str | None = None
    metrics_file: Path | None = None


class StoredRange(NamedTuple):
    """The spans of an earlier result, and the file that lists them."""

    spans: tuple[Span, ...]
    origin: Path
    movable: bool = False  # whether its files may have other paths now


@dataclass(frozen=True)
class SolveRequest:
    """One solve of a source."""

    problem: Problem = field(default_factory=Problem)
    read: ReadOptions = field(default_factory=ReadOptions)
    target: Target = field(default_factory=Target)
    on_bad: str = "fail"
    max_passes: int | None = None
    time_limit: float | None = None
    threads: int | None = None  # None: the cores that the process may use
    state: Path | None = None
    out: Path | None = None
    format: str = "csv"
    spool: bool = False  # read the source once, and serve the later passes from a copy on local disk
    range: StoredRange | None = None
    capacities: "Path | CapacityTable | None" = field(default=None, repr=False)  # those of the problem
    require: object = field(default=None, repr=False)  # the sources of the problem's pairs
    forbid: object = field(default=None, repr=False)
    exact_records: int = 0  # a log of at most so many edges is solved exactly, whatever the target
    client: ClientOptions = field(default_factory=ClientOptions)
    cluster: ClusterOptions = field(default_factory=ClusterOptions)
    monitoring: Monitoring = field(default_factory=Monitoring)
    repeats: str | None = None  # as given. `read` has the rule in force, which the log may imply
    # Rows of u, v and count: uses of pairs that stay, beyond the locked ones, as far as edges and room allow.
    held: tuple[tuple[int | str, int | str, int], ...] = field(default=(), repr=False)
    cost: Callable[[Any, Any], Any] | None = field(default=None, repr=False)  # of points, if no metric
    plot: Path | None = None  # where to draw paired points
    explainable: bool = False  # whether the answer has retained edges even without `out`


@dataclass(frozen=True)
class VerifyRequest:
    """One check of a stored result, whose summary says how to read the source."""

    folder: Path
    capacities: "Path | CapacityTable | None" = None  # the run's, unless they are in the file that it names
    client: ClientOptions = field(default_factory=ClientOptions)
    cluster: ClusterOptions = field(default_factory=ClusterOptions)
    require: object = None  # likewise, the sources of the run's pairs
    forbid: object = None
    cost: Callable[[Any, Any], Any] | None = None  # the run's, if it paired points by a function
    threads: int | None = None


@dataclass(frozen=True)
class LoadRequest:
    """One copy of a source's edges to a topic."""

    url: str
    read: ReadOptions = field(default_factory=ReadOptions)
    bipartite: bool = False
    on_bad: str = "fail"
    encoding: str = "packed"
    partitions: int | None = None  # of a topic that does not exist yet; None: the broker's default
    client: ClientOptions = field(default_factory=ClientOptions)


@dataclass(frozen=True)
class ServeRequest:
    """A service that follows some topics."""

    state: Path
    problem: Problem = field(default_factory=Problem)
    read: ReadOptions = field(default_factory=ReadOptions)
    target: Target = field(default_factory=Target)
    on_bad: str = "skip"
    every: float = 0.0  # seconds between results, at least
    hold: float = 0.0  # seconds for which a served pair is not broken
    clock: str = "log"
    listen: str = "127.0.0.1:9464"
    token: str | None = field(default=None, repr=False)
    publish: str | None = None
    dead_letter: str | None = None
    client: ClientOptions = field(default_factory=ClientOptions)
    repeats: str | None = None  # as for a solve


Request = TypeVar("Request", SolveRequest, ServeRequest)


def with_implied_repeats(request: Request, traits: Traits) -> Request:
    """The request under the log's own rule for repeats, unless it asks for another that reads it rightly."""
    asked = request.read.repeats
    if traits.repeats and asked == "max" and request.repeats is None:
        return replace(request, read=replace(request.read, repeats=traits.repeats))
    if not traits.allows(asked):
        raise InputError(
            f"the log's later records replace or remove earlier ones, which --repeats {asked} would misread: "
            f"leave it out, or pass --repeats {traits.repeats}"
        )
    return request
