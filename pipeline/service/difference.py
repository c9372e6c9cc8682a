"""What changed between two matchings, whose vertices may be numbered differently."""

import numpy as np
from numpy.typing import NDArray

from pipeline.service.served import Pairs
from pipeline.solver.graph import keys_of
from state.vertices import VertexTable

Rows = NDArray[np.intp]


def difference(old: Pairs, new: Pairs, same_numbering: bool) -> tuple[Rows, Rows]:
    """The rows of `old` whose pair is gone, and the rows of `new` whose pair is added or changed.

    A pair is the same whichever way round. It has changed if its weight or its count has, or if one of
    its integer ids has come to be quoted.
    """
    if not len(old.u) or not len(new.u):
        return np.arange(len(old.u)), np.arange(len(new.u))
    u, v = old.u, old.v
    if not same_numbering:
        number = VertexTable(new.names).find(old.names)
        u, v = number[u], number[v]
    old_keys, new_keys = keys_of(u, v), keys_of(new.u, new.v)  # negative if an end is unknown
    twin = _twins(old_keys, new_keys, max(old.names.size, new.names.size))
    kept = new_keys[twin] == old_keys
    same = kept & (old.weight == new.weight[twin]) & (old.count == new.count[twin])
    for was, now in ((old.u, u), (old.v, v)):
        same &= old.names.kind[was] == new.names.kind.take(now, mode="clip")  # clipped only where not kept
    changed = np.ones(len(new.u), np.bool_)
    changed[twin[same]] = False
    return np.flatnonzero(~kept), np.flatnonzero(changed)


def _twins(old_keys: NDArray[np.int64], new_keys: NDArray[np.int64], vertices: int) -> Rows:
    """For each old key, the row of the equal new key, or any row if there is none."""
    row_at = np.zeros(vertices, np.intp)  # a pair of each vertex, which finds most twins without a sort
    row_at[new_keys >> 32] = np.arange(len(new_keys))
    twin = row_at[old_keys >> 32]
    found = new_keys[twin] == old_keys
    unclaimed = np.ones(len(new_keys), np.bool_)
    unclaimed[twin[found]] = False
    rest = np.flatnonzero(unclaimed)
    if len(rest):
        rest = rest[np.argsort(new_keys[rest])]
        twin[~found] = rest[np.searchsorted(new_keys[rest], old_keys[~found]).clip(max=len(rest) - 1)]
    return twin
