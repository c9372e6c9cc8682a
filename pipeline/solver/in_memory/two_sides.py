"""Chooses the algorithm for one-to-one matching between two sides."""

from typing import NamedTuple

from pipeline.solver.graph import Adjacency
from pipeline.solver.in_memory import auction
from pipeline.solver.in_memory.auction import Side
from pipeline.solver.method import Halt

_GUIDING = 2e-3  # the tolerance below which an auction on equal weights is slow


class Terms(NamedTuple):
    """What is known of a solve, apart from its graph."""

    halt: Halt
    thorough: bool = False  # whether every pair is required
    whole: bool = False  # whether these are all the edges
    guiding: bool = False  # whether the prices will choose the next pass's edges


def solve(graph: Adjacency, left: Side, right: Side, tolerance: float, terms: Terms) -> None:
    """Improve the matching and prices until they are within `tolerance` of each other.

    On equal weights, König's cover proves the most but says little about which missing edges would help.
    So while the matching still grows, guiding prices are an auction's, and may fall short of the tolerance.
    """
    weights, (halt, thorough, whole, guiding) = graph.weight, terms
    if not (len(weights) and (whole or tolerance < _GUIDING) and weights.min() == weights.max()):
        auction.run(graph, left, right, tolerance, halt, thorough)
        return
    from pipeline.solver.in_memory import equal_weights

    before = _pairs(left)
    if guiding:
        auction.run(graph, left, right, _GUIDING, halt, thorough)
    largest = equal_weights.enlarge(graph, left, right, float(weights[0]), halt)
    if not guiding or (largest and _pairs(left) == before):
        equal_weights.cover(graph, left, right, float(weights[0]), largest)


def _pairs(side: Side) -> int:
    return int((side.mate[side.members] >= 0).sum())
