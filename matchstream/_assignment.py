"""SciPy's `linear_sum_assignment`: its reading of the matrix, its errors and the form of its answer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumers.arrays.libraries import is_sparse, stores_doubtful_zeros
from matchstream._interpreted import interpreting
from pipeline.solver.optimum import dense, graphs
from state.edges import Edges

INFEASIBLE = "cost matrix is infeasible"  # callers match SciPy's words
_SHRINK = 2.0**-100  # brings any float below `graphs.LARGEST_WEIGHT`
_CELLS = 1 << 16  # that are examined at once, so that the matrix is not copied


def assign(matrix: Any, maximize: bool) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The rows in order, and the column of each."""
    sparse = is_sparse(matrix)
    if not sparse:
        matrix = np.asarray(matrix, None if isinstance(matrix, np.ndarray) else np.float64)
    elif stores_doubtful_zeros(matrix):
        raise ValueError(
            f"a 0 in a {matrix.format.upper()} matrix may be a cost or a forbidden pair: "
            "give a CSR or COO matrix that stores just the allowed pairs"
        )
    if matrix.ndim != 2:
        raise ValueError(f"expected a matrix (2-D array), got a {matrix.ndim} array")
    tall = matrix.shape[0] > matrix.shape[1]
    mates = (_of_sparse if sparse else _of_dense)(matrix.T if tall else matrix, maximize)
    if mates is None:
        raise ValueError(INFEASIBLE)
    if tall:
        order = np.argsort(mates)
        return mates[order], order
    return np.arange(len(mates)), mates


def _of_dense(matrix: NDArray[Any], maximize: bool) -> NDArray[np.int64] | None:
    matrix = matrix.astype(np.float64, order="C", casting="safe", copy=False)
    return dense.cheapest(matrix, _scale(matrix, maximize))


def _of_sparse(matrix: Any, maximize: bool) -> NDArray[np.int64] | None:
    matrix = matrix.tocsr(copy=True)
    matrix.sum_duplicates()  # which also sorts each row
    height, width = matrix.shape
    entries = matrix.data.astype(np.float64, casting="safe", copy=False)
    rows = np.repeat(np.arange(height, dtype=np.int32), np.diff(matrix.indptr))
    used, columns = _renumbered(matrix.indices, width)
    edges = Edges.of(rows, columns + height, entries * -_scale(entries, maximize))
    with interpreting():
        best = graphs.heaviest_full(edges.take(np.isfinite(entries)), height, height + len(used))
    return None if best is None else used[best.pairs.v - height]


def _renumbered(columns: NDArray[Any], width: int) -> tuple[NDArray[np.int64], NDArray[Any]]:
    """The columns that become vertices, and each entry's place among them. A vast width costs no memory."""
    if width <= len(columns):
        return np.arange(width), columns
    used, places = np.unique(columns, return_inverse=True)
    return used.astype(np.int64), places


def _scale(entries: NDArray[np.float64], maximize: bool) -> float:
    """What turns entries into costs whose sums cannot overflow. Raises ValueError if one is no cost."""
    low, high = entries.min(initial=0), entries.max(initial=0)
    if not (high if maximize else -low) < np.inf:
        raise ValueError("matrix contains invalid numeric entries")
    limit = graphs.LARGEST_WEIGHT
    huge = max(high, -low) > limit and any(
        (np.isfinite(part) & (np.abs(part) > limit)).any()
        for part in np.array_split(entries, entries.size // _CELLS + 1)
    )
    return (-1.0 if maximize else 1.0) * (_SHRINK if huge else 1.0)
