"""The search for alpha: which guesses are open, in which stage of delta.

Wherever a method takes `low` and `high`, they are the least and the highest guess worth trying now.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipeline.solver.method import Task
from pipeline.solver.mwu.oracle import Oracle
from pipeline.solver.mwu.progress import Progress
from pipeline.solver.mwu.rounding import Average
from pipeline.solver.mwu.schedule import Stage
from state.arrays import Arrays

_PROGRESS = 0.98  # a gap that has shrunk to this share of itself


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
            return [guess for guess in guesses if low / stride <= guess.alpha <= high * stride] or guesses[
                -1:
            ]
        guesses[0].alpha = max(low, min(guesses[0].alpha, high))
        return guesses

    def stalled(self, gap: float) -> bool:
        """Counts one pass. True once the gap has hardly shrunk for as long as the stage allows."""
        progress = self.progress
        progress.idle += 1
        if gap < progress.gap_to_beat:
            progress.gap_to_beat, progress.idle = _PROGRESS * gap, 0
        return progress.idle >= self.stage.patience
