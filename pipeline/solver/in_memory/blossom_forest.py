"""Nested blossoms, with operations that cost only what they touch.

Nodes below n are vertices, the rest blossoms. Three things are lazy:

- Prices. A top node's label is the rate at which its vertices' prices move with the search's clock,
  and its own price moves twice as fast the other way. Only a change of label writes anything.
- Membership. The vertices of a top node form a group, which is that of its largest child, so
  shrinking and expanding relabel only the smaller children.
- Mates. Only a top node's base has a true mate. The pairs inside follow from it on expansion.
"""

import numpy as np
from numpy.typing import NDArray

from state.kernels import kernel

OUTER, UNLABELLED, INNER = -1, 0, 1

NODE = np.dtype(
    [
        # As a vertex.
        ("price", "f8"),  # of a vertex: less its group's offset; of a blossom: its own; both at time 0
        ("group", "i4"),
        ("mate", "i4"),
        # As a group, which is named after one of its vertices.
        ("offset", "f8"),
        ("top", "i4"),
        ("following", "i4"),  # as a vertex again: a node's vertices are a run of this list
        # As a node.
        ("label", "i4"),
        ("base", "i4"),
        ("size", "i4"),  # 0 for a blossom that is not in use
        ("head", "i4"),
        ("tail", "i4"),
        ("own_group", "i4"),
        ("parent", "i4"),
        ("child", "i4"),  # any one
        ("next", "i4"),  # around the parent's cycle; among unused blossoms, the next of them
        ("previous", "i4"),
        ("leave", "i4"),  # the edge to `next` goes from this vertex
        ("arrive", "i4"),  # to this one
        ("source", "i4"),  # an inner node was reached from this outer vertex
        ("entry", "i4"),  # at this vertex of its own
        ("mark", "i8"),
    ],
    align=True,
)
Nodes = NDArray[np.void]


