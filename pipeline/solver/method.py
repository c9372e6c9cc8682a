"""The contract between the driver and a method: begin a pass, feed its sink, end the pass."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.solver.graph import renumbered
from state.arrays import Arrays, Frame, flatten, require_form, unflatten
from state.edges import STAMP_COLUMNS, UNLIMITED, Edges, Matching
from state.proof import Proof

Halt = NDArray[np.uint8]  # one flag, which another thread sets to make the kernels return early


class UnsupportedError(Exception):
    """The method does not solve this problem. The text says why, as a clause: "it takes no capacities"."""


class Vertices(NamedTuple):
    """What a method knows of each vertex, and of the log as a whole."""

    side: NDArray[np.uint8]  # 1 on the right of a bipartite problem, else 0
    hash: NDArray[np.uint64]  # of its id: the same whatever its number
    capacity: NDArray[np.int64]
    minimum: NDArray[np.int64] = np.empty(0, np.int64)  # at most the capacity; empty if all are 0
    # The weights of the pairs that are required. Capacities, minimums and edges are what those leave.
    fixed: NDArray[np.float64] = np.empty(0)
    unit: float = 0.0  # any two matchings differ by a multiple of this; 0 if nothing is known

    @property
    def least(self) -> NDArray[np.int64]:
        """Each vertex's minimum."""
        return self.minimum if len(self.minimum) else np.zeros(self.size, np.int64)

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
    edge_capacity: int | None = 1  # None: each edge's is in its capacity column
    max_edges: int | None = None
    weighted: bool = True  # False: every edge weighs 1
    paper_schedule: bool = False  # the paper's constants, and no early stop
    estimate: bool = False  # no matching: `Method.weight` is a lower bound on the optimum
    most_pairs: bool = False  # as many pairs as possible, and only then the heaviest
    unmatched_cost: float | None = None  # taken off the weight for each unused unit of capacity
    requirements: bool = False  # whether there may be minimums or fixed pairs
    exact: bool = False  # go on past epsilon, until the matching is proven optimal if it can be
    exact_records: int = 0  # so too for a log of at most this many edges, if it is retained whole
    stamped: bool = False  # whether edges carry their time and sequence; the live solver sets it
    threads: int = 1  # that a pass or a step may use; the answer does not depend on it
    memory_bytes: int = 2**63  # of the machine; a method may refuse work that cannot fit
    halt: Halt = field(default_factory=lambda: np.zeros(1, np.uint8), compare=False)

    def __getstate__(self) -> dict[str, Any]:
        """A copy goes to one of a cluster's workers, which has one core."""
        return vars(self) | {"threads": 1}

    @property
    def tags(self) -> int:
        """The number of tag columns on every edge."""
        return (self.edge_capacity is None) + STAMP_COLUMNS * self.stamped

    @property
    def signed(self) -> bool:
        """Whether an edge of weight 0 or less may be needed. Otherwise a method is shown none."""
        return self.most_pairs or self.unmatched_cost is not None or self.requirements

    def frame(self, vertices: Vertices) -> Frame:
        """What a solver's stored arrays must fit."""
        side = vertices.side if self.bipartite else None
        return Frame(vertices.size, vertices.capacity, side, self.tags, signed=self.signed)

    def pair_capacity(self, edges: Edges) -> NDArray[np.int64]:
        """How often each edge may be used."""
        if self.edge_capacity is None:
            return edges.capacity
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


class PassSummary(NamedTuple):
    """What a sink found in some of a pass's edges. Its size follows the vertices, and not the log."""

    records: int  # how many edges the sink took
    edges: list[Edges]  # those that it retained, in any order
    violation: NDArray[np.float64] | None = None  # per vertex: its edges' largest, rounded up
    second: "PassSummary | None" = None  # of another scan of the same edges, after the first pass


class Outcome(NamedTuple):
    """What the end of a pass has to tell."""

    notes: tuple[str, ...] = ()  # for the user


class EdgeSink(ABC):
    """Takes the edges of one pass, each with distinct ends and positive capacities."""

    ordered = True  # False: any order gives the same summary, so copies of the sink can share a pass

    @property
    def edges_held(self) -> int:
        """How many edges it has in memory, or has set room aside for."""
        return 0

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        return 0

    def expect(self, share_read: Callable[[], float]) -> None:  # noqa: B027
        """Be given a way to ask what share of the range has been read. The answer is only a hint."""

    @abstractmethod
    def take(self, vertices: Vertices, edges: Edges) -> None:
        """Take in one batch. `vertices` are all those so far: more appear during the first pass."""

    @abstractmethod
    def summary(self, vertices: Vertices) -> PassSummary:
        """Hand over what it found. The sink is then spent, so that its memory is free for the step."""

    def absorb(self, vertices: Vertices, summary: PassSummary, numbers: NDArray[np.int32]) -> None:
        """Take in the summary of a copy of this sink, whose vertex i is `numbers[i]` here."""
        raise TypeError("a sink that depends on the order of the edges cannot be merged")


