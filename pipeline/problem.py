"""What is asked: the graph, its capacities, and what to prove of it. Light to import."""

from dataclasses import dataclass, field, replace

from consumers.decode.options import WHEN_SET, ReadOptions
from consumers.points.options import PointOptions

MIN_EPSILON = 1e-9  # below this, the allowance for rounding error can exceed the gap to be proved
METHODS = ("reprice", "mwu-basic", "mwu-descending", "mwu", "mwu-kernel", "mwu-odd-sets")
SCHEDULES = ("adaptive", "paper")
MAX_WEIGHT, MOST_PAIRS, MIN_COST = "max-weight", "most-pairs", "min-cost"
EXACT_RECORDS = 100_000  # without --epsilon, a log of at most so many edges is solved exactly
IN_MEMORY = "in memory"  # in place of the path of a file of capacities or pairs


@dataclass(frozen=True)
class Problem:
    """Which graph a log stands for, and what a matching of it may use. Every value is plain JSON."""

    bipartite: bool = False
    capacity_left: int = 1
    capacity_right: int = 1
    capacities: str | None = None  # a file's absolute path, or IN_MEMORY: overrides those two by vertex
    edge_capacity: int | str = 1  # a number, "unlimited", or "column" for ReadOptions.capacity_column

    objective: str = field(default=MAX_WEIGHT, metadata=WHEN_SET)
    unmatched_cost: float | None = field(default=None, metadata=WHEN_SET)  # frees the number of pairs
    max_cost: float | None = field(default=None, metadata=WHEN_SET)
    min_weight: float | None = field(default=None, metadata=WHEN_SET)
    minimum_left: int = field(default=0, metadata=WHEN_SET)
    minimum_right: int = field(default=0, metadata=WHEN_SET)
    listed_minimums: bool = field(default=False, metadata=WHEN_SET)  # whether the capacities list some too
    require: str | None = field(default=None, metadata=WHEN_SET)  # an absolute path, or IN_MEMORY
    forbid: str | None = field(default=None, metadata=WHEN_SET)  # likewise
    mutual: bool = field(default=False, metadata=WHEN_SET)  # records are arcs, and a pair needs both
    points: PointOptions | None = field(default=None, metadata=WHEN_SET)  # if edges are computed from tables

    def reading(self, read: ReadOptions) -> ReadOptions:
        """The options, with what a reader must know of the problem."""
        return replace(
            read,
            costs=self.objective == MIN_COST,
            signed=self.signed,
            arcs=self.mutual,
            general=not self.bipartite,
        )

    @property
    def most_pairs(self) -> bool:
        """Whether the number of pairs comes before their weight or cost."""
        return self.objective != MAX_WEIGHT and self.unmatched_cost is None

    @property
    def has_requirements(self) -> bool:
        """Whether there may be minimums or required pairs."""
        return bool(self.minimum_left or self.minimum_right or self.listed_minimums or self.require)

    @property
    def signed(self) -> bool:
        """Whether a record of any sign is an edge."""
        return self.objective != MAX_WEIGHT or self.has_requirements

    @property
    def counts_each_pair(self) -> bool:
        """Whether pairs differ in how often a method may use them. A required one has been used once."""
        return self.edge_capacity == "column" or (
            self.edge_capacity not in (1, "unlimited") and bool(self.require)
        )

    @property
    def capacitated(self) -> bool:
        """Whether any vertex may have a capacity other than 1."""
        listed = self.capacities is not None and (self.bipartite or not self.listed_minimums)
        return listed or (self.capacity_left, self.capacity_right) != (1, 1)


@dataclass(frozen=True)
class Target:
    """What to prove, by which method, and with how many edges in memory."""

    epsilon: float = 0.01
    max_edges: int | None = None
    method: str = "reprice"
    schedule: str = "adaptive"
    estimate: bool = False
    exact: bool = field(default=False, metadata=WHEN_SET)  # go on until the matching is proven optimal
