"""One result of the service. It never changes, so any thread may read it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.names import Names


class Pairs(NamedTuple):
    """A matching by id. Rows are in no set order; in a bipartite graph u is on the left."""

    names: Names  # not in canonical order, and may hold vertices that have no live edge
    u: NDArray[np.int32]
    v: NDArray[np.int32]
    weight: NDArray[np.float64]  # the log's own, so a cost under --minimize
    count: NDArray[np.int64]  # type: ignore[assignment]  # hides tuple.count


@dataclass(frozen=True)
class Served:
    """A valid matching of the offsets that its summary names, with its bound."""

    pairs: Pairs
    prices: NDArray[np.float64]  # per vertex
    capacity: NDArray[np.int64]  # per vertex
    alive: NDArray[np.bool_]  # per vertex: False if it has no live edge, and counts as unknown
    numbering: int  # results of one process with equal values here give a vertex the same number
    # Strict JSON: format, result (counts up within the process), objective, weight, cost, lower_bound,
    # upper_bound, ratio, optimal, certified, epsilon, pairs, vertices, records, skipped, replays, timestamp,
    # problem, read, sources, and range, a list of {part, start, end}. Keys that summary.json also has mean
    # the same.
    summary: dict[str, Any]
