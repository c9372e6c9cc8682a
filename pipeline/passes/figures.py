"""Turns a method's answer, which is in gains and lacks the required pairs, back into the user's terms."""

import math

import numpy as np

from pipeline.monitoring.status import Figures
from pipeline.problem import MIN_COST
from pipeline.reading.intake import Intake
from pipeline.solver.graph import keys_of
from pipeline.solver.method import Method, weight_of
from state.edges import Edges, Matching


def whole_matching(intake: Intake, method: Method) -> Matching:
    """With the required pairs, and with the log's own weights or costs."""
    (edges, count), required = method.matching, intake.required
    if required.size:
        both = Edges.join([Edges.of(*edges[:3]), required])
        _, first, pair = np.unique(keys_of(both.u, both.v), return_index=True, return_inverse=True)
        uses = np.concatenate([count, np.ones(required.size, np.int64)])
        edges, count = both.take(first), np.zeros(len(first), np.int64)
        np.add.at(count, pair, uses)
    if intake.rules.problem.objective == MIN_COST:
        edges = edges._replace(weight=0.0 - edges.weight)
    return Matching(edges, count)


def figures_of(intake: Intake, method: Method) -> Figures:
    """Nothing bounds the optimum until the minimums are met and the number of pairs is settled."""
    problem = intake.rules.problem
    if not problem.signed:
        optimal = method.optimal and not method.task.estimate  # which has no matching
        return Figures(method.weight, None, method.weight, method.bound, method.ratio, optimal)
    matching = whole_matching(intake, method)
    weight, cost = weight_of(matching), None
    if problem.objective == MIN_COST:
        unused = sum(intake.limits.capacity.tolist()) - 2 * sum(matching.count.tolist())
        cost = weight + (problem.unmatched_cost or 0.0) * unused
    if not method.settled or intake.overbooked.any():
        return Figures(weight, cost, -math.inf, math.inf, 0.0, False)
    lower, upper = (
        (weight, max(method.bound, weight)) if cost is None else (min(0.0 - method.bound, cost), cost)
    )
    return Figures(weight, cost, lower, upper, method.ratio, method.optimal)
