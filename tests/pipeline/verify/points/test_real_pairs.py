"""What `pair` writes must verify, in whatever form the tables come."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.spatial.distance import cdist

import matchstream
from consumers.points.options import METRICS
from pipeline.verify.points import screen
from tests.pipeline.verify.test_real_solves import csv_file

FORMS = {
    "array": lambda rows, path: rows,
    "lists": lambda rows, path: rows.tolist(),
    "records": lambda rows, path: [{"x": x, "y": y} for x, y in rows.tolist()],
    "columns": lambda rows, path: {"x": rows[:, 0], "y": rows[:, 1]},
    "frame": lambda rows, path: pd.DataFrame(rows, columns=["x", "y"]),
    "arrow": lambda rows, path: pa.table({"x": rows[:, 0], "y": rows[:, 1]}),
    "files": lambda rows, path: [
        csv_file(path.with_suffix(f".{half}.csv"), "x,y", rows[half::2].tolist()) for half in (0, 1)
    ],
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("sizes", [(2,), (9,), (2, 2), (5, 7)])
def test_each_form_of_table(tmp_path, form, sizes):
    rng, out = np.random.default_rng(0), tmp_path / "out"
    tables = [FORMS[form](rng.random((size, 2)), tmp_path / str(at)) for at, size in enumerate(sizes)]
    result = matchstream.pair(*tables, out=out)
    for source in (tables, tuple(tables) if len(tables) == 2 else tables[0]):
        assert matchstream.verify(out, source).cost == result.cost


@pytest.mark.parametrize("seed", range(60))
def test_seeded_problems(tmp_path, monkeypatch, seed):
    rng, out = np.random.default_rng(seed), tmp_path / "out"
    monkeypatch.setattr(screen, "_FEW_PAIRS", 10**9 * int(rng.integers(2)))
    size, rounded = int(rng.integers(20, 300)), rng.choice([np.rint, np.positive])
    x, y = rounded(rng.uniform(1, rng.choice([4, 80]), (2, size)))
    table = {"x": x, "y": y, "g": rng.integers(0, 3, size), "side": rng.random(size) < 0.4}
    choices = [{"group": "g"}, {"max_cost": 2}, {"unmatched_cost": 1.5}, {"exact": True}]
    if seed % 2:
        choices += [{"capacity": 3}, {"edge_capacity": (2, "unlimited")[seed // 2 % 2]}]
    options = {name: value for each in choices if rng.random() < 0.3 for name, value in each.items()}
    options |= {"split": "side"} if seed % 2 else {}

    def cost(*blocks):
        a, b = (np.column_stack([each["x"], each["y"]]) for each in blocks)
        return (
            cdist(a, b, "chebyshev") if seed % 3 else (a * a).sum(1)[:, None] + (b * b).sum(1) - 2 * a @ b.T
        )

    function = {"cost": cost} if seed % 7 == 6 else {}
    how = function or {"metric": METRICS[seed % 7]}
    result = matchstream.pair(table, features=["x", "y"], out=out, **how, **options)
    found = matchstream.verify(out, table, **function)
    assert (found.cost, found.certified, found.optimal) == (result.cost, True, result.optimal)
