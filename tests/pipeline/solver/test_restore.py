"""Every array and plain value that a method stores is checked when it is restored."""

import copy
from functools import cache

import numpy as np
import pytest

from pipeline.solver import methods
from pipeline.solver.live.adoption import Adoption
from pipeline.solver.live.solver import LiveSolver
from pipeline.solver.method import Task, Vertices
from state.edges import UNLIMITED, Edges, Matching
from tests.support.graphs import advance, random_graph

SIZE = 12
COLUMN = {"capacitated": True, "edge_capacity": None}
COPIES = {"capacitated": True, "edge_capacity": UNLIMITED}
RUNS = {  # a method, its task, and after how many passes it is stored
    "general": ("reprice", {"bipartite": False, "max_edges": 30}, 2),
    "capacities": ("reprice", COLUMN | {"max_edges": 60}, 2),
    "witnesses": ("mwu", {}, 12),
    "estimate": ("mwu-basic", {"estimate": True}, 2),
    "stored pairs": ("mwu-descending", COLUMN, 4),
    "odd sets": ("mwu-odd-sets", {"bipartite": False}, 3),
    "rounds": ("mwu-kernel", COPIES, 2),
    "subgraph": ("mwu-kernel", {}, 12),
    "live": ("reprice", {"max_edges": 30}, 2),
}
UNREAD = ("top.prices.priced.", "top.matching.edges.tags")


@cache
def stored(run):
    """What a run exports, and a function that restores it."""
    name, options, passes = RUNS[run]
    task = Task(**{"bipartite": True, "epsilon": 0.01} | options)
    u, v, weight = random_graph(3, SIZE // 2 if task.bipartite else SIZE, 150, "product")
    v = v + SIZE // 2 * task.bipartite
    edges = Edges.of(u, v, weight, *np.ones((task.tags, len(u)), int)).take(u != v)
    side = (np.arange(SIZE) >= SIZE // 2) & task.bipartite
    vertices = Vertices(
        side.astype(np.uint8), np.arange(SIZE, dtype=np.uint64), np.full(SIZE, 1 + task.capacitated)
    )
    method = methods.create(name, task)
    while method.passes < passes and not method.done:
        advance(method, vertices, edges)
    if run == "live":
        adoption = Adoption(task, method, Matching.empty())
        adoption.scan(Edges.of(*edges[:3], np.arange(edges.size), np.arange(edges.size)))
        return {}, adoption.finish().export(), lambda _, arrays: LiveSolver.restore(task, vertices, arrays)
    return *method.export(), lambda *state: methods.create(name, task).restore(vertices, *state)


def spoiled(name, array):
    """Versions of an array that no run could have written."""
    yield array.astype(np.float32)
    yield array[..., None]
    if name.startswith(UNREAD):
        return
    if name != "members":  # any number of them may be
        yield np.resize(array, (len(array) + 3 * SIZE, *array.shape[1:]))
    if array.ndim == 2:
        yield np.zeros((len(array), array.shape[1] + 1), array.dtype)
    field = name.rpartition(".")[2]
    wrong = [np.nan] if array.dtype == np.float64 else []
    wrong += [np.inf] * (field in ("weight", "price", "prices", "vertex", "floor", "ceiling"))
    wrong += [-2, 10**6] * (field in ("u", "v", "innermost", "parent", "members", "count"))
    wrong += [0] * (field in ("weight", "count"))
    for value in wrong * bool(array.size):
        changed = array.copy()
        changed.flat[-1] = value
        yield changed
    if field == "u" and not name.startswith("backlog") and len(set(array)) > 1:
        yield array[::-1]


@pytest.mark.parametrize("run", RUNS)
def test_each_spoiled_or_missing_array_is_refused(run):
    values, arrays, restore = stored(run)
    restore(values, arrays)
    for name, array in arrays.items():
        with pytest.raises(KeyError):
            restore(values, {other: arrays[other] for other in arrays if other != name})
        for changed in spoiled(name, array):
            with pytest.raises(
                ValueError, match=r"wrong type|rows, not|out of|not finite|not a forest|cannot be matched"
            ):
                restore(values, arrays | {name: changed})


def places(value, path=()):
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for key in keys:
        yield (*path, key)
        yield from places(value[key], (*path, key))


@pytest.mark.parametrize("run", [run for run in RUNS if run != "live"])
@pytest.mark.parametrize("wrong", [float("nan"), 2**70, {"x": 1}, [None]])
def test_each_spoiled_plain_value_is_refused(run, wrong):
    values, arrays, restore = stored(run)
    for *path, key in places(values):
        holder = changed = copy.deepcopy(values)
        for step in path:
            holder = holder[step]
        holder[key] = wrong
        with pytest.raises((ValueError, KeyError)):
            restore(changed, arrays)


@pytest.mark.parametrize("change", [{"passes": 0}, {"bound": "nan"}, {"bound": "-1.0"}])
@pytest.mark.parametrize("run", ["general", "rounds"])
def test_state_without_a_finished_pass_is_refused(run, change):
    values, arrays, restore = stored(run)
    with pytest.raises(ValueError, match="no finished pass with a bound"):
        restore(values | change, arrays)
