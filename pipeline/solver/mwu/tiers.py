"""Algorithms 2, 3 and 5 find a maximal matching of violated edges in each tier. Three methods use them."""

import math

import numpy as np
from numpy.typing import NDArray

from pipeline.solver import bounds
from pipeline.solver.bounds import DOWN, UP
from pipeline.solver.graph import greedy
from pipeline.solver.method import Task, Vertices
from pipeline.solver.mwu.driver import MultiplicativeWeights
from pipeline.solver.mwu.oracle import Floats, Oracle, Witness
from state.edges import Edges
from state.kernels import kernel
from state.proof import Prices, Proof

_MOST_TIERS = 64  # a vertex has one bit for each
_VIOLATION, _RAISE = 0, 1  # the rows of `WeightOracle._marks`


class WeightOracle(Oracle):
    """Algorithm 3: tiers by weight. The first tier is open above."""

    by_violation = False

    def __init__(self, task: Task, vertices: Vertices, log_weights: Floats) -> None:
        super().__init__(task, vertices, log_weights)
        self.prices = np.empty(0)  # the paper's x
        self._picked: list[tuple[Edges, Floats]] = []  # the paper's S, with the weights it was picked by

    @property
    def edges_held(self) -> int:
        return sum(edges.size for edges, _ in self._picked)

    def tiers(self, alpha: float, delta: float) -> tuple[int, float]:
        """How many tiers there are, and where the last one ends."""
        count = min(math.ceil(math.log2(self.vertices.size / delta)), _MOST_TIERS)
        return count, math.ldexp(alpha, -count)

    def begin(self, alpha: float, delta: float) -> None:
        self._alpha, self._delta, self._tiers = alpha, delta, self.tiers(alpha, delta)
        shares = np.exp(self.log_weights - self.log_weights.max())
        self.prices = shares * (alpha / shares.sum())
        self._taken = np.zeros(self.vertices.size, np.uint64)  # per vertex: the tiers where it is matched
        self._marks = np.zeros((2, self.vertices.size))
        self._marks[_VIOLATION] = -np.inf
        self._picked = []

    def scan(self, edges: Edges, weights: Floats) -> None:
        rule = (self._alpha, *self._tiers, self.by_violation)
        rows = _pick(edges.u, edges.v, edges.weight, weights, self.prices, self._taken, self._marks, rule)
        if len(rows):
            self._picked.append((edges.take(rows), weights[rows]))

    def picked(self) -> tuple[Edges, Floats, Floats]:
        """The paper's S: its edges, their weights, and what put each in its tier."""
        if len(self._picked) == 1:
            edges, weights = self._picked[0]
        else:
            edges = Edges.join([Edges.empty(self.task.tags), *(edges for edges, _ in self._picked)])
            weights = np.concatenate([np.empty(0), *(weights for _, weights in self._picked)])
        keys = weights - (self.prices[edges.u] + self.prices[edges.v]) if self.by_violation else weights
        return edges, weights, keys

    def failure_proof(self) -> tuple[Proof, float]:
        """The prices of the failure branch, each raised only as far as an edge that it kept out needs.

        That is never more than the paper's raise. Every edge's violation is at most the raise of one of
        its ends, and the sum is rounded up, so these cover every edge whether or not the oracle failed.
        """
        raises = self._marks[_RAISE]
        proof = Proof.of(np.where(raises > 0, np.nextafter(self.prices + raises, np.inf), self.prices))
        return proof, bounds.bound_of(proof, self.vertices)

    def prove(self, below: float) -> tuple[Proof, float] | None:
        raised, repaired = _rough_bounds(self.prices, self._marks, self.vertices.side, self.task.bipartite)
        if min(raised, repaired) >= below:
            return None
        if raised < repaired:
            return self.failure_proof()
        return bounds.prove(self.task, self.vertices, Prices.of(self.prices), self._marks[_VIOLATION])

    def witness(self) -> Witness | None:
        edges, weights, keys = self.picked()
        if not edges.size or keys.sum() < self._delta * self._alpha:
            return None
        order, room = (-keys).argsort(kind="stable"), np.ones(self.vertices.size, np.int64)
        rows = order[greedy(edges.u[order], edges.v[order], np.ones_like(order), room) > 0]  # the paper's S'
        keys = keys[rows]
        return Witness(edges.take(rows), keys / weights[rows] * (self._alpha / keys.sum()))


