"""What changed between two matchings, whose vertices may be numbered differently."""

import numpy as np
from numpy.typing import NDArray

from pipeline.service.served import Pairs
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
    old_codes, new_codes = _codes(u, v), _codes(new.u, new.v)
    order, asking = np.argsort(new_codes), np.argsort(old_codes)
    twin = np.empty(len(u), np.intp)  # by old row: the new row of its pair, if there is one
    twin[asking] = order[np.searchsorted(new_codes[order], old_codes[asking]).clip(max=len(order) - 1)]
    kept = new_codes[twin] == old_codes
    same = kept & (old.weight == new.weight[twin]) & (old.count == new.count[twin])
    same &= (old.names.kind[old.u] == new.names.kind[u]) & (old.names.kind[old.v] == new.names.kind[v])
    changed = np.ones(len(new.u), np.bool_)
    changed[twin[same]] = False
    return np.flatnonzero(~kept), np.flatnonzero(changed)


def _codes(u: NDArray[np.int32], v: NDArray[np.int32]) -> NDArray[np.int64]:
    """One number per unordered pair: negative if an end is unknown."""
    return np.minimum(u, v).astype(np.int64) << 32 | np.maximum(u, v)
