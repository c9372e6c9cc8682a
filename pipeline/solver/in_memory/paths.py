"""Shortest augmenting paths for bipartite b-matching, with minimums: the Hungarian method, by Dijkstra.

An edge with room left is covered by its ends' prices. A vertex wants more pairs while it has a price above 0
and room, or is below its minimum. It lowers its price until a path gives it one. A price is below 0 only at
a vertex that has no more than its minimum. Once no vertex wants more, the matching is optimal, short of
whatever the ends of its pairs cost above their weights at the start: a search never adds to that.
"""

from heapq import heappop, heappush
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import Adjacency
from pipeline.solver.method import Halt
from state.kernels import kernel

_wide: Any = np.int64  # Numba wants one integer type in a list

NODE = np.dtype(
    [
        ("price", "f8"),
        ("distance", "f8"),  # from the root of the search that last reached it
        ("search", "i8"),  # the number of that search
        ("parent", "i4"),
        ("row", "i4"),  # of the edge to its parent
        ("load", "i8"),
        ("minimum", "i8"),
        ("capacity", "i8"),
        ("side", "i8"),
    ]
)


class Network(NamedTuple):
    """An edge weighs `scale * weight + bonus`, so that one graph serves every question about it."""

    graph: Adjacency  # with rows
    nodes: NDArray[np.void]
    used: NDArray[np.int64]  # per edge
    most: NDArray[np.int64]  # per edge
    scale: float
    bonus: float
    floor: float  # a vertex whose price falls this low gives up its minimum


@kernel()
def augment(network: Network, first_side: int, halt: Halt) -> None:
    """From any prices and any b-matching, until no vertex wants more. That side's prices rise to cover."""
    nodes = network.nodes
    _restore_rules(network, first_side)
    heap, settled, searches = [(0.0, 0, 0)], [0], 0
    for side in (first_side, 1 - first_side):
        for root in range(len(nodes)):
            while nodes[root]["side"] == side and _wanted(nodes[root], network.floor) > 0 and not halt[0]:
                searches += 1
                heap.clear()
                settled.clear()
                if not _search(network, root, searches, heap, settled):
                    break


@kernel(allocates=False)
def _restore_rules(network: Network, first_side: int) -> None:
    (start, others, weights, rows), nodes, used, most, scale, bonus, _ = network
    for vertex, node in enumerate(nodes):
        node["load"] = node["search"] = 0
        for at in range(start[vertex], start[vertex + 1]):
            node["load"] += used[rows[at]]
        if node["load"] > node["minimum"] or not node["minimum"]:
            node["price"] = max(node["price"], 0.0)
    for vertex, node in enumerate(nodes):
        for at in range(start[vertex], start[vertex + 1] if node["side"] == first_side else 0):
            if used[rows[at]] < most[rows[at]]:
                node["price"] = max(node["price"], scale * weights[at] + bonus - nodes[others[at]]["price"])


@kernel(inline=True)
def _wanted(node: np.void, floor: float) -> int:
    if node["price"] <= floor:
        return 0
    return (node["capacity"] if node["price"] > 0 else node["minimum"]) - node["load"]


@kernel(inline=True)
def _stop_price(node: np.void, outer: bool, floor: float) -> float:
    """The price at which a path may end here. Outer vertices lose a pair and get cheaper; inner ones gain."""
    if outer:
        return 0.0 if node["load"] > node["minimum"] else floor
    if node["load"] < node["minimum"]:
        return node["price"]
    return max(node["price"], 0.0) if node["load"] < node["capacity"] else np.inf


@kernel()
def _search(
    network: Network, root: int, search: int, heap: list[tuple[float, int, int]], settled: list[int]
) -> bool:
    """Move prices until the root gains a pair or wants no more. False if neither can ever happen."""
    (start, others, weights, rows), nodes, used, most, scale, bonus, floor = network
    side, last, serial = nodes[root]["side"], root, 0
    last_price = 0.0 if nodes[root]["load"] >= nodes[root]["minimum"] else floor
    end = nodes[root]["price"] - last_price
    nodes[root]["distance"], nodes[root]["search"] = 0.0, search
    heap.append((0.0, 0, root))
    while heap and heap[0][0] < end:
        distance, _, vertex = heappop(heap)
        node = nodes[vertex]
        if distance > node["distance"]:
            continue
        settled.append(vertex)
        outer = node["side"] == side
        for at in range(start[vertex], start[vertex + 1]):
            row = rows[at]
            if used[row] == (most[row] if outer else 0):
                continue
            other = nodes[others[at]]
            slack = node["price"] + other["price"] - (scale * weights[at] + bonus)
            reached = distance + max(slack if outer else -slack, 0.0)
            if reached >= end or (other["search"] == search and reached >= other["distance"]):
                continue
            other["distance"], other["search"], other["parent"], other["row"] = reached, search, vertex, row
            stop_price = _stop_price(other, not outer, floor)
            if reached + abs(stop_price - other["price"]) < end:
                end, last, last_price = (
                    reached + abs(stop_price - other["price"]),
                    _wide(others[at]),
                    stop_price,
                )
            serial += 1
            heappush(heap, (reached, serial, _wide(others[at])))
    if not end < np.inf:
        return False
    for vertex in settled:
        node, change = nodes[vertex], end - nodes[vertex]["distance"]
        limit = _stop_price(node, node["side"] == side, floor)  # rounding must not carry a price past it
        if node["side"] == side:
            node["price"] = max(node["price"] - change, limit)
        else:
            node["price"] = min(node["price"] + change, limit)
    nodes[last]["price"] = last_price
    _flip(network, root, last)
    return True


@kernel(allocates=False)
def _flip(network: Network, root: int, last: int) -> None:
    """Move as much along the path as its edges and its two ends allow."""
    _, nodes, used, most, _, _, floor = network
    end, side = nodes[last], nodes[root]["side"]
    if end["side"] == side:
        amount = end["load"] - (end["minimum"] if end["price"] > floor else 0)
    else:
        amount = (end["minimum"] if end["price"] < 0 else end["capacity"]) - end["load"]
    amount = max(min(amount, _wanted(nodes[root], floor)), 0)
    for moving in (False, True):
        vertex = last
        while vertex != root:
            row, gains = nodes[vertex]["row"], nodes[vertex]["side"] != side
            if moving:
                used[row] += amount if gains else -amount
            else:
                amount = min(amount, most[row] - used[row] if gains else used[row])
            vertex = nodes[vertex]["parent"]
    nodes[root]["load"] += amount
    end["load"] += -amount if end["side"] == side else amount
