"""The solver between replays.

Its bound is the value of the pool's floor prices, plus a bound for the retained edges at the weights
that the floor leaves uncovered. The two sets of prices add up to one that covers every live record.
Prices and the bound are of worths, but epsilon is always a share of the user's own total.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import bounds, in_memory, odd_sets
from pipeline.solver.graph import PairSet, among, carried, counts_in, greedy, keys_of
from pipeline.solver.in_memory import Solution
from pipeline.solver.in_memory.auction import LEAST_STEP
from pipeline.solver.live import pool_kernel
from pipeline.solver.live.objective import Objective, Standing
from pipeline.solver.live.pool import NEVER, Pool
from pipeline.solver.method import Task, Vertices, weight_of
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
        self.task = replace(task, unmatched_cost=None)  # in worths, the problem is one of maximum weight
        self.vertices, self.pool = vertices, pool
        # An unmatched cost needs these two to be kept current.
        self.units = sum(vertices.capacity.tolist())  # the capacity of all known vertices
        self.unit = vertices.unit  # any two matchings differ by a multiple of it
        self._top = top  # of the uncovered edges; the next solve starts from it
        self.matching, self.weight, self.bound = matching, 0.0, math.inf
        self.prices = np.zeros(vertices.size)  # the vertex prices of the bound
        self._failed_gap = 0.0

    @property
    def standing(self) -> Standing:
        """How good the matching is."""
        return self._standing_of(self.matching)

    @property
    def certified(self) -> bool:
        """Whether the bound proves the matching to be within epsilon."""
        return self.standing.ratio >= 1 - self.task.epsilon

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
        scale = math.inf
        while not self.certified and self.standing.scale < scale / 2:  # a lower cost allows a smaller gap
            scale = self.standing.scale
            self._reprice(uncovered)
            if not self.certified:
                self._approach(self._rematch())
        gap = self._gap()
        self._failed_gap = 0.0 if self.certified or gap >= 1 else gap + _RETRY * self.task.epsilon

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
        if self.pool.objective.unmatched_cost is None:
            gain = (1 - self.task.epsilon / 2) * self.bound - self.weight
        else:
            now, then = self.standing, self._standing_of(Matching(records.take(new > 0), new[new > 0]))
            gain = now.gap - self.task.epsilon / 2 * min(now.scale, then.scale)
        self._take(_move_toward(records, old, new, self.vertices.size, gain, self.pool.objective.saving))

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
        worths = self.pool.objective.worths(records.take(heads))
        keep = keys_of(*trim(worths, self.matching.edges, prices, units, limit // 2)[:2])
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
        pool = Pool.restore(arrays, frame, Objective(task.unmatched_cost))
        return cls(task, vertices, pool, top, unflatten("matching", Matching, arrays, frame))

    def _gap(self) -> float:
        return 1 - self.standing.ratio

    def _standing_of(self, matching: Matching) -> Standing:
        return self.pool.objective.standing(matching, self.bound, self.units, self.unit)

    def _tolerance(self, worth: float) -> float:
        """For an in-memory solve whose optimum is about this."""
        share = _TOLERANCE * self.task.epsilon * self.standing.scale / worth if worth > 0 else 1
        return share if self.pool.objective.unmatched_cost is None else max(share, LEAST_STEP)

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
        tolerance = min(self._tolerance(above_floor), 0.2)
        self._top = in_memory.solve(self.task, self.vertices, uncovered, self._top, tolerance)
        self._prove(uncovered)

    def _rematch(self) -> Matching:
        """The best matching of the pool."""
        prices = odd_sets.folded(self.pool.floor.prices, self.pool.floor.sets) + self._top_prices()
        objective, (edges, count) = self.pool.objective, self.matching
        start = Solution(Matching(objective.worths(edges), count), Prices.of(prices, self.task.tags))
        heads = objective.worths(self.pool.records.take(np.flatnonzero(self.pool.heads())))
        tolerance = _TOLERANCE * self.task.epsilon
        if objective.unmatched_cost is not None:
            tolerance = min(tolerance, self._tolerance(self.bound))
        return in_memory.solve(self.task, self.vertices, heads, start, tolerance).matching


def _move_toward(
    edges: Edges, old: NDArray[np.int64], new: NDArray[np.int64], vertices: int, gain: float, saving: float
) -> NDArray[np.int64]:
    """Counts between the old and the new that are worth `gain` more than the old, or as near as they can.

    The edges on which the two differ fall into connected parts, and each part can be changed on its
    own. Those that gain most for each pair that they break go first.
    """
    differing = np.flatnonzero(old != new)
    part = _parts(edges.u[differing], edges.v[differing], vertices)
    change = (new - old)[differing]
    gains = np.bincount(part, edges.weight[differing] * change) + saving * np.bincount(part, change)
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
