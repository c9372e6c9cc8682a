"""A proof's nested odd sets: their sizes, and the price of all the sets that hold two given vertices."""

from fractions import Fraction

import numpy as np

from pipeline.verify.exact import Floats, as_integers, dot, round_down
from pipeline.verify.index import Rows
from state.proof import OddSets


class Forest:
    """The sets under one extra root of price 0, numbered in depth-first order. A set's number is its place.

    Every set in the places (a, b] lies below the smallest set that holds both a and b, and one of them is
    its child. So that set is the least parent in the range, which a sparse table gives at any depth.
    """

    def __init__(self, sets: OddSets) -> None:
        parents = [0, *(sets.parent + 1).tolist()]  # the root is 0, and set i is i + 1
        sizes = np.bincount(sets.innermost + 1, minlength=len(parents)).tolist()
        widths = [1] * len(parents)  # how many places a set and its descendants take
        for child in range(len(parents) - 1, 0, -1):
            sizes[parents[child]] += sizes[child]
            widths[parents[child]] += widths[child]
        self.value = dot(np.array(sizes[1:], np.int64) // 2, sets.price)  # the sets' share of the bound

        prices, self._exponent = as_integers(sets.price)
        places, next_free = [0] * len(parents), [1] * len(parents)
        self._totals = [0] * len(parents)  # by place: the exact price of a set and all around it
        for child, (parent, price) in enumerate(zip(parents[1:], prices, strict=True), 1):
            places[child] = next_free[parent]
            next_free[parent] += widths[child]
            next_free[child] = places[child] + 1
            self._totals[places[child]] = self._totals[places[parent]] + price
        self.totals_down = np.array([round_down(total, self._exponent) for total in self._totals])

        place = np.array(places, np.intp)
        self.vertex_place = place[sets.innermost + 1]
        # Row k, column i: the least place of a parent of the sets in places [i, i + 2**k).
        self.least_parent = np.zeros((len(place).bit_length(), len(place)), np.int32)
        self.least_parent[0, place] = place[parents]
        for level in range(1, len(self.least_parent)):
            below, half = self.least_parent[level - 1], 2 ** (level - 1)
            self.least_parent[level, :-half] = np.minimum(below[:-half], below[half:])

    def price_at_least(self, u: Rows, v: Rows) -> Floats:
        """For each pair, the total price of the sets that hold both ends, rounded down once."""
        return self.totals_down[self._smallest_common(u, v)]

    def exact_price(self, u: int, v: int) -> Fraction:
        """The total price of the sets that hold both vertices."""
        place = self._smallest_common(np.array([u]), np.array([v]))[0]
        return self._totals[place] * Fraction(2) ** self._exponent

    def _smallest_common(self, u: Rows, v: Rows) -> Rows:
        first, second = self.vertex_place[u], self.vertex_place[v]
        common, last = np.minimum(first, second), np.maximum(first, second)
        apart = np.flatnonzero(common < last)
        start, end = common[apart] + 1, last[apart] + 1
        level = np.frexp(end - start)[1] - 1
        common[apart] = np.minimum(self.least_parent[level, start], self.least_parent[level, end - 2**level])
        return common
