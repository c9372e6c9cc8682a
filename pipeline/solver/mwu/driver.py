"""The multiplicative-weights loop (Algorithms 1, 4 and 6) as a method, with the oracle as a part.

A run is one opening pass, any preliminary passes, and then one call of the oracle in each pass. The
driver owns alpha, delta, the stored witnesses, their rounding, and when to stop. A subclass supplies:

- `make_oracle`: an `Oracle`, which owns the constraints, their weights, the scan and the proof.
- `__init__`, or any later step: may raise `UnsupportedError` to refuse the problem.
- `first_guess`: alpha's start, from what the opening found.
- Preliminary passes: while `preparing` is true after the opening, the driver gives each pass to
  `begin_preliminary`, `scan_preliminary` and `end_preliminary`. `opened` comes before them all.
- `shape`: the weights that the oracle picks by, with 0 for an edge that is filtered out. Proofs
  still cover every edge at its true weight.
- `initial_log_weights` and `spread`: the start and the logarithm of Corollary 2.
- `export` and `restore`, extended with its own state. `restore` here calls `make_oracle`,
  `initial_log_weights` and `spread`, so a subclass restores its own state first.
"""

import math
import sys
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import bounds, in_memory
from pipeline.solver.graph import distinct
from pipeline.solver.in_memory import Solution
from pipeline.solver.method import Method, Task, UnsupportedError, ratio_of, weight_of
from pipeline.solver.mwu import schedule
from pipeline.solver.mwu.candidate import Candidate
from pipeline.solver.mwu.opening import Opening
from pipeline.solver.mwu.oracle import Floats, Oracle, Witness
from pipeline.solver.mwu.rounding import INTEGRALITY, TOLERANCE, Average, fractional_weight
from pipeline.solver.mwu.schedule import Stage
from state.arrays import Arrays, flatten, unflatten
from state.edges import UNLIMITED, Edges, Matching
from state.proof import OddSets

_ROUNDING_GROWTH = 1.125  # witnesses are rounded each time the number of passes has grown by this factor
_LEAST_BACKLOG = 65_536  # or when their new edges outnumber both this and the edges already stored
_PROGRESS = 0.98  # a gap that has shrunk to this share of itself


@dataclass
class Guess:
    """One run of Algorithm 1."""

    alpha: float
    oracle: Oracle
    average: Average  # of this stage's witnesses; kept only for an estimate


@dataclass
class Progress:
    """Where a run stands. Every value is plain JSON."""

    records: int = 0  # edges in the log
    opening_weight: float = 0.0  # the paper's alpha_0: at most the optimum, and at least the heaviest edge
    fractional: float = 0.0  # about the best fractional matching found; steers a run, and proves nothing
    stage: int = -1  # until the iterations start
    iterations: int = 0  # in this stage
    idle: int = 0  # passes since the gap last fell below `gap_to_beat`
    gap_to_beat: float = 1.0
    next_rounding: int = 0  # a pass
    last_pass: int = 0  # in the worst case
    closing: str | None = None  # why the run will have fallen short, once its candidate is confirmed
    ended: bool = False


