"""The values of delta that a run goes through, and what Theorem 1 makes of each."""

import math
from typing import NamedTuple

from pipeline.solver.mwu.oracle import Oracle, Rates

_FIRST_DELTA = 0.5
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
        return max(math.ceil((math.log(high) - math.log(low)) / math.log(self.stride)), 0)


def stages(oracle: Oracle, epsilon: float, spread: float, paper: bool) -> list[Stage]:
    """The last has the paper's constants. Unless `paper`, larger values of delta come before it."""
    last = epsilon / oracle.deltas_in_epsilon
    count = 0 if paper else math.floor(math.log2(_FIRST_DELTA / last))
    deltas = [_FIRST_DELTA / 2**halvings for halvings in range(count)]
    early = [stage_of(oracle, delta, spread, 1 + max(delta / 2, epsilon / 3)) for delta in deltas]
    return [*early, stage_of(oracle, last, spread, 1 + epsilon / 3)]


def stage_of(oracle: Oracle, delta: float, spread: float, stride: float) -> Stage:
    """Theorem 1's constants, with l = 1."""
    step = min(delta / 4, 0.5)  # the paper's other epsilon
    exponent = oracle.repeats(delta) / oracle.width(delta)
    rates = Rates(math.log1p(step) * exponent, -math.log1p(-step) * exponent)
    iterations = math.ceil(2 * spread / (delta * step * exponent))
    return Stage(delta, rates, iterations, stride, math.ceil(_PATIENCE / rates.down))
