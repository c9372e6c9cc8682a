"""What a live solver's edges are worth, and how good its answer is in the user's terms.

An edge's gain is its weight, or minus its cost. Where each unused unit of capacity costs C, a pair saves 2C,
so it is worth its gain plus 2C, and the cheapest matching is the one that is worth most. Records keep their
exact gains. Only prices deal in worths, which are rounded up, so that the bound holds for the exact ones.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.method import ratio_of, weight_of
from pipeline.solver.signed_bounds import sum_up
from state.edges import Edges, Matching

_ROUNDING = 2.0**-50  # of the scale: more than rounding can hide in a total


class Standing(NamedTuple):
    """How good a matching is. The first five are as in a result's summary."""

    weight: float
    cost: float | None
    lower_bound: float
    upper_bound: float
    ratio: float
    gap: float  # between the matching and the bound
    scale: float  # the sum of the absolute values in the matching's total

    def proves_optimum(self, unit: float) -> bool:
        """Whether the gap is too small to hold a better matching, if all differ by multiples of the unit."""
        return self.gap + _ROUNDING * self.scale <= 0.99 * unit


class Objective(NamedTuple):
    """Without an unmatched cost, worths are gains, and both are the log's weights."""

    unmatched_cost: float | None = None

    @property
    def saving(self) -> float:
        """What any pair saves. An edge is useful if it gains more than minus this."""
        return 2 * (self.unmatched_cost or 0.0)

    def worths(self, edges: Edges) -> Edges:
        """The edges with their worths in place of their gains."""
        if not self.saving:
            return edges
        return edges._replace(weight=sum_up(edges.weight, np.array([self.saving])))

    def gains_within(self, worth: NDArray[np.float64]) -> NDArray[np.float64]:
        """The greatest gains that are worth no more than these."""
        return -sum_up(-worth, np.array([self.saving])) if self.saving else worth

    def stated(self, gain: NDArray[np.float64]) -> NDArray[np.float64]:
        """The log's own weights or costs."""
        return gain if self.unmatched_cost is None else 0.0 - gain

    def with_fixed(self, free: Standing, fixed: Matching, whole: Matching, units: int) -> Standing:
        """The totals and bounds of a `whole` matching, with the ratio, gap and scale of its free part."""
        if not fixed.edges.size:
            return free
        weight, cost, *_ = self.standing(whole, 0.0, units, 0.0)
        most = _at_least(free.upper_bound if cost is None else -free.lower_bound, fixed)
        if not math.isfinite(most + (weight if cost is None else cost)):
            return free._replace(weight=weight, cost=cost, lower_bound=-math.inf, upper_bound=math.inf)
        lower, upper = (weight, max(most, weight)) if cost is None else (min(0.0 - most, cost), cost)
        return free._replace(weight=weight, cost=cost, lower_bound=lower, upper_bound=upper)

    def standing(self, matching: Matching, bound: float, units: int, unit: float) -> Standing:
        """Of a matching in gains, where `units` is the capacity of all known vertices together.

        `bound` is on the worth of every matching. The upper bound is infinite if any total overflows.
        """
        gain = weight_of(matching)
        if self.unmatched_cost is None:
            return Standing(gain, None, gain, bound, ratio_of(gain, bound), bound - gain, gain)
        each, pairs = Fraction(self.unmatched_cost), sum(matching.count.tolist())
        unmatched = self.unmatched_cost * (units - 2 * pairs)
        absolute = matching._replace(edges=matching.edges._replace(weight=np.abs(matching.edges.weight)))
        cost, scale = unmatched - gain, unmatched + weight_of(absolute)
        if not math.isfinite(bound + scale):
            return Standing(0.0 - gain, math.inf, -math.inf, math.inf, 0.0, math.inf, math.inf)
        least = each * units - Fraction(bound)
        lower = float(least) if float(least) <= least else math.nextafter(float(least), -math.inf)
        gap = max(float(Fraction(bound) - Fraction(gain) - 2 * each * pairs), 0.0)
        found = Standing(0.0 - gain, cost, min(lower, cost), cost, 0.0, gap, scale)
        return found._replace(ratio=max(1 - gap / scale, 0.0) if scale else float(found.proves_optimum(unit)))


def _at_least(start: float, matching: Matching) -> float:
    """No less than the exact sum of a number and a matching's gains."""
    with np.errstate(over="ignore"):
        terms = matching.edges.weight * matching.count
        terms = np.append(np.where(matching.count == 1, terms, terms + np.abs(terms) * _ROUNDING), start)
    try:
        total = math.fsum(terms.data)
        return total if math.fsum(np.append(terms, -total).data) <= 0 else math.nextafter(total, math.inf)
    except (OverflowError, ValueError):
        return math.inf
