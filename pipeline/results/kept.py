"""What a result in memory keeps of its answer: the certificate and the matching, as named arrays.

Plain arrays can be pickled without naming any class of ours.
"""

import numpy as np
from numpy.typing import NDArray

from pipeline.results.answer import Answer
from pipeline.results.certificate import Certificate, certificate_arrays, certificate_from
from pipeline.solver.graph import rows_of
from pipeline.solver.odd_sets import SetIndex, index_sets, shared_price
from state.arrays import Arrays, flatten, unflatten
from state.edges import Edges, Matching
from state.kernels import kernel
from state.names import INTEGER

ALTERNATIVES = 10  # that the explanation of a vertex lists
_FEW_EDGES = 2**16


def keep(answer: Answer) -> Arrays:
    """The answer's own arrays, uncopied. Of many edges for each vertex, only its best alternatives stay."""
    certificate, retained = Certificate.of(answer), answer.retained
    if retained.size > max(_FEW_EDGES, 2 * ALTERNATIVES * answer.names.size):
        used = rows_of(retained, answer.matching.edges.u, answer.matching.edges.v)
        unused = np.ones(retained.size, np.bool_)
        unused[used[used >= 0]] = False
        rows = _tightest(retained, unused, answer.proof.prices, index_sets(answer.proof.sets))
        certificate = certificate._replace(retained=retained.take(np.unique(rows[rows >= 0])))
    return certificate_arrays(certificate) | flatten("matching", answer.matching)


def unpack(kept: Arrays) -> tuple[Certificate, Matching]:
    """What `keep` was given."""
    return certificate_from(kept), unflatten("matching", Matching, kept, None)


def integer_rows(kept: Arrays, column: str) -> list[int]:
    """The rows of the matching whose id in the column "u" or "v" went in as an integer."""
    return np.flatnonzero(kept["names.kind"][kept[f"matching.edges.{column}"]] == INTEGER).tolist()


@kernel()
def _tightest(
    edges: Edges, unused: NDArray[np.bool_], prices: NDArray[np.float64], index: SetIndex
) -> NDArray[np.int64]:
    """The rows of each vertex's unused edges of least slack, or -1. Unlike `trim`, it never sorts."""
    us, vs, weights, _ = edges
    innermost, sets = index
    least = np.full((len(prices), ALTERNATIVES), np.inf)
    rows = np.full((len(prices), ALTERNATIVES), -1, np.int64)
    for row in range(len(us)):
        u, v = us[row], vs[row]
        slack = prices[u] + prices[v] - weights[row]
        if len(sets):
            slack += shared_price(innermost, sets, u, v)
        for end in (u, v):
            at = ALTERNATIVES - 1
            if slack < least[end, at] and unused[row]:
                while at and slack < least[end, at - 1]:
                    least[end, at], rows[end, at] = least[end, at - 1], rows[end, at - 1]
                    at -= 1
                least[end, at], rows[end, at] = slack, row
    return rows
