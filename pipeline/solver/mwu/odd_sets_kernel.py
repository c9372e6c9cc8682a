"""The sums over all vertex sets that Algorithm 10 needs, and its work for each edge.

A set is a number whose bit v says whether it holds vertex v. Arrays "per set" have all 2**n of them.
"""

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.bounds import DOWN, UP
from pipeline.solver.odd_sets import SetIndex, shared_price
from state.edges import Edges
from state.kernels import kernel


@kernel()
def sum_over_supersets(values: NDArray[np.float64]) -> None:
    """Each set's value becomes the total of the sets that contain it."""
    bit = 1
    while bit < len(values):
        for start in range(0, len(values), 2 * bit):
            for without in range(start, start + bit):
                values[without] += values[without + bit]
        bit *= 2


@kernel()
def amounts_inside(matched: Edges, amount: NDArray[np.float64], vertices: int) -> NDArray[np.float64]:
    """Per set: the total amount of the edges that have both ends in it."""
    inside = np.zeros(1 << vertices)
    for row in range(len(amount)):
        ends = 1 << matched.u[row] | 1 << matched.v[row]
        superset = ends
        while superset < len(inside):
            inside[superset] += amount[row]
            superset = (superset + 1) | ends
    return inside


@kernel()
def raise_excess(
    edges: Edges, prices: NDArray[np.float64], index: SetIndex, excess: NDArray[np.float64]
) -> None:
    """Make each end's excess at least `w - cover`, under vertex prices and a nested family."""
    for row in range(len(edges.u)):
        u, v = edges.u[row], edges.v[row]
        cover = prices[u] + prices[v] + shared_price(index.innermost, index.sets, u, v)
        over = edges.weight[row] * UP - cover * DOWN
        excess[u], excess[v] = max(excess[u], over), max(excess[v], over)
