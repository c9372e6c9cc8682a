"""Prices that bound the weight of every matching: a solution of the dual linear program.

A record (u, v, w) is covered when, in exact arithmetic,

    prices[u] + prices[v] + the price of each odd set holding both + the pair's own price >= w.

If all prices are >= 0 and every record is covered, no matching outweighs

    sum(capacity * prices) + sum(floor(size / 2) * set price) + sum(pair capacity * pair price).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class OddSets(NamedTuple):
    """A nested family of vertex sets, as a forest. A set holds its own vertices and its children's."""

    innermost: NDArray[np.int32]  # per vertex: the smallest set that holds it, or -1. Empty with no sets
    parent: NDArray[np.int32]  # per set: the next larger set, whose number is lower, or -1
    price: NDArray[np.float64]  # per set

    @classmethod
    def empty(cls) -> "OddSets":
        """No sets."""
        return cls(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))


class PairPrices(NamedTuple):
    """Prices of single pairs in a b-matching, sorted by (u, v)."""

    u: NDArray[np.int32]
    v: NDArray[np.int32]
    price: NDArray[np.float64]
    capacity: NDArray[np.int64]  # how often the pair may be used

    @classmethod
    def empty(cls) -> "PairPrices":
        """No priced pairs."""
        return cls(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0, np.int64))


class Proof(NamedTuple):
    """Odd sets serve general graphs, and pair prices b-matchings. No proof has both."""

    prices: NDArray[np.float64]  # per vertex
    sets: OddSets
    pairs: PairPrices

    @classmethod
    def of(cls, prices: NDArray[np.float64]) -> "Proof":
        """Vertex prices alone."""
        return cls(prices, OddSets.empty(), PairPrices.empty())
