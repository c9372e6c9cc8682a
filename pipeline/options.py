"""A run's options, checked once. Light to import: the command line needs it at start."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from consumers.errors import InputError
from consumers.options import ReadOptions
from pipeline.ray.options import ClusterOptions, needs_one_machine
from pipeline.reading.stored_range import StoredRange

MIN_EPSILON = 1e-9  # below this, the allowance for rounding error can exceed the gap to be proved
METHODS = ("reprice", "mwu-basic", "mwu-descending", "mwu", "mwu-kernel", "mwu-odd-sets")
SCHEDULES = ("adaptive", "paper")
FORMATS = ("csv", "parquet", "jsonl")


@dataclass(frozen=True)
class Problem:
    """Which graph a log stands for, and what a matching of it may use. Every value is plain JSON."""

    bipartite: bool = False
    capacity_left: int = 1
    capacity_right: int = 1
    capacities: str | None = None  # absolute path of a file that overrides those two, vertex by vertex
    edge_capacity: int | str = 1  # a number, "unlimited", or "column" for ReadOptions.capacity_column

    @property
    def capacitated(self) -> bool:
        """Whether any vertex may have a capacity other than 1."""
        return self.capacities is not None or (self.capacity_left, self.capacity_right) != (1, 1)


@dataclass(frozen=True)
class Options:
    """Everything but the sources."""

    problem: Problem = field(default_factory=Problem)
    read: ReadOptions = field(default_factory=ReadOptions)
    epsilon: float = 0.01
    method: str = "reprice"
    schedule: str = "adaptive"
    estimate: bool = False
    max_edges: int | None = None
    max_passes: int | None = None
    time_limit: float | None = None
    on_bad: Literal["fail", "skip"] = "fail"
    state: Path | None = None
    out: Path | None = None
    format: str = "csv"
    spool: bool = False  # read the source once, and serve every pass from a copy on local disk
    range: Path | None = None  # an earlier summary, whose spans are read
    cluster: ClusterOptions = field(default_factory=ClusterOptions)

    def __post_init__(self) -> None:
        if self.range is not None:  # its time filter belongs to `read`, which states and results record
            object.__setattr__(self, "read", StoredRange.read(self.range).applied_to(self.read))
        if not MIN_EPSILON <= self.epsilon < 1:
            raise InputError(f"--epsilon must be at least {MIN_EPSILON} and below 1, not {self.epsilon}")
        for flag, count in (("--max-edges", self.max_edges), ("--max-passes", self.max_passes)):
            if count is not None and count < 1:
                raise InputError(f"{flag} must be at least 1, not {count}")
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError(f"--time-limit must be above 0 seconds, not {self.time_limit}")
        for flag, value, allowed in (
            ("--method", self.method, METHODS),
            ("--schedule", self.schedule, SCHEDULES),
            ("--on-bad", self.on_bad, ("fail", "skip")),
            ("--format", self.format, FORMATS),
        ):
            if value not in allowed:
                raise InputError(f"{flag} must be one of {', '.join(allowed)}, not {value!r}")
        for flag, given in (("--schedule paper", self.schedule == "paper"), ("--estimate", self.estimate)):
            if given and self.method == "reprice":
                raise InputError(f"{flag} is for the paper's methods: leave it out, or add --method mwu")
        if self.estimate and self.out:
            raise InputError("--estimate finds no matching to write: leave out --estimate or --out")
        if self.cluster.ray and self.method != "reprice":
            raise InputError(
                f"--method {self.method} depends on the order of the edges, so its passes cannot be shared "
                "out: leave out --ray or --method"
            )
        if self.cluster.ray and (copying := "--spool" if self.spool else self.read.history_flag):
            raise needs_one_machine(copying)
