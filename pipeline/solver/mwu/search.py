"""The values of delta that a run goes through, and the guesses of alpha that are open in each stage.

Wherever a method takes `low` and `high`, they are the least and the highest guess worth trying now.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.solver.method import Task
from pipeline.solver.mwu.oracle import Oracle, Rates
from pipeline.solver.mwu.rounding import Average
from state.arrays import Arrays

_PROGRESS = 0.98  # a gap that has shrunk to this share of itself
_FIRST_DELTA = 0.5
MOST_GUESSES = 10_000  # side by side: each scans every batch, and a time limit acts only between batches
_BYTES_PER_WEIGHT = 40  # each guess has at least five arrays of floats, by vertex
_FEW_GUESSES = 64  # so many are allowed on any number of vertices
_PATIENCE = 2  # in units of the passes that it takes an unused vertex's weight to fall by a factor of e


class Stage(NamedTuple):
    """One value of delta."""

    delta: float
    rates: Rates
    iterations: int  # Theorem 1's T, counted in witnesses
    stride: float  # the factor between two guesses of alpha
    patience: int  # so many passes without progress end any stage but the last

    def guesses(self, low: float, high: float) -> int:
        """How many strides lead from `low` to `high` or beyond."""
        return strides(low, high, self.stride)


def strides(low: float, high: float, stride: float) -> int:
    """How many factors of `stride` lead from `low` to `high` or beyond."""
    return max(math.ceil((math.log(high) - math.log(low)) / math.log(stride)), 0)


def most_guesses(task: Task, vertices: int) -> int:
    """How many guesses may be open side by side. On a large graph, more would not fit in memory."""
    fitting = task.memory_bytes // (_BYTES_PER_WEIGHT * max(vertices, 1))
    return min(max(fitting, _FEW_GUESSES), MOST_GUESSES)


def last_stride(epsilon: float) -> float:
    """The paper's factor between two guesses."""
    return 1 + epsilon / 3


def stages_of(oracle: Oracle, epsilon: float, spread: float, paper: bool) -> list[Stage]:
    """The last has the paper's constants. Unless `paper`, larger values of delta come before it."""
    last = epsilon / oracle.deltas_in_epsilon
    count = 0 if paper else math.floor(math.log2(_FIRST_DELTA / last))
    deltas = [_FIRST_DELTA / 2**halvings for halvings in range(count)]
    early = [stage_of(oracle, delta, spread, 1 + max(delta / 2, epsilon / 3)) for delta in deltas]
    return [*early, stage_of(oracle, last, spread, last_stride(epsilon))]


def stage_of(oracle: Oracle, delta: float, spread: float, stride: float) -> Stage:
    """Theorem 1's constants, with l = 1."""
    step = min(delta / 4, 0.5)  # the paper's other epsilon
    exponent = oracle.repeats(delta) / oracle.width(delta)
    rates = Rates(math.log1p(step) * exponent, -math.log1p(-step) * exponent)
    iterations = math.ceil(2 * spread / (delta * step * exponent))
    return Stage(delta, rates, iterations, stride, math.ceil(_PATIENCE / rates.down))


@dataclass
class Progress:
    """Where a run stands, as its snapshot stores it. Every value is plain JSON."""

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


@dataclass
class Guess:
    """One run of Algorithm 1."""

    alpha: float
    oracle: Oracle
    average: Average  # of this stage's witnesses; kept only for an estimate


@dataclass
class Search:
    """Keeps its place among the stages in `progress`."""

    task: Task
    vertices: int
    progress: Progress
    stages: list[Stage]
    fresh_oracle: Callable[[], Oracle]
    side_by_side: bool

    @property
    def stage(self) -> Stage:
        """The stage under way."""
        return self.stages[self.progress.stage]

    @property
    def in_last_stage(self) -> bool:
        """Whether delta is the paper's."""
        return self.progress.stage == len(self.stages) - 1

    def most_passes(self, low: float, high: float) -> int:
        """How many passes all the stages take in the worst case."""
        # Each failure takes alpha a stride down, and none comes at half the optimum with the paper's delta.
        failures = sum(stage.guesses(low, high) + stage.guesses(1, 2) + 1 for stage in self.stages)
        return sum(stage.iterations for stage in self.stages) + failures * (not self.side_by_side)

    def next_stage_fits(self, low: float, high: float) -> bool:
        """Whether the next stage's guesses are few enough to be open at once."""
        guesses = self.stages[self.progress.stage + 1].guesses(low, high)
        return not self.side_by_side or guesses <= most_guesses(self.task, self.vertices)

    def next_stage(self, guesses: list[Guess], low: float, high: float) -> list[Guess]:
        """An early stage inherits the weights. The last starts afresh, so that Theorem 1 holds for it."""
        progress = self.progress
        progress.stage, progress.iterations, progress.idle = progress.stage + 1, 0, 0
        inherited = guesses[0].oracle.export() if guesses and not self.in_last_stage else None
        alphas = [high]
        if self.side_by_side:
            low = progress.opening_weight if self.task.paper_schedule else low
            steps = range(-self.in_last_stage, self.stage.guesses(low, high) + 1)
            alphas = [min(low * self.stage.stride**step, sys.float_info.max) for step in steps]
        return [self.guess(alpha, inherited) for alpha in alphas]

    def guess(self, alpha: float, weights: Arrays | None) -> Guess:
        """A new guess, whose oracle goes on from `weights` if there are any."""
        oracle = self.fresh_oracle()
        if weights is not None:
            oracle.restore(weights)
        return Guess(alpha, oracle, Average(np.zeros(self.vertices * self.task.estimate)))

    def descend(self, guess: Guess, low: float) -> bool:
        """Line 5 of Algorithm 4, after a failure. False if the guess is closed instead."""
        reached = guess.alpha <= low  # by a known matching, so the failure means that delta is too large
        if self.side_by_side or (reached and not self.in_last_stage):
            return False
        guess.alpha /= self.stage.stride
        return True

    def follow_bounds(self, guesses: list[Guess], low: float, high: float) -> list[Guess]:
        """Spend no work on a guess that the bounds have ruled out."""
        if self.side_by_side:
            stride = self.stage.stride
            possible = [guess for guess in guesses if low / stride <= guess.alpha <= high * stride]
            return possible or guesses[-1:]
        guesses[0].alpha = max(low, min(guesses[0].alpha, high))
        return guesses

    def stalled(self, gap: float) -> bool:
        """Counts one pass. True once the gap has hardly shrunk for as long as the stage allows."""
        progress = self.progress
        progress.idle += 1
        if gap < progress.gap_to_beat:
            progress.gap_to_beat, progress.idle = _PROGRESS * gap, 0
        return progress.idle >= self.stage.patience
