"""What is asked: the graph, its capacities, and what to prove of it. Light to import."""

from dataclasses import dataclass

MIN_EPSILON = 1e-9  # below this, the allowance for rounding error can exceed the gap to be proved
METHODS = ("reprice", "mwu-basic", "mwu-descending", "mwu", "mwu-kernel", "mwu-odd-sets")
SCHEDULES = ("adaptive", "paper")
IN_MEMORY = "in memory"  # in place of the path of a capacities file


@dataclass(frozen=True)
class Problem:
    """Which graph a log stands for, and what a matching of it may use. Every value is plain JSON."""

    bipartite: bool = False
    capacity_left: int = 1
    capacity_right: int = 1
    capacities: str | None = None  # a file's absolute path, or IN_MEMORY: overrides those two by vertex
    edge_capacity: int | str = 1  # a number, "unlimited", or "column" for ReadOptions.capacity_column

    @property
    def capacitated(self) -> bool:
        """Whether any vertex may have a capacity other than 1."""
        return self.capacities is not None or (self.capacity_left, self.capacity_right) != (1, 1)


@dataclass(frozen=True)
class Target:
    """What to prove, by which method, and with how many edges in memory."""

    epsilon: float = 0.01
    max_edges: int | None = None
    method: str = "reprice"
    schedule: str = "adaptive"
    estimate: bool = False
