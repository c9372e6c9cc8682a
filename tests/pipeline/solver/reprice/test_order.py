"""Equal graphs give equal bytes, however their records are ordered and batched."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

import matchstream
from consumers.decode.options import ReadOptions
from pipeline.monitoring.status import Observer
from pipeline.passes.solve import solve_log
from pipeline.problem import Problem
from pipeline.solver.reprice import layout, scan
from pipeline.solver.reprice import method as reprice
from tests.support.graphs import random_graph
from tests.support.logs import Rebatched
from tests.support.requests import solve_request

PROBLEMS = {
    "bipartite": Problem(bipartite=True),
    "general": Problem(),
    "capacities": Problem(bipartite=True, capacity_left=5, capacity_right=2, edge_capacity="column"),
}


async def stored_bytes(table, size, problem, out, **options):
    read = ReadOptions(capacity_column="most" if problem.capacitated else None)
    answer = await solve_log(
        Rebatched(table, read, size), solve_request(problem, read, out=out, **options), Observer()
    )
    return answer.summary.passes, [
        (out / name).read_bytes() for name in ("matching.csv", "certificate.msgpack")
    ]


@pytest.mark.parametrize("max_edges", [30, 250, 700, 2500, None])
@pytest.mark.parametrize("text", [False, True])
@pytest.mark.parametrize("problem", PROBLEMS)
async def test_order_and_batching_do_not_matter(problem, text, max_edges, tmp_path):
    u, v, weight = random_graph(3, 90, 4000, "ties")
    ids = [[f"id {i}" if i % 3 else str(i) for i in column] if text else column for column in (u, v)]
    rng = np.random.default_rng(0)
    table = pa.table([*ids, weight, rng.integers(3, size=len(u))], ["u", "v", "weight", "most"])
    # Sorted rows bring new vertices late, so the first pass must give up slots that it has filled.
    orders = {4000: np.arange(len(u)), 333: rng.permutation(len(u)), 97: np.argsort(np.maximum(u, v))}
    answers = [
        await stored_bytes(
            table.take(order), size, PROBLEMS[problem], tmp_path, max_edges=max_edges, max_passes=4
        )
        for size, order in orders.items()
    ]
    assert answers[0] == answers[1] == answers[2]


@pytest.mark.parametrize("options", [{}, {"bipartite": True, "capacity": 3}, {"minimize": True}], ids=str)
def test_the_threads_do_not_matter(options, tmp_path):
    rng = np.random.default_rng(1)
    (u, v), worth = rng.integers(600, size=(2, 18 * scan._EDGES_PER_THREAD)), rng.integers(1, 30, 600)
    table = pa.table([u, v, worth[u] * worth[v]], ["u", "v", "weight"])
    pyarrow.parquet.write_table(table, tmp_path / "log.parquet", row_group_size=len(table) // 3)
    answers = set()
    for threads in (1, 2, 5, 12):
        out = tmp_path / str(threads)
        result = matchstream.solve(
            tmp_path / "log.parquet", threads=threads, max_edges=9000, max_passes=3, out=out, **options
        )
        assert result.passes > 1
        assert "threads" not in result.summary
        answers.add(tuple((out / name).read_bytes() for name in ("matching.csv", "certificate.msgpack")))
    assert len(answers) == 1
    assert matchstream.verify(out, tmp_path / "log.parquet", threads=1).weight == result.weight


async def test_a_log_that_only_seems_too_long_to_keep_whole(tmp_path, monkeypatch):
    """Its start is within the limit, but brings no new vertices for so long that the first pass gives up."""
    monkeypatch.setattr(layout, "LEAST_DEFAULT", 100)
    crowded, sparse = random_graph(0, 70, 1000), random_graph(0, 5000, 4000)
    table = pa.table(
        [np.concatenate(pair) for pair in zip(crowded, sparse, strict=True)], ["u", "v", "weight"]
    )
    late_passes, late = await stored_bytes(table, 100, Problem(), tmp_path)
    early_passes, early = await stored_bytes(table[::-1], 100, Problem(), tmp_path)
    assert (early_passes, late_passes) == (1, 2)
    assert early == late


async def test_a_log_that_seems_too_long_in_every_pass(tmp_path, monkeypatch):
    """All its edges lie in its first tenth, and the other records weigh nothing."""
    monkeypatch.setattr(layout, "LEAST_DEFAULT", 100)
    u, v, weight = random_graph(0, 70, 10_000)
    table = pa.table([u, v, np.where(np.arange(len(u)) < 1000, weight, 0)], ["u", "v", "weight"])
    late_passes, late = await stored_bytes(table, 100, Problem(), tmp_path, max_passes=5)
    early_passes, early = await stored_bytes(table[::-1], 100, Problem(), tmp_path)
    assert (early_passes, late_passes) == (1, 2)
    assert early == late


@pytest.mark.parametrize("slow", [0.0, 2.0])
async def test_a_log_that_overflows_the_default_limit_early_but_fits(slow, tmp_path, monkeypatch):
    """Whether or not its first pass counts as slow, which tightens the in-memory solve."""
    monkeypatch.setattr(reprice, "_SLOW", slow)
    monkeypatch.setattr(layout, "LEAST_DEFAULT", 100)
    crowded, sparse = random_graph(0, 10, 1000), random_graph(0, 500, 1000)
    table = pa.table(
        [np.concatenate(pair) for pair in zip(crowded, sparse, strict=True)], ["u", "v", "weight"]
    )
    late_passes, late = await stored_bytes(table, 100, Problem(), tmp_path)
    early_passes, early = await stored_bytes(table[::-1], 100, Problem(), tmp_path)
    assert (early_passes, late_passes) == (1, 2)
    assert early == late
