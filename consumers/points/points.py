"""The contract between tables of points and the pipeline.

The cost of a pair is computed from the rows `a` and `b` of `Points.coordinates`, in 64-bit floats. Each sum
runs over the columns from first to last, with no fused operations, so all code gets the same bits.
With `S = sum((a - b) * (a - b))`:

    euclidean, mahalanobis   sqrt(S)
    sqeuclidean              S
    cosine                   S * 0.5
    manhattan                sum(abs(a - b))
    haversine                (2 * EARTH_RADIUS) * asin(sqrt(S) * 0.5) if S <= 2, and otherwise
                             (2 * EARTH_RADIUS) * acos(sqrt(sum((a + b) * (a + b))) * 0.5)
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from consumers.ids import Ids
from consumers.log import Span, Tally

EARTH_RADIUS = 6371.0088  # kilometres
MAX_FEATURE = 1e100  # leaves room to square and add

# The costs of some rows against some others, as a C-ordered matrix. inf forbids a pair; there is no NaN.
BlockCosts = Callable[[NDArray[np.int64], NDArray[np.int64]], NDArray[np.float64]]


@dataclass(frozen=True)
class Points:
    """The rows of the left side and then those of the right, or the rows of one set, in the tables' order."""

    ids: tuple[Ids, ...]  # one for each side; no id is twice in one
    features: NDArray[np.float64]  # by row and feature, as read
    feature_names: tuple[str, ...]
    # C-ordered. The features; whitened for mahalanobis; on the unit sphere for cosine and haversine.
    coordinates: NDArray[np.float64]
    group: NDArray[np.int32]  # per row, from 0, in an order that does not depend on that of the rows
    sources: tuple[str, ...]  # the name of each table, which identifies it between runs
    # For each table: its rows from 0, and their count and digest. The digest covers all that is above.
    range: tuple[tuple[Span, Tally], ...]
    detected: tuple[str, ...] = ()  # the format, and the role of each column
    warnings: tuple[str, ...] = ()
    costs: BlockCosts | None = None  # in place of a metric

    @property
    def bipartite(self) -> bool:
        """Whether there are two sides."""
        return len(self.ids) == 2
