"""Matching in a small general graph by Algorithm 10, which has a constraint for every odd set.

Its prices are spread over all the odd sets, but a proof holds only a nested family. Any prices give
each two vertices a cover, and no matching of covers outweighs the prices' value. So the in-memory
solver, given the covers as weights, returns nested prices that cover as much for about as little.
Those are what a pass measures the edges against. They owe nothing to the log but through the weights.

A set is a number whose bit v says whether it holds vertex v. Arrays "per set" have all 2**n of them.
"""

import math

import numpy as np

from pipeline.solver import bounds, in_memory
from pipeline.solver.bounds import DOWN, UP
from pipeline.solver.in_memory import Solution
from pipeline.solver.method import Task, UnsupportedError, Vertices
from pipeline.solver.mwu.driver import MultiplicativeWeights
from pipeline.solver.mwu.oracle import Floats, Oracle, Rates, Witness
from pipeline.solver.mwu.tiers import WeightOracle
from pipeline.solver.odd_sets import SetIndex, index_sets, shared_price
from state.arrays import Arrays, numbers
from state.edges import Edges
from state.kernels import kernel
from state.proof import Prices, Proof

MOST_VERTICES = 18  # the paper drops only sets of over 1 / delta > 30 vertices, so all odd sets count
_UNCROSSING_TOLERANCE = 1 / 32  # the share of epsilon that nested prices may cost


def count_sets(vertices: int) -> int:
    """How many sets have an odd number of vertices, and at least 3."""
    return (1 << vertices) // 2 - vertices if vertices else 0


class OddSetMethod(MultiplicativeWeights):
    """Algorithm 4 with Algorithm 10 as its oracle."""

    closes_odd_sets = True

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        if task.estimate:
            raise UnsupportedError("it has no --estimate")

    def make_oracle(self, log_weights: Floats) -> Oracle:
        return OddSetOracle(self.task, self.vertices, log_weights)

    def admit(self, vertices: Vertices) -> None:
        if vertices.size > MOST_VERTICES:
            raise UnsupportedError(
                f"it keeps a weight for every odd set of vertices, up to the {count_sets(MOST_VERTICES):,} "
                f"sets of {MOST_VERTICES} vertices, and this graph has more"
            )


