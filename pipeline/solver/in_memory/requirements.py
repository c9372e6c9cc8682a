"""Solves the retained edges when minimums, the number of pairs, or the cost of the unmatched come first.

Each pair gets a bonus, which starts near the edges' own weights and grows only while pairs are missing. So no
more precision is spent on it than the problem needs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import loads_of, total_of
from pipeline.solver.in_memory import Solution
from pipeline.solver.in_memory.searches import searches
from pipeline.solver.method import Task, Vertices
from state.edges import Edges, Matching
from state.proof import Prices

_GROWTH = 4.0
_LARGEST_BONUS = 1e300
_FEW_MISSING = 16  # pairs; paths are the quicker way to find so few, and an auction the way to find more
_FINEST_AUCTION = 1e-8  # below this tolerance, an exact search is quicker


class Attained(NamedTuple):
    """The best of some edges, and why they allow no more."""

    solution: Solution
    bonus: float
    shortage: Prices | None  # if they cannot meet the minimums: prices for weights of 0, of negative value
    limit: Prices | None  # if it had to look: prices for weights of 1, whose value is the number of pairs


@np.errstate(over="ignore", invalid="ignore")
def solve(
    task: Task,
    vertices: Vertices,
    edges: Edges,
    start: Solution,
    bonus: float,
    most: int | None,
    tolerance: float,
) -> Attained:
    """`bonus` is the last solve's, and `most` the number of pairs to reach, if that is known.

    `tolerance` is a share of the matching's absolute weights, and 0 asks for the optimum.
    """
    graph, minimum = searches(task, vertices, edges), vertices.least
    shortage = limit = None
    if (loads_of(start.matching, vertices.size) < minimum).any():
        nearest, prices = graph.most_minimums(start.matching)
        minimum = np.minimum(minimum, loads_of(nearest, vertices.size))
        shortage = prices if (minimum < vertices.least).any() else None
    likely = _likely_weights(task, vertices, edges)
    known = start.matching.edges.weight if start.matching.edges.size else likely
    step = _first_step(likely, known, edges)
    ceiling = _LARGEST_BONUS if task.most_pairs else 2 * (task.unmatched_cost or 0.0)
    bonus, reward = min(max(step, min(bonus, _GROWTH * np.abs(known).sum())), ceiling), step

    def heaviest(start: Solution) -> Solution:
        total = np.abs(known).sum() + len(known) * (
            abs(bonus) + 2 * reward * (minimum.any() and not task.bipartite)
        )
        share = tolerance * np.abs(known).sum() / total if total else 0.0
        return graph.heaviest(start, minimum, bonus, reward, share if share >= _FINEST_AUCTION else 0.0)

    best, pairs = heaviest(start), -1
    last = best, bonus
    while not task.halt[0] and reward < _LARGEST_BONUS:
        loads, before, pairs = loads_of(best.matching, vertices.size), pairs, _pairs(best.matching)
        # Finding the most pairs takes a search for each missing one, so first let the bonus find what it can.
        if (
            task.most_pairs
            and most is None
            and (pairs <= before or not tolerance or graph.room - pairs <= _FEW_MISSING)
        ):
            largest, limit = graph.most_pairs(best.matching)
            most = _pairs(largest)
            if before == most and (loads_of(last[0].matching, vertices.size) >= minimum).all():
                return Attained(*last, shortage, limit)  # the last rise was not needed
        missing, last = (graph.room if most is None else most) - pairs, (best, bonus)
        if (missing > 0 or (not task.most_pairs and (loads < vertices.capacity).any())) and bonus < ceiling:
            bonus = min(bonus * _GROWTH, ceiling)
        elif (loads >= minimum).all():
            break
        reward = max(reward * _GROWTH, bonus)
        few = missing <= _FEW_MISSING or not tolerance
        best = (few and graph.raised(best, minimum, last[1], bonus)) or heaviest(best)
    return Attained(best, bonus, shortage, limit)


def _pairs(matching: Matching) -> int:
    return total_of(matching.count)


def _likely_weights(task: Task, vertices: Vertices, edges: Edges) -> NDArray[np.float64]:
    """Each vertex's heaviest edge, for as many of the best vertices as could be matched."""
    best = np.full(vertices.size, -np.inf)
    for ends in edges[:2]:
        np.maximum.at(best, ends, edges.weight)
    sides = [np.sort(best[(vertices.side == side) & (best > -np.inf)]) for side in range(1 + task.bipartite)]
    return np.concatenate([own[len(own) - min(map(len, sides)) :] for own in sides])


def _first_step(likely: NDArray[np.float64], known: NDArray[np.float64], edges: Edges) -> float:
    """A positive bonus that is not far above what a typical pair needs."""
    typical = float(min(np.median(np.abs(likely)), np.abs(known).sum())) if len(likely) else 0.0
    if not typical:
        sizes = np.abs(edges.weight)
        typical = float(sizes[sizes > 0].min()) if sizes.any() else 1.0
    return min(_GROWTH * typical, _LARGEST_BONUS)
