"""How `--max-edges` is shared out as slots among the vertices."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.method import Task, Vertices

EDGES_PER_UNIT = 16  # the default limit, per unit of capacity
LEAST_DEFAULT = 1_000_000
_WIDTH = 8
_ONE_BUCKET = -64  # a shift that leaves any capacity with one bucket


def units(task: Task, capacity: NDArray[np.int64]) -> NDArray[np.int64]:
    """How many distinct partners each vertex needs in order to fill its capacity, roughly."""
    return -(-capacity // (task.edge_capacity or 1))


def edge_limit(task: Task, total_units: float) -> int:
    """How many edges may be retained at once."""
    return task.max_edges or max(LEAST_DEFAULT, EDGES_PER_UNIT * int(total_units))


class Limit:
    """`edge_limit` for vertices that keep appearing. Each is counted once."""

    def __init__(self, task: Task) -> None:
        self._task, self._counted = task, 0
        self.units = 0.0  # of the vertices so far

    def of(self, vertices: Vertices, in_use: int = 0) -> int:
        """How many edges may be retained at once, besides those in use."""
        self.units += units(self._task, vertices.capacity[self._counted :]).sum(dtype=np.float64)
        self._counted = vertices.size
        return edge_limit(self._task, self.units) - in_use


class Layout(NamedTuple):
    """One rung of a ladder from many slots to few.

    Each rung's choice of edges is part of the choice of the rung above. So a scan that meets more
    vertices than it has room for can step down, and end as if it had started there.
    """

    shift: int = 4  # a vertex has 2**shift buckets for each unit, rounded down to a power of two
    width: int = _WIDTH  # slots in a bucket
    rarity: int = 0  # one vertex in 2**rarity has any bucket

    @property
    def top(self) -> int:
        """How many of a bucket's slots hold the most violated edges. The rest hold a sample."""
        return 2 if self.width >= 6 else 1

    def buckets(self, units: NDArray[np.int64], hashes: NDArray[np.uint64]) -> NDArray[np.int64]:
        """The number of buckets of each vertex."""
        power = np.clip(np.frexp(units)[1] - 1 + self.shift, 0, 20).astype(np.int64)
        chosen = (units > 0) & (hashes >> np.uint64(1) >> np.uint64(63 - self.rarity) == 0)
        return np.where(chosen, 1 << power, 0)

    def fits(self, buckets: int, room: int) -> bool:
        """Whether that many buckets may be set aside. Small graphs alone get more than one for each unit."""
        return buckets * self.width <= (min(room, LEAST_DEFAULT // 2) if self.shift > 0 else room)

    def coarser(self, largest_units: int) -> "Layout":
        """The next rung down."""
        if largest_units.bit_length() - 1 + self.shift > 0:
            return self._replace(shift=self.shift - 1)
        if self.width > 1:
            return Layout(_ONE_BUCKET, self.width - 1)
        return Layout(_ONE_BUCKET, 1, self.rarity + 1)
