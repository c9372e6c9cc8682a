"""Retained edges as a graph: sorting, finding and renumbering pairs, and adjacency lists over them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.edges import Edges, Matching
from state.kernels import kernel
from state.pages import return_freed

LARGE = 4_000_000  # edges; below this, the memory saved is not worth compiling the kernels again


class Adjacency(NamedTuple):
    """Vertex v's edges are at positions start[v] to start[v + 1]."""

    start: NDArray[np.int64]
    other: NDArray[np.int32]  # per position: the far end
    weight: NDArray[Any]  # per position; floats
    row: NDArray[np.int32]  # per position: the edge's row; empty unless asked for


def distinct(parts: list[Edges], vertices: int) -> Edges:
    """One row per pair, with u < v, sorted. The heaviest record counts, then the one with the greatest tags.

    Empties `parts` as it goes, so that the edges are not in memory twice.
    """
    start = np.zeros(vertices + 2, np.int64)
    for part in parts:
        _count_lower_ends(part, start[2:])
    np.cumsum(start, out=start)
    if start[-1] > LARGE:
        return_freed()
    edges = Edges.blank(int(start[-1]), parts[0].tags.shape[1])
    while parts:
        _deal(parts.pop(), start[1:], edges)
    size = _merge_repeats(edges, start[:-1])
    if edges.size > LARGE:
        for column in edges:  # nothing else refers to them yet
            column.resize((size, *column.shape[1:]), refcheck=False)
        return_freed()
    return edges.take(slice(size))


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


def loads_of(matching: Matching, vertices: int) -> NDArray[np.int64]:
    """How many pairs each vertex is in."""
    loads = np.zeros(vertices, np.int64)
    for ends in matching.edges[:2]:
        np.add.at(loads, ends, matching.count)
    return loads


def total_of(amounts: NDArray[np.int64]) -> int:
    """The exact sum of counts or capacities, however large."""
    return int(amounts.sum()) if amounts.max(initial=0) < 2**31 else sum(amounts.tolist())


class PairSet(NamedTuple):
    """Sorted pairs. Those with lower end u have the other ends others[first[u]:first[u + 1]]."""

    first: NDArray[np.int64]
    others: NDArray[np.int32]

    @classmethod
    def of(cls, keys: NDArray[np.int64], vertices: int) -> "PairSet":
        """From keys in any order, repeats allowed."""
        keys = np.sort(keys)
        return cls(np.searchsorted(keys >> 32, np.arange(vertices + 1)), keys.astype(np.int32))


def keys_of(u: NDArray[Any], v: NDArray[Any]) -> NDArray[np.int64]:
    """One integer for each unordered pair, which sorts as the pair does."""
    return np.minimum(u, v).astype(np.int64) << 32 | np.maximum(u, v)


def by_pair(edges: Edges) -> Edges:
    """With u < v, sorted. Records of one pair keep their order."""
    return _turned(edges.take(pair_order(edges)))


def _turned(edges: Edges) -> Edges:
    return edges._replace(u=np.minimum(edges.u, edges.v), v=np.maximum(edges.u, edges.v))


def pair_order(edges: Edges) -> NDArray[np.intp]:
    """The rows in the order of `by_pair`."""
    return np.argsort(keys_of(edges.u, edges.v), kind="stable")


def matching_of(edges: Edges, count: NDArray[np.int64]) -> Matching:
    """From distinct pairs in any order."""
    order = pair_order(edges)
    return Matching(_turned(edges.take(order)), count[order])


def named(u: NDArray[np.int32], v: NDArray[np.int32], count: NDArray[np.int64]) -> Matching:
    """Distinct pairs of which only the ends and counts are known."""
    return matching_of(Edges.of(u, v, np.zeros(len(u))), count)


def carried(matching: Matching, numbers: NDArray[np.int32]) -> Matching:
    """The matching under new vertex numbers, without the pairs of vertices numbered -1."""
    edges = renumbered(matching.edges, numbers)
    kept = np.minimum(edges.u, edges.v) >= 0
    return matching_of(edges.take(kept), matching.count[kept])


@kernel(inline=True)
def place_of(first: NDArray[np.int64], others: NDArray[np.int32], a: int, b: int) -> int:
    """Where a `PairSet` has the pair of two vertices, or -1."""
    u, v = min(a, b), max(a, b)
    low, high = (first[u], first[u + 1]) if u + 1 < len(first) else (0, 0)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if others[middle] <= v else (low, middle)
    return low if low < high and others[low] == v else -1


@kernel()
def among(edges: Edges, first: NDArray[np.int64], others: NDArray[np.int32]) -> NDArray[np.bool_]:
    """Whether each edge is in a `PairSet`."""
    found = np.empty(len(edges.u), np.bool_)
    for row in range(len(edges.u)):
        found[row] = place_of(first, others, edges.u[row], edges.v[row]) >= 0
    return found


@kernel()
def outranks(edges: Edges, row: int, others: Edges, at: int) -> bool:
    """Whether one record of a pair counts before another, by the rule of `distinct`."""
    if edges.weight[row] == others.weight[at]:
        for tag in range(edges.tags.shape[1]):
            if edges.tags[row, tag] != others.tags[at, tag]:
                return bool(edges.tags[row, tag] > others.tags[at, tag])
    return bool(edges.weight[row] > others.weight[at])


@kernel(inline=True)
def copy_record(source: Edges, row: int, target: Edges, at: int) -> None:
    """Copy all of a row but its ends."""
    target.weight[at] = source.weight[row]
    for tag in range(source.tags.shape[1]):
        target.tags[at, tag] = source.tags[row, tag]


@kernel()
def greedy(
    us: NDArray[np.int32], vs: NDArray[np.int32], most: NDArray[np.int64], room: NDArray[np.int64]
) -> NDArray[np.int64]:
    """How often each pair is used, if each in turn takes all it may. Uses up each vertex's `room`."""
    counts = np.empty(len(us), np.int64)
    for row in range(len(us)):
        counts[row] = min(most[row], room[us[row]], room[vs[row]])
        room[us[row]] -= counts[row]
        room[vs[row]] -= counts[row]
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
        edges.v[at] = v
        copy_record(part, row, edges, at)


@kernel()
def _merge_repeats(edges: Edges, start: NDArray[np.int64]) -> int:
    """Sort each lower end's rows by the other end, and close up the repeats. Returns the rows left."""
    longest = 0
    for u in range(len(start) - 1):
        longest = max(longest, start[u + 1] - start[u])
    columns = edges.tags.shape[1]
    keys, weights = np.empty(longest, np.int64), np.empty(longest)
    tags = np.empty((longest, columns), np.int64)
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