def singletons(prices: NDArray[np.float64], mate: NDArray[np.int32]) -> Nodes:
    """Every vertex on its own. The last node is no blossom: its `next` starts the list of unused ones."""
    n = len(prices)
    nodes = np.zeros(n + n // 2 + 2, NODE)
    nodes["parent"], nodes["next"] = -1, np.arange(1, len(nodes) + 1)
    nodes["next"][-1] = n
    vertices = nodes[:n]
    vertices["price"], vertices["mate"], vertices["size"] = prices, mate, 1
    for field in ("group", "top", "base", "head", "tail", "own_group"):
        vertices[field] = np.arange(n)
    return nodes


@kernel(inline=True)
def top_of(nodes: Nodes, vertex: int) -> int:
    """The outermost node that holds a vertex."""
    return nodes[nodes[vertex]["group"]]["top"]


@kernel(inline=True)
def price_of(nodes: Nodes, vertex: int) -> float:
    """A vertex's price at time 0, had it always moved as it does now."""
    return nodes[vertex]["price"] + nodes[nodes[vertex]["group"]]["offset"]


@kernel(allocates=False)
def set_label(nodes: Nodes, node: int, label: int, now: float) -> None:
    """Change the rate at which a top node's prices move."""
    shift = (nodes[node]["label"] - label) * now
    nodes[nodes[node]["own_group"]]["offset"] += shift
    if nodes[node]["size"] > 1:
        nodes[node]["price"] -= 2 * shift
    nodes[node]["label"] = label


@kernel(allocates=False)
def link(nodes: Nodes, node: int, following: int, leave: int, arrive: int) -> None:
    """Join two nodes of a cycle by the edge from `leave` to `arrive`."""
    nodes[node]["next"], nodes[node]["leave"], nodes[node]["arrive"] = following, leave, arrive
    nodes[following]["previous"] = node


@kernel(allocates=False)
def shrink(nodes: Nodes, first: int, now: float) -> int:
    """Make an unlabelled blossom of a linked cycle of top nodes, with the base of `first`."""
    blossom = nodes[-1]["next"]
    nodes[-1]["next"] = nodes[blossom]["next"]
    largest = child = first
    size = 0
    while size == 0 or child != first:
        set_label(nodes, child, UNLABELLED, now)
        size += nodes[child]["size"]
        largest = child if nodes[child]["size"] > nodes[largest]["size"] else largest
        child = nodes[child]["next"]
    group = nodes[largest]["own_group"]
    while nodes[child]["parent"] < 0:
        nodes[child]["parent"] = blossom
        nodes[nodes[child]["tail"]]["following"] = nodes[nodes[child]["next"]]["head"]
        if child != largest:
            _regroup(nodes, child, group, nodes[nodes[child]["own_group"]]["offset"] - nodes[group]["offset"])
        child = nodes[child]["next"]
    node = nodes[blossom]
    node["price"], node["label"], node["size"], node["parent"] = 0.0, UNLABELLED, size, -1
    node["base"], node["child"], node["own_group"] = nodes[first]["base"], first, group
    node["head"], node["tail"] = nodes[first]["head"], nodes[nodes[first]["previous"]]["tail"]
    nodes[group]["top"] = blossom
    return blossom


@kernel(allocates=False)
def expand(nodes: Nodes, blossom: int) -> int:
    """Dissolve an unlabelled top blossom, and pair its children. Returns the one with the base."""
    group, child = nodes[blossom]["own_group"], nodes[blossom]["child"]
    while nodes[child]["parent"] >= 0:
        own = nodes[child]["own_group"]
        nodes[child]["parent"], nodes[own]["top"] = -1, child
        if own != group:
            nodes[own]["offset"] = nodes[group]["offset"]
            _regroup(nodes, child, own, 0.0)
        child = nodes[child]["next"]
    first = top_of(nodes, nodes[blossom]["base"])
    nodes[first]["base"] = nodes[blossom]["base"]
    child = nodes[first]["next"]
    while child != first:
        partner, a, b = nodes[child]["next"], nodes[child]["leave"], nodes[child]["arrive"]
        nodes[child]["base"], nodes[partner]["base"] = a, b
        nodes[a]["mate"], nodes[b]["mate"] = b, a
        child = nodes[partner]["next"]
    nodes[blossom]["size"], nodes[blossom]["next"] = 0, nodes[-1]["next"]
    nodes[-1]["next"] = blossom
    return first


@kernel(allocates=False)
def _regroup(nodes: Nodes, node: int, group: int, shift: float) -> None:
    vertex = nodes[node]["head"]
    for _ in range(nodes[node]["size"]):
        nodes[vertex]["group"] = group
        nodes[vertex]["price"] += shift
        vertex = nodes[vertex]["following"]


@kernel()
def expand_all(
    nodes: Nodes, prices: NDArray[np.float64], mate: NDArray[np.int32]
) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float64]]:
    """Expand everything, from the top down. Writes prices and mates, and returns the priced odd sets."""
    n = len(prices)
    innermost, parents, set_prices = np.full(n, -1, np.int32), np.empty(n, np.int32), np.empty(n)
    stack, holders = np.empty(n + 1, np.int32), np.empty(n + 1, np.int32)
    depth = count = 0
    for node in range(n, len(nodes) - 1):
        if nodes[node]["size"] and nodes[node]["parent"] < 0:
            stack[depth], holders[depth] = node, -1
            depth += 1
    while depth:
        depth -= 1
        node, holder = stack[depth], holders[depth]
        if node < n:
            innermost[node] = holder
            continue
        if nodes[node]["price"] > 0:
            parents[count], set_prices[count] = holder, nodes[node]["price"]
            holder = count
            count += 1
        first = child = expand(nodes, node)
        while True:
            stack[depth], holders[depth] = child, holder
            depth += 1
            child = nodes[child]["next"]
            if child == first:
                break
    for vertex in range(n):
        prices[vertex], mate[vertex] = max(price_of(nodes, vertex), 0.0), nodes[vertex]["mate"]
    return innermost[: n if count else 0].copy(), parents[:count].copy(), set_prices[:count].copy()
