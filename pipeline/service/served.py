"""One result of the service. It never changes, so any thread may read it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.history.view import View
from consumers.log import Tally, Traits
from pipeline.reading.rules import Rules
from pipeline.requests import ServeRequest
from state.edges import Edges, Matching
from state.names import Names
from state.proof import Proof


class Pairs(NamedTuple):
    """A matching by id. Rows are in no set order; in a bipartite graph u is on the left."""

    names: Names  # not in canonical order, and may hold vertices that have no live edge
    u: NDArray[np.int32]
    v: NDArray[np.int32]
    weight: NDArray[np.float64]  # the log's own, so a cost under --minimize
    count: NDArray[np.int64]  # type: ignore[assignment]  # hides tuple.count


class Evidence(NamedTuple):
    """Why a result is as it is, in the numbers of its `pairs.names`, and in gains.

    The proofs are for the free part: what is left once each locked or held use of a pair is taken out.
    """

    proofs: tuple[Proof, ...]  # their prices add up to ones that cover every live edge of the free part
    retained: Edges  # the edges in memory; a pair may have several records, and tags follow the task's
    locked: Matching  # a lock without a live edge has weight 0
    held: Matching  # the uses that are held, beyond the locked ones


@dataclass(frozen=True)
class Served:
    """A valid matching of the offsets that its summary names, with its bound."""

    pairs: Pairs
    prices: NDArray[np.float64]  # per vertex
    capacity: NDArray[np.int64]  # per vertex
    alive: NDArray[np.bool_]  # per vertex: False if it has no live edge or fixed pair, and counts as unknown
    numbering: int  # results of one process with equal values here give a vertex the same number
    # Strict JSON: format, result (counts up within the process), objective, weight, cost, lower_bound,
    # upper_bound, ratio, optimal, certified, epsilon, pairs, vertices, records, skipped, replays, timestamp,
    # problem, read, sources, and range, a list of {part, start, end}. Keys that summary.json also has mean
    # the same.
    # locked, held and refused_locks count pairs, and as_of is in Unix seconds, or null.
    summary: dict[str, Any]
    evidence: Evidence | None = None


class Frozen(NamedTuple):
    """A served result, with the live edges that it is about. Many may share it, so nobody closes the view."""

    served: Served
    view: View  # with the overrides
    rules: Rules  # before any override
    request: ServeRequest  # its `read` gives the same live edges to `solve`
    tallies: dict[str, Tally]  # of the source's records, by part
    traits: Traits
