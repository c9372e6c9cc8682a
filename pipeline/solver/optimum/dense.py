"""The cheapest assignment of a dense matrix's rows, by shortest augmenting paths over the matrix itself.

A column's *value* to a row is its cost plus its price, and each assigned row has a column of least value.
Prices only rise. So a row keeps a shortlist of its best columns, and the value of the next best stays a lower
bound on all the others. A search reads a whole row only once it has gone as far as that bound.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.kernels import kernel

_LISTED = 16  # columns on a shortlist
_BLOCK_BITS = 5
_BLOCK = 1 << _BLOCK_BITS  # columns that share an entry of `soonest`


class _Rows(NamedTuple):
    mate: NDArray[np.int64]
    listed: NDArray[np.int64]  # the shortlist's columns, and then the next best
    cost: NDArray[np.float64]  # of each of those
    unlisted: NDArray[np.float64]  # no column off the shortlist has a lower value
    reads: NDArray[np.int64]  # how often the shortlist was not enough


class _Columns(NamedTuple):
    mate: NDArray[np.int64]
    parent: NDArray[np.int64]  # the row from which the search reached it
    settled: NDArray[np.int64]  # the root of the last search that settled it
    price: NDArray[np.float64]
    distance: NDArray[np.float64]
    due: NDArray[np.float64]  # the distance at which it is settled or, after that, its row is read whole
    soonest: NDArray[np.float64]  # per block: the least of `due`. Unlike a heap, it is lowered in one step


def cheapest(matrix: NDArray[np.float64], scale: float) -> NDArray[np.int64] | None:
    """Each row's column, or None if they cannot all have one. There are at least as many columns as rows.

    A cell costs `scale` times its entry, and a cost of inf forbids it. Ties go to the first free column.
    """
    matrix = np.ascontiguousarray(matrix).view()
    matrix.flags.writeable = False  # so that one compiled kernel serves every caller
    height, width = matrix.shape
    blocks, lists = -(-width // _BLOCK), (height, _LISTED + 1)
    rows = _Rows(
        np.full(height, -1),
        np.zeros(lists, np.int64),
        np.empty(lists),
        np.empty(height),
        np.zeros(height, np.int64),
    )
    mate, parent, settled = np.full((3, width), -1)
    price, distance = np.zeros((2, width))
    columns = _Columns(mate, parent, settled, price, distance, np.empty(blocks * _BLOCK), np.empty(blocks))
    return rows.mate if _assign(matrix, scale, rows, columns) else None


@kernel(allocates=False)
def _assign(matrix: NDArray[np.float64], scale: float, rows: _Rows, columns: _Columns) -> bool:
    for root in range(len(matrix)):
        column = _search(matrix, scale, rows, columns, root)
        if column < 0:
            return False
        end = columns.distance[column]
        for other in range(len(columns.price)):
            if columns.settled[other] == root:
                columns.price[other] += end - columns.distance[other]
        while column >= 0:
            row = columns.parent[column]
            columns.mate[column] = row
            rows.mate[row], column = column, rows.mate[row]
    return True


@kernel(allocates=False)
def _search(matrix: NDArray[np.float64], scale: float, rows: _Rows, columns: _Columns, root: int) -> int:
    """Dijkstra's search from a free row. Returns the nearest free column, or -1."""
    mate, parent, settled, price, distance, due, soonest = columns
    own = _shortlist(matrix[root], scale, price, rows, root)  # the least value to the row in hand
    if own == np.inf:
        return -1
    distance.fill(np.inf)
    due.fill(np.inf)
    soonest.fill(np.inf)
    row, start, whole, end, last = root, 0.0, True, np.inf, -1
    while True:
        entries, listed, costs = matrix[row], rows.listed[row], rows.cost[row]
        for at in range(len(price) if whole else _LISTED):
            column = np.uint64(at if whole else listed[at])
            cost = scale * entries[column] if whole else costs[at]
            reached = start + max(cost + price[column] - own, 0.0)
            if reached < min(end, distance[column]):
                distance[column], parent[column] = reached, row
                if mate[column] < 0:
                    end, last = reached, int(np.int64(column))
                else:
                    due[column], place = reached, column >> np.uint64(_BLOCK_BITS)
                    soonest[place] = min(soonest[place], reached)
        block, now = 0, np.inf
        for at in range(len(soonest)):
            if soonest[at] < now:
                block, now = at, soonest[at]
        if now >= end:
            return last
        taken = block * _BLOCK
        while due[taken] != now:
            taken += 1
        row, start, whole = mate[taken], distance[taken], settled[taken] == root
        own = scale * matrix[row, taken] + price[taken]
        if whole:
            due[taken] = np.inf
            rows.reads[row] += 1
            if rows.reads[row] & (rows.reads[row] - 1) == 0:  # ever more rarely, where lists do not help
                _shortlist(matrix[row], scale, price, rows, row)
        else:
            settled[taken], due[taken] = root, start + max(rows.unlisted[row] - own, 0.0)
        now = np.inf
        for at in range(block * _BLOCK, (block + 1) * _BLOCK):
            now = min(now, due[at])
        soonest[block] = now


@kernel(allocates=False)
def _shortlist(
    entries: NDArray[np.float64], scale: float, price: NDArray[np.float64], rows: _Rows, row: int
) -> float:
    """List a row's best columns at today's prices. Returns the least value."""
    listed, costs, worst = rows.listed[row], rows.cost[row], np.inf
    costs.fill(np.inf)
    for column in range(len(price)):
        value = scale * entries[column] + price[column]
        if value < worst:
            at = _LISTED
            while at and value < costs[at - 1] + price[listed[at - 1]]:
                listed[at], costs[at] = listed[at - 1], costs[at - 1]
                at -= 1
            listed[at], costs[at] = column, scale * entries[column]
            worst = costs[_LISTED] + price[listed[_LISTED]]
    rows.unlisted[row] = worst
    return costs[0] + price[listed[0]]
