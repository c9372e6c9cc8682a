"""The solver between replays.

Its bound is the value of the pool's floor prices, plus a bound for the retained edges at the weights
that the floor leaves uncovered. The two sets of prices add up to one that covers every live record.
Prices and the bound are of worths, but epsilon is always a share of the user's own total.

The matching, the bound and epsilon are those of the free part: what the fixed pairs leave. The pool's floor
knows nothing of that, and covers every record outside the pool, so the free part may change at any time.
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
from pipeline.solver.live.free_part import FreePart, beyond, combined, fitted, in_use
from pipeline.solver.live.moves import move_toward
from pipeline.solver.live.objective import Objective, Standing
from pipeline.solver.live.pool import NEVER, Pool
from pipeline.solver.method import Task, Vertices, weight_of
from pipeline.solver.reprice import layout
from pipeline.solver.reprice.scan import prove_retained
from pipeline.solver.reprice.trim import trim
from state.arrays import Arrays, flatten, unflatten
from state.edges import Edges, Matching
from state.proof import OddSets, PairPrices, Prices, Proof

_TOLERANCE = 0.15  # the share of epsilon that each in-memory solve may use up
_RETRY = 0.25  # after a failed improvement, the share of epsilon by which the gap must grow before the next


class LiveSolver:
    """Tell it what was added and what died, then `settle`: the matching and the bound are then current."""

    def __init__(
        self, task: Task, vertices: Vertices, pool: Pool, top: Solution, matching: Matching, fixed: Matching
    ) -> None:
        self.task = replace(task, unmatched_cost=None)  # in worths, the problem is one of maximum weight
        self.vertices, self.pool = vertices, pool  # with their full capacities
        self.free = FreePart(self.task, vertices, fixed)
        # An unmatched cost needs these two to be kept current.
        self.units = sum(self.free.vertices.capacity.tolist())  # the free capacity of all known vertices
        self.unit = vertices.unit  # any two matchings differ by a multiple of it
        self._top = top  # of the uncovered edges; the next solve starts from it
        self.matching, self.weight, self.bound = matching, 0.0, math.inf
        self.proofs: tuple[Proof, ...] = ()  # the floor and the top, once settled; their arrays never change
        self._failed_gap = 0.0
        self._fixed_records = 0  # in the pool when last counted; the limit is for the others

    @property
    def whole(self) -> Matching:
        """The fixed pairs and the matching together."""
        return combined(self.free.fixed, self.matching)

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
        return sum(array.nbytes for array in self._arrays(self.matching).values())

    def extend(self, vertices: Vertices) -> None:
        """Learn of new vertices, before their records. The others keep their capacities."""
        if vertices.size > self.vertices.size:
            capacity = np.append(self.vertices.capacity, vertices.capacity[self.vertices.size :])
            self.vertices = vertices._replace(capacity=capacity)
            self.free = FreePart(self.task, self.vertices, self.free.fixed)
            self.pool.extend(vertices.size)

    def fix(self, vertices: Vertices, fixed: Matching) -> None:
        """Take other capacities, and fixed pairs that fit them. A released pair stays if it can."""
        before, matching = self.free, beyond(self.whole, fixed)
        self.vertices, self.matching, self.free = vertices, matching, FreePart(self.task, vertices, fixed)
        self.pool.extend(vertices.size)
        if not np.array_equal(before.vertices.capacity, self.free.vertices.capacity):
            self._failed_gap = 0.0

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
        uncovered = self.free.edges(self.pool.uncovered())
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
        """Settle with as much of an earlier whole matching as epsilon allows. `best` is of the free part."""
        self._take(counts_in(self.pool.records, beyond(earlier, self.free.fixed)))
        self._prove(self.free.edges(self.pool.uncovered()))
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
            now, then = self.standing, self._standing_of(in_use(records, new))
            gain = now.gap - self.task.epsilon / 2 * min(now.scale, then.scale)
        self._take(move_toward(records, old, new, self.vertices.size, gain, self.pool.objective.saving))

    def make_room(self) -> bool:
        """Over its limit, the pool keeps the matching and each vertex's tightest pairs. True if it had to."""
        units = layout.units(self.task, self.vertices.capacity)
        limit = layout.edge_limit(self.task, units.sum(dtype=np.float64))
        if self.pool.size <= limit + self._fixed_records * bool(self.free.fixed.edges.size):
            return False
        self.pool.flush()
        fixed = among(self.pool.records, *self.free.pairs)
        self._fixed_records = int(np.count_nonzero(fixed))
        if self.pool.size - self._fixed_records <= limit * 3 // 4:
            return False
        records, heads, top = self.pool.records, self.pool.heads(), self._top_prices()
        keep = self._tightest(records.take(heads & ~fixed), top, limit // 2)
        staying = among(records, *PairSet.of(keep, self.vertices.size))
        if staying.sum() > limit * 3 // 4:
            staying &= heads
        floor = self.pool.floor
        floor_before = floor.prices.copy()
        self.pool.evict(~(staying | fixed), top, self.free.has_room)
        vertex = self._top.prices.of_first(len(top)) - (self.pool.floor.prices - floor_before)
        self._top = self._top._replace(prices=self._top.prices._replace(vertex=np.maximum(vertex, 0)))
        return True

    def _tightest(self, heads: Edges, top: NDArray[np.float64], most: int) -> NDArray[np.int64]:
        """The keys of the pairs to keep. The free part comes first; the rest matter once there is room."""
        floor, worths, has_room = self.pool.floor, self.pool.objective.worths(heads), self.free.has_room
        prices, free = Prices(floor.prices + top, floor.sets, heads), has_room[heads.u] & has_room[heads.v]
        units, spared = np.maximum(layout.units(self.task, self.vertices.capacity), 1), self.matching.edges
        rest = worths.take(~free)
        first = trim(worths.take(free), spared, prices, units, most - min(rest.size, most // 4))
        second = trim(rest, spared, prices, units, max(most - first.size, 0))
        return np.append(keys_of(*first[:2]), keys_of(*second[:2]))

    def renumber(self, order: NDArray[np.int32], vertices: Vertices) -> None:
        """Vertex `order[i]` is now vertex i, and the others, with no live record or fixed pair, are gone."""
        numbers = np.full(self.vertices.size, -1, np.int32)
        numbers[order] = np.arange(len(order))
        self.pool.renumber(order, numbers)
        vertex = self._top.prices.of_first(len(numbers))[order]
        sets = odd_sets.reordered(self._top.prices.sets, order, len(numbers))
        prices = Prices(vertex, sets, Edges.empty(self.task.tags))  # each proof picks its priced pairs anew
        self._top = Solution(carried(self._top.matching, numbers), prices)
        self.matching = carried(self.matching, numbers)
        self.vertices = vertices._replace(capacity=self.vertices.capacity[order])
        self.free = FreePart(self.task, self.vertices, carried(self.free.fixed, numbers))
        self.proofs = tuple(_reordered(proof, order, numbers) for proof in self.proofs)

    def export(self) -> Arrays:
        """All that `restore` needs. Fixed pairs are stored as ordinary ones."""
        return self._arrays(in_use(self.pool.records, counts_in(self.pool.records, self.whole)))

    def _arrays(self, matching: Matching) -> Arrays:
        return self.pool.export() | flatten("top", self._top) | flatten("matching", matching)

    @classmethod
    def restore(cls, task: Task, vertices: Vertices, arrays: Arrays) -> "LiveSolver":
        """The solver that `export` described. It is yet to be settled."""
        task = replace(task, stamped=True)
        frame, top = task.frame(vertices), unflatten("top", Solution, arrays, None)
        # Nothing reads the priced pairs of this warm start, or the tags of its matching.
        top = Solution(top.matching, top.prices._replace(priced=Edges.empty(task.tags)))
        top.check("top", frame._replace(tags=None))
        pool = Pool.restore(arrays, frame, Objective(task.unmatched_cost))
        return cls(
            task, vertices, pool, top, unflatten("matching", Matching, arrays, frame), Matching.empty()
        )

    def _gap(self) -> float:
        return 1 - self.standing.ratio

    def _standing_of(self, matching: Matching) -> Standing:
        return self.pool.objective.standing(matching, self.bound, self.units, self.unit)

    def _tolerance(self, worth: float) -> float:
        """For an in-memory solve whose optimum is about this."""
        share = _TOLERANCE * self.task.epsilon * self.standing.scale / worth if worth > 0 else 1
        return share if self.pool.objective.unmatched_cost is None else max(share, LEAST_STEP)

    def _top_prices(self) -> NDArray[np.float64]:
        prices = odd_sets.folded(self._top.prices.of_first(self.vertices.size), self._top.prices.sets)
        return np.where(self.free.has_room, prices, 0)

    def _take(self, counts: NDArray[np.int64]) -> None:
        """Make these counts of the pool's records the matching, as far as they fit, and fill the rest."""
        records, room = self.pool.records, self.free.vertices.capacity.copy()
        rows = np.flatnonzero(counts)
        used = records.take(rows)
        counts[rows] = fitted(used, np.minimum(counts[rows], self.free.uses_left(used)), room)
        for ends in records[:2]:
            np.subtract.at(room, ends[rows], counts[rows])
        has_room = room > 0
        free = np.flatnonzero(has_room[records.u] & has_room[records.v] & self.pool.heads())
        free = free[np.argsort(-records.weight[free], kind="stable")]
        most = self.free.uses_left(records.take(free)) - counts[free]
        counts[free] += greedy(records.u[free], records.v[free], most, room)
        self.matching = in_use(records, counts)
        self.weight = weight_of(self.matching)

    def _floor(self) -> Proof:
        """A copy of the pool's floor, as far as it bears on the free part."""
        prices, sets, pairs = self.pool.floor
        return Proof(np.where(self.free.has_room, prices, 0), self.free.sets(sets), pairs)

    def _prove(self, uncovered: Edges) -> None:
        task, vertices = self.free.task, self.free.vertices
        vertex, priced = self._top.prices.of_first(vertices.size), Edges.empty(task.tags)
        if task.capacitated:
            u, v, weight, _ = uncovered
            scarce = task.pair_capacity(uncovered) < np.minimum(vertices.capacity[u], vertices.capacity[v])
            priced = uncovered.take(scarce & (weight > vertex[u] + vertex[v]))
        sets = self.free.sets(self._top.prices.sets) if uncovered.size else OddSets.empty()
        top, bound = prove_retained(task, vertices, Prices(vertex, sets, priced), uncovered)
        floor = self._floor()
        with np.errstate(over="ignore"):
            total = bound + bounds.bound_of(floor, vertices)
        self.proofs, self.bound = (floor, top), total and math.nextafter(total, math.inf)

    def _reprice(self, uncovered: Edges) -> None:
        """Find the least prices above the floor."""
        free = self.free
        tolerance = min(self._tolerance(self.bound - bounds.bound_of(self.proofs[0], free.vertices)), 0.2)
        counts = counts_in(uncovered, self._top.matching)
        rows = np.flatnonzero(counts)
        counts[rows] = fitted(uncovered.take(rows), counts[rows], free.vertices.capacity)
        start = Solution(in_use(uncovered, counts), Prices.of(self._top_prices(), free.task.tags))
        self._top = in_memory.solve(free.task, free.vertices, uncovered, start, tolerance)
        self._prove(uncovered)

    def _rematch(self) -> Matching:
        """The best matching of the pool."""
        prices = odd_sets.folded(*self.proofs[0][:2]) + self._top_prices()
        objective, (edges, count) = self.pool.objective, self.matching
        start = Solution(Matching(objective.worths(edges), count), Prices.of(prices, self.task.tags))
        heads = objective.worths(self.free.edges(self.pool.records.take(np.flatnonzero(self.pool.heads()))))
        tolerance = _TOLERANCE * self.task.epsilon
        if objective.unmatched_cost is not None:
            tolerance = min(tolerance, self._tolerance(self.bound))
        return in_memory.solve(self.free.task, self.free.vertices, heads, start, tolerance).matching


def _reordered(proof: Proof, order: NDArray[np.int32], numbers: NDArray[np.int32]) -> Proof:
    u, v, price, capacity = proof.pairs
    (u, v, price, _), capacity = carried(Matching(Edges.of(u, v, price), capacity), numbers)
    sets = odd_sets.reordered(proof.sets, order, len(numbers))
    return Proof(proof.prices[order], sets, PairPrices(u, v, price, capacity))
