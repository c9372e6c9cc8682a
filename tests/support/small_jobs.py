"""Seeded jobs of every kind that a first run should do without compiling."""

import json
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

import matchstream
from matchstream._interpreted import interpreting
from pipeline.explain import explain

PROBLEMS = {
    "bipartite": {"bipartite": True},
    "general": {},
    "unweighted": {"unweighted": True},
    "bipartite-exact": {"bipartite": True, "exact": True},
    "general-exact": {"exact": True},
    "bipartite-capacities": {"bipartite": True, "capacity_left": 3, "capacity_right": 2},
    "repeated-pairs": {"bipartite": True, "capacity": 3, "edge_capacity": 2},
    "bipartite-costs": {"bipartite": True, "minimize": True},
    "general-costs": {"minimize": True},
    "costs-capacities": {"bipartite": True, "minimize": True, "capacity": 2},
    "unmatched-cost": {"bipartite": True, "minimize": True, "unmatched_cost": 10},
    "most-pairs": {"bipartite": True, "most_pairs": True},
    "bipartite-near": {"bipartite": True, "epsilon": 0.01},
    "general-near": {"epsilon": 0.01},
    "capacities-near": {"bipartite": True, "capacity": 2, "epsilon": 0.01},
    "repeated-pairs-near": {"bipartite": True, "capacity_right": 5, "edge_capacity": 2, "epsilon": 0.001},
    "costs-near": {"bipartite": True, "minimize": True, "capacity_left": 2, "epsilon": 0.01},
    "sums": {"bipartite": True, "repeats": "sum"},
    "latest": {"repeats": "latest"},
    "bipartite-passes": {"bipartite": True, "max_edges": 4},
    "general-passes": {"max_edges": 4},
}
PAIRINGS = {
    "two-tables": {},
    "one-table": {},
    "manhattan": {"metric": "manhattan"},
    "cosine": {"metric": "cosine"},
    "mahalanobis": {"metric": "mahalanobis"},
    "squares": {"metric": "sqeuclidean", "capacity_right": 2},
}
FORMATS = ("csv", "parquet", "jsonl", "arrays")


def edges(seed, size):
    """The seed also chooses the kind of the ids, and that of the weights."""
    random = np.random.default_rng(seed)
    u, v = random.integers(max(size // (5, 10, 3)[seed % 3], 4), size=(2, size))
    weight = [
        random.uniform(0, 100, size),
        random.integers(1, 5, size),
        random.lognormal(0, 4, size),
        np.round(random.uniform(-5, 40, size), 2),
        (u + 1.0) * (v + 1.0),
    ][seed % 5]
    if seed % 4 == 1:
        u, v = ([f"é{'long-' * (each % 4)}{each}" for each in end] for end in (u, v))
    elif seed % 4 == 2:
        u, v = ((end - 9) * (2**53 + 1) for end in (u, v))
    return pa.table({"u": u, "v": v, "weight": weight})


def source(table, kind, folder):
    path = folder / f"edges.{kind}"
    if kind == "arrays":
        return table
    if kind == "jsonl":
        path.write_text("".join(json.dumps(row) + "\n" for row in table.to_pylist()))
    else:
        (pyarrow.csv.write_csv if kind == "csv" else pyarrow.parquet.write_table)(table, path)
    return path


def solve(problem, seed, size, folder):
    """Solve, verify and explain. The result is in `folder / "result"`."""
    table, options = edges(seed, size), dict(PROBLEMS[problem])
    log = source(table, FORMATS[(seed + seed // 4) % 4], folder)
    if "max_edges" in options:
        options["max_edges"] = size * 3 // 4
    result = matchstream.solve(log, out=folder / "result", **options)
    matchstream.verify(folder / "result", log)
    with interpreting():
        explain(folder / "result", str(result.matching.column(0)[0].as_py()))


def pair(problem, seed, size, folder):
    random = np.random.default_rng(seed)
    tables = list(random.normal(size=(1 if problem == "one-table" else 2, size // 10, (2, 3, 12)[seed % 3])))
    tables = [np.round(table) + 0.5 for table in tables] if seed % 2 else tables
    matchstream.pair(*tables, out=folder / "result", **PAIRINGS[problem])
    matchstream.verify(folder / "result", tables if len(tables) > 1 else tables[0])


JOBS = {name: partial(solve, name) for name in PROBLEMS} | {name: partial(pair, name) for name in PAIRINGS}