class OddSetOracle(WeightOracle):
    """Algorithm 3, for which an edge that the sets' prices help to cover is not violated."""

    def __init__(self, task: Task, vertices: Vertices, log_weights: Floats) -> None:
        super().__init__(task, vertices, log_weights)
        sizes = np.zeros(1, np.int64)
        for _ in range(vertices.size):
            sizes = np.append(sizes, sizes + 1)
        self.sets = np.flatnonzero((sizes >= 3) & (sizes % 2 == 1))  # bit v: whether it holds vertex v
        self._most_edges = sizes[self.sets] // 2
        self.set_log_weights = np.zeros(len(self.sets))
        self.failure_cover = np.empty((0, 0))  # `cover` after lines 12 and 13, if the last pass failed

    @property
    def spread(self) -> float:
        return math.log(self.vertices.size + len(self.sets))

    def begin(self, alpha: float, delta: float) -> None:
        super().begin(alpha, delta)
        size = self.vertices.size
        logs = np.append(self.log_weights, self.set_log_weights)
        shares = np.exp(logs - logs.max())
        shares *= alpha / shares.sum()
        self.prices, self._least_raise = shares[:size], delta * alpha / size
        totals, bits = np.zeros(1 << size), 1 << np.arange(size)
        totals[self.sets] = shares[size:] / self._most_edges
        sum_over_supersets(totals)
        self.cover = _pair_sums(self.prices) + totals[bits[:, None] | bits]  # by the two ends
        self._nested = self._uncross(self.failure_cover if self.failure_cover.size else self.cover)
        self._index, self._violation = index_sets(self._nested.sets), np.full(size, -np.inf)

    def scan(self, edges: Edges, weights: Floats) -> None:
        raise_violation(edges, self._nested.vertex, self._index, self._violation)
        super().scan(edges, np.where(self.cover[edges.u, edges.v] < weights, weights, 0))

    def prove(self, below: float) -> tuple[Proof, float]:
        return bounds.prove(self.task, self.vertices, self._nested, self._violation)

    def witness(self) -> Witness | None:
        """On failure, also keeps the raised prices for the next pass to measure."""
        witness, self.failure_cover = super().witness(), np.empty((0, 0))
        if witness is None:
            edges, weights, _ = self.picked()
            ends = np.append(edges.u, edges.v)
            raises = np.bincount(ends, np.tile(2 * weights, 2), self.vertices.size) + self._least_raise
            self.failure_cover = self.cover + _pair_sums(raises.astype(np.float64))
        return witness

    def set_loads(self, witness: Witness) -> Floats:
        """Per odd set: the amount inside it, as a share of what a matching can have there."""
        inside = amounts_inside(witness.edges, witness.amount, self.vertices.size)
        return inside[self.sets] / self._most_edges

    def update(self, witness: Witness, rates: Rates) -> None:
        set_loads = self.set_loads(witness)
        if not self.task.paper_schedule:
            logs = np.append(self.log_weights, self.set_log_weights)
            rates = _prolonged(rates, logs, np.append(witness.loads(self.vertices), set_loads))
        super().update(witness, rates)
        self.set_log_weights = self.set_log_weights + rates.change(set_loads)

    def export(self) -> Arrays:
        return super().export() | {"set_log_weights": self.set_log_weights, "failure": self.failure_cover}

    def check(self, arrays: Arrays) -> None:
        super().check(arrays)
        numbers(arrays, "set_log_weights", len(self.sets))
        numbers(arrays, "failure", *[self.vertices.size if arrays["failure"].size else 0] * 2)

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        self.set_log_weights, self.failure_cover = arrays["set_log_weights"], arrays["failure"]

    def _uncross(self, cover: Floats) -> Prices:
        u, v = np.nonzero(np.triu((cover > 0) & np.isfinite(cover), 1))
        pairs = Edges.of(u, v, cover[u, v])
        task = Task(bipartite=False, epsilon=_UNCROSSING_TOLERANCE * self.task.epsilon)
        return in_memory.solve(task, self.vertices, pairs, Solution.empty(0), task.epsilon).prices


def _prolonged(rates: Rates, log_weights: Floats, loads: Floats) -> Rates:
    """The rates of several iterations with one witness, for as long as it stays admissible.

    That needs no pass. The expected violation only grows as a witness is reused, so a few are checked.
    """
    repeats, change = 1, rates.change(loads)
    while repeats * rates.down < 1:
        logs = log_weights + (2 * repeats - 1) * change
        if (np.exp(logs - logs.max()) * (loads - 1)).sum() > 0:
            break
        repeats *= 2
    return Rates(rates.up * repeats, rates.down * repeats)


def _pair_sums(values: Floats) -> Floats:
    return values[:, None] + values


@kernel()
def sum_over_supersets(values: Floats) -> None:
    """Each set's value becomes the total of the sets that contain it."""
    bit = 1
    while bit < len(values):
        for start in range(0, len(values), 2 * bit):
            for without in range(start, start + bit):
                values[without] += values[without + bit]
        bit *= 2


@kernel()
def amounts_inside(matched: Edges, amount: Floats, vertices: int) -> Floats:
    """Per set: the total amount of the edges that have both ends in it."""
    inside = np.zeros(1 << vertices)
    for row in range(len(amount)):
        ends = 1 << matched.u[row] | 1 << matched.v[row]
        superset = ends
        while superset < len(inside):
            inside[superset] += amount[row]
            superset = (superset + 1) | ends
    return inside


@kernel()
def raise_violation(edges: Edges, prices: Floats, index: SetIndex, violation: Floats) -> None:
    """Make each end's violation at least `w - cover`, under vertex prices and a nested family."""
    for row in range(len(edges.u)):
        u, v = edges.u[row], edges.v[row]
        cover = prices[u] + prices[v] + shared_price(index.innermost, index.sets, u, v)
        over = edges.weight[row] * UP - cover * DOWN
        violation[u], violation[v] = max(violation[u], over), max(violation[v], over)
