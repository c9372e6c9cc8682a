"""Sums of finite floats >= 0, with no rounding error or with one of known direction."""

import math
import sys
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_ROWS_AT_ONCE = 65_536


def sum_down(first: Floats, second: Floats) -> Floats:
    """The largest float that is at most the exact sum. So it reaches a float iff the exact sum does."""
    larger, smaller = np.maximum(first, second), np.minimum(first, second)
    with np.errstate(over="ignore"):
        total = larger + smaller
    rounded_up = total - larger > smaller  # the subtraction is exact (Dekker's Fast2Sum)
    return (total.view(np.int64) - rounded_up).view(np.float64)  # one less in the bits is one float lower


def as_integers(values: Floats) -> tuple[list[int], int]:
    """Integers and one exponent, such that `values[i] == integers[i] * 2**exponent`."""
    fractions, exponents = np.frexp(values)
    least = int(exponents.min(initial=0))
    pairs = zip(np.ldexp(fractions, 53).astype(np.int64).tolist(), (exponents - least).tolist(), strict=True)
    return [mantissa << shift for mantissa, shift in pairs], least - 53


def round_down(integer: int, exponent: int) -> float:
    """The largest float that is at most `integer * 2**exponent`, which is a sum of floats."""
    excess = max(integer.bit_length() - 53, 0)
    try:
        return math.ldexp(integer >> excess, exponent + excess)
    except OverflowError:
        return sys.float_info.max


def dot(counts: NDArray[np.int64], values: Floats) -> Fraction:
    """The exact value of `sum(counts * values)`."""
    total = Fraction(0)
    for start in range(0, len(values), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        integers, exponent = as_integers(values[rows])
        total += sum(map(int.__mul__, counts[rows].tolist(), integers)) * Fraction(2) ** exponent
    return total
