"""Prices that bound the weight of every matching: a solution of the dual linear program.

A record (u, v, w) is covered when, in exact arithmetic,

    prices[u] + prices[v] + the price of each odd set holding both + the pair's own price >= w.

If all prices are >= 0 and every record is covered, no matching outweighs

    sum(capacity * prices) + sum(floor(size / 2) * set price) + sum(pair capacity * pair price).

With requirements a vertex's price may be negative, and `s`, the price of a pair, is added to each cover and,
times the number of pairs, to the bound. If an unused unit of capacity costs C, which is 0 by default, a
vertex adds `capacity * price` at a price of -C or more, else `minimum * price - C * (capacity - minimum)`.

Two more proofs have that form, with s and C at 0. The *limit* covers a weight of 1 on every edge with prices
>= 0, so no matching has more pairs than its value. A *witness* covers a weight of 0 and has a negative value,
so no matching meets the minimums.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.arrays import Frame, grown, require, require_finite, require_rows, require_within
from state.edges import Edges, check_pairs


class OddSets(NamedTuple):
    """A nested family of vertex sets, as a forest. A set holds its own vertices and its children's."""

    innermost: NDArray[np.int32]  # per vertex: the smallest set that holds it, or -1. Empty with no sets
    parent: NDArray[np.int32]  # per set: the next larger set, whose number is lower, or -1
    price: NDArray[np.float64]  # per set

    @classmethod
    def empty(cls) -> "OddSets":
        """No sets."""
        return cls(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))

    def check(self, name: str, frame: Frame) -> None:
        """Raise ValueError unless the sets are a forest over the frame's first vertices."""
        require_rows(name, len(self.price), self.parent)
        require(len(self.innermost) <= frame.size, f"{name}.innermost")
        require_within(f"{name}.innermost", -1, len(self.price), self.innermost)
        forest = (self.parent >= -1) & (self.parent < np.arange(len(self.parent)))
        require(forest.all(), name, "is not a forest with each parent before its children")
        require_finite(f"{name}.price", self.price, frame)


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

    def check(self, name: str, frame: Frame) -> None:
        """Raise ValueError unless it fits the frame. Whether it covers the log is for `verify` to say."""
        require_rows(f"{name}.prices", frame.size, self.prices)
        require_finite(f"{name}.prices", self.prices, frame)
        self.sets.check(f"{name}.sets", frame)
        check_pairs(f"{name}.pairs", self.pairs, frame)


class FurtherProofs(NamedTuple):
    """What a result may need beside the proof of its bound."""

    pair_price: float = 0.0  # s
    limit: Proof | None = None
    witness: Proof | None = None
    more: Proof | None = None  # added to the proof of the bound, price by price; it has its own odd sets


class Prices(NamedTuple):
    """Not yet a proof: they cover some edges, and may or may not cover the rest."""

    vertex: NDArray[np.float64]  # later vertices have price 0
    sets: OddSets
    priced: Edges  # sorted pairs that have a price of their own: whatever their ends leave uncovered

    @classmethod
    def of(cls, vertex: NDArray[np.float64] | None = None, tags: int = 0) -> "Prices":
        """Vertex prices alone. Without them, the prices of a first pass, which are all 0."""
        return cls(np.empty(0) if vertex is None else vertex, OddSets.empty(), Edges.empty(tags))

    def of_first(self, vertices: int) -> NDArray[np.float64]:
        """The price of each of so many vertices."""
        return grown(self.vertex, vertices)[:vertices]

    def check(self, name: str, frame: Frame) -> None:
        """Raise ValueError unless they fit the frame."""
        require(len(self.vertex) <= frame.size and np.isfinite(self.vertex).all(), f"{name}.vertex")
        self.sets.check(f"{name}.sets", frame)
        self.priced.check(f"{name}.priced", frame)
