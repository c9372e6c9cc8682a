"""What the driver asks of an oracle: weights on constraints, and one pass that answers a guess of alpha."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.method import Task, Vertices
from state.arrays import Arrays, numbers
from state.edges import Edges
from state.proof import Proof

Floats = NDArray[np.float64]


class Witness(NamedTuple):
    """The paper's y: worth alpha, and feasible only on average."""

    edges: Edges  # records as the log has them, in any order
    amount: Floats  # per edge

    def loads(self, vertices: Vertices) -> Floats:
        """Per vertex: the share of its capacity that is used."""
        used = np.bincount(self.edges.u, self.amount, vertices.size)
        used += np.bincount(self.edges.v, self.amount, vertices.size)
        return used / np.maximum(vertices.capacity, 1)


class Rates(NamedTuple):
    """Line 5 of Algorithm 1, in logarithms: how far a unit of violation moves a constraint's weight."""

    up: float
    down: float

    def change(self, load: Floats) -> Floats:
        """What to add to the log-weights of constraints with these loads. A full one has load 1."""
        return (load - 1) * np.where(load >= 1, self.up, self.down)


class Oracle(ABC):
    """Holds the weights u of one run of Algorithm 1. This base has one constraint for each vertex.

    A subclass with more constraints extends `spread`, `update`, `export`, `check` and `restore`. In each
    pass the driver calls `begin`, `scan` for each batch, `prove`, `witness`, and on success `update`.
    """

    deltas_in_epsilon = 30  # the paper's delta is epsilon over this

    def __init__(self, task: Task, vertices: Vertices, log_weights: Floats) -> None:
        self.task, self.vertices = task, vertices
        self.log_weights = log_weights  # per vertex: ln u. Replaced, never changed in place

    def width(self, delta: float) -> float:
        """The paper's rho: the largest violation in a witness."""
        return 5 / delta

    def repeats(self, delta: float) -> float:
        """For how many iterations of Algorithm 1 a witness stays admissible."""
        return 1

    @property
    def spread(self) -> float:
        """The logarithm in Theorem 1: that of the number of constraints."""
        return math.log(max(self.vertices.size, 2))

    @property
    @abstractmethod
    def edges_held(self) -> int:
        """How many edges the pass has picked so far."""

    @abstractmethod
    def begin(self, alpha: float, delta: float) -> None:
        """Turn the weights into prices that add up to alpha, and prepare to scan."""

    @abstractmethod
    def scan(self, edges: Edges, weights: Floats) -> None:
        """Take in a batch. Pick edges by `weights`, never one of 0; prove by `edges.weight`."""

    @abstractmethod
    def prove(self, below: float) -> tuple[Proof, float] | None:
        """A proof that covers every edge scanned, and its bound. May be None if it would not be `below`."""

    @abstractmethod
    def witness(self) -> Witness | None:
        """An admissible witness, or None for failure."""

    def update(self, witness: Witness, rates: Rates) -> None:
        """Move the weights."""
        self.log_weights = self.log_weights + rates.change(witness.loads(self.vertices))

    def export(self) -> Arrays:
        """All that lasts from one pass to the next."""
        return {"log_weights": self.log_weights}

    def check(self, arrays: Arrays) -> None:
        """Raise ValueError or KeyError unless stored arrays are fit for `restore`."""
        numbers(arrays, "log_weights", self.vertices.size)

    def restore(self, arrays: Arrays) -> None:
        """Go on from what `export` gave. The arrays are not this oracle's to change."""
        self.log_weights = arrays["log_weights"]
