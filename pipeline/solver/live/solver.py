"""The solver between replays.

Its bound is the value of the pool's floor prices, plus a bound for the retained edges at the weights
that the floor leaves uncovered. The two sets of prices add up to one that covers every live record.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import bounds, in_memory, odd_sets
from pipeline.solver.graph import PairSet, among, carried, counts_in, greedy, keys_of
from pipeline.solver.in_memory import Solution
from pipeline.solver.live import pool_kernel
from pipeline.solver.live.pool import NEVER, Pool
from pipeline.solver.method import Task, Vertices, ratio_of, weight_of
from pipeline.solver.reprice import layout
from pipeline.solver.reprice.scan import prove_retained
from pipeline.solver.reprice.trim import trim
from state.arrays import Arrays, flatten, unflatten
from state.edges import Edges, Matching
from state.kernels import kernel
from state.proof import OddSets, Prices

_TOLERANCE = 0.15  # the share of epsilon that each in-memory solve may use up
_RETRY = 0.25  # after a failed improvement, the share of epsilon by which the gap must grow before the next


class LiveSolver:
    """Tell it what was added and what died, then `settle`: the matching and the bound are then current."""

    def __init__(self, task: Task, vertices: Vertices, pool: Pool, top: Solution, matching: Matching) -> None:
        self.task, self.vertices, self.pool = task, vertices, pool
        self._top = top  # of the uncovered edges; the next solve starts from it
        self.matching, self.weight, self.bound = matching, 0.0, math.inf
        self.prices = np.zeros(vertices.size)  # the vertex prices of the bound
        self._failed_gap = 0.0

    @property
    def certified(self) -> bool:
        """Whether the bound proves the matching to be within epsilon."""
        return ratio_of(self.weight, self.bound) >= 1 - self.task.epsilon

    @property
    def nbytes(self) -> int:
        """The memory that the solver's state takes."""
        return sum(array.nbytes for array in self.export().values())

    def extend(self, vertices: Vertices) -> None:
        """Learn of new vertices, before their records."""
        self.vertices = vertices
        self.pool.extend(vertices.size)

    def drop_pairs(self, u: NDArray[np.int32], v: NDArray[np.int32]) -> None:
        """Every record so far of these pairs is dead."""
        gone = PairSet.of(keys_of(u, v), self.vertices.size)
        self.pool.drop(among(self.pool.records, *gone))

    def remove(
        self, vertices: NDArray[np.int32], time: NDArray[np.int64], sequence: NDArray[np.int64]
    ) -> None:
        """These vertices' records are dead, up to each one's stamp."""
        ends, order = np.full((self.vertices.size, 2), NEVER), np.lexsort((sequence, time))
        ends[vertices[order]] = np.column_stack((time, sequence))[order]
        self.pool.drop(pool_kernel.ended(self.pool.records, ends))
        self.pool.clear_vertices(self.pool.newest < ends[:, 0])

    def expire(self, cutoff: int) -> None:
        """Records from before this time are dead."""
        self.pool.drop(self.pool.records.time < cutoff)
        self.pool.clear_vertices(self.pool.newest < cutoff)

    def settle(self) -> None:
        """Bring the matching and the bound up to date. Pairs are broken only if epsilon needs it."""
        self.make_room()
        self.pool.clear_unused()
        self._take(counts_in(self.pool.records, self.matching))
        uncovered = self.pool.uncovered()
        self._prove(uncovered)
        if self.certified or self._gap() <= self._failed_gap:
            return
        self._reprice(uncovered)
        if not self.certified:
            self._approach(self._rematch())
        self._failed_gap = 0.0 if self.certified else self._gap() + _RETRY * self.task.epsilon

    def start_from(self, earlier: Matching, best: Matching) -> None:
        """Settle for the first time, with as much of an earlier matching as epsilon allows."""
        counts, load = counts_in(self.pool.records, earlier), np.zeros(self.vertices.size, np.int64)
        for ends in self.pool.records[:2]:
            np.add.at(load, ends, counts)
        over = load > self.vertices.capacity  # the earlier matching may have had other capacities
        self._take(np.where(over[self.pool.records.u] | over[self.pool.records.v], 0, counts))
        self._prove(self.pool.uncovered())
        if not (self.certified and earlier.edges.size):
            self._approach(best)
        self.settle()

    def _approach(self, better: Matching) -> None:
        """Move toward another matching of retained pairs, until half of epsilon is to spare."""
        records = self.pool.records
        old, new = counts_in(records, self.matching), counts_in(records, better)
        gain = (1 - self.task.epsilon / 2) * self.bound - self.weight
        self._take(_move_toward(records, old, new, self.vertices.size, gain))

    def make_room(self) -> bool:
        """Over its limit, the pool keeps the matching and each vertex's tightest pairs. True if it had to."""
        units = layout.units(self.task, self.vertices.capacity)
        limit = layout.edge_limit(self.task, units.sum(dtype=np.float64))
        if self.pool.size <= limit:
            return False
        self.pool.flush()
        if self.pool.size <= limit * 3 // 4:
            return False
        records, heads, top = self.pool.records, self.pool.heads(), self._top_prices()
        floor = self.pool.floor
        prices = Prices(floor.prices + top, floor.sets, records)
        keep = keys_of(*trim(records.take(heads), self.matching.edges, prices, units, limit // 2)[:2])
        staying = among(records, *PairSet.of(keep, self.vertices.size))
        if staying.sum() > limit * 3 // 4:
            staying &= heads
        floor_before = floor.prices.copy()
        self.pool.evict(~staying, top)
        vertex = self._top.prices.of_first(len(top)) - (self.pool.floor.prices - floor_before)
        self._top = self._top._replace(prices=self._top.prices._replace(vertex=np.maximum(vertex, 0)))
        return True

    def renumber(self, order: NDArray[np.int32], vertices: Vertices) -> None:
        """Vertex `order[i]` is now vertex i, and the others, which have no live record, are gone."""
        numbers = np.full(self.vertices.size, -1, np.int32)
        numbers[order] = np.arange(len(order))
        self.pool.renumber(order, numbers)
        vertex = self._top.prices.of_first(len(numbers))[order]
        sets = odd_sets.reordered(self._top.prices.sets, order, len(numbers))
        prices = Prices(vertex, sets, Edges.empty(self.task.tags))  # each proof picks its priced pairs anew
        self._top = Solution(carried(self._top.matching, numbers), prices)
        self.matching, self.vertices = carried(self.matching, numbers), vertices
        self.prices = self.prices[order]

    def export(self) -> Arrays:
        """All that `restore` needs."""
        return self.pool.export() | flatten("top", self._top) | flatten("matching", self.matching)

    @classmethod
    def restore(cls, task: Task, vertices: Vertices, arrays: Arrays) -> "LiveSolver":
        """The solver that `export` described. It is yet to be settled."""
        task = replace(task, stamped=True)
        frame, top = task.frame(vertices), unflatten("top", Solution, arrays, None)
        # Nothing reads the priced pairs of this warm start, or the tags of its matching.
        top = Solution(top.matching, top.prices._replace(priced=Edges.empty(task.tags)))
        top.check("top", frame._replace(tags=None))
        pool = Pool.restore(arrays, frame)
        return cls(task, vertices, pool, top, unflatten("matching", Matching, arrays, frame))

    def _gap(self) -> float:
        return 1 - ratio_of(self.weight, self.bound)

    def _top_prices(self) -> NDArray[np.float64]:
        return odd_sets.folded(self._top.prices.of_first(self.vertices.size), self._top.prices.sets)

    def _take(self, counts: NDArray[np.int64]) -> None:
        """Make these counts of the pool's records the matching, and use whatever room they leave."""
        records, room = self.pool.records, self.vertices.capacity.copy()
        rows = np.flatnonzero(counts)
        counts[rows] = np.minimum(counts[rows], self.task.pair_capacity(records.take(rows)))
        for ends in records[:2]:
            np.subtract.at(room, ends[rows], counts[rows])
        has_room = room > 0
        free = np.flatnonzero(has_room[records.u] & has_room[records.v] & self.pool.heads())
        free = free[np.argsort(-records.weight[free], kind="stable")]
        most = self.task.pair_capacity(records.take(free)) - counts[free]
        counts[free] += greedy(records.u[free], records.v[free], most, room)
        rows = np.flatnonzero(counts)
        self.matching = Matching(records.take(rows), counts[rows])
        self.weight = weight_of(self.matching)

    def _prove(self, uncovered: Edges) -> None:
        size, capacity = self.vertices.size, self.vertices.capacity
        vertex, priced = self._top.prices.of_first(size), Edges.empty(self.task.tags)
        if self.task.capacitated:
            u, v, weight, _ = uncovered
            scarce = self.task.pair_capacity(uncovered) < np.minimum(capacity[u], capacity[v])
            priced = uncovered.take(scarce & (weight > vertex[u] + vertex[v]))
        sets = self._top.prices.sets if uncovered.size else OddSets.empty()
        top, bound = prove_retained(self.task, self.vertices, Prices(vertex, sets, priced), uncovered)
        floor = self.pool.floor
        with np.errstate(over="ignore"):
            total = bound + bounds.bound_of(floor, self.vertices)
        self.prices, self.bound = floor.prices + top.prices, total and math.nextafter(total, math.inf)

    def _reprice(self, uncovered: Edges) -> None:
        """Find the least prices above the floor."""
        above_floor = self.bound - bounds.bound_of(self.pool.floor, self.vertices)
        tolerance = _TOLERANCE * self.task.epsilon * self.weight / above_floor if above_floor > 0 else 1
        self._top = in_memory.solve(self.task, self.vertices, uncovered, self._top, min(tolerance, 0.2))
        self._prove(uncovered)

    def _rematch(self) -> Matching:
        """The best matching of the pool."""
        prices = odd_sets.folded(self.pool.floor.prices, self.pool.floor.sets) + self._top_prices()
        start = Solution(self.matching, Prices.of(prices, self.task.tags))
        heads = self.pool.records.take(np.flatnonzero(self.pool.heads()))
        tolerance = _TOLERANCE * self.task.epsilon
        return in_memory.solve(self.task, self.vertices, heads, start, tolerance).matching


def _move_toward(
    edges: Edges, old: NDArray[np.int64], new: NDArray[np.int64], vertices: int, gain: float
) -> NDArray[np.int64]:
    """Counts between the old and the new that weigh `gain` more than the old, or as much more as they can.

    The edges on which the two differ fall into connected parts, and each part can be changed on its
    own. Those that gain most for each pair that they break go first.
    """
    differing = np.flatnonzero(old != new)
    part = _parts(edges.u[differing], edges.v[differing], vertices)
    change = (new - old)[differing]
    gains = np.bincount(part, edges.weight[differing] * change)
    broken = np.bincount(part, change < 0)
    useful = np.flatnonzero(gains > 0)
    order = useful[np.argsort(broken[useful] / gains[useful], kind="stable")]
    enough = np.searchsorted(np.cumsum(gains[order]), gain) + 1 if gain > 0 else 0
    changed = differing[np.isin(part, order[:enough], kind="table")]
    counts = old.copy()
    counts[changed] = new[changed]
    return counts


@kernel()
def _parts(us: NDArray[np.int32], vs: NDArray[np.int32], vertices: int) -> NDArray[np.int64]:
    """For each edge, a vertex that stands for its connected part."""
    leader = np.arange(vertices)
    for row in range(len(us)):
        leader[_find(leader, us[row])] = _find(leader, vs[row])
    return np.array([_find(leader, u) for u in us], np.int64)


@kernel()
def _find(leader: NDArray[np.int64], vertex: int) -> int:
    while leader[vertex] != vertex:
        leader[vertex] = leader[leader[vertex]]
        vertex = leader[vertex]
    return vertex
