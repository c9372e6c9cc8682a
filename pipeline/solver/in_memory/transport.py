"""An auction for bipartite b-matching that moves whole amounts, so its cost ignores the capacities.

Two rules hold throughout. An edge with room left is covered by its ends' prices. The ends of an edge
in use cost at most one step more than its weight. A vertex with room lowers its price until its best
edges fill it; a vertex that is overfilled raises its price until its worst edges leave.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.bounds import DOWN, UP
from pipeline.solver.graph import Adjacency, adjacency, counts_in
from pipeline.solver.in_memory.auction import Rounds, Step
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
    values: NDArray[np.float64]  # a heap of one vertex's edges, the greatest value on top
    places: NDArray[np.int64]  # their positions in the graph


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
    degree = int(np.diff(graph.start).max(initial=0))
    market = Market(graph, flow, prices, capacity.copy(), np.empty(degree), np.empty(degree, np.int64))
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


@kernel(inline=True)
def _sink(values: NDArray[np.float64], places: NDArray[np.int64], size: int, at: int) -> None:
    value, place = values[at], places[at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and values[child + 1] > values[child]
        if values[child] <= value:
            break
        values[at], places[at] = values[child], places[child]
        at = child
    values[at], places[at] = value, place


@kernel(allocates=False)
def _heapify(values: NDArray[np.float64], places: NDArray[np.int64], size: int) -> None:
    for at in range(size // 2 - 1, -1, -1):
        _sink(values, places, size, at)


@kernel(allocates=False)
def _pop(values: NDArray[np.float64], places: NDArray[np.int64], size: int) -> int:
    values[0], places[0] = values[size - 1], places[size - 1]
    _sink(values, places, size - 1, 0)
    return size - 1


@kernel(allocates=False)
def _centre(market: Market, capacity: NDArray[np.int64]) -> None:
    """Move each price to the middle of the range in which the bound is least, given the other prices."""
    (start, others, weights, rows), flow, price, _, values, places = market
    for vertex in range(len(price)):
        size = 0
        for at in range(start[vertex], start[vertex + 1]):
            values[size], places[size] = weights[at] - price[others[at]], at
            size += values[size] > 0
        _heapify(values, places, size)
        room, last_in = capacity[vertex], 0.0
        while size and room > 0:
            last_in = values[0]
            room -= flow[rows[places[0]]]["most"]
            size = _pop(values, places, size)
        first_out = values[0] if size else 0.0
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
    waiting = np.inf
    while count and waiting > step.negligible and not step.halt[0]:
        count = _shed(market, overfilled[: _fill(market, bidders[:count], overfilled)], step, bidders)
        waiting = 0.0
        for vertex in bidders[:count]:
            waiting += room[vertex] * price[vertex]


@kernel(allocates=False)
def _fill(market: Market, bidders: NDArray[np.int32], overfilled: NDArray[np.int32]) -> int:
    """Returns how many vertices became overfilled, and lists them."""
    (start, others, weights, rows), flows, price, room, values, places = market
    count = 0
    for vertex in bidders:
        size = 0
        for at in range(start[vertex], start[vertex + 1]):
            values[size], places[size] = weights[at] - price[others[at]], at
            size += values[size] > 0
        _heapify(values, places, size)
        while size:
            flow, other = flows[rows[places[0]]], others[places[0]]
            amount = min(flow["most"] - flow["used"], room[vertex])
            if room[other] >= 0 > room[other] - amount:
                overfilled[count] = other
                count += 1
            flow["used"] += amount
            room[vertex] -= amount
            room[other] -= amount
            if flow["used"] < flow["most"]:
                break
            size = _pop(values, places, size)
        price[vertex] = values[0] if size else 0.0
    return count


@kernel(allocates=False)
def _shed(market: Market, overfilled: NDArray[np.int32], step: Step, bidders: NDArray[np.int32]) -> int:
    """Returns how many vertices with a price came to have room, and lists them unless `bidders` is empty."""
    (start, others, weights, rows), flows, price, room, values, places = market
    count = 0
    for vertex in overfilled:
        if room[vertex] >= 0:
            continue
        size = 0
        for at in range(start[vertex], start[vertex + 1]):
            if flows[rows[at]]["used"]:
                values[size] = price[others[at]] - (weights[at] + max(step.share * weights[at], step.least))
                places[size] = at
                size += 1
        _heapify(values, places, size)
        while True:
            flow, other = flows[rows[places[0]]], others[places[0]]
            amount = min(flow["used"], -room[vertex])
            if len(bidders) and room[other] <= 0 < room[other] + amount and price[other] > 0:
                bidders[count] = other
                count += 1
            flow["used"] -= amount
            room[vertex] += amount
            room[other] += amount
            if flow["used"]:
                break
            size = _pop(values, places, size)
        price[vertex] = max(price[vertex], -values[0])
    return count
