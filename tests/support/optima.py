"""The best matching under minimums and either objective, from HiGHS and from NetworkX."""

from fractions import Fraction
from typing import NamedTuple

import networkx
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


class Program(NamedTuple):
    """Distinct pairs of numbered vertices. A gain is a weight, or minus a cost."""

    u: np.ndarray
    v: np.ndarray
    gain: np.ndarray
    fewest: np.ndarray  # uses of each pair
    most: np.ndarray
    minimum: np.ndarray  # by vertex
    capacity: np.ndarray
    most_pairs: bool
    unmatched_cost: float

    def terms(self, counts):
        """What these uses of each pair gain, and what the unused capacity does, in exact arithmetic."""
        unused = int(self.capacity.sum() - 2 * counts.sum())
        gains = [Fraction(self.gain[row]) * int(counts[row]) for row in np.flatnonzero(counts)]
        return [*gains, -Fraction(self.unmatched_cost) * unused]

    def loads(self, counts):
        return np.bincount(np.append(self.u, self.v), np.append(counts, counts), len(self.capacity))


def by_highs(program):
    """How often the best matching uses each pair, or None if no matching meets the requirements."""
    size = len(program.u)
    if (program.minimum > program.capacity).any():
        return None
    incidence = np.zeros((len(program.capacity), size + 1))  # HiGHS needs one variable at least
    incidence[program.u, np.arange(size)] = incidence[program.v, np.arange(size)] = 1
    rules = [LinearConstraint(incidence, program.minimum, program.capacity)]
    most = np.minimum(program.most, program.capacity.max() + 1)
    bounds = Bounds(np.append(program.fewest, 0), np.append(most, 0))

    def best(gains):
        gains = gains / max(np.abs(gains).max() / 1e7, 1)  # its tolerances are absolute
        found = milp(-gains, constraints=rules, bounds=bounds, integrality=1, options={"mip_rel_gap": 0})
        assert found.status in (0, 2), found.message  # optimal, or infeasible
        return None if found.x is None else np.round(found.x[:-1]).astype(np.int64)

    if program.most_pairs:
        if (counts := best(np.ones(size + 1))) is None:
            return None
        rules.append(LinearConstraint(np.ones(size + 1), counts.sum(), counts.sum()))
    return best(np.append(program.gain + 2 * program.unmatched_cost, 0))


def by_networkx(program):
    """As `by_highs` for capacities of 1, but in integers, so that no gain is too small to count."""
    gains = [Fraction(gain) + 2 * Fraction(program.unmatched_cost) for gain in program.gain]
    denominator = max((gain.denominator for gain in gains), default=1)
    gains = [int(gain * denominator) for gain in gains]
    reward, graph = 2 * sum(map(abs, gains)) + 1, networkx.Graph()
    for row, (u, v) in enumerate(zip(program.u.tolist(), program.v.tolist(), strict=True)):
        met = int(program.minimum[u] + program.minimum[v] + program.fewest[row])
        rank = met * (len(gains) + 1) + program.most_pairs
        graph.add_edge(u, v, weight=gains[row] + reward * rank, row=row)
    counts = np.zeros(len(gains), np.int64)
    counts[[graph.edges[pair]["row"] for pair in networkx.max_weight_matching(graph)]] = 1
    feasible = (counts >= program.fewest).all() and (program.loads(counts) >= program.minimum).all()
    return counts if feasible else None
