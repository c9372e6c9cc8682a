"""The NetworkX backend and `linear_sum_assignment` beside the originals: python -m benchmarks.drop_ins.

Times are CPU seconds in a process that has loaded its kernels. Both answers must have the same total.
"""

import math
import os
import random
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import scipy.optimize
import scipy.sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial.distance import cdist

import matchstream
from benchmarks.measure import print_table

NODES, EDGES = 1500, 30_000


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    """The least time of as many calls as fit in half a second, and the answer."""
    times: list[float] = []
    while sum(times) < 0.5 and len(times) < 200:
        began = time.process_time()
        answer = call()
        times.append(time.process_time() - began)
    return min(times), answer


def compared(theirs: Callable[[], Any], ours: Callable[[], Any], total: Callable[[Any], float]) -> list[str]:
    ours()
    (their_time, expected), (our_time, found) = timed(theirs), timed(ours)
    assert math.isclose(total(found), total(expected), rel_tol=1e-14), (total(found), total(expected))
    return [f"{their_time:.2g}", f"{our_time:.2g}", f"{their_time / our_time:.3g}"]


def weight_of(graph: nx.Graph, matching: Any) -> float:
    pairs = matching.items() if isinstance(matching, dict) else matching
    return math.fsum(graph[u][v].get("weight", 1) for u, v in pairs)


def networkx_rows() -> Iterator[list[str]]:
    rng, top = random.Random(1), range(NODES // 2)
    general = partial(nx.gnm_random_graph, NODES, EDGES, seed=1)
    bipartite = partial(nx.bipartite.gnmk_random_graph, len(top), len(top), EDGES, seed=1)
    draws = {"integers": lambda: rng.randint(1, 1000), "floats": rng.random, "none": None}
    for function, new_graph, weights, arguments in (
        (nx.max_weight_matching, general, "integers", ()),
        (nx.max_weight_matching, general, "floats", ()),
        (nx.min_weight_matching, general, "integers", ()),
        (nx.bipartite.minimum_weight_full_matching, bipartite, "integers", (top,)),
        (nx.bipartite.hopcroft_karp_matching, bipartite, "none", (top,)),
    ):
        graph = new_graph()
        if draw := draws[weights]:
            nx.set_edge_attributes(graph, {edge: draw() for edge in graph.edges}, "weight")
        theirs, ours = (
            partial(function, graph, *arguments, backend=by) for by in ("networkx", "matchstream")
        )
        yield [f"`{function.__name__}`", weights, *compared(theirs, ours, partial(weight_of, graph))]


def matrices() -> Iterator[tuple[str, Any]]:
    rng = np.random.default_rng(1)
    for size in (10, 100, 200, 300, 1000, 4000):
        yield "dense, uniform", rng.random((size, size))
    for size in (100, 300, 2000):
        yield "dense, distances in a plane", cdist(*rng.random((2, size, 2)))
    for size in (100, 1000):
        yield "dense, products `a[i] * b[j]`", np.outer(*rng.random((2, size)))
    for size in (100, 1000, 3000, 10_000, 30_000):
        columns = np.column_stack([rng.permutation(size), rng.integers(0, size, (size, 9))])
        entries = rng.integers(1, 10**6, columns.size).astype(float)
        yield (
            "sparse, 10 entries a row",
            scipy.sparse.csr_array((entries, (np.repeat(np.arange(size), 10), columns.ravel()))),
        )


def scipy_rows() -> Iterator[list[str]]:
    for kind, matrix in matrices():
        sparse = scipy.sparse.issparse(matrix)
        solvers = (
            min_weight_full_bipartite_matching if sparse else scipy.optimize.linear_sum_assignment,
            matchstream.linear_sum_assignment,
        )
        theirs, ours = (partial(solve, matrix) for solve in solvers)
        times = compared(theirs, ours, lambda cells, matrix=matrix: math.fsum(matrix[cells]))
        yield [kind, f"{matrix.shape[0]:,}", *times]


if __name__ == "__main__":
    os.environ["MATCHSTREAM_COMPILE"] = "always"
    print_table(["Function", "Weights", "NetworkX, s", "Ours, s", "Times as fast"], networkx_rows())
    print()
    print_table(["Matrix", "Rows and columns", "SciPy, s", "Ours, s", "Times as fast"], scipy_rows())