class CardinalityOracle(WeightOracle):
    """Algorithm 2: every edge weighs 1, so there is one tier."""

    deltas_in_epsilon = 12

    def width(self, delta: float) -> float:
        return 1 / delta

    def tiers(self, alpha: float, delta: float) -> tuple[int, float]:
        return 1, 0.0


class ViolationOracle(WeightOracle):
    """Algorithm 5: tiers by violation. By Lemma 14 a witness serves for 1 / delta iterations."""

    by_violation = True

    def repeats(self, delta: float) -> float:
        return 1 / delta


class Basic(MultiplicativeWeights):
    """Theorems 5 and 9: Algorithm 1 for every guess of alpha, side by side."""

    side_by_side = True

    def make_oracle(self, log_weights: Floats) -> Oracle:
        kind = WeightOracle if self.task.weighted else CardinalityOracle
        return kind(self.task, self.vertices, log_weights)


class Descending(MultiplicativeWeights):
    """Algorithm 4 and Theorem 11: one guess, lowered at each failure."""

    def make_oracle(self, log_weights: Floats) -> Oracle:
        return WeightOracle(self.task, self.vertices, log_weights)


class LongSteps(MultiplicativeWeights):
    """Algorithm 6 and Theorem 15: as Algorithm 4, with 1 / delta iterations in each pass."""

    def make_oracle(self, log_weights: Floats) -> Oracle:
        return ViolationOracle(self.task, self.vertices, log_weights)


@kernel()
def _pick(
    us: NDArray[np.int32],
    vs: NDArray[np.int32],
    true_weights: Floats,
    weights: Floats,
    prices: Floats,
    taken: NDArray[np.uint64],
    marks: Floats,
    rule: tuple[float, int, float, bool],
) -> NDArray[np.int64]:
    """The rows that join their tier's matching. Marks each vertex's largest violation, and its raise."""
    alpha, tiers, floor, by_violation = rule
    violation, raises = marks[_VIOLATION], marks[_RAISE]
    rows, count = np.empty(len(us), np.int64), 0
    for row in range(len(us)):
        u, v = us[row], vs[row]
        cover = prices[u] + prices[v]
        over = true_weights[row] * UP - cover * DOWN
        violation[u], violation[v] = max(violation[u], over), max(violation[v], over)
        if over <= 0:
            continue
        payer = u if raises[u] >= raises[v] else v
        key = weights[row] - cover if by_violation else weights[row]
        if cover < weights[row] and key > floor:
            tier = min(max(math.frexp(alpha / key)[1], 1), tiers)
            bit = np.uint64(1) << np.uint64(tier - 1)
            if not (taken[u] | taken[v]) & bit:
                taken[u] |= bit
                taken[v] |= bit
                rows[count] = row
                count += 1
            elif raises[payer] < over and not taken[payer] & bit:
                payer = v if payer == u else u
        raises[payer] = max(raises[payer], over)
    return rows[:count]


@kernel()
def _rough_bounds(
    prices: Floats, marks: Floats, side: NDArray[np.uint8], bipartite: bool
) -> tuple[float, float]:
    """Nearly the bounds of the failure branch and of `bounds.prove`: only to tell which is worth proving."""
    raised = halves = left = right = 0.0
    for vertex in range(len(prices)):
        price, violation = prices[vertex], marks[_VIOLATION, vertex]
        raised += price + marks[_RAISE, vertex]
        halves += max(price + violation / 2, 0)
        left += price if side[vertex] else max(price + violation, 0)
        right += max(price + violation, 0) if side[vertex] else price
    return raised, min(halves, left, right) if bipartite else halves
