"""Edmonds' primal-dual search, from one free vertex at a time, until the gap is small enough.

It starts from any matching and any prices that cover every edge. A matched edge need not be tight:
it is treated as if its weight were the sum of its prices, which keeps the bound valid. What the
searches close is the rest of the gap, the prices of free vertices.

A search lowers its root's price as its clock runs, and may stop at any moment with nothing lost.
So searches get a budget that grows by rounds, and the cheap ones come first.
"""

from heapq import heappop, heappush
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import Adjacency
from pipeline.solver.in_memory.blossom_forest import (
    INNER,
    OUTER,
    UNLABELLED,
    Nodes,
    expand,
    expand_all,
    link,
    price_of,
    set_label,
    shrink,
    singletons,
    top_of,
)
from pipeline.solver.method import Halt
from state.kernels import kernel, prefetch
from state.proof import OddSets

_FIRST_BUDGET = 512  # edges that a search may look at in the first round
_EXPANSION = -1
_wide: Any = np.int64  # Numba wants one integer type in a list

# When, a serial number that breaks ties by age, then a vertex and the position of its edge, or
# a blossom and _EXPANSION. An event may be stale, and is checked when its time comes.
Event = tuple[float, int, int, int]


def close_gap(
    graph: Adjacency, prices: NDArray[np.float64], mate: NDArray[np.int32], gap: float, halt: Halt
) -> tuple[OddSets, float]:
    """Change prices and mates until this much of the gap is closed. Returns the sets, and the rest."""
    if not gap > 0:
        return OddSets.empty(), gap
    nodes = singletons(prices, mate)
    budget = _FIRST_BUDGET
    while gap > 0 and not halt[0]:
        roots, root_prices = _priced_free_vertices(nodes, len(prices))
        if not len(roots):
            break
        gap = _search_round(graph, nodes, roots[np.argsort(-root_prices, kind="stable")], budget, gap, halt)
        budget = min(budget * 4, 2**62)
    return OddSets(*expand_all(nodes, prices, mate)), gap


@kernel(allocates=False)
def _is_root(nodes: Nodes, vertex: int) -> bool:
    free = nodes[vertex]["mate"] < 0 and nodes[top_of(nodes, vertex)]["base"] == vertex
    return free and price_of(nodes, vertex) > 0


