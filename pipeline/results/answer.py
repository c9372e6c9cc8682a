"""What a finished or stopped run hands on: the matching, its proof, and the facts of the run."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from consumers.decode.options import ReadOptions
from consumers.log import Span, Tally
from pipeline.problem import Problem
from state.edges import Edges, Matching
from state.names import Names
from state.proof import Proof


@dataclass(frozen=True)
class Summary:
    """The facts of a run: the content of summary.json."""

    weight: float  # math.fsum of weight * count over the pairs
    upper_bound: float  # at least the proof's exact value
    ratio: float  # weight / upper_bound; 1 when both are 0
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


@dataclass(frozen=True)
class Answer:
    """Vertex numbers are rows of `names`, which holds every id of every readable record."""

    summary: Summary
    names: Names
    matching: Matching
    proof: Proof
    capacity: NDArray[np.int64]  # per vertex
    retained: Edges  # each vertex's tightest edges, for `explain`
