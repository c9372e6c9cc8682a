"""From any prices, and each vertex's largest violation over them, to a proof and its bound.

An edge's violation is `w - cover`: its weight, less the prices that go toward covering it.
This file and the violation in `scan_kernel` are all that a bound rests on. Every rounding here goes upward.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import odd_sets
from pipeline.solver.method import Task, Vertices
from state.edges import Edges
from state.proof import PairPrices, Prices, Proof

# `w * UP - cover * DOWN` is above the exact `w - cover`, by more than the few roundings in it can take away.
UP = 1 + 2.0**-50
DOWN = 1 - 2.0**-50


@np.errstate(over="ignore")
def prove(
    task: Task, vertices: Vertices, prices: Prices, violation: NDArray[np.float64]
) -> tuple[Proof, float]:
    """The cheapest of a few ways to move prices until they cover every edge, and its bound.

    `violation[v]` is at least `w - cover` for each of v's edges, apart from the priced pairs, which
    get a price of their own. An edge is covered once its ends have moved by that much together.
    """
    vertex, (_, sets, priced) = prices.of_first(vertices.size), prices
    half = np.where(violation == 0, 0, np.nextafter(violation / 2, np.inf))
    moves = [half]
    if task.bipartite:
        moves += [np.where(vertices.side == side, violation, 0) for side in (0, 1)]
    if priced.size:  # lowering a vertex's price raises the prices of its pairs, which can cost more
        moves += [np.maximum(move, 0) for move in moves]
    best = None
    for move in moves:
        moved = np.where(vertices.capacity > 0, _sum_up(vertex, move), 0)
        proof = Proof(moved, sets, _price_pairs(task, moved, priced))
        estimate = float(sum(term.sum() for term in _terms(proof, vertices)))
        if best is None or estimate < best[0]:
            best = estimate, proof
    assert best is not None
    return best[1], bound_of(best[1], vertices)


def bound_of(proof: Proof, vertices: Vertices) -> float:
    """At least the proof's exact value."""
    try:
        total = math.fsum(np.concatenate(_terms(proof, vertices)).data)
    except OverflowError:
        return math.inf
    return math.nextafter(total * UP, math.inf) if total else 0.0


def _terms(proof: Proof, vertices: Vertices) -> list[NDArray[np.float64]]:
    return [
        proof.prices * vertices.capacity,
        proof.sets.price * (odd_sets.sizes(proof.sets) // 2),
        proof.pairs.price * proof.pairs.capacity,
    ]


def _sum_up(prices: NDArray[np.float64], move: NDArray[np.float64]) -> NDArray[np.float64]:
    moved = prices + move
    return np.where(moved > 0, np.nextafter(moved, np.inf), 0)


def _price_pairs(task: Task, prices: NDArray[np.float64], priced: Edges) -> PairPrices:
    if not priced.size:
        return PairPrices.empty()
    uncovered = priced.weight * UP - (prices[priced.u] + prices[priced.v]) * DOWN
    need = uncovered > 0
    return PairPrices(priced.u[need], priced.v[need], uncovered[need], task.pair_capacity(priced)[need])