@kernel()
def _priced_free_vertices(nodes: Nodes, n: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    roots, prices = np.empty(n, np.int64), np.empty(n)
    count = 0
    for vertex in range(n):
        roots[count], prices[count] = vertex, price_of(nodes, vertex)
        count += _is_root(nodes, vertex)
    return roots[:count], prices[:count]


@kernel()
def _search_round(
    graph: Adjacency, nodes: Nodes, roots: NDArray[np.int64], budget: int, gap: float, halt: Halt
) -> float:
    events, labelled, unscanned = [(0.0, 0, 0, 0)], [0], [(0, 0)]
    for root in roots:
        if gap <= 0 or halt[0]:
            break
        if _is_root(nodes, root):
            events.clear()
            labelled.clear()
            unscanned.clear()
            gap -= _search(graph, nodes, root, budget, events, labelled, unscanned)
    return gap


@kernel()
def _search(
    graph: Adjacency,
    nodes: Nodes,
    root: int,
    budget: int,
    events: list[Event],
    labelled: list[int],
    unscanned: list[tuple[int, int]],
) -> float:
    """Grow one tree until it can augment, or the budget is spent. Returns by how much the gap shrank.

    `unscanned` holds runs of vertices, as head and length, that have just become outer or unlabelled.
    """
    start, others, weights, _ = graph
    now, work = 0.0, 0
    # The earliest known end: an outer vertex's price reaches 0, or its edge to a free node is tight.
    end, end_vertex, end_partner = np.inf, -1, -1
    _label(nodes, top_of(nodes, root), OUTER, now, events, labelled, unscanned)
    while True:
        while unscanned:
            vertex, length = unscanned.pop()
            for _ in range(length):
                top, price = top_of(nodes, vertex), price_of(nodes, vertex)
                label = nodes[top]["label"]
                if label == OUTER and price < end:
                    end, end_vertex, end_partner = price, vertex, -1
                for at in range(start[vertex], start[vertex + 1]):
                    prefetch(nodes, others[at])
                for at in range(start[vertex], start[vertex + 1]):
                    work += 1
                    other = others[at]
                    far = top_of(nodes, other)
                    closing = -(label + nodes[far]["label"])  # the rate at which the edge's slack falls
                    if closing <= 0 or far == top:
                        continue
                    when = (price + price_of(nodes, other) - weights[at]) / closing
                    if when >= end:
                        continue
                    if nodes[far]["label"] == UNLABELLED and nodes[nodes[far]["base"]]["mate"] < 0:
                        end, end_vertex, end_partner = when, vertex, _wide(other)
                    else:
                        heappush(events, (when, work, _wide(vertex), _wide(at)))
                vertex = nodes[vertex]["following"]
        if not events or max(events[0][0], now) >= end:
            now = max(now, end)
            break
        if work > budget and now > 0:
            end_vertex = -1
            break
        when, serial, u, at = heappop(events)
        if at == _EXPANSION:
            node = nodes[u]
            if node["size"] and node["parent"] < 0 and node["label"] == INNER and node["price"] / 2 <= when:
                now = max(now, when)
                _expand_inner(nodes, u, now, events, labelled, unscanned)
            continue
        v = _wide(others[at])
        near, far = top_of(nodes, u), top_of(nodes, v)
        closing = -(nodes[near]["label"] + nodes[far]["label"])
        if closing <= 0 or near == far:
            continue
        due = (price_of(nodes, u) + price_of(nodes, v) - weights[at]) / closing
        if due > when:
            heappush(events, (due, serial, u, at))
            continue
        now = max(now, when)
        if closing == 2:
            labelled.append(_shrink_cycle(nodes, u, v, now, unscanned))
            continue
        if nodes[near]["label"] != OUTER:
            u, v, far = v, u, near
        nodes[far]["source"], nodes[far]["entry"] = u, v
        _label(nodes, far, INNER, now, events, labelled, unscanned)
        _label(
            nodes, top_of(nodes, nodes[nodes[far]["base"]]["mate"]), OUTER, now, events, labelled, unscanned
        )
    for number in labelled:
        if nodes[number]["size"] and nodes[number]["parent"] < 0:
            set_label(nodes, number, UNLABELLED, now)
    if end_vertex < 0:
        return now
    closed = price_of(nodes, root) + now
    if end_partner < 0:
        nodes[end_vertex]["price"] = -nodes[nodes[end_vertex]["group"]]["offset"]
    else:
        far = top_of(nodes, end_partner)
        closed += price_of(nodes, nodes[far]["base"])
        nodes[far]["base"], nodes[end_partner]["mate"] = end_partner, end_vertex
    _augment(nodes, end_vertex, end_partner)
    return closed


@kernel()
def _label(
    nodes: Nodes,
    node: int,
    label: int,
    now: float,
    events: list[Event],
    labelled: list[int],
    unscanned: list[tuple[int, int]],
) -> None:
    set_label(nodes, node, label, now)
    labelled.append(_wide(node))
    if label != INNER:
        unscanned.append((_wide(nodes[node]["head"]), _wide(nodes[node]["size"])))
    elif nodes[node]["size"] > 1:
        heappush(events, (nodes[node]["price"] / 2, 0, _wide(node), _EXPANSION))


@kernel(allocates=False)
def _augment(nodes: Nodes, vertex: int, partner: int) -> None:
    """Give an outer vertex a new partner, or none, and flip the path from it to the root."""
    while True:
        outer = top_of(nodes, vertex)
        former = nodes[nodes[outer]["base"]]["mate"]
        nodes[outer]["base"], nodes[vertex]["mate"] = vertex, partner
        if former < 0:
            return
        inner = nodes[top_of(nodes, former)]
        vertex, partner = inner["source"], inner["entry"]
        inner["base"], nodes[partner]["mate"] = partner, vertex


@kernel(allocates=False)
def _meeting_point(nodes: Nodes, a: int, b: int) -> int:
    """The nearest outer node above two others. Climbs from both by turns, so the cost follows the cycle."""
    nodes[-1]["mark"] += 1
    mark = nodes[-1]["mark"]
    while True:
        if a >= 0:
            if nodes[a]["mark"] == mark:
                return a
            nodes[a]["mark"] = mark
            mate = nodes[nodes[a]["base"]]["mate"]
            a = top_of(nodes, nodes[top_of(nodes, mate)]["source"]) if mate >= 0 else -1
        a, b = b, a


@kernel()
def _shrink_cycle(nodes: Nodes, u: int, v: int, now: float, unscanned: list[tuple[int, int]]) -> int:
    """Make an outer blossom of the cycle that a tight edge between two outer vertices closes."""
    near, far = top_of(nodes, u), top_of(nodes, v)
    apex = _meeting_point(nodes, near, far)
    link(nodes, near, far, u, v)
    for node, downward in ((near, True), (far, False)):
        while node != apex:
            if nodes[node]["label"] == OUTER:
                inside = nodes[node]["base"]
                outside = nodes[inside]["mate"]
            else:
                inside, outside = nodes[node]["entry"], nodes[node]["source"]
                unscanned.append((_wide(nodes[node]["head"]), _wide(nodes[node]["size"])))
            above = top_of(nodes, outside)
            if downward:
                link(nodes, above, node, outside, inside)
            else:
                link(nodes, node, above, inside, outside)
            node = above
    blossom = shrink(nodes, apex, now)
    set_label(nodes, blossom, OUTER, now)
    return _wide(blossom)


@kernel()
def _expand_inner(
    nodes: Nodes,
    blossom: int,
    now: float,
    events: list[Event],
    labelled: list[int],
    unscanned: list[tuple[int, int]],
) -> None:
    """Open an inner blossom whose price is 0. The even path from its entry to its base stays in the tree."""
    source, entry = nodes[blossom]["source"], nodes[blossom]["entry"]
    set_label(nodes, blossom, UNLABELLED, now)
    last = expand(nodes, blossom)
    first = node = top_of(nodes, entry)
    onward = (
        nodes[first]["base"] == nodes[first]["leave"]
        and nodes[first]["arrive"] == nodes[nodes[first]["base"]]["mate"]
    )
    label = INNER
    while True:
        nodes[node]["source"], nodes[node]["entry"] = source, entry
        _label(nodes, node, label, now, events, labelled, unscanned)
        if onward:
            source, entry, following = nodes[node]["leave"], nodes[node]["arrive"], nodes[node]["next"]
        else:
            following = nodes[node]["previous"]
            source, entry = nodes[following]["arrive"], nodes[following]["leave"]
        if following == first:
            return
        label = UNLABELLED if node == last or label == UNLABELLED else -label
        node = following
