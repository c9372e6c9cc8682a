"""The contract between the driver and a method: begin a pass, scan its edges, end the pass."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.arrays import Arrays, flatten, unflatten
from state.edges import UNLIMITED, Edges, Matching
from state.proof import Proof

if TYPE_CHECKING:
    from pipeline.solver.reprice.collector import Harvest

Halt = NDArray[np.uint8]  # one flag, which another thread sets to make the kernels return early


class UnsupportedError(Exception):
    """The method does not solve this problem. The text says why, as a clause: "it takes no capacities"."""


class Vertices(NamedTuple):
    """What a method knows of each vertex."""

    side: NDArray[np.uint8]  # 1 on the right of a bipartite problem, else 0
    tag: NDArray[np.uint64]  # a hash of its id: the same whatever its number
    capacity: NDArray[np.int64]

    @property
    def size(self) -> int:
        """The number of vertices."""
        return len(self.side)


@dataclass(frozen=True)
class Task:
    """The problem to solve, as far as a method may know it."""

    bipartite: bool
    epsilon: float
    capacitated: bool = False
    edge_capacity: int | None = 1  # None: each edge's is in its first tag
    max_edges: int | None = None
    tags: int = 0  # the number of tag columns on every edge
    weighted: bool = True  # False: every edge weighs 1
    paper_schedule: bool = False  # the paper's constants, and no early stop
    estimate: bool = False  # no matching: `Method.weight` is a lower bound on the optimum
    halt: Halt = field(default_factory=lambda: np.zeros(1, np.uint8), compare=False)

    def pair_capacity(self, edges: Edges) -> NDArray[np.int64]:
        """How often each edge may be used."""
        if self.edge_capacity is None:
            return edges.tags[:, 0]
        return np.broadcast_to(np.int64(self.edge_capacity if self.capacitated else UNLIMITED), edges.size)


def weight_of(matching: Matching) -> float:
    """The matching's weight, summed exactly and rounded once."""
    try:
        with np.errstate(over="ignore"):
            return math.fsum((matching.edges.weight * matching.count).data)
    except OverflowError:
        return math.inf


def ratio_of(weight: float, bound: float) -> float:
    """The share of the optimum that a weight and a bound prove."""
    return weight / bound if bound else 1.0


class Method(ABC):
    """A solver that learns its graph from replays of a log, and holds the best answer so far.

    Every pass shows it the same edges, each with a positive weight, distinct ends and positive
    capacities. Vertices keep appearing during the first pass, and are renumbered at its end. After
    any `end_pass`, `matching` is valid and `proof` covers every edge.
    """

    ordered = False  # whether the answer depends on the order of the edges
    harvest: "Harvest | None" = None  # all that `scan` feeds, if that can be copied to workers and merged

    def __init__(self, task: Task) -> None:
        self.task = task
        self.vertices = Vertices(np.empty(0, np.uint8), np.empty(0, np.uint64), np.empty(0, np.int64))
        self.passes = 0
        self.matching, self.weight = Matching.empty(task.tags), 0.0
        self.proof, self.bound = Proof.of(np.empty(0)), math.inf
        self.retained = Edges.empty(task.tags)  # the distinct edges kept between passes, sorted
        self.peak_edges_held = 0
        self.stuck: str | None = None  # why more passes would not help, and what to change
        self.notes: list[str] = []  # for the user; the driver takes them away after each pass

    @property
    def certified(self) -> bool:
        """Whether the bound proves the matching to be within epsilon."""
        return ratio_of(self.weight, self.bound) >= 1 - self.task.epsilon

    @property
    def done(self) -> bool:
        """Whether the method wants no more passes."""
        return self.passes > 0 and (self.certified or self.stuck is not None)

    @property
    def edges_held(self) -> int:
        """How many edges are in memory, or have room set aside."""
        return self.retained.size

    @property
    def nbytes(self) -> int:
        """The memory that the method's state takes."""
        return sum(array.nbytes for array in self.export()[1].values())

    def offer_matching(self, matching: Matching) -> None:
        """Keep a valid matching if it is the heaviest so far."""
        weight = weight_of(matching)
        if weight > self.weight:
            self.matching, self.weight = matching, weight

    def offer_proof(self, proof: Proof, bound: float) -> None:
        """Keep a proof that covers every edge if its bound is the least so far."""
        if bound <= self.bound:
            self.proof, self.bound = proof, bound

    @abstractmethod
    def begin_pass(self) -> None:
        """Prepare to scan."""

    @abstractmethod
    def scan(self, edges: Edges) -> None:
        """Take in one batch. `vertices` already holds its ends."""

    @abstractmethod
    def renumber(self, order: NDArray[np.int32]) -> None:
        """Before the first `end_pass`: vertex `order[i]` is now vertex i, as `vertices` already has it."""

    @abstractmethod
    def end_pass(self) -> None:
        """Take the method's step. `passes` already counts this pass."""

    def export(self) -> tuple[dict[str, Any], Arrays]:
        """All that a run needs to go on from between two passes: plain values, and named arrays."""
        values: dict[str, Any] = {
            "passes": self.passes,
            "bound": repr(self.bound),
            "peak": self.peak_edges_held,
        }
        values["stuck"] = self.stuck
        arrays = flatten("matching", self.matching) | flatten("proof", self.proof)
        return values, arrays | flatten("retained", self.retained)

    def restore(self, values: dict[str, Any], arrays: Arrays) -> None:
        """Go on from what `export` gave. `vertices` is already set."""
        self.passes, self.peak_edges_held, self.stuck = values["passes"], values["peak"], values["stuck"]
        self.matching = unflatten("matching", Matching, arrays)
        self.weight = weight_of(self.matching)
        self.proof, self.bound = unflatten("proof", Proof, arrays), float(values["bound"])
        self.retained = unflatten("retained", Edges, arrays)


def inverse(order: NDArray[np.int32]) -> NDArray[np.int32]:
    """The new number of each old vertex."""
    numbers = np.empty_like(order)
    numbers[order] = np.arange(len(order), dtype=np.int32)
    return numbers
