"""An auction for bipartite b-matching that moves whole amounts, so its cost ignores the capacities.

Two rules hold throughout. An edge with room left is covered by its ends' prices. The ends of an edge
in use cost at most one step more than its weight. A vertex with room lowers its price until its best
edges fill it; a vertex that is overfilled raises its price until its worst edges leave.

While one side trades, its prices only fall and the other side's only rise. So a value in a hub's heap
can only be too high, and it is put right when it comes to the top.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.bounds import DOWN, UP
from pipeline.solver.graph import Adjacency, adjacency, counts_in
from pipeline.solver.in_memory.auction import Rounds, Step
from pipeline.solver.in_memory.edge_heaps import UNBUILT, Heaps, heapify, pop, push, sink, write
from pipeline.solver.method import Task, Vertices
from state.edges import Edges, Matching
from state.kernels import kernel
from state.proof import OddSets, Prices

FLOW = np.dtype([("used", "i8"), ("most", "i8")])  # per edge; `most` also respects both ends


class Market(NamedTuple):
    """The graph, and all that the auction changes."""

    graph: Adjacency
    flow: NDArray[np.void]
    price: NDArray[np.float64]
    room: NDArray[np.int64]  # per vertex: its capacity less its load; negative when overfilled
    heaps: Heaps  # while a side trades: of its edges with room, and of the other side's edges in use


def solve(
    task: Task,
    vertices: Vertices,
    edges: Edges,
    start: Matching,
    prices: NDArray[np.float64],
    tolerance: float,
) -> tuple[Matching, Prices]:
    """A b-matching and prices within `tolerance` of each other. Changes `prices`."""
    capacity, pair_capacity = vertices.capacity, task.pair_capacity(edges)
    flow = np.empty(edges.size, FLOW)
    flow["used"], flow["most"] = counts_in(edges, start), pair_capacity
    graph = adjacency(edges, vertices.size, tolerance=0, rows=True)
    market = Market(graph, flow, prices, capacity.copy(), Heaps.of(graph))
    _open(edges, capacity, market)
    left, right = (np.flatnonzero(vertices.side == side).astype(np.int32) for side in (0, 1))
    rounds = Rounds(
        tolerance, task.halt, min(capacity[side].sum(dtype=float) for side in (left, right)), task.signed
    )
    _centre(market, capacity)
    while step := rounds.next_step(*_weight_and_bound(edges, capacity, market)):
        _restore_rules(edges, market, step)
        _trade(market, left, step)
        _trade(market, right, step)
        _centre(market, capacity)
    priced = _close(edges, capacity, np.ascontiguousarray(pair_capacity).copy(), market)
    used = flow["used"] > 0
    return Matching(edges.take(used), flow["used"][used]), Prices(prices, OddSets.empty(), edges.take(priced))


@kernel()
def _open(edges: Edges, capacity: NDArray[np.int64], market: Market) -> None:
    for row in range(len(edges.u)):
        u, v, flow = edges.u[row], edges.v[row], market.flow[row]
        flow["most"] = min(flow["most"], capacity[u], capacity[v])
        flow["used"] = min(flow["used"], flow["most"])
        market.room[u] -= flow["used"]
        market.room[v] -= flow["used"]


@kernel()
def _weight_and_bound(edges: Edges, capacity: NDArray[np.int64], market: Market) -> tuple[float, float]:
    weight = total = 0.0
    for vertex, price in enumerate(market.price):
        total += price * capacity[vertex]
    for row in range(len(edges.u)):
        uncovered = edges.weight[row] - market.price[edges.u[row]] - market.price[edges.v[row]]
        weight += edges.weight[row] * market.flow[row]["used"]
        total += max(uncovered, 0.0) * market.flow[row]["most"]
    return weight, total


@kernel()
def _close(
    edges: Edges, capacity: NDArray[np.int64], pair_capacity: NDArray[np.int64], market: Market
) -> NDArray[np.bool_]:
    """Use whatever room is left, and mark the pairs that need a price of their own.

    A pair that can fill one of its ends needs none: that end's price covers it at no more cost. It
    takes on the proof's rounding margin too, which a huge capacity at the other end would multiply.
    """
    price, room = market.price, market.room
    priced = np.zeros(len(edges.u), np.bool_)
    for row in range(len(edges.u)):
        u, v, flow = edges.u[row], edges.v[row], market.flow[row]
        amount = min(flow["most"] - flow["used"], room[u], room[v])
        flow["used"] += amount
        room[u] -= amount
        room[v] -= amount
        small, large = (u, v) if capacity[u] < capacity[v] else (v, u)
        if pair_capacity[row] >= capacity[small]:
            price[small] = max(price[small], edges.weight[row] * UP**2 - price[large] * DOWN**2)
        else:
            priced[row] = edges.weight[row] > price[u] + price[v]
    return priced


@kernel(allocates=False)
def _centre(market: Market, capacity: NDArray[np.int64]) -> None:
    """Move each price to the middle of the range in which the bound is least, given the other prices."""
    (start, others, weights, rows), flow, price, _, (entries, places, _) = market
    for vertex in range(len(price)):
        first, size = places[vertex], 0
        for at in range(start[vertex], start[vertex + 1]):
            value = weights[at] - price[others[at]]
            write(entries, first + size, value, 0.0, 0, rows[at])
            size += value > 0
        heapify(entries, first, size)
        room, last_in = capacity[vertex], 0.0
        while size and room > 0:
            last_in = entries[first]["value"]
            room -= flow[entries[first]["row"]]["most"]
            size = pop(entries, first, size)
        first_out = entries[first]["value"] if size else 0.0
        price[vertex] = 0.0 if room > 0 else last_in if room < 0 else first_out + (last_in - first_out) / 2


@kernel()
def _restore_rules(edges: Edges, market: Market, step: Step) -> None:
    price, room = market.price, market.room
    for row in range(len(edges.u)):
        u, v, flow = edges.u[row], edges.v[row], market.flow[row]
        cover, used = price[u] + price[v], flow["used"]
        if cover < edges.weight[row]:
            flow["used"] = flow["most"]
        elif cover > edges.weight[row] + max(step.share * edges.weight[row], step.least):
            flow["used"] = 0
        room[u] -= flow["used"] - used
        room[v] -= flow["used"] - used
    market.heaps.size[:] = UNBUILT
    _shed(market, np.flatnonzero(room < 0).astype(np.int32), step, np.empty(0, np.int32))


@kernel()
def _trade(market: Market, members: NDArray[np.int32], step: Step) -> None:
    """One side fills its room and the other sheds, in rounds, until the room left costs next to nothing."""
    price, room = market.price, market.room
    bidders, overfilled = np.empty(len(price), np.int32), np.empty(len(price), np.int32)
    count = 0
    for vertex in members:
        bidders[count] = vertex
        count += room[vertex] > 0 and price[vertex] > 0
    waiting, market.heaps.size[:] = np.inf, UNBUILT
    while count and waiting > step.negligible and not step.halt[0]:
        count = _shed(market, overfilled[: _fill(market, bidders[:count], step, overfilled)], step, bidders)
        waiting = 0.0
        for vertex in bidders[:count]:
            waiting += room[vertex] * price[vertex]


@kernel(inline=True)
def _leaving(price: float, weight: float, step: Step) -> float:
    """Minus the price at which a vertex loses an edge in use, given the price of the edge's other end."""
    return price - (weight + max(step.share * weight, step.least))


