"""Held edges as a graph: one sorted row per pair, and adjacency lists over those rows."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.edges import Edges, Matching
from state.kernels import kernel

LARGE = 4_000_000  # edges; below this, the memory saved is not worth compiling the kernels again


class Adjacency(NamedTuple):
    """Vertex v's edges are at positions start[v] to start[v + 1]."""

    start: NDArray[np.int64]
    other: NDArray[np.int32]  # per position: the far end
    weight: NDArray[Any]  # per position; floats
    row: NDArray[np.int32]  # per position: the edge's row; empty unless asked for


def distinct(parts: list[Edges], vertices: int) -> Edges:
    """One row per pair, with u < v, sorted. The heaviest record counts, then the one with the greatest tags.

    Empties `parts` as it goes, so that the edges are not held twice.
    """
    start = np.zeros(vertices + 2, np.int64)
    for part in parts:
        _count_lower_ends(part, start[2:])
    np.cumsum(start, out=start)
    edges = Edges.blank(int(start[-1]), parts[0].tags.shape[1])
    while parts:
        _deal(parts.pop(), start[1:], edges)
    return edges.take(slice(_merge_repeats(edges, start[:-1])))


def renumbered(edges: Edges, numbers: NDArray[np.int32]) -> Edges:
    """The same edges between vertices `numbers[u]` and `numbers[v]`."""
    return edges._replace(u=numbers[edges.u], v=numbers[edges.v])


def adjacency(edges: Edges, vertices: int, tolerance: float, rows: bool = False) -> Adjacency:
    """Each edge listed at both its ends. A large graph gets 32-bit weights if the tolerance allows."""
    size = 2 * edges.size
    short = (
        edges.size > LARGE and tolerance > 1e-5 and edges.weight.min() > 1e-30 and edges.weight.max() < 1e30
    )
    start = np.zeros(vertices + 2, np.int64)
    weights = np.empty(size, np.float32 if short else np.float64)
    lists = Adjacency(start, np.empty(size, np.int32), weights, np.empty(size * rows, np.int32))
    _list_edges(edges, lists)
    return lists._replace(start=start[:-1])


@kernel()
def rows_of(edges: Edges, u: NDArray[np.int32], v: NDArray[np.int32]) -> NDArray[np.int64]:
    """The row of each pair among sorted distinct edges, or -1. The pairs are sorted too."""
    rows = np.full(len(u), -1, np.int64)
    row = 0
    for i in range(len(u)):
        while row < len(edges.u) and (edges.u[row], edges.v[row]) < (u[i], v[i]):
            row += 1
        if row < len(edges.u) and edges.u[row] == u[i] and edges.v[row] == v[i]:
            rows[i] = row
    return rows


def counts_in(edges: Edges, matching: Matching) -> NDArray[np.int64]:
    """How often a matching uses each of the sorted distinct edges."""
    rows = rows_of(edges, matching.edges.u, matching.edges.v)
    counts = np.zeros(edges.size, np.int64)
    counts[rows[rows >= 0]] = matching.count[rows >= 0]
    return counts


@kernel()
def _count_lower_ends(edges: Edges, counts: NDArray[np.int64]) -> None:
    for row in range(len(edges.u)):
        counts[min(edges.u[row], edges.v[row])] += 1


@kernel(allocates=False)
def _deal(part: Edges, next_row: NDArray[np.int64], edges: Edges) -> None:
    for row in range(len(part.u)):
        u, v = min(part.u[row], part.v[row]), max(part.u[row], part.v[row])
        at = next_row[u]
        next_row[u] += 1
        edges.v[at], edges.weight[at] = v, part.weight[row]
        for tag in range(part.tags.shape[1]):
            edges.tags[at, tag] = part.tags[row, tag]


@kernel()
def _merge_repeats(edges: Edges, start: NDArray[np.int64]) -> int:
    """Sort each lower end's rows by the other end, and close up the repeats. Returns the rows left."""
    longest = 0
    for u in range(len(start) - 1):
        longest = max(longest, start[u + 1] - start[u])
    columns = edges.tags.shape[1]
    keys, weights, tags = (
        np.empty(longest, np.int64),
        np.empty(longest),
        np.empty((longest, columns), np.int64),
    )
    size = 0
    for u in range(len(start) - 1):
        degree = start[u + 1] - start[u]
        for i in range(degree):
            keys[i], weights[i] = np.int64(edges.v[start[u] + i]) << 32 | i, edges.weight[start[u] + i]
            for tag in range(columns):
                tags[i, tag] = edges.tags[start[u] + i, tag]
        sort_start(keys, degree)
        for place in range(degree):
            v, i = keys[place] >> 32, keys[place] & 0xFFFFFFFF
            if place and v == edges.v[size - 1]:
                better = weights[i] > edges.weight[size - 1]
                for tag in range(columns if weights[i] == edges.weight[size - 1] else 0):
                    if tags[i, tag] != edges.tags[size - 1, tag]:
                        better = tags[i, tag] > edges.tags[size - 1, tag]
                        break
                if not better:
                    continue
                size -= 1
            edges.u[size], edges.v[size], edges.weight[size] = u, v, weights[i]
            for tag in range(columns):
                edges.tags[size, tag] = tags[i, tag]
            size += 1
    return size


@kernel(allocates=False)
def sort_start(keys: NDArray[np.int64], count: int) -> None:
    """Sort the first `count` keys in place. Shell sort: Numba's own allocates, which short lists feel."""
    gap = 1
    while gap * 9 < count:
        gap = gap * 3 + 1
    while gap:
        for i in range(gap, count):
            key, at = keys[i], i
            while at >= gap and keys[at - gap] > key:
                keys[at] = keys[at - gap]
                at -= gap
            keys[at] = key
        gap //= 3


@kernel(allocates=False)
def _list_edges(edges: Edges, lists: Adjacency) -> None:
    start = lists.start
    for row in range(len(edges.u)):
        start[edges.u[row] + 2] += 1
        start[edges.v[row] + 2] += 1
    for vertex in range(2, len(start)):
        start[vertex] += start[vertex - 1]
    for row in range(len(edges.u)):
        for near, far in ((edges.u[row], edges.v[row]), (edges.v[row], edges.u[row])):
            at = start[near + 1]
            start[near + 1] += 1
            lists.other[at], lists.weight[at] = far, edges.weight[row]
            if len(lists.row):
                lists.row[at] = row
