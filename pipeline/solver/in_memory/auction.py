"""A forward and reverse auction for one-to-one bipartite matching, with increments relative to weight.

Prices always cover every edge, and a matched edge's ends cost at most one step more than its weight.
Once every free vertex has price 0, the matching is therefore within those steps of the sum of the prices.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import Adjacency
from pipeline.solver.method import Halt
from state.kernels import kernel, prefetch

LEAST_STEP = 1e-13  # still moves a price in floating point
_FIRST_STEP = 0.3
_STEP_RATIO = 3.0
_SPARED = 1e-4  # the share of the pairs whose bidders a round may leave
_STALLED = 0.6  # a round that leaves more of the gap than this has left too many
_FAR = 20  # times the tolerance
_AHEAD = 4  # bidders, whose edges are fetched while this one bids
_SMALL_PART = 1 / 16  # of the gap that a round's steps allow


class Step(NamedTuple):
    """The terms of one round."""

    share: float  # a bid raises a price by this share of the edge's weight,
    least: float  # or by this if it is more, so that edges too light to matter start no price war
    negligible: float  # the round ends when the prices of those still bidding add up to this
    halt: Halt


class Rounds:
    """Steps shrink until the gap is within the tolerance. A warm start begins with a step to suit its gap."""

    def __init__(self, tolerance: float, halt: Halt, most_pairs: float, thorough: bool) -> None:
        """A `thorough` round goes on until nobody bids, as is quickest when every pair is required."""
        self._thorough, self._caution = thorough, 2 if thorough else 1  # too small a step starts a price war
        self._tolerance, self._halt, self._most_pairs = tolerance, halt, max(most_pairs, 1)
        self._share: float | None = None

    def next_step(self, weight: float, bound: float, same: bool = False) -> Step | None:
        """None when the auction is over. `same` repeats a step.

        A first round with the largest step is never halted: it is short, and there is no good matching yet.
        """
        if not bound - weight > self._tolerance * bound:
            return None
        if self._share is None:
            share = min(_FIRST_STEP, (1 - weight / bound) * self._caution)
        elif self._share > LEAST_STEP:
            share = self._share / (1 if same else _STEP_RATIO)
        else:
            return None
        halt = np.zeros_like(self._halt) if self._share is None and share == _FIRST_STEP else self._halt
        if halt[0]:
            return None
        self._share = share = max(share, LEAST_STEP)
        allowance = _SMALL_PART * share * bound
        return Step(share, max(allowance / self._most_pairs, 5e-324), allowance * (not self._thorough), halt)


class Side(NamedTuple):
    """One side of the market, by vertex number. The two sides may share their arrays."""

    members: NDArray[np.int32]
    price: NDArray[np.float64]
    mate: NDArray[np.int32]  # or -1
    weight: NDArray[np.float64]  # of the edge to its mate


def run(graph: Adjacency, left: Side, right: Side, tolerance: float, halt: Halt, thorough: bool) -> None:
    """Improve the matching and prices until they are within `tolerance` of each other.

    When every pair is required, the last few bidders of a round make most of its bids. So a round leaves
    them, and the best matching so far fills the holes. It leaves fewer each time that this does not do.
    """
    _raise_to_cover(graph, left, right)
    rounds = Rounds(tolerance, halt, len(left.members), thorough)
    best = (
        [side._replace(mate=side.mate.copy(), weight=side.weight.copy()) for side in (left, right)]
        if thorough
        else [left, right]
    )
    spared, last_gap = thorough * int(len(left.members) * _SPARED), np.inf
    while True:
        _centre(graph, left, right)
        _lower_free(graph, right, left)
        total = left.price[left.members].sum() + right.price[right.members].sum()
        weight = best[0].weight[left.members][best[0].mate[left.members] >= 0].sum()
        gap = total - weight
        stalled = bool(spared) and gap > _STALLED * last_gap
        spared = spared // 4 if stalled else spared
        # Prices that are far off must travel far, which only the last bidders make them do.
        left_over = 0 if gap > _FAR * tolerance * total else spared
        step, last_gap = rounds.next_step(weight, total, stalled), gap
        if step is None:
            break
        _release_loose(left, right, step)
        _bid(graph, left, right, step, left_over)
        _bid(graph, right, left, step, left_over)
        if thorough:
            _keep_better(left, right, *best)
    for side, kept in zip((left, right), best, strict=True):
        side.mate[side.members], side.weight[side.members] = (
            kept.mate[side.members],
            kept.weight[side.members],
        )


@kernel()
def _keep_better(left: Side, right: Side, best: Side, best_right: Side) -> None:
    """Two matchings differ in paths and cycles. On each, the best takes the heavier one's edges."""
    seen, walk = np.zeros(len(left.mate), np.bool_), np.empty(len(left.members), np.int32)
    for first in left.members:
        if seen[first] or left.mate[first] == best.mate[first]:
            continue
        length, gain = 0, 0.0
        for out, back in ((left, best_right), (best, right)):
            vertex = first
            while vertex >= 0 and (not seen[vertex] or vertex == first):
                if not seen[vertex]:
                    seen[vertex], walk[length] = True, vertex
                    length += 1
                    gain += left.weight[vertex] * (left.mate[vertex] >= 0)
                    gain -= best.weight[vertex] * (best.mate[vertex] >= 0)
                vertex = back.mate[out.mate[vertex]] if out.mate[vertex] >= 0 else -1
                vertex = -1 if vertex == first else vertex
        for vertex in walk[: length * (gain >= 0)]:
            if best.mate[vertex] >= 0:
                best_right.mate[best.mate[vertex]] = -1
        for vertex in walk[: length * (gain >= 0)]:
            mate, weight = best.mate[vertex], best.weight[vertex] = left.mate[vertex], left.weight[vertex]
            if mate >= 0:
                best_right.mate[mate], best_right.weight[mate] = vertex, weight


