"""The public functions, end to end."""

import asyncio
import dataclasses
import json
import logging
import os
import re
import signal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

import matchstream
from matchstream._blocking import run_blocking
from tests.support.cli import ROOT, unstored

# Greedy takes the edge of weight 5; the best matching takes the other two.
U, V, WEIGHT = [0, 0, 1], [0, 1, 0], [5.0, 4.0, 4.0]
COLUMNS = {"u": U, "v": V, "weight": WEIGHT}
BEST = [{"u": 0, "v": 1, "weight": 4.0, "count": 1}, {"u": 1, "v": 0, "weight": 4.0, "count": 1}]


@pytest.fixture
def edges(tmp_path):
    pd.DataFrame(COLUMNS).to_csv(tmp_path / "edges.csv", index=False)
    return tmp_path / "edges.csv"


@pytest.mark.parametrize(
    "source",
    [
        (np.array(U), np.array(V), np.array(WEIGHT)),
        pa.table(COLUMNS),
        pd.DataFrame(COLUMNS),
        sparse.coo_array((WEIGHT, (U, V))),
    ],
    ids=["arrays", "arrow", "pandas", "scipy"],
)
def test_data_in_memory(source):
    assert matchstream.solve(source, bipartite=True).matching.to_pylist() == BEST


def test_the_result_is_frozen_and_agrees_with_the_folder(edges, tmp_path):
    result = matchstream.solve(edges, bipartite=True, out=tmp_path / "out")
    assert (result.weight, result.pairs, result.edges, result.vertices, result.certified) == (
        8,
        2,
        3,
        4,
        True,
    )
    assert 8 <= result.upper_bound <= 8 / 0.99
    assert result.summary == json.loads((tmp_path / "out" / "summary.json").read_text()) | unstored(
        lower_bound=8, optimal=True
    )
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.weight = 9


def test_verify_reads_the_source_as_solve_did(tmp_path):
    table = pa.table({"note": ["x", "y", "z"], "price": WEIGHT, "buyer": U, "seller": V})
    matchstream.solve(table, bipartite=True, columns=("buyer", "seller", "price"), out=tmp_path / "out")
    found = matchstream.verify(tmp_path / "out", table)
    assert (found.weight, found.pairs, found.edges, found.certified) == (8, 2, 3, True)
    with pytest.raises(matchstream.MatchstreamError):
        matchstream.verify(tmp_path / "out", table.set_column(1, "price", [[50.0, 4.0, 4.0]]))


async def test_solve_works_inside_a_running_loop(edges):
    assert matchstream.solve(edges, bipartite=True).weight == 8
    with pytest.raises(matchstream.InputError, match=r"missing\.csv"):
        matchstream.solve(edges.with_name("missing.csv"))


def test_an_interrupt_inside_a_running_loop_cancels_the_job():
    events = []

    async def job():
        try:
            await asyncio.sleep(0.05)
            os.kill(os.getpid(), signal.SIGINT)
            await asyncio.sleep(60)
        except asyncio.CancelledError:
            events.append("cancelled")
            raise

    async def cell():
        with pytest.raises(KeyboardInterrupt):
            run_blocking(job())

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    loop = asyncio.new_event_loop()  # asyncio.run would take SIGINT for itself, which a notebook does not
    try:
        loop.run_until_complete(cell())
    finally:
        loop.close()
        signal.signal(signal.SIGINT, earlier)
    assert events == ["cancelled"]


async def test_runs_side_by_side_keep_their_own_metrics(edges, tmp_path):
    weighted, unweighted = await asyncio.gather(
        matchstream.solve_async(edges, bipartite=True, listen=0, metrics_file=tmp_path / "a.prom"),
        matchstream.solve_async(
            edges, bipartite=True, unweighted=True, listen=0, metrics_file=tmp_path / "b.prom"
        ),
    )
    assert (weighted.weight, unweighted.weight) == (8, 2)
    assert "\nmatchstream_weight 8.0\n" in (tmp_path / "a.prom").read_text()
    assert "\nmatchstream_weight 2.0\n" in (tmp_path / "b.prom").read_text()


def test_passes_are_logged(edges, caplog):
    with caplog.at_level(logging.INFO, "matchstream"):
        matchstream.solve([str(edges)], bipartite=True)
    assert any(message.startswith("pass 1: weight 8, bound 8") for message in caplog.messages)


def test_load_then_solve_a_topic(bootstrap, topic):
    url = f"kafka://{bootstrap}/{topic}"
    assert matchstream.load(pa.table(COLUMNS), url, encoding="json", partitions=2) == 3
    assert matchstream.solve(url, bipartite=True).matching.to_pylist() == BEST


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)
    exec(example, {})
    assert (tmp_path / "result" / "matching.csv").exists()
