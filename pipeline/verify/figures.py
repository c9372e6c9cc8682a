"""Checks the summary's figures against the matching, and against each other."""

import math
from fractions import Fraction

from consumers.errors import VerificationError
from pipeline.problem import MAX_WEIGHT, MIN_COST
from pipeline.results.answer import Summary
from pipeline.verify.claims import is_unsettled
from pipeline.verify.matching import MatchingCheck

_RATIO_TOLERANCE = 1e-12  # the scale is a sum of floats, which may be taken in any order


def check_figures(summary: Summary, matching: MatchingCheck, optimal: bool, gap: Fraction | None) -> None:
    """The bound that the certificate proves is checked with it. `optimal` and `gap` are as proven."""
    problem, weight = summary.problem, matching.weight
    require_stated(summary, objective=problem.objective, pairs=matching.pairs, weight=weight)
    if summary.infeasible:
        require_stated(summary, pairs=0, cost=None, lower_bound=-math.inf, upper_bound=math.inf)
    elif problem.objective == MIN_COST:
        require_stated(summary, cost=weight + (problem.unmatched_cost or 0.0) * matching.unused)
    else:
        require_stated(summary, cost=None)
    if summary.optimal and not optimal:
        raise VerificationError(
            "the summary gives optimal as True, but the certificate leaves room for a better matching"
        )
    if is_unsettled(summary):
        require_stated(summary, ratio=0.0, certified=False)
        return
    if summary.cost is None:
        require_stated(summary, lower_bound=weight)
    else:
        require_stated(summary, upper_bound=summary.cost)
    if not matching.is_all_free:
        proven = _free_ratio(summary, matching, optimal, gap)
        if not 0 <= summary.ratio <= proven + _RATIO_TOLERANCE:
            require_stated(summary, ratio=proven)
    elif not problem.signed:
        require_stated(summary, ratio=weight / summary.upper_bound if summary.upper_bound else 1.0)
    elif not abs(summary.ratio - (ratio := _signed_ratio(summary, matching))) <= _RATIO_TOLERANCE:
        require_stated(summary, ratio=ratio)
    require_stated(summary, certified=summary.ratio >= 1 - summary.epsilon)


def _free_ratio(summary: Summary, matching: MatchingCheck, optimal: bool, gap: Fraction | None) -> float:
    """From the certificate, since the summary's bounds may have lost the free part beside a heavy pair."""
    if gap is None:
        return 0.0
    gap, value = max(gap, Fraction(0)), matching.free_value
    scale = value + gap if summary.objective == MAX_WEIGHT and value >= 0 else matching.magnitude
    return float(1 - min(gap, scale) / scale) if scale else float(optimal)


def _signed_ratio(summary: Summary, matching: MatchingCheck) -> float:
    if not (math.isfinite(summary.lower_bound) and math.isfinite(summary.upper_bound)):
        return 0.0
    lower, upper = Fraction(summary.lower_bound), Fraction(summary.upper_bound)
    scale = upper if summary.objective == MAX_WEIGHT and lower >= 0 else matching.magnitude
    return float(1 - min(max(upper - lower, Fraction(0)), scale) / scale) if scale else float(summary.optimal)


def require_stated(summary: Summary, **found: object) -> None:
    """Require the named fields of the summary to have the values that were found."""
    for name, value in found.items():
        if getattr(summary, name) != value:
            raise VerificationError(
                f"the summary gives {name} as {getattr(summary, name)!r:.80}, but it is {value!r}"
            )
