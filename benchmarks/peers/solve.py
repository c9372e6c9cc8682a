"""Run one peer on a Parquet file of the benchmark families: python -m benchmarks.peers.solve PEER FILE.

Each is given the graph by its quickest route, as arrays. The families number the right side after the left.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet
from numpy.typing import NDArray

SCALE = 10**6  # the families' weights have six decimals, so this makes them exact integers


def read(path: str) -> list[NDArray[np.generic]]:
    table = pyarrow.parquet.ParquetFile(path).read()
    return [
        np.concatenate([np.frombuffer(part.buffers()[1], kind, len(part)) for part in table[name].chunks])
        for name, kind in (("u", np.int64), ("v", np.int64), ("weight", np.float64))
    ]


def suitor(path: str) -> float:
    """NetworKit's half-approximation."""
    import networkit

    u, v, weight = read(path)
    size = int(max(u.max(), v.max())) + 1
    graph = networkit.Graph(size, weighted=True)
    graph.addEdges((weight, (u.view(np.uint64), v.view(np.uint64))))
    matcher = networkit.matching.SuitorMatcher(graph, sortSuitor=False)
    matcher.run()
    mate = np.array(matcher.getMatching().getVector(), np.uint64).view(np.int64)
    used, heaviest = mate[u] == v, np.zeros(size)
    np.maximum.at(heaviest, np.minimum(u[used], v[used]), weight[used])
    return heaviest.sum()


def ortools(path: str) -> float:
    """Exact, as a minimum-cost flow: each left vertex sends one unit to a sink, through a partner or not."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    u, v, weight = read(path)
    sink, left = int(v.max()) + 1, int(u.max()) + 1
    everyone, flow = np.arange(sink), SimpleMinCostFlow()
    for tails, heads, costs in (
        (u, v, -np.rint(weight * SCALE)),
        (everyone, np.full(sink, sink), np.zeros(sink)),
    ):
        ends = tails.astype(np.int32), heads.astype(np.int32)
        flow.add_arcs_with_capacity_and_unit_cost(
            *ends, np.ones(len(tails), np.int64), costs.astype(np.int64)
        )
    flow.set_nodes_supplies(np.append(everyone[:left], sink), np.append(np.ones(left, np.int64), -left))
    assert flow.solve() == flow.OPTIMAL
    return -flow.optimal_cost() / SCALE


def cheapest(path: str) -> dict[str, float]:
    """OR-Tools again, with the weights as costs: the greatest flow, at the least cost."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    u, v, cost = read(path)
    everyone, flow = np.arange(int(v.max()) + 1), SimpleMinCostFlow()
    flow.add_arcs_with_capacity_and_unit_cost(
        u.astype(np.int32),
        v.astype(np.int32),
        np.ones(len(u), np.int64),
        np.rint(cost * SCALE).astype(np.int64),
    )
    flow.set_nodes_supplies(everyone, np.where(everyone <= u.max(), 1, -1))
    assert flow.solve_max_flow_with_min_cost() == flow.OPTIMAL
    return {"pairs": flow.maximum_flow(), "weight": flow.optimal_cost() / SCALE}


def scipy(path: str) -> float:
    """Exact. It matches every row, so each gets a column of its own that stands for no partner."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    u, v, weight = read(path)
    left, size = int(u.max()) + 1, int(v.max()) + 1
    own = np.arange(left)
    keys, weight = (
        np.append(u * size + v, own * size + own),
        np.append(np.rint(weight * SCALE), np.zeros(left)),
    )
    order = np.argsort(keys)
    keys, first = np.unique(keys[order], return_index=True)
    matrix = csr_array((np.maximum.reduceat(weight[order], first) + 1, np.divmod(keys, size)), (left, size))
    return (matrix[min_weight_full_bipartite_matching(matrix, maximize=True)].sum() - left) / SCALE


def write_raw(source: str, path: str) -> None:
    """For the compiled peers: each edge as two 32-bit ids and a 64-bit whole weight."""
    u, v, weight = read(source)
    Path(path).write_bytes(np.rec.fromarrays([u, v, np.rint(weight * SCALE)], formats="i4,i4,i8").tobytes())


if __name__ == "__main__":
    if sys.argv[1] == "raw":
        write_raw(*sys.argv[2:])
    elif sys.argv[1] == "cheapest":
        print(json.dumps(cheapest(sys.argv[2])))
    else:
        peer = {peer.__name__: peer for peer in (suitor, ortools, scipy)}[sys.argv[1]]
        print(json.dumps({"weight": float(peer(sys.argv[2]))}))
