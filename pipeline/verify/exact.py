"""Sums of finite floats, with no rounding error or with one of known direction."""

import math
import sys
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_ROWS_AT_ONCE = 65_536


def sum_down(first: Floats, second: Floats) -> Floats:
    """The largest float that is at most the exact sum. So it reaches a float iff the exact sum does."""
    with np.errstate(over="ignore", invalid="ignore"):
        near = first + second
        # Taking away the larger term is exact (Dekker's Fast2Sum). The other test is never wrongly true.
        rounded_up = (near - first > second) | (near - second > first)
    bits = near.view(np.int64)  # one less in the bits is one float nearer to 0
    return (bits - rounded_up * (bits >> 63 | 1)).view(np.float64)


def total(counts: NDArray[np.int64]) -> int:
    """The sum, which may not fit 64 bits."""
    return (int((counts >> 32).sum()) << 32) + int((counts & 0xFFFFFFFF).sum())


def as_integers(values: Floats) -> tuple[list[int], int]:
    """Integers and one exponent, such that `values[i] == integers[i] * 2**exponent`."""
    fractions, exponents = np.frexp(values)
    least = int(exponents.min(initial=0))
    pairs = zip(np.ldexp(fractions, 53).astype(np.int64).tolist(), (exponents - least).tolist(), strict=True)
    return [mantissa << shift for mantissa, shift in pairs], least - 53


def round_down(integer: int, exponent: int) -> float:
    """The largest float that is at most `integer * 2**exponent`, which is a sum of floats >= 0."""
    excess = max(integer.bit_length() - 53, 0)
    try:
        return math.ldexp(integer >> excess, exponent + excess)
    except OverflowError:
        return sys.float_info.max


def dot(counts: NDArray[np.int64], values: Floats) -> Fraction:
    """The exact value of `sum(counts * values)`."""
    exact = Fraction(0)
    for start in range(0, len(values), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        integers, exponent = as_integers(values[rows])
        exact += sum(map(int.__mul__, counts[rows].tolist(), integers)) * Fraction(2) ** exponent
    return exact
