"""What a finished or stopped run hands on: the matching, its proof, and the facts of the run."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.decode.options import ReadOptions
from consumers.log import Span, Tally
from pipeline.problem import MAX_WEIGHT, Problem
from state.edges import Edges, Matching
from state.names import Names
from state.proof import FurtherProofs, Proof


@dataclass(frozen=True)
class Summary:
    """The facts of a run: the content of summary.json."""

    weight: float  # math.fsum of weight * count over the pairs
    upper_bound: float  # under min-cost the cost, and otherwise at least the proof's exact value
    ratio: float  # 1 - gap / scale, as docs/objectives.md defines them
    certified: bool  # ratio >= 1 - epsilon
    epsilon: float
    stopped: str | None  # why the run ended uncertified, and what to raise
    pairs: int
    passes: int
    resumed_from_pass: int
    vertices: int
    edges: int  # readable records in the range
    skipped: int  # bad records
    self_loops: int
    nonpositive: int  # records of weight <= 0
    unknown_capacity_ids: int  # ids of the capacities file that the log never mentions
    peak_edges_held: int
    peak_rss_bytes: int
    seconds: float
    method: str
    weighted: bool
    problem: Problem
    read: ReadOptions
    sources: tuple[str, ...]
    range: tuple[tuple[Span, Tally], ...]
    notes: tuple[str, ...]  # what was detected, and warnings
    estimate: bool = False  # there is no matching, and `weight` is a lower bound on the optimum
    # Version 1 of summary.json, which a result that uses nothing new still has, lacks these.
    as_of: float | None = None  # where the window ends, in Unix seconds
    objective: str = MAX_WEIGHT
    cost: float | None = None  # under min-cost: the weight, plus the cost of what is unmatched
    lower_bound: float = -math.inf  # the optimum lies between the two bounds, of which one is the matching's
    optimal: bool = False  # the gap is 0, or below the weights' common unit
    infeasible: bool = False  # the requirements cannot be met, and the matching is empty
    # The weight and the bounds include these fixed pairs. `ratio` and `certified` are of the rest alone.
    locked: int = 0
    held: int = 0
    refused_locks: int = 0


class Shortage(NamedTuple):
    """Why the requirements cannot be met."""

    needs: NDArray[np.int64]  # per vertex: pairs that it must be in, if it is one of those that fall short
    gives: NDArray[np.int64]  # per vertex: the most pairs that it can give to those
    told: str


@dataclass(frozen=True)
class Answer:
    """Vertex numbers are rows of `names`, which holds every id of every readable record."""

    summary: Summary
    names: Names
    matching: Matching
    proof: Proof
    capacity: NDArray[np.int64]  # per vertex
    retained: Edges  # each vertex's tightest edges, for `explain`; their weights are gains
    further: FurtherProofs = field(default_factory=FurtherProofs)
    shortage: Shortage | None = None
    absent: tuple[Names, NDArray[np.int64]] | None = None  # ids that only the capacities name, and theirs
    held: Matching = field(default_factory=Matching.empty)  # the uses that are held, beyond the locked ones
    locked: Matching = field(
        default_factory=Matching.empty
    )  # for `explain`; the log is what `verify` goes by
