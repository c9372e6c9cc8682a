"""The public functions. Each imports the heavy libraries only when it is called."""

import os
from typing import TYPE_CHECKING, Unpack

from matchstream._options.table import LoadKeywords, PairKeywords, SolveKeywords, VerifyKeywords
from matchstream._results import Result, Verification

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


def solve(source: object, **options: Unpack[SolveKeywords]) -> Result:
    """Find a matching that is proven to weigh at least `1 - epsilon` of the heaviest one.

    With `minimize=True` the weights are costs: it finds as many pairs as possible, at the least total.

    `source` is a file, a folder, `kafka://HOST:PORT/TOPIC` or a list of these; or data in memory: a tuple
    of arrays `(u, v, weight)`, a list or iterator of edges, a table, a matrix, a NetworkX graph or a dict of
    neighbours. `options` are the flags of `matchstream solve`, with underscores. The source is read once per
    pass, and memory follows the vertices and `max_edges`. Where it may have been misread, there is a
    UserWarning.

    A run that a limit stops early still returns a valid matching and bound: check `Result.certified`.
    Raises InputError for wrong options or input, InfeasibleError if no matching meets the requirements, and
    MatchstreamError for any other failure.
    """
    from matchstream import _blocking, _calls

    with _calls.from_python() as observer:
        return _blocking.run_with(
            source, lambda data: _calls.result_of(_calls.solve, data, options, observer)
        )


async def solve_async(source: object, **options: Unpack[SolveKeywords]) -> Result:
    """`solve` on the caller's event loop. Cancelling it stops the run, and keeps its `state`."""
    from matchstream import _calls

    with _calls.from_python() as observer:
        return await _calls.result_of(_calls.solve, source, options, observer)


def pair(left: object, right: object | None = None, **options: Unpack[PairKeywords]) -> Result:
    """Pair as many rows of `left` as possible with rows of `right`, at nearly the least total distance.

    Each table is a file, an array with a row for each point, a DataFrame or an Arrow table. Without `right`,
    the rows of `left` pair with each other, or across the column `split`. No matrix of distances is stored.

    `options` are the flags of `matchstream pair`, such as `features`, `metric` (by default "euclidean"),
    `id`, `group` and `plot`. In place of a metric, `cost` is a function that takes a block of each side's
    rows and returns their matrix of costs, where inf forbids a pair. It is called again on each pass.

    In `Result.matching`, `u` and `v` are the rows' ids and `weight` is their distance. It stops and raises
    as `solve` does.
    """
    from matchstream import _blocking, _calls

    with _calls.from_python() as observer:
        return _blocking.run_blocking(_calls.result_of(_calls.pair, (left, right), options, observer))


async def pair_async(left: object, right: object | None = None, **options: Unpack[PairKeywords]) -> Result:
    """`pair` on the caller's event loop. Cancelling it stops the run, and keeps its `state`."""
    from matchstream import _calls

    with _calls.from_python() as observer:
        return await _calls.result_of(_calls.pair, (left, right), options, observer)


def verify(folder: str | os.PathLike[str], source: object, **options: Unpack[VerifyKeywords]) -> Verification:
    """Check the matching and the bound that `solve(out=folder)` wrote, in one replay of the source.

    For a result of `pair`, `source` is its table or a list of its two, and `cost` its function, if any.
    Raises VerificationError if either is wrong.
    """
    from matchstream import _blocking, _calls

    with _calls.from_python() as observer:
        return _blocking.run_with(source, lambda data: _calls.verify(folder, data, options, observer))


async def verify_async(
    folder: str | os.PathLike[str], source: object, **options: Unpack[VerifyKeywords]
) -> Verification:
    """`verify` on the caller's event loop."""
    from matchstream import _calls

    with _calls.from_python() as observer:
        return await _calls.verify(folder, source, options, observer)


def load(source: object, url: str, **options: Unpack[LoadKeywords]) -> int:
    """Append a source's edges to `kafka://HOST:PORT/TOPIC`, created if need be, and return their number."""
    from matchstream import _blocking, _calls

    with _calls.from_python() as observer:
        return _blocking.run_with(source, lambda data: _calls.load(data, url, options, observer))


async def load_async(source: object, url: str, **options: Unpack[LoadKeywords]) -> int:
    """`load` on the caller's event loop."""
    from matchstream import _calls

    with _calls.from_python() as observer:
        return await _calls.load(source, url, options, observer)


def linear_sum_assignment(
    cost_matrix: object, maximize: bool = False
) -> "tuple[NDArray[np.int64], NDArray[np.int64]]":
    """Give each row a column of its own, or each column a row if those are fewer, at the least total cost.

    It takes the place of `scipy.optimize.linear_sum_assignment`, and returns the rows in order and the column
    of each. A cost of inf forbids a pair, as does -inf with `maximize`. So does an entry that a sparse matrix
    of SciPy does not store. The answer is optimal up to the rounding of floats.

    Raises ValueError if no assignment avoids the forbidden pairs, or an entry is NaN or the other infinity.
    """
    from matchstream import _assignment

    return _assignment.assign(cost_matrix, maximize)
