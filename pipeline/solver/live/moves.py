"""Goes part of the way from one matching to a better one, breaking few pairs."""

import numpy as np
from numpy.typing import NDArray

from state.edges import Edges
from state.kernels import kernel


def move_toward(
    edges: Edges, old: NDArray[np.int64], new: NDArray[np.int64], vertices: int, gain: float, saving: float
) -> NDArray[np.int64]:
    """Counts between the old and the new that are worth `gain` more than the old, or as near as they can.

    The edges on which the two differ fall into connected parts, and each part can be changed on its
    own. Those that gain most for each pair that they break go first.
    """
    differing = np.flatnonzero(old != new)
    part = _parts(edges.u[differing], edges.v[differing], vertices)
    change = (new - old)[differing]
    gains = np.bincount(part, edges.weight[differing] * change) + saving * np.bincount(part, change)
    broken = np.bincount(part, change < 0)
    useful = np.flatnonzero(gains > 0)
    order = useful[np.argsort(broken[useful] / gains[useful], kind="stable")]
    enough = np.searchsorted(np.cumsum(gains[order]), gain) + 1 if gain > 0 else 0
    changed = differing[np.isin(part, order[:enough], kind="table")]
    counts = old.copy()
    counts[changed] = new[changed]
    return counts


@kernel()
def _parts(us: NDArray[np.int32], vs: NDArray[np.int32], vertices: int) -> NDArray[np.int64]:
    """For each edge, a vertex that stands for its connected part."""
    leader = np.arange(vertices)
    for row in range(len(us)):
        leader[_find(leader, us[row])] = _find(leader, vs[row])
    return np.array([_find(leader, u) for u in us], np.int64)


@kernel()
def _find(leader: NDArray[np.int64], vertex: int) -> int:
    while leader[vertex] != vertex:
        leader[vertex] = leader[leader[vertex]]
        vertex = leader[vertex]
    return vertex
