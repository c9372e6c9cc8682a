"""The greatest decimal that some numbers are all multiples of: 1 for integers, or 0.01 for money."""

import math
from fractions import Fraction

import numpy as np

from pipeline.verify.exact import Floats

_MOST_DECIMALS = 9


class Unit:
    """A float stands for the decimal with the fewest places that rounds to it."""

    def __init__(self) -> None:
        self._steps = 0  # the unit, in steps of 10**-_MOST_DECIMALS; 0 while every number is 0
        self._shared = True
        self.rounded = False  # whether a float may differ from its decimal

    def exceeds(self, gap: Fraction) -> bool:
        """Whether two sums of the numbers that differ by at most `gap` are equal."""
        return self._shared and (not self._steps or Fraction(self._steps, 10**_MOST_DECIMALS) > gap)

    @property
    def size(self) -> Fraction:
        """The unit; 0 if there is none, or while every number is 0."""
        return Fraction(self._steps * self._shared, 10**_MOST_DECIMALS)

    def rule_out(self) -> None:
        """Take into account numbers that are not known, and so may share no unit."""
        self._shared = False

    def see(self, values: Floats) -> None:
        """Take more numbers into account."""
        for places in range(_MOST_DECIMALS + 1):
            if not len(values) or np.abs(values).max() >= 2**53 / 10**places:
                break
            steps = np.rint(values * 10**places)
            fits = steps / 10**places == values
            divisor = int(np.gcd.reduce(steps[fits].astype(np.int64)))
            self._steps = math.gcd(self._steps, divisor * 10 ** (_MOST_DECIMALS - places))
            self.rounded |= places > 0
            values = values[~fits]
        self._shared &= not len(values)

    def absorb(self, other: "Unit") -> None:
        """Take into account the numbers that a copy saw."""
        self._steps = math.gcd(self._steps, other._steps)
        self._shared &= other._shared
        self.rounded |= other.rounded
