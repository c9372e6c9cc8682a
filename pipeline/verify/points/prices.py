"""One proof's prices as kernels read them, by the row of a table. Every sum of them is rounded down."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.verify.cover import CoverCheck
from pipeline.verify.exact import Floats, sum_down
from pipeline.verify.index import Rows
from state.kernels import kernel

_MOST = 1e250  # a higher price counts as this, so that no sum of a few overflows


class Prices(NamedTuple):
    """The prices of single pairs are left out. They only add cover, so the audit can weigh them later."""

    own: Floats  # per row
    each_pair: float  # s, and the allowance
    covers_costs: bool  # whether a pair needs minus its cost, or else `level`
    level: float
    max_cost: float  # finite, so that an infinite cost is above it
    # Each of these has a first axis for the families of odd sets, of which there are up to two. See `Forest`.
    place: NDArray[np.int32]  # per row
    least_parent: NDArray[np.int32]
    set_total: Floats

    @classmethod
    def of(cls, cover: CoverCheck, vertices: Rows, max_cost: float | None) -> "Prices":
        """`vertices` has the vertex of each row."""
        claim, forests = cover.claim, cover.forests
        places = max((len(forest.totals_down) for forest in forests), default=0)
        place = np.zeros((len(forests), len(vertices)), np.int32)
        least_parent = np.zeros((len(forests), places.bit_length(), places), np.int32)
        set_total = np.zeros((len(forests), places))
        for family, forest in enumerate(forests):
            levels, width = forest.least_parent.shape
            place[family] = forest.vertex_place[vertices]
            least_parent[family, :levels, :width] = forest.least_parent
            set_total[family, :width] = np.minimum(forest.totals_down, _MOST)
        return cls(
            np.minimum(cover.price[vertices], _MOST),
            min(float(sum_down(np.array([claim.pair_price]), np.array([cover.allowance]))[0]), _MOST),
            claim.level is None,
            claim.level or 0.0,
            min(math.inf if max_cost is None else float(max_cost), float(np.finfo(float).max)),
            place,
            least_parent,
            set_total,
        )


@kernel(allocates=False, inline=True)
def add_down(first: float, second: float) -> float:
    """The sum if it is exact, and otherwise a float just below the exact sum."""
    near = first + second
    return near - abs(near) * 2.0**-52 if near - first > second or near - second > first else near


@kernel(allocates=False, inline=True)
def shared(prices: Prices, family: int, u: int, v: int) -> float:
    """The price of a family's sets that hold two rows; 0 if there is no such family."""
    if family >= len(prices.place):
        return 0.0
    first, second = prices.place[family, u], prices.place[family, v]
    common, last = min(first, second), max(first, second)
    if common < last:
        level = math.frexp(float(last - common))[1] - 1
        parents = prices.least_parent
        common = min(parents[family, level, common + 1], parents[family, level, last + 1 - (1 << level)])
    return float(prices.set_total[family, common])


@kernel(allocates=False, inline=True)
def is_covered(prices: Prices, paid: float, u: int, v: int, cost: float) -> bool:
    """Whether two rows surely need no more than `paid`, from their own prices, and their odd sets."""
    needed = -cost if prices.covers_costs else prices.level
    if paid >= needed or cost > prices.max_cost:
        return True
    return bool(add_down(paid, add_down(shared(prices, 0, u, v), shared(prices, 1, u, v))) >= needed)