@kernel(allocates=False)
def _fill(market: Market, bidders: NDArray[np.int32], step: Step, overfilled: NDArray[np.int32]) -> int:
    """Returns how many vertices became overfilled, and lists them."""
    (start, others, weights, rows), flows, price, room, heaps = market
    entries, count = heaps.entries, 0
    for vertex in bidders:
        first, size = heaps.first[vertex], int(heaps.size[vertex])
        if size == UNBUILT:
            size = 0
            for at in range(start[vertex], start[vertex + 1]):
                value = weights[at] - price[others[at]]
                write(entries, first + size, value, weights[at], others[at], rows[at])
                size += value > 0 and (not first or flows[rows[at]]["used"] < flows[rows[at]]["most"])
            heapify(entries, first, size)
        while size and entries[first]["value"] > 0:
            top = entries[first]
            flow, other = flows[top["row"]], top["other"]
            if top["weight"] - price[other] < top["value"]:
                top["value"] = top["weight"] - price[other]
                sink(entries, first, size, np.int64(0))
                continue
            amount = min(flow["most"] - flow["used"], room[vertex])
            if room[other] >= 0 > room[other] - amount:
                overfilled[count] = other
                count += 1
            if amount and not flow["used"] and heaps.size[other] != UNBUILT:
                value = _leaving(price[vertex], top["weight"], step)
                push(heaps, other, value, top["weight"], vertex, top["row"])
            flow["used"] += amount
            room[vertex] -= amount
            room[other] -= amount
            if flow["used"] < flow["most"]:
                break
            size = pop(entries, first, size)
        price[vertex] = min(price[vertex], max(entries[first]["value"], 0.0) if size else 0.0)
        heaps.size[vertex] = size if first else UNBUILT
    return count


@kernel(allocates=False)
def _shed(market: Market, overfilled: NDArray[np.int32], step: Step, bidders: NDArray[np.int32]) -> int:
    """Returns how many vertices with a price came to have room, and lists them unless `bidders` is empty."""
    (start, others, weights, rows), flows, price, room, heaps = market
    entries, count = heaps.entries, 0
    for vertex in overfilled:
        if room[vertex] >= 0:
            continue
        first, size = heaps.first[vertex], int(heaps.size[vertex])
        if size == UNBUILT:
            size = 0
            for at in range(start[vertex], start[vertex + 1]):
                if flows[rows[at]]["used"]:
                    value = _leaving(price[others[at]], weights[at], step)
                    write(entries, first + size, value, weights[at], others[at], rows[at])
                    size += 1
            heapify(entries, first, size)
        while True:
            top = entries[first]
            flow, other = flows[top["row"]], top["other"]
            if _leaving(price[other], top["weight"], step) < top["value"]:
                top["value"] = _leaving(price[other], top["weight"], step)
                sink(entries, first, size, np.int64(0))
                continue
            amount = min(flow["used"], -room[vertex])
            if len(bidders) and room[other] <= 0 < room[other] + amount and price[other] > 0:
                bidders[count] = other
                count += 1
            if len(bidders) and amount and flow["used"] == flow["most"] and heaps.size[other] != UNBUILT:
                push(heaps, other, top["weight"] - price[vertex], top["weight"], vertex, top["row"])
            flow["used"] -= amount
            room[vertex] += amount
            room[other] += amount
            if flow["used"]:
                break
            size = pop(entries, first, size)
        price[vertex] = max(price[vertex], -entries[first]["value"])
        heaps.size[vertex] = size if first and len(bidders) else UNBUILT
    return count
