"""The loops over a pool's records. A record's stamp is its time, then its sequence."""

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.bounds import DOWN, UP
from pipeline.solver.odd_sets import SetIndex, shared_price
from state.edges import CAPACITY, SEQUENCE, STAMP_COLUMNS, TIME, Edges
from state.kernels import kernel


@kernel()
def covers(edges: Edges, prices: NDArray[np.float64], index: SetIndex) -> NDArray[np.float64]:
    """What the prices pay toward each edge, rounded down. It never falls while the prices only rise."""
    us, vs, _, _ = edges
    innermost, sets = index
    paid = np.empty(len(us))
    for row in range(len(us)):
        paid[row] = (prices[np.uint32(us[row])] + prices[np.uint32(vs[row])]) * DOWN
    for row in range(len(us) if len(sets) else 0):
        u, v = us[row], vs[row]
        paid[row] = (prices[u] + prices[v] + shared_price(innermost, sets, u, v)) * DOWN
    return paid


@kernel()
def raise_to_cover(
    edges: Edges, prices: NDArray[np.float64], index: SetIndex, headroom: NDArray[np.float64]
) -> None:
    """Raise prices until `covers` reaches every weight. Ends rise in proportion to their headroom."""
    us, vs, weights, _ = edges
    for row in range(len(us)):
        u, v = us[row], vs[row]
        shared = shared_price(index.innermost, index.sets, u, v)
        cover = (prices[u] + prices[v] + shared) * DOWN
        while cover < weights[row]:
            lack, room = weights[row] * UP - cover, headroom[u] + headroom[v]
            share = lack * (headroom[u] / room if room > 0 else 0.5)
            for end, rise in ((u, share), (v, lack - share)):
                prices[end] += rise
                headroom[end] = max(headroom[end] - rise, 0.0)
            cover = (prices[u] + prices[v] + shared) * DOWN


@kernel()
def note_ends(edges: Edges, values: NDArray[np.float64], greatest: NDArray[np.float64]) -> None:
    """Raise each vertex's entry to the greatest value among its edges."""
    for row in range(len(values)):
        for end in (np.uint32(edges.u[row]), np.uint32(edges.v[row])):
            greatest[end] = values[row] if values[row] > greatest[end] else greatest[end]


@kernel()
def ended(edges: Edges, ends: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Whether each record's stamp is at or before the stamp that `ends` has for one of its vertices."""
    us, vs, _, tags = edges
    dead = np.zeros(len(us), np.bool_)
    for row in range(len(us)):
        for end in (us[row], vs[row]):
            dead[row] |= (tags[row, TIME], tags[row, SEQUENCE]) <= (ends[end, 0], ends[end, 1])
    return dead


@kernel(inline=True)
def _copy(source: Edges, row: int, target: Edges, at: int) -> None:
    target.u[at], target.v[at], target.weight[at] = source.u[row], source.v[row], source.weight[row]
    for tag in range(source.tags.shape[1]):
        target.tags[at, tag] = source.tags[row, tag]


@kernel(inline=True)
def _counts_before(a: Edges, i: int, b: Edges, j: int) -> bool:
    """Whether one record of a pair is heavier than another, or as heavy with at least the capacity."""
    if a.weight[i] != b.weight[j]:
        return bool(a.weight[i] > b.weight[j])
    return bool(a.tags.shape[1] == STAMP_COLUMNS or a.tags[i, CAPACITY] >= b.tags[j, CAPACITY])


@kernel(inline=True)
def _outlasts(a: Edges, i: int, b: Edges, j: int) -> bool:
    return bool((a.tags[i, TIME], a.tags[i, SEQUENCE]) >= (b.tags[j, TIME], b.tags[j, SEQUENCE]))


@kernel()
def merge(
    pool: Edges, new: Edges, bars: NDArray[np.float64], merged: Edges, refused: NDArray[np.bool_]
) -> int:
    """Write the pool with the new records in place; both are sorted by pair. Returns the number of rows.

    A new record is refused if it is lighter than its bar, and than every retained record of its pair.
    A record that another one counts before and outlasts can never matter, and is left out.
    """
    size = old = row = 0
    while row < len(new.u) or old < len(pool.u):
        if row == len(new.u) or (old < len(pool.u) and (pool.u[old], pool.v[old]) < (new.u[row], new.v[row])):
            _copy(pool, old, merged, size)
            size, old = size + 1, old + 1
            continue
        pair, first, lightest = (new.u[row], new.v[row]), size, np.inf
        while old < len(pool.u) and (pool.u[old], pool.v[old]) == pair:
            _copy(pool, old, merged, size)
            lightest = pool.weight[old]
            size, old = size + 1, old + 1
        while row < len(new.u) and (new.u[row], new.v[row]) == pair:
            refused[row] = new.weight[row] < min(bars[row], lightest)
            if not refused[row]:
                size = _insert(new, row, merged, first, size)
            row += 1
    return size


@kernel(inline=True)
def _insert(new: Edges, row: int, merged: Edges, first: int, size: int) -> int:
    """Among one pair's rows, which go from heavy and old to light and recent. Returns where they now end."""
    at = size
    while at > first and not _counts_before(merged, at - 1, new, row):
        at -= 1
    if at == first or not _outlasts(merged, at - 1, new, row):
        at -= at > first and _counts_before(new, row, merged, at - 1)
        kept = at
        while kept < size and _outlasts(new, row, merged, kept):
            kept += 1
        if kept == at:
            for moved in range(size, at, -1):
                _copy(merged, moved - 1, merged, moved)
        else:
            for moved in range(kept, size):
                _copy(merged, moved, merged, moved - kept + at + 1)
        _copy(new, row, merged, at)
        size += at + 1 - kept
    return size
