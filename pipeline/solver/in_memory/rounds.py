"""When an auction runs another round, and with how fine a step."""

from typing import NamedTuple

import numpy as np

from pipeline.solver.method import Halt

LEAST_STEP = 1e-13  # still moves a price in floating point
_FIRST_STEP = 0.3
_STEP_RATIO = 3.0
_SMALL_PART = 1 / 16  # of the gap that a round's steps allow


class Step(NamedTuple):
    """The terms of one round."""

    share: float  # a bid raises a price by this share of the edge's weight,
    least: float  # or by this if it is more, so that edges too light to matter start no price war
    negligible: float  # the round ends when the prices of those still bidding add up to this
    halt: Halt


class Rounds:
    """Steps shrink until the gap is within the tolerance. A warm start begins with a step to suit its gap."""

    def __init__(self, tolerance: float, halt: Halt, most_pairs: float) -> None:
        self._tolerance, self._halt, self._most_pairs = tolerance, halt, max(most_pairs, 1)
        self._share: float | None = None

    def next_step(self, weight: float, bound: float) -> Step | None:
        """None when the auction is over. The first round is quick, and is never halted."""
        if not bound - weight > self._tolerance * bound:
            return None
        if self._share is None:
            share, halt = min(_FIRST_STEP, 1 - weight / bound), np.zeros_like(self._halt)
        elif self._share <= LEAST_STEP or self._halt[0]:
            return None
        else:
            share, halt = self._share / _STEP_RATIO, self._halt
        self._share = share = max(share, LEAST_STEP)
        allowance = _SMALL_PART * share * bound
        return Step(share, max(allowance / self._most_pairs, 5e-324), allowance, halt)
