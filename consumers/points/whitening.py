"""Coordinates whose sample covariance is the identity, so that their distance is that of Mahalanobis.

Modified Gram-Schmidt works on the rows themselves, and so loses half as many digits as a factor of the
covariance would. The rows are sorted first, and every sum runs over them in that order.
"""

import math
from collections.abc import Sequence

import numpy as np

from consumers.errors import InputError
from consumers.points.features import brief, listed
from consumers.points.numbers import Floats
from state.kernels import kernel

_LEAST_SHARE = 1e-7  # of a feature's standard deviation that the earlier features must leave unexplained
_NAMED_SHARE = 1e-5  # of the largest coefficient of a dependence, from which a feature is named as part of it


def whitened(values: Floats, labels: Sequence[str]) -> Floats:
    """By the sample covariance of these rows. Raises InputError if it is singular."""
    height, width = values.shape
    names = list(map(brief, labels))
    if height <= width:
        raise _singular(f"{height:,} rows are too few for the features {listed(names)}")
    if len(constant := np.flatnonzero(values.min(axis=0) == values.max(axis=0))):
        raise _singular(f"every row has the same value in {listed([labels[at] for at in constant.tolist()])}")
    order = np.lexsort(values.T)
    rows = values[order] - np.partition(values, height // 2, axis=0)[height // 2]
    rows /= np.abs(rows).max(axis=0)
    factor = np.zeros((width, width))
    if (dependent := _orthonormalise(rows, factor, _LEAST_SHARE)) >= 0:
        shares = np.abs(np.linalg.solve(factor[:dependent, :dependent], factor[:dependent, dependent]))
        others = [names[at] for at in np.flatnonzero(shares >= _NAMED_SHARE * shares.max())]
        raise _singular(f"{labels[dependent]} follows from {listed(others)}")
    coordinates = np.empty_like(values)
    coordinates[order] = rows
    return coordinates


def _singular(cause: str) -> InputError:
    return InputError(
        f"--metric mahalanobis cannot be used, since the covariance is singular: {cause}; "
        "choose fewer with --features"
    )


@kernel()
def _orthonormalise(rows: Floats, factor: Floats, least: float) -> int:
    """In place. `factor` becomes that of the correlations. Returns the first dependent column, or -1."""
    height, width = rows.shape
    means, spreads = np.zeros(width), np.zeros(width)
    for row in range(height):
        for at in range(width):
            means[at] += rows[row, at]
    for row in range(height):
        for at in range(width):
            rows[row, at] -= means[at] / height
            spreads[at] += rows[row, at] * rows[row, at]
    for at in range(width):
        spreads[at] = math.sqrt(spreads[at] / (height - 1))
    for row in range(height):
        for at in range(width):
            rows[row, at] /= spreads[at]
    for first in range(width):
        sums = factor[first, first:]
        for row in range(height):
            rest = rows[row, first:]
            lead = rest[0]
            for at in range(len(rest)):
                sums[at] += lead * rest[at]
        spread = math.sqrt(sums[0] / (height - 1))
        if spread < least:
            return first
        for at in range(len(sums)):
            sums[at] /= spread * (height - 1)
        for row in range(height):
            rest = rows[row, first:]
            lead = rest[0] / spread
            for at in range(len(rest)):
                rest[at] -= lead * sums[at]
            rest[0] = lead
    return -1
