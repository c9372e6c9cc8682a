"""What `latest` and `sum` make of a pair's records.

Both functions take all the rows of some hashes, less those that the window or a vertex's removal has
ended. Rows with equal stamps must come in their order in the log.
"""

import numpy as np
from numpy.typing import NDArray

from consumers.history.rows import NUMBER, Rows
from state.kernels import kernel

_UNSEEN, _SUPERSEDED, _NEEDED, _LAST = range(4)
_LARGEST = float(np.finfo(np.float64).max)
_SHORT = 128  # rows of one hash that may be left to sorting by insertion


def compacted(rows: Rows, summing: bool) -> Rows:
    """The rows that can still matter, by hash. A pair's last removal stays, to end records that come late."""
    order, roles, _ = _resolved(rows, summing)
    return rows.take(order[roles >= _NEEDED])


def folded(rows: Rows, summing: bool) -> Rows:
    """Each pair's last row, by hash and then by stamp, with the pair's value: NaN if it was removed."""
    order, roles, values = _resolved(rows, summing)
    last = roles == _LAST
    pairs = rows.take(order[last])
    pairs["weight"] = values[last]
    return pairs


def _resolved(rows: Rows, summing: bool) -> tuple[NDArray[np.intp], NDArray[np.uint8], NDArray[np.float64]]:
    order = np.argsort(rows["hash"], kind="stable")
    roles, values = np.full(len(rows), _UNSEEN, np.uint8), np.empty(len(rows))
    for start, stop in _long_groups(rows["hash"][order]):
        group = order[start:stop]
        group[:] = group[np.lexsort((rows["sequence"][group], rows["time"][group]))]
    _resolve(rows, summing, order, roles, values)
    return order, roles, values


def _long_groups(hashes: NDArray[np.int64]) -> list[tuple[int, int]]:
    long = np.unique(hashes[_SHORT:][hashes[_SHORT:] == hashes[:-_SHORT]])
    return list(zip(hashes.searchsorted(long), hashes.searchsorted(long, "right"), strict=True))


@kernel()
def _resolve(
    rows: Rows, summing: bool, order: NDArray[np.intp], roles: NDArray[np.uint8], values: NDArray[np.float64]
) -> None:
    """Sort each hash's stretch of `order` by stamp. Give each place a role, and each last one a value."""
    members = np.empty(len(rows), np.int64)  # the places of one pair's live records, latest first
    start = 0
    while start < len(rows):
        stop = start + 1
        while stop < len(rows) and rows[order[stop]]["hash"] == rows[order[start]]["hash"]:
            moved, at = order[stop], stop
            stamp = rows[moved]["time"], rows[moved]["sequence"]
            while at > start and (rows[order[at - 1]]["time"], rows[order[at - 1]]["sequence"]) > stamp:
                order[at] = order[at - 1]
                at -= 1
            order[at] = moved
            stop += 1
        for last in range(stop - 1, start - 1, -1):
            if roles[last] != _UNSEEN:
                continue
            u, v = rows[order[last]]["u"] & NUMBER, rows[order[last]]["v"] & NUMBER
            count, ended = 0, False
            for at in range(last, start - 1, -1):
                row = rows[order[at]]
                first, second = row["u"] & NUMBER, row["v"] & NUMBER
                if (first == u and second == v) or (first == v and second == u):
                    roles[at] = _SUPERSEDED if ended else _NEEDED
                    removes = np.isnan(row["weight"])
                    if not (ended or removes):
                        members[count] = at
                        count += 1
                    ended = ended or removes or not summing
            value = rows[order[members[count - 1]]]["weight"] if count else np.nan
            for member in range(count - 2, -1, -1):
                weight = rows[order[members[member]]]["weight"]
                if np.isinf(weight):
                    value = weight
                elif abs(value) < _LARGEST:  # only a record may make it infinite, which forbids the pair
                    value = min(max(value + weight, -_LARGEST), _LARGEST)
            roles[last], values[last] = _LAST, value
        start = stop
