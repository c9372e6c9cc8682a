"""Checks that prices prove a matching optimal, in fixed-point integers.

The bounds of a pass are sums of floats with a margin, which exceeds 1 once whole weights are large. Integers
need no margin, so whole weights can be proven optimal for as long as the searches themselves do not round.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import odd_sets
from state.edges import Edges
from state.proof import OddSets, Prices

LARGEST_WHOLE = 2**53  # floats hold every integer up to this
ROUNDING = 1e-12  # what other weights may fall short for each pair, as a share of the largest in size
_BITS = 58  # of a number in fixed point, so that a few of them can be added


class Claim(NamedTuple):
    """No matching of the edges outweighs `pairs`, if it too matches the first `required` vertices.

    Each pair counts for its weight and the `bonus`, which the prices leave out.
    """

    edges: Edges
    pairs: Edges
    prices: Prices
    bonus: float = 0.0
    required: int = 0


def proves(claim: Claim) -> bool:
    """Whether the claim holds: exactly if the weights are whole, and otherwise up to `ROUNDING`."""
    edges, pairs, prices, _, required = claim
    loads = np.bincount(np.concatenate(pairs[:2]), minlength=len(prices.vertex))
    if loads.max() > 1 or not loads[:required].all():
        return False
    if not (np.isfinite(prices.vertex).all() and np.isfinite(prices.sets.price).all()):
        return False
    largest = float(np.abs(edges.weight).max())
    if largest <= LARGEST_WHOLE and (edges.weight == np.rint(edges.weight)).all():
        return _gap(claim) < 1
    return _gap(claim) <= ROUNDING * largest * pairs.size


def _gap(claim: Claim) -> Fraction:
    """At least what the best matching has over the pairs. Prices are raised where they fail to cover."""
    edges, pairs, prices, bonus, required = claim
    sets = prices.sets._replace(price=np.maximum(prices.sets.price, 0))
    sizes = np.abs(prices.vertex).max(), np.abs(pairs.weight).max(initial=0), edges.weight.max()
    shift = _BITS - math.frexp(max(*sizes, sets.price.sum(), abs(bonus)))[1]

    def rounded_up(values: Any) -> NDArray[np.int64]:
        with np.errstate(over="ignore"):  # only an edge far too light to matter is out of range
            return np.ceil(np.maximum(np.ldexp(values, shift), -(2.0 ** (_BITS + 2)))).astype(np.int64)

    half = int(rounded_up(bonus / 2))
    price, set_price = rounded_up(prices.vertex) + half, rounded_up(sets.price)
    price[required:] = np.maximum(price[required:], 0)
    violation = rounded_up(edges.weight) + 2 * half - price[edges.u] - price[edges.v]
    u, v, violation = (column[violation > 0] for column in (edges.u, edges.v, violation))
    if len(set_price):
        violation -= _shared_prices(sets, set_price, u, v)
    rise = np.zeros_like(price)
    np.maximum.at(rise, u, violation)
    bound = sum((price + rise).tolist())
    bound += sum(map(math.prod, zip(set_price.tolist(), (odd_sets.sizes(sets) // 2).tolist(), strict=True)))
    weight = 2 * half * pairs.size - sum(rounded_up(-pairs.weight).tolist())
    return (bound - weight) / Fraction(2) ** shift


def _shared_prices(
    sets: OddSets, price: NDArray[np.int64], u: NDArray[np.int32], v: NDArray[np.int32]
) -> NDArray[np.int64]:
    """For each edge, the total price of the sets that hold both ends. The set -1 holds all, for nothing."""
    parent = np.append(sets.parent, -1)
    jumps, total, depth = [parent], np.append(price, 0), np.append(np.ones_like(price), 0)
    while ((up := jumps[-1]) >= 0).any():
        total, depth = total + total[up], depth + depth[up]
        jumps.append(up[up])
    a, b = sets.innermost[u], sets.innermost[v]
    a, b = np.where(depth[a] >= depth[b], (a, b), (b, a))
    for up in reversed(jumps):
        a = np.where(depth[up[a]] >= depth[b], up[a], a)
    for up in reversed(jumps):
        a, b = np.where(up[a] != up[b], (up[a], up[b]), (a, b))
    return total[np.where(a == b, a, parent[a])]