class MultiplicativeWeights(Method):
    """Holds the guesses of alpha that are still open, and the edges of their witnesses."""

    ordered = True
    side_by_side = False  # whether all guesses run at once (Theorem 5), or one descends (Algorithm 4)
    closes_odd_sets = False  # whether the oracle's proofs can reach the optimum of a general graph

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        if task.max_edges is not None:
            raise UnsupportedError("it stores every witness, and cannot keep to --max-edges")
        if task.estimate and task.capacitated and task.edge_capacity != UNLIMITED:
            raise UnsupportedError("with capacities, --estimate needs --edge-capacity unlimited")
        self.opening = Opening(task.tags)  # filled only in the process that made the first pass
        self.progress = Progress()
        self.guesses: list[Guess] = []
        self._stages: list[Stage] = []
        self._backlog: list[Edges] = []  # witnesses not yet in `retained`
        self._backlog_size = 0
        self._solution = Solution.empty(task.tags)
        self._candidate: Candidate | None = None

    @abstractmethod
    def make_oracle(self, log_weights: Floats) -> Oracle:
        """A fresh oracle, whose vertices start with these weights."""

    def first_guess(self) -> float:
        """A value that the optimum does not exceed."""
        if self.task.capacitated:
            return self.bound
        return (6 if self.task.weighted else 2) * self.progress.opening_weight

    def initial_log_weights(self) -> Floats:
        """Per vertex: ln u, which is -inf for a vertex that takes no part."""
        return np.where(self.vertices.capacity > 0, 0.0, -np.inf)

    def spread(self, oracle: Oracle) -> float:
        """The logarithm in the number of iterations."""
        return oracle.spread

    def shape(self, edges: Edges) -> Floats:
        """The weights that the oracle sees: at most the true ones."""
        return edges.weight

    @property
    def preparing(self) -> bool:
        """Whether the next pass is a preliminary one."""
        return False

    def opened(self) -> None:
        """The opening pass has ended, and found an edge."""

    def begin_preliminary(self) -> None:
        """Prepare for a preliminary pass."""

    def scan_preliminary(self, edges: Edges) -> None:
        """Take in one batch of it."""

    def end_preliminary(self) -> None:
        """End it."""

    @property
    def done(self) -> bool:
        return self.progress.ended

    @property
    def edges_held(self) -> int:
        picked = sum(guess.oracle.edges_held for guess in self.guesses)
        return self.retained.size + self._backlog_size + picked

    @property
    def nbytes(self) -> int:
        weights = sum(array.nbytes for guess in self.guesses for array in guess.oracle.export().values())
        edges = self.edges_held + self.matching.edges.size
        return weights + self.proof.prices.nbytes + edges * (16 + 8 * self.task.tags)

    def begin_pass(self) -> None:
        for guess in self.guesses:
            guess.oracle.begin(guess.alpha, self._stages[self.progress.stage].delta)
        if self.passes and not self.guesses:
            self.begin_preliminary()

    def scan(self, edges: Edges) -> None:
        if self._candidate:
            self._candidate.scan(edges)
        if not self.passes:
            self.opening.scan(edges, self.vertices.size)
        elif not self.guesses:
            self.scan_preliminary(edges)
        else:
            weights = self.shape(edges)
            for guess in self.guesses:
                guess.oracle.scan(edges, weights)

    def renumber(self, order: NDArray[np.int32]) -> None:
        self.opening.renumber(order)

    def end_pass(self) -> None:
        self.peak_edges_held = max(self.peak_edges_held, self.edges_held)
        with np.errstate(over="ignore"):
            self._confirm()
            if self.passes == 1:
                self._end_opening()
            elif self.progress.closing is not None:
                self._end(self.progress.closing)
            elif self.guesses:
                self._iterate()
            else:
                self.end_preliminary()
            if not (self.done or self.guesses or self.preparing):
                self._start_iterations()
        if not (self.done or self.task.paper_schedule):
            self._stop_if_proved()

    def store(self, edges: Edges) -> None:
        """Keep edges for the rounding."""
        self._backlog.append(edges)
        self._backlog_size += edges.size

    def _end_opening(self) -> None:
        heaviest, matched = self.opening.heaviest, self.opening.matched()
        zero, no_pairs = np.zeros(self.vertices.size), Edges.empty(self.task.tags)
        self.offer_proof(*bounds.repair(self.task, self.vertices, zero, heaviest, OddSets.empty(), no_pairs))
        self.peak_edges_held = matched.size
        if not matched.size or math.isinf(self.bound):
            self.progress.ended = True
            return
        weight = weight_of(Matching(matched, np.ones(matched.size, np.int64)))
        self.progress.records = self.opening.records
        self.progress.opening_weight = max(weight, float(heaviest.max()))
        if self.task.estimate:
            rounded_up = math.fsum(np.append(matched.weight, -weight).data) < 0
            self.weight = max(math.nextafter(weight, 0) if rounded_up else weight, float(heaviest.max()))
        else:
            # A record that is the heaviest at one of its ends needs no pass to confirm it.
            sure = matched.take(matched.weight == np.minimum(heaviest[matched.u], heaviest[matched.v]))
            self.offer_matching(Matching(sure, np.ones(sure.size, np.int64)))
            self.store(matched)
            self._round()
        self.opened()

    def _plan(self) -> None:
        oracle = self.make_oracle(self.initial_log_weights())
        self._stages = schedule.stages(
            oracle, self.task.epsilon, self.spread(oracle), self.task.paper_schedule
        )

    def _start_iterations(self) -> None:
        self._plan()
        # Each failure takes alpha a stride down, and none comes at half the optimum with the paper's delta.
        low, high = self.progress.opening_weight, max(self._highest_guess(), self._least_guess())
        failures = sum(stage.guesses(low, high) + stage.guesses(1, 2) + 1 for stage in self._stages)
        iterations = sum(stage.iterations for stage in self._stages)
        self.progress.last_pass = self.passes + iterations + failures * (not self.side_by_side) + 1
        ending = "runs to its end" if self.task.paper_schedule else "stops as soon as epsilon is proved"
        self.notes.append(f"at most {self.progress.last_pass:,} passes in the worst case; the run {ending}")
        self._next_stage()

    def _highest_guess(self) -> float:
        first = min(self.first_guess(), sys.float_info.max / 2)
        return first if self.task.paper_schedule else min(first, self.bound)

    def _least_guess(self) -> float:
        return max(self.weight, self.progress.fractional, self.progress.opening_weight)

    def _next_stage(self) -> None:
        """An early stage inherits the weights. The last starts afresh, so that Theorem 1 holds for it."""
        progress = self.progress
        progress.stage, progress.iterations, progress.idle = progress.stage + 1, 0, 0
        stage, high = self._stages[progress.stage], self._highest_guess()
        inherited = self.guesses[0].oracle.export() if self.guesses and not self._in_last_stage else None
        alphas = [high]
        if self.side_by_side:
            low = progress.opening_weight if self.task.paper_schedule else self._least_guess()
            steps = range(-self._in_last_stage, stage.guesses(low, high) + 1)
            alphas = [min(low * stage.stride**step, sys.float_info.max) for step in steps]
        self.guesses = [self._guess(alpha, inherited) for alpha in alphas]

    def _guess(self, alpha: float, weights: Arrays | None) -> Guess:
        oracle = self.make_oracle(self.initial_log_weights())
        if weights is not None:
            oracle.restore(weights)
        return Guess(alpha, oracle, Average(np.zeros(self.vertices.size * self.task.estimate)))

    @property
    def _in_last_stage(self) -> bool:
        return self.progress.stage == len(self._stages) - 1

    def _iterate(self) -> None:
        progress, stage = self.progress, self._stages[self.progress.stage]
        going, advanced = [], False
        for guess in self.guesses:
            if proved := guess.oracle.prove(self.bound):
                self.offer_proof(*proved)
            if (witness := guess.oracle.witness()) is not None:
                guess.oracle.update(witness, stage.rates)
                self._keep(guess, witness)
                advanced = True
            if witness is not None or (not self.side_by_side and self._descend(guess, stage)):
                going.append(guess)
        progress.iterations += advanced
        self.guesses = going or self.guesses
        backlog_full = self._backlog_size > max(self.retained.size, _LEAST_BACKLOG)
        if backlog_full or self.passes >= progress.next_rounding:
            self._round()
        spent = not going or progress.iterations >= stage.iterations
        if self.passes + 1 >= progress.last_pass or (spent and self._in_last_stage):
            self._round()
            self._end("the method's last iteration did not prove the target: use the default method")
        elif not self._in_last_stage:
            if spent or self._stalled(stage):
                self._next_stage()
            else:
                self._follow_bounds(stage)

    def _descend(self, guess: Guess, stage: Stage) -> bool:
        """Line 5 of Algorithm 4. False if a matching is known to reach the guess: delta is too large."""
        if not self._in_last_stage and guess.alpha <= self._least_guess():
            return False
        guess.alpha /= stage.stride
        return True

    def _follow_bounds(self, stage: Stage) -> None:
        """Spend no work on a guess that the bounds have ruled out."""
        low, high = self._least_guess(), self.bound
        if self.side_by_side:
            inside = [g for g in self.guesses if low / stage.stride <= g.alpha <= high * stage.stride]
            self.guesses = inside or self.guesses[-1:]
        else:
            self.guesses[0].alpha = max(low, min(self.guesses[0].alpha, high))

    def _stalled(self, stage: Stage) -> bool:
        progress, gap = self.progress, 1 - ratio_of(self._least_guess(), self.bound)
        progress.idle += 1
        if gap < progress.gap_to_beat:
            progress.gap_to_beat, progress.idle = _PROGRESS * gap, 0
        return progress.idle >= stage.patience

    @property
    def _has_gap(self) -> bool:
        """Whether the oracle's prices bound only fractional matchings, which may outweigh any real one."""
        return not (self.task.bipartite or self.closes_odd_sets)

    def _keep(self, guess: Guess, witness: Witness) -> None:
        if not self.task.estimate:
            self.store(witness.edges)
            return
        guess.average.add(witness, self.vertices, self.progress.opening_weight)
        value = guess.average.lower_bound(self.progress.opening_weight)
        self.progress.fractional = max(self.progress.fractional, value)
        # The average respects no odd set, and the float 2/3 is below the true one.
        self.weight = max(
            self.weight, value if self.task.bipartite else math.nextafter(value * INTEGRALITY, 0)
        )

    def _round(self) -> None:
        self.progress.next_rounding = math.ceil(self.passes * _ROUNDING_GROWTH)
        if not self._backlog:
            return
        self.peak_edges_held = max(self.peak_edges_held, self.edges_held)
        before, parts = self.retained, [self.retained, Edges.join(self._backlog)]
        self._backlog, self._backlog_size = [], 0
        self.retained = distinct(parts, self.vertices.size)
        after = self.retained  # a superset of the pairs, so equal columns mean that nothing is new
        if np.array_equal(before.weight, after.weight) and np.array_equal(before.tags, after.tags):
            return
        tolerance = TOLERANCE * self.task.epsilon
        self._solution = in_memory.solve(self.task, self.vertices, self.retained, self._solution, tolerance)
        if not self.task.weighted:
            self.offer_matching(self._solution.matching)
        elif weight_of(self._solution.matching) > self.weight:
            self._candidate = Candidate(self._solution.matching, self.vertices.size)
        if self._has_gap:
            self.progress.fractional = fractional_weight(self.task, self.vertices, self.retained)

    def _confirm(self) -> None:
        if self._candidate:
            matching, self._candidate = self._candidate.confirmed(self.task), None
            self.offer_matching(matching)
            self.store(matching.edges)

    def _stop_if_proved(self) -> None:
        if self.certified:
            self.progress.ended = True
        elif self._has_gap and not self._candidate:
            target, fractional = 1 - self.task.epsilon, self.progress.fractional
            behind = self.task.estimate or self.weight < target * fractional
            out_of_reach = behind and fractional >= target * self.bound
            exhausted = fractional >= (1 - self.task.epsilon / 4) * self.bound
            if (out_of_reach or exhausted) and self.weight >= INTEGRALITY * target * self.bound:
                self._end("")

    def _end(self, reason: str) -> None:
        if self._candidate:
            self.progress.closing = reason
            return
        self.progress.ended = True
        if self._has_gap:
            reason = (
                "on a general graph this method promises only 2/3 (1 - epsilon): "
                "use the default method, or --bipartite if the columns are separate sets"
            )
        self.stuck = None if self.certified else reason

    def export(self) -> tuple[dict[str, Any], Arrays]:
        values, arrays = super().export()
        guesses = [[guess.alpha, guess.average.value, guess.average.terms] for guess in self.guesses]
        values |= {"progress": dict(vars(self.progress)), "guesses": guesses, "weight": self.weight}
        values["candidate"] = self._candidate is not None
        arrays |= flatten("solution", self._solution)
        arrays |= flatten("backlog", Edges.join([Edges.empty(self.task.tags), *self._backlog]))
        for number, guess in enumerate(self.guesses):
            arrays[f"loads{number}"] = guess.average.loads
            arrays |= {f"oracle{number}.{name}": array for name, array in guess.oracle.export().items()}
        return values, arrays

    def restore(self, values: dict[str, Any], arrays: Arrays) -> None:
        super().restore(values, arrays)
        self.progress, self.weight = Progress(**values["progress"]), values["weight"]
        self._solution = unflatten("solution", Solution, arrays)
        if values["candidate"]:
            self._candidate = Candidate(self._solution.matching, self.vertices.size)
        if (backlog := unflatten("backlog", Edges, arrays)).size:
            self.store(backlog)
        if values["guesses"]:
            self._plan()
        for number, (alpha, value, terms) in enumerate(values["guesses"]):
            prefix = f"oracle{number}."
            own = {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
            self.guesses.append(self._guess(alpha, own))
            self.guesses[-1].average = Average(arrays[f"loads{number}"], value, terms)
