"""A run on two Ray nodes against the same run in one process."""

import json
import logging
import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

import matchstream
from pipeline.ray import driver
from tests.support.graphs import random_graph

pytestmark = pytest.mark.usefixtures("cluster")

PROBLEMS = {
    "bipartite": {"bipartite": True, "max_edges": 3000},
    "general": {"max_edges": 1500},
    "capacitated": {"bipartite": True, "capacity": 2, "edge_capacity": "most", "max_edges": 6000},
}


@pytest.mark.parametrize("text_ids", [False, True])
@pytest.mark.parametrize("source", ["parquet", "csv", pytest.param("kafka", marks=pytest.mark.kafka)])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_each_problem_from_each_source(problem, source, text_ids, write_log, solved, request, tmp_path):
    log, options = write_log("csv" if source == "csv" else "parquet", text_ids), PROBLEMS[problem]
    if source == "kafka":
        path, log = log, f"kafka://{request.getfixturevalue('bootstrap')}/{request.getfixturevalue('topic')}"
        column = options.get("edge_capacity")
        matchstream.load(path, log, encoding="json", partitions=3, edge_capacity=column)
        options = options | {"edge_capacity": column and "capacity"}
    alone = solved(log, **options)
    assert alone["certified"] and alone["passes"] > 1 and alone["matching.csv"]
    assert solved(log, **options, ray="auto") == alone
    assert matchstream.verify(tmp_path / "out", log, ray="auto") == matchstream.verify(tmp_path / "out", log)


@pytest.mark.parametrize(
    "options",
    [
        {"minimize": True, "max_cost": 3, "max_edges": 2000},
        {"bipartite": True, "most_pairs": True, "min_weight": 4, "capacity_left": 2, "max_edges": 2500},
        {"bipartite": True, "minimize": True, "unmatched_cost": 0.5, "max_edges": 3000},
        {"bipartite": True, "capacity": 3, "minimum_left": 1, "edge_capacity": 2, "max_edges": 6000},
    ],
)
def test_costs_and_requirements(options, write_log, solved, tmp_path):
    log = write_log("parquet", text_ids=True)
    pairs = [(row["u"], row["v"]) for row in matchstream.solve(log, **options).matching.to_pylist()]
    options = options | {"require": pairs[::40], "forbid": pairs[1::7][:5]}
    alone = solved(log, **options)
    assert alone["certified"] and alone["passes"] > 1
    assert solved(log, **options, ray="auto", ray_workers=3) == alone
    lists = {name: options[name] for name in ("require", "forbid")}
    assert matchstream.verify(tmp_path / "out", log, ray="auto", **lists).certified


@pytest.mark.parametrize("max_edges", [40, 400, 1500, 7000, None])
@pytest.mark.parametrize("workers", [1, 5])
def test_any_limit_through_a_deep_tree(max_edges, workers, write_log, solved, monkeypatch):
    """At 7,000, each share fits and the log does not."""
    monkeypatch.setattr(driver, "FAN_IN", 2)
    log, options = write_log("parquet", text_ids=True), {"max_edges": max_edges, "max_passes": 3}
    assert solved(log, **options, ray="auto", ray_workers=workers) == solved(log, **options)


def test_shares_that_see_different_vertices(solved, tmp_path):
    u, v, weight = random_graph(2, 400, 9000, "ties")
    pyarrow.parquet.write_table(
        pa.table([u, v, weight], ["u", "v", "w"]).take(np.argsort(np.maximum(u, v))), tmp_path / "log"
    )
    (tmp_path / "limits.csv").write_text("id,capacity,side\n3,0,left\n390,9,right\n5000,2,left\n")
    options = {"bipartite": True, "capacities": tmp_path / "limits.csv", "max_edges": 2500, "max_passes": 3}
    alone = solved(tmp_path / "log", **options)
    assert alone["unknown_capacity_ids"] == 1
    assert solved(tmp_path / "log", **options, ray="auto", ray_workers=6) == alone


def test_a_folder_of_mixed_files(solved, tmp_path):
    """The id 7 is a string only in the last file, and so must come out as one."""
    (folder := tmp_path / "logs").mkdir()
    (folder / "a.csv").write_text("".join(f"{i},{i + 1},{1 + i % 4}\n" for i in range(200)))
    (folder / "b.csv").touch()
    rows = [{"u": i, "v": i + 2, "weight": 2.5} for i in range(100)] + [{"u": "7", "v": "x", "weight": 99}]
    (folder / "c.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    alone = solved(folder, format="jsonl")
    assert b'"7"' in alone["matching.jsonl"]
    assert solved(folder, format="jsonl", ray="auto", ray_workers=4) == alone


def test_an_empty_log(solved, tmp_path):
    (tmp_path / "log.csv").touch()
    assert solved(tmp_path / "log.csv", ray="auto") == solved(tmp_path / "log.csv")


def test_a_range_of_times(solved, tmp_path):
    rows = (f"{i % 41},{i % 37},{1 + i % 11},2026-03-{1 + i % 9:02}\n" for i in range(900))
    (log := tmp_path / "log.csv").write_text("u,v,weight,day\n" + "".join(rows))
    options = {"time_column": "day", "start": "2026-03-03", "end": "2026-03-05"}
    alone = solved(log, **options)
    assert alone["edges"] == 200
    assert solved(log, **options, ray="auto") == alone


def test_a_cut_within_quotes_is_undone(solved, tmp_path, caplog):
    """Read from a cut, the long id would be edges of great weight, and then a stray quote."""
    (log := tmp_path / "log.csv").write_text('u,v,weight\na,b,1\n"' + "x,y,500\n" * 90 + '",c,2\n')
    with caplog.at_level(logging.INFO, "matchstream"):
        shared = solved(log, ray="auto", ray_workers=3)
    assert shared == solved(log) and shared["weight"] == 3
    assert "line 3 has a quote that is still open" in caplog.text


def test_bad_records_are_counted_and_named(solved, tmp_path, caplog):
    rows = [f"{i},{i + 1},{'heavy' if i in (500, 900) else 2}\n" for i in range(1, 1001)]
    (log := tmp_path / "log.csv").write_text("".join(rows))
    with pytest.raises(matchstream.InputError, match=r"log\.csv line 500: .*heavy"):
        solved(log, ray="auto", ray_workers=4)
    shared = solved(log, on_bad="skip", ray="auto", ray_workers=4)
    assert re.findall(r"skipped .* line (\d+)", caplog.text) == ["500", "900"]
    assert shared == solved(log, on_bad="skip")


@pytest.mark.parametrize("places", [("auto", None, "auto"), (None, "auto", None)])
def test_a_run_moves_between_one_machine_and_the_cluster(places, write_log, solved, tmp_path):
    log, options = write_log("csv", text_ids=True), {"max_edges": 1200, "epsilon": 0.002}
    alone = solved(log, **options)
    assert alone["passes"] > 3
    options["state"] = tmp_path / "state"
    for passes, ray in enumerate(places):
        assert matchstream.solve(log, **options, ray=ray, max_passes=passes + 1).passes == passes + 1
    assert solved(log, **options, ray="auto") == alone
    assert matchstream.solve(log, **options, ray="auto").summary["resumed_from_pass"] == alone["passes"]
    write_log("csv", text_ids=True, seed=2)
    assert matchstream.solve(log, **options, ray="auto").summary["resumed_from_pass"] == 0
