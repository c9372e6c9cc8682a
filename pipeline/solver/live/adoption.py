"""From a replay's answer to a live solver."""

from dataclasses import replace

import numpy as np

from pipeline.solver.graph import PairSet, keys_of, named
from pipeline.solver.in_memory import Solution
from pipeline.solver.live.objective import Objective
from pipeline.solver.live.pool import Pool
from pipeline.solver.live.solver import LiveSolver
from pipeline.solver.method import Task, Vertices
from pipeline.solver.reprice.method import Reprice
from state.edges import Edges, Matching
from state.proof import OddSets, Prices

_FLOOR_SHARE = 0.8  # of a replay's prices; eviction raises the floor from there until the pool fits


class Adoption:
    """Turns a replay's answer into a live solver, in one more pass, which brings the records' stamps.

    Of an earlier matching it trusts only the names of the pairs: those that this pass finds live are kept.
    """

    def __init__(
        self, task: Task, solved: Reprice, earlier: Matching, full: tuple[Vertices, Matching] | None = None
    ) -> None:
        """If only a free part was solved, `full` has the capacities in force and the fixed pairs."""
        vertices, fixed = full or (solved.vertices, Matching.empty())
        task = replace(task, stamped=True)
        (prices, sets, _), none = solved.proof, Edges.empty(task.tags)
        objective = Objective(task.unmatched_cost)
        prices = np.maximum(prices + objective.saving / 2, 0)  # the replay's prices cover gains, not worths
        prices[solved.vertices.capacity == 0] = 0
        if solved.whole:
            pool = Pool(np.zeros(len(prices)), OddSets.empty(), task.tags, objective)
            top = Prices(prices, sets, none)
        else:
            floor = prices * _FLOOR_SHARE
            pool, top = Pool(floor, sets, task.tags, objective), Prices(prices - floor, OddSets.empty(), none)
        self._best, self._earlier = solved.matching, earlier
        keys = np.union1d(*(keys_of(*matching.edges[:2]) for matching in (self._best, earlier)))
        self._wanted = PairSet.of(np.append(keys, keys_of(*fixed.edges[:2])), len(prices))
        # Eviction spares the solver's matching, so until the end of the pass that is the pairs of both.
        both = named((keys >> 32).astype(np.int32), keys.astype(np.int32), np.ones(len(keys), np.int64))
        self._solver = LiveSolver(task, vertices, pool, Solution(Matching.empty(task.tags), top), both, fixed)

    def scan(self, edges: Edges) -> None:
        """Take in one batch, with stamps."""
        self._solver.pool.adopt(edges, self._wanted)
        if self._solver.make_room():
            self._solver.pool.note_survivors()

    def finish(self) -> LiveSolver:
        """The solver, settled."""
        solver = self._solver
        solver.pool.end_adoption()
        solver.make_room()
        solver.start_from(self._earlier, self._best)
        return solver
