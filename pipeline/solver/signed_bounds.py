"""Proofs for problems with requirements, whose weights and prices may have either sign.

`state/proof.py` says what they prove. Every sum here is rounded upward, and only if it is inexact.
"""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import odd_sets
from pipeline.solver.method import Task, Vertices
from state.edges import Edges
from state.proof import PairPrices, Prices, Proof

Floats = NDArray[np.float64]


@np.errstate(over="ignore", invalid="ignore")
def prove(
    task: Task, vertices: Vertices, prices: Prices, violation: Floats, pairs: int
) -> tuple[Proof, float]:
    """The best of a few ways to move prices until they cover every edge, and the price of a pair, `s`.

    `violation` is as for `bounds.prove`. The prices of each side then give up as much to `s` as lowers the
    bound for this number of pairs, which any amount leaves valid.
    """
    vertex, floor = prices.of_first(vertices.size), -(task.unmatched_cost or 0.0)
    violation = np.where((violation == -np.inf) & (vertices.least > 0), 0, violation)
    moves = [np.where(violation / 2 * 2 < violation, np.nextafter(violation / 2, np.inf), violation / 2)]
    if task.bipartite:
        moves += [np.where(vertices.side == side, violation, 0) for side in (0, 1)]
    if prices.priced.size:  # lowering a vertex's price raises the prices of its pairs, which can cost more
        moves += [np.maximum(move, 0) for move in moves]
    candidates = []
    for move in moves:
        moved = sum_up(vertex, move)
        shifts = np.array([_shift(task, vertices, moved, side, pairs) for side in (0, int(task.bipartite))])
        moved = sum_up(moved, -shifts[vertices.side])
        moved = np.where(vertices.least > 0, moved, np.maximum(moved, floor))
        moved[vertices.capacity == 0] = 0
        per_pair = float(sum_up(shifts[:1], shifts[1:])[0])
        proof = Proof(moved, prices.sets, _price_pairs(task, moved, per_pair, prices.priced))
        candidates.append((float(_terms(proof, vertices, floor).sum()) + per_pair * pairs, proof, per_pair))
    return min(candidates, key=lambda each: each[0] if each[0] < math.inf else math.inf)[1:]


@np.errstate(over="ignore", invalid="ignore")
def bound_of(task: Task, vertices: Vertices, proof: Proof, per_pair: float, pairs: int) -> float:
    """At least the proof's exact value, with the weights of the pairs that are already fixed."""
    try:
        product = Fraction(per_pair) * pairs
        terms = _terms(proof, vertices, -(task.unmatched_cost or 0.0))
        rounded = float(product) if float(product) >= product else math.nextafter(float(product), math.inf)
        total = math.fsum(np.concatenate([terms, vertices.fixed, [rounded]]).data)
    except (OverflowError, ValueError):
        return math.inf
    if not math.isfinite(total):
        return math.inf
    return math.nextafter(total, math.inf) if total else 0.0  # fsum gives 0 only for an exact 0


def in_halves(prices: Prices) -> Prices:
    """Rounded up to multiples of 1/2. Such prices that cover `level - 1/4` cover a whole number `level`."""
    sets = prices.sets._replace(price=np.ceil(2 * prices.sets.price) / 2)
    return Prices(np.ceil(2 * prices.vertex) / 2 + 0.0, sets, prices.priced)


def flat_proof(task: Task, vertices: Vertices, prices: Prices, level: float) -> tuple[Proof, float]:
    """The proof and the value of prices that cover a weight of `level` on each edge but their priced pairs.

    At level 1 the minimums play no part.
    """
    priced = prices.priced._replace(weight=np.full(prices.priced.size, level))
    proof = Proof(prices.vertex, prices.sets, _price_pairs(task, prices.vertex, 0.0, priced))
    counted = vertices if level == 0 else vertices._replace(minimum=np.empty(0, np.int64))
    return proof, math.fsum(_terms(proof, counted, 0.0).data)


def _shift(task: Task, vertices: Vertices, prices: Floats, side: int, pairs: int) -> float:
    """The price of the cheapest vertex of a side that so many pairs need, beyond the minimums."""
    own = np.flatnonzero((vertices.side == side) & (prices > -np.inf) & (vertices.capacity > 0))
    if not task.most_pairs or not len(own):
        return 0.0
    own = own[np.argsort(-prices[own])]
    least = vertices.least[own]
    needed = pairs * (1 if task.bipartite else 2) - least.sum(dtype=float)
    at = np.searchsorted(np.cumsum(vertices.capacity[own] - least, dtype=float), needed)
    return float(prices[own[min(at, len(own) - 1)]])


def _terms(proof: Proof, vertices: Vertices, floor: float) -> Floats:
    """A vertex counts as full unless its price is below `floor`, the worth of an unused unit."""
    load = np.where(proof.prices < floor, vertices.least, vertices.capacity)
    factors = (
        (proof.prices, load),
        *([(np.full(vertices.size, floor), vertices.capacity - load)] if floor else []),
        (proof.sets.price, odd_sets.sizes(proof.sets) // 2),
        (proof.pairs.price, proof.pairs.capacity),
    )
    return np.concatenate([_product_up(price, count) for price, count in factors])


def _product_up(price: Floats, count: NDArray[np.int64]) -> Floats:
    product = price * count
    if count.max(initial=0) <= 1:
        return product
    exact = (count <= 1) | ((2 * price == np.rint(2 * price)) & (np.abs(product) < 2.0**52))
    return np.where(exact, product, np.nextafter(product, np.inf))


def sum_up(first: Floats, second: Floats) -> Floats:
    """The least float that is at least the exact sum, whose error Knuth's two-sum finds."""
    total = first + second
    part = total - first
    error = (first - (total - part)) + (second - part)
    return np.where(error > 0, np.nextafter(total, np.inf), total) + 0.0


def _price_pairs(task: Task, prices: Floats, per_pair: float, priced: Edges) -> PairPrices:
    if not priced.size:
        return PairPrices.empty()
    uncovered = priced.weight
    for paid in (prices[priced.u], prices[priced.v], np.full(priced.size, per_pair)):
        uncovered = sum_up(uncovered, -paid)
    need = uncovered > 0
    return PairPrices(priced.u[need], priced.v[need], uncovered[need], task.pair_capacity(priced)[need])