@kernel(allocates=False)
def _raise_to_cover(graph: Adjacency, left: Side, right: Side) -> None:
    """The left covers half of each vertex's largest violation, and the right what is left."""
    for share, own, far in ((0.5, left, right), (1.0, right, left)):
        for vertex in own.members:
            own.price[vertex] += share * max(_need(graph, far.price, vertex, -1) - own.price[vertex], 0.0)


@kernel(inline=True)
def _need(graph: Adjacency, far_price: NDArray[np.float64], vertex: int, but: int) -> float:
    """The least price at which a vertex covers its edges, apart from the one to `but`."""
    need = 0.0
    for at in range(graph.start[vertex], graph.start[vertex + 1]):
        other = graph.other[np.uint64(at)]
        need = max(need, graph.weight[np.uint64(at)] - far_price[np.uint32(other)] if other != but else 0.0)
    return need


@kernel(inline=True)
def _fetch_prices(graph: Adjacency, far_price: NDArray[np.float64], vertex: int) -> None:
    for at in range(graph.start[vertex], graph.start[vertex + 1]):
        prefetch(far_price, graph.other[np.uint64(at)])


@kernel(allocates=False)
def _centre(graph: Adjacency, left: Side, right: Side) -> None:
    """Lower prices as far as the edges allow, and share each pair's surplus evenly between its ends.

    Bids leave prices at the edge of what these edges allow. Central ones cover more of the other edges.
    """
    members, (start, others, weights, _) = left.members, graph
    for i, vertex in enumerate(members):
        if i + 2 * _AHEAD < len(members):
            prefetch(start, left.mate[members[i + 2 * _AHEAD]])
            first = start[max(left.mate[members[i + _AHEAD]], 0)]
            prefetch(others, first)
            prefetch(weights, first)
            prefetch(weights, first, 64)
            _fetch_prices(graph, right.price, members[i + 1])
            if left.mate[members[i + 1]] >= 0:
                _fetch_prices(graph, left.price, left.mate[members[i + 1]])
        mate = left.mate[vertex]
        left.price[vertex] = _need(graph, right.price, vertex, mate)
        if mate >= 0:
            right.price[mate] = _need(graph, left.price, mate, vertex)
            surplus = max(left.weight[vertex] - left.price[vertex] - right.price[mate], 0.0)
            left.price[vertex] += surplus / 2
            right.price[mate] += surplus - surplus / 2


@kernel(allocates=False)
def _lower_free(graph: Adjacency, own: Side, far: Side) -> None:
    for vertex in own.members:
        if own.mate[vertex] < 0:
            own.price[vertex] = _need(graph, far.price, vertex, -1)


@kernel(allocates=False)
def _release_loose(left: Side, right: Side, step: Step) -> None:
    for vertex in left.members:
        mate, weight = left.mate[vertex], left.weight[vertex]
        if mate >= 0 and left.price[vertex] + right.price[mate] > weight + max(
            step.share * weight, step.least
        ):
            left.mate[vertex] = right.mate[mate] = -1


@kernel()
def _bid(graph: Adjacency, own: Side, far: Side, step: Step, spared: int) -> None:
    """Free vertices with a price bid in rounds, until so few are left, or their prices are negligible."""
    start, others, weights, _ = graph
    far_price = far.price
    queue = np.empty(len(own.members), np.int32)
    count = 0
    for vertex in own.members:
        queue[count] = vertex
        count += own.mate[vertex] < 0 and own.price[vertex] > 0
    waiting = np.inf
    while count > spared and waiting > step.negligible and not step.halt[0]:
        bidders, count, waiting = count, 0, 0.0
        for i in range(bidders):
            if i + 2 * _AHEAD < bidders:
                prefetch(start, queue[i + 2 * _AHEAD])
                first = start[queue[i + _AHEAD]]
                prefetch(others, first)
                prefetch(weights, first)
                prefetch(weights, first, 64)
                _fetch_prices(graph, far_price, queue[i + 1])
            vertex = queue[i]
            best, second, choice = 0.0, 0.0, -1
            for at in range(start[vertex], start[vertex + 1]):
                value = weights[np.uint64(at)] - far_price[np.uint32(others[np.uint64(at)])]
                second = max(second, min(value, best))
                choice = at if value > best else choice
                best = max(best, value)
            own.price[vertex] = second
            if choice < 0:
                continue
            won, weight = others[choice], weights[choice]
            loser = far.mate[won]
            far_price[won] = max(
                weight - second, far_price[won] + max(step.share * weight, step.least) * (loser >= 0)
            )
            own.mate[vertex], own.weight[vertex] = won, weight
            far.mate[won], far.weight[won] = vertex, weight
            if loser >= 0:
                own.mate[loser] = -1
                queue[count] = loser
                count += 1
                waiting += own.price[loser]