class Method(ABC):
    """A solver that learns its graph from replays of a log, and holds the best answer so far.

    Every pass shows it the same edges. After any `end_pass`, `matching` is valid and `proof` covers
    every edge. A subclass supplies `begin_pass` and `step`.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self.vertices = Vertices(np.empty(0, np.uint8), np.empty(0, np.uint64), np.empty(0, np.int64))
        self.passes = 0
        self.matching, self.weight = Matching.empty(task.tags), 0.0
        self.proof, self.bound = Proof.of(np.empty(0)), math.inf
        self.retained = Edges.empty(task.tags)  # the distinct edges kept between passes, sorted
        self.peak_edges_held = 0
        # With requirements, as `state/proof.py` describes them.
        self.pair_price = 0.0
        self.limit_proof: Proof | None = None
        self.witness: Proof | None = None
        self.stop_reason: str | None = None  # why more passes would not help, and what to change
        self._notes: list[str] = []  # of the step in progress

    @property
    def settled(self) -> bool:
        """Whether the minimums are met, and the number of pairs is proven to be the most if it must be."""
        return True

    @property
    def scale(self) -> float:
        """What the gap is measured against."""
        return self.bound

    @property
    def ratio(self) -> float:
        """One less the gap's share of the scale."""
        return ratio_of(self.weight, self.bound)

    @property
    def certified(self) -> bool:
        """Whether the bound proves the matching to be within epsilon."""
        return self.ratio >= 1 - self.task.epsilon

    @property
    def optimal(self) -> bool:
        """Whether the gap is too small to hold a better matching. The margin is for a unit such as 0.01."""
        return self.settled and self.bound - self.weight <= 0.99 * self.vertices.unit

    @property
    def done(self) -> bool:
        """Whether the method wants no more passes."""
        return self.passes > 0 and (self.certified or self.stop_reason is not None)

    @property
    def edges_held(self) -> int:
        """How many edges are in memory, or have room set aside, apart from the sink's."""
        return self.retained.size

    @property
    def nbytes(self) -> int:
        """The memory that the method's state takes, apart from the sink's."""
        return sum(array.nbytes for array in self.export()[1].values())

    def offer_matching(self, matching: Matching, unless_lighter: bool = False) -> None:
        """Keep a valid matching if it is the heaviest so far, or else on a tie if asked to."""
        weight = weight_of(matching)
        if weight > self.weight or (unless_lighter and weight == self.weight):
            self.matching, self.weight = matching, weight

    def offer_proof(self, proof: Proof, bound: float) -> None:
        """Keep a proof that covers every edge if its bound is the least so far."""
        if bound <= self.bound:
            self.proof, self.bound = proof, bound

    def note(self, message: str) -> None:
        """Tell the user something when this pass ends."""
        self._notes.append(message)

    @abstractmethod
    def begin_pass(self) -> EdgeSink:
        """The sink for the next pass's edges."""

    def step(self, summary: PassSummary) -> None:
        """Improve the answer. `passes` counts this pass, and the summary has the numbers of `vertices`."""
        raise NotImplementedError  # only a method that hands `end_pass` to another goes without

    def end_pass(self, sink: EdgeSink, vertices: Vertices, order: NDArray[np.int32] | None) -> Outcome:
        """Take the step. After the first pass, the sink's vertex `order[i]` is vertex i of `vertices`."""
        self.peak_edges_held = max(self.peak_edges_held, self.edges_held + sink.edges_held)
        self.vertices, self.passes, self._notes = vertices, self.passes + 1, []
        self.step(_in_order(sink.summary(vertices), order))
        return Outcome(tuple(self._notes))

    def export(self) -> tuple[dict[str, Any], Arrays]:
        """All that a run needs to go on from between two passes: plain values, and named arrays."""
        values = {"passes": self.passes, "bound": repr(self.bound), "peak": self.peak_edges_held}
        arrays = flatten("matching", self.matching) | flatten("proof", self.proof)
        return values | {"stuck": self.stop_reason}, arrays | flatten("retained", self.retained)

    def restore(self, vertices: Vertices, values: dict[str, Any], arrays: Arrays) -> None:
        """Go on from what `export` gave. Raises ValueError or KeyError if that is malformed."""
        require_form(values, self.export()[0], "method")
        self.vertices, frame = vertices, self.task.frame(vertices)
        self.passes, self.bound = values["passes"], float(values["bound"])
        if self.passes < 1 or not (self.bound >= 0 or (self.task.signed and self.bound < 0)):
            raise ValueError("it has no finished pass with a bound")
        self.peak_edges_held, self.stop_reason = values["peak"], values["stuck"]
        self.matching = unflatten("matching", Matching, arrays, frame)
        self.weight = weight_of(self.matching)
        self.proof = unflatten("proof", Proof, arrays, frame)
        self.retained = unflatten("retained", Edges, arrays, frame)


def _in_order(summary: PassSummary, order: NDArray[np.int32] | None) -> PassSummary:
    if order is None:
        return summary
    (records, parts, violation, _), numbers = summary, inverse(order)
    for at in range(len(parts)):  # in place, so that the edges are not in memory twice
        parts[at] = renumbered(parts[at], numbers)
    return PassSummary(records, parts, None if violation is None else violation[order])


def inverse(order: NDArray[np.int32]) -> NDArray[np.int32]:
    """The new number of each old vertex."""
    numbers = np.empty_like(order)
    numbers[order] = np.arange(len(order), dtype=np.int32)
    return numbers
