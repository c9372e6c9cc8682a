"""What a first pass learns of the weights: their range, and the unit that they are all multiples of."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.arrays import require
from state.kernels import kernel

_MOST_DECIMALS = 9
_BLOCK = 256
_EXACT_BELOW = 2.0**50  # a number of units that is this large is no longer told from its neighbours


class WeightFacts(NamedTuple):
    """They do not depend on the order of the weights, and those of two shares merge."""

    least: float = math.inf
    greatest: float = -math.inf
    decimals: int = 0  # that the weights need; past _MOST_DECIMALS, they share no unit
    divisor: int = 0  # the greatest that divides them all, in steps of 10**-decimals

    @classmethod
    def from_array(cls, stored: NDArray[np.float64] | None) -> "WeightFacts":
        """From `np.array(facts)`. Without one, nothing is known. Raises ValueError if it is malformed."""
        if stored is None:
            return cls.within(-math.inf, math.inf)
        least, greatest, decimals, divisor = stored.tolist()
        require(0 <= decimals <= _MOST_DECIMALS + 1 and 0 <= divisor < _EXACT_BELOW, "weights")
        return cls(least, greatest, int(decimals), int(divisor))

    @classmethod
    def within(cls, least: float, greatest: float) -> "WeightFacts":
        """Of weights that share no unit."""
        return cls(least, greatest, _MOST_DECIMALS + 1)

    @property
    def unit(self) -> float:
        """Such as 1 for integers, 0.5 for half stars and 0.01 for money; 0 if there is none."""
        if not self.divisor and not self.decimals:  # all are 0, so any unit will do
            return 1.0
        size = max(-self.least, self.greatest) * 10.0**self.decimals
        return (
            self.divisor / 10**self.decimals
            if self.decimals <= _MOST_DECIMALS and size < _EXACT_BELOW
            else 0.0
        )

    def with_weights(self, weights: NDArray[np.float64]) -> "WeightFacts":
        """The facts once these have been seen too."""
        steps = _steps_of(weights) if self.decimals <= _MOST_DECIMALS else (self.decimals, 0)
        least, greatest = float(weights.min(initial=math.inf)), float(weights.max(initial=-math.inf))
        return self.merged(WeightFacts(least, greatest, *steps))

    def merged(self, other: "WeightFacts") -> "WeightFacts":
        """The facts of both."""
        decimals = max(self.decimals, other.decimals)
        divisor = math.gcd(*(each.divisor * 10 ** (decimals - each.decimals) for each in (self, other)))
        facts = WeightFacts(
            min(self.least, other.least), max(self.greatest, other.greatest), decimals, divisor
        )
        return facts if facts.unit else facts._replace(decimals=_MOST_DECIMALS + 1, divisor=0)


@kernel(allocates=False)
def _steps_of(weights: NDArray[np.float64]) -> tuple[int, int]:
    """The decimals and the divisor. Few blocks change them, and a loop without branches shows which."""
    decimals, scale, divisor = 0, 1.0, 0
    for start in range(0, len(weights), _BLOCK):
        block = weights[start : start + _BLOCK]
        if divisor and _all_multiples(block, scale, float(divisor)):
            continue
        for weight in block:
            while True:
                steps = np.rint(weight * scale)
                if decimals > _MOST_DECIMALS or max(abs(steps), divisor) >= _EXACT_BELOW:
                    return _MOST_DECIMALS + 1, 0
                if steps / scale == weight:
                    break
                decimals, scale, divisor = decimals + 1, scale * 10, divisor * 10
            divisor = math.gcd(divisor, abs(int(steps)))
    return decimals, divisor


@kernel(allocates=False)
def _all_multiples(weights: NDArray[np.float64], scale: float, divisor: float) -> bool:
    misfits = 0
    for row in range(len(weights)):
        steps = np.rint(weights[row] * scale)
        whole = (steps / scale == weights[row]) & (np.rint(steps / divisor) * divisor == steps)
        misfits += not (whole & (abs(steps) < _EXACT_BELOW))
    return misfits == 0
