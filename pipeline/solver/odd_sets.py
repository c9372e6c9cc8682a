"""Questions about a nested family of odd sets: their sizes, and the price that two vertices share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.kernels import kernel
from state.proof import OddSets

SET = np.dtype(
    [
        ("total", "f8"),  # its price plus its ancestors', rounded down
        ("parent", "i4"),
        ("jump", "i4"),  # an ancestor, spaced so that any ancestor is a logarithmic number of steps away
        ("depth", "i4"),
        ("root", "i4"),
    ]
)


class SetIndex(NamedTuple):
    """Odd sets, arranged for `shared_price`."""

    innermost: NDArray[np.int32]
    sets: NDArray[np.void]


def index_sets(sets: OddSets) -> SetIndex:
    """Prepare to look up shared prices."""
    index = np.empty(len(sets.price), SET)
    if len(index):
        _index(sets, index)
    return SetIndex(sets.innermost, index)


def sizes(sets: OddSets) -> NDArray[np.int64]:
    """How many vertices each set holds."""
    counts = np.bincount(sets.innermost[sets.innermost >= 0], minlength=len(sets.price))
    if len(counts):
        _add_to_ancestors(sets.parent, counts)
    return counts


def folded(prices: NDArray[np.float64], sets: OddSets) -> NDArray[np.float64]:
    """Vertex prices that cover as much alone: each set gives half its price to each of its vertices."""
    folded = prices.copy()
    inside = np.flatnonzero(sets.innermost >= 0)
    folded[inside] += index_sets(sets).sets["total"][sets.innermost[inside]] / 2
    return folded


def reordered(sets: OddSets, order: NDArray[np.int32], vertices: int) -> OddSets:
    """The sets when, of that many vertices, `order[i]` becomes vertex i and the rest are dropped."""
    if not len(sets.price):
        return sets
    innermost = np.full(vertices, -1, np.int32)
    innermost[: len(sets.innermost)] = sets.innermost
    return sets._replace(innermost=innermost[order])


@kernel(allocates=False)
def shared_price(innermost: NDArray[np.int32], sets: NDArray[np.void], u: int, v: int) -> float:
    """At most the total price of the sets that hold both vertices, and short of it only by rounding."""
    if max(u, v) >= len(innermost):
        return 0.0
    a, b = innermost[u], innermost[v]
    if a < 0 or b < 0 or sets[a]["root"] != sets[b]["root"]:
        return 0.0
    if sets[a]["depth"] < sets[b]["depth"]:
        a, b = b, a
    while sets[a]["depth"] > sets[b]["depth"]:
        jump = sets[a]["jump"]
        a = jump if sets[jump]["depth"] >= sets[b]["depth"] else sets[a]["parent"]
    while a != b:
        if sets[a]["jump"] != sets[b]["jump"]:
            a, b = sets[a]["jump"], sets[b]["jump"]
        else:
            a, b = sets[a]["parent"], sets[b]["parent"]
    return sets[a]["total"]


@kernel()
def _index(sets: OddSets, index: NDArray[np.void]) -> None:
    for number, parent in enumerate(sets.parent):
        entry = index[number]
        entry["parent"] = parent
        if parent < 0:
            entry["total"], entry["depth"] = sets.price[number], 0
            entry["jump"] = entry["root"] = number
            continue
        above = index[parent]
        entry["total"] = np.nextafter(above["total"] + sets.price[number], 0.0)
        entry["depth"], entry["root"] = above["depth"] + 1, above["root"]
        far = index[above["jump"]]
        even = above["depth"] - far["depth"] == far["depth"] - index[far["jump"]]["depth"]
        entry["jump"] = far["jump"] if even else parent


@kernel()
def _add_to_ancestors(parent: NDArray[np.int32], counts: NDArray[np.int64]) -> None:
    for number in range(len(parent) - 1, -1, -1):
        if parent[number] >= 0:
            counts[parent[number]] += counts[number]
