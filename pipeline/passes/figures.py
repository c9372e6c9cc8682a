"""Turns a method's answer, which is in gains and lacks the fixed pairs, back into the user's terms."""

import math
from fractions import Fraction

import numpy as np

from pipeline.monitoring.status import Figures
from pipeline.problem import MIN_COST
from pipeline.reading.intake import Intake
from pipeline.solver.graph import keys_of, total_of
from pipeline.solver.method import Method, weight_of
from state.edges import Edges, Matching


def whole_matching(intake: Intake, method: Method) -> Matching:
    """With the required, locked and held pairs, and with the log's own weights or costs."""
    (edges, count), required = method.matching, intake.required
    fixed = [] if method.task.estimate else _fixed(intake)
    if required.size or fixed:
        both = Edges.join([Edges.of(*edges[:3]), required, *(each.edges for each in fixed)])
        _, first, pair = np.unique(keys_of(both.u, both.v), return_index=True, return_inverse=True)
        uses = np.concatenate([count, np.ones(required.size, np.int64), *(each.count for each in fixed)])
        edges, count = both.take(first), np.zeros(len(first), np.int64)
        np.add.at(count, pair, uses)
    if intake.rules.problem.objective == MIN_COST:
        edges = edges._replace(weight=0.0 - edges.weight)
    return Matching(edges, count)


def _fixed(intake: Intake) -> list[Matching]:
    return (
        [] if intake.learning else [uses for uses in intake.rules.fixed_uses(intake.table) if uses.edges.size]
    )


def _with_fixed(intake: Intake, gain: float, toward: float) -> float:
    """A gain of the free part, plus those of the locked and held uses, rounded toward one infinity."""
    pairs = intake.rules.fixed.pairs
    if not pairs or math.isinf(gain):
        return gain
    exact = sum((Fraction(pair.gain) * (pair.locked + pair.held) for pair in pairs), Fraction(gain))
    try:
        near = float(exact)
    except OverflowError:
        return toward
    return math.nextafter(near, toward) if near != exact and (near < exact) == (toward > 0) else near


def figures_of(intake: Intake, method: Method) -> Figures:
    """Nothing bounds the optimum until the minimums are met and the number of pairs is settled."""
    problem, bound = intake.rules.problem, _with_fixed(intake, method.bound, math.inf)
    if not problem.signed:
        optimal = method.optimal and not method.task.estimate  # which has no matching
        weight = _with_fixed(intake, method.weight, -math.inf) if method.task.estimate else method.weight
        if intake.rules.fixed.pairs and not method.task.estimate:
            weight = weight_of(whole_matching(intake, method))
        return Figures(weight, None, weight, max(bound, weight), method.ratio, optimal)
    matching = whole_matching(intake, method)
    weight, cost = weight_of(matching), None
    if problem.objective == MIN_COST:
        unused = total_of(intake.limits.capacity) - 2 * total_of(matching.count)
        cost = weight + (problem.unmatched_cost or 0.0) * unused
    if not method.settled or intake.overbooked.any():
        return Figures(weight, cost, -math.inf, math.inf, 0.0, False)
    lower, upper = (weight, max(bound, weight)) if cost is None else (min(0.0 - bound, cost), cost)
    return Figures(weight, cost, lower, upper, method.ratio, method.optimal)
