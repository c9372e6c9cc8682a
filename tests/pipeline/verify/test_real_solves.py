"""What `solve` writes under each option, and under seeded mixtures of them, verifies."""

import random

import pytest

import matchstream
from tests.pipeline.ray.test_merging import in_process

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FIGURES = ("weight", "cost", "ratio", "certified", "pairs", "objective", "infeasible")
WEIGHTS = (
    lambda chance: chance.randint(-5, 30),
    lambda chance: chance.randint(-300, 2000) / 100,
    lambda chance: chance.uniform(-1, 9),
    lambda chance: chance.choice([0, 0, 1]),
    lambda chance: chance.choice([1e-9, 1, 1e15]) * chance.randint(1, 9),
)


def csv_file(path, header, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [[header], *rows]))
    return path


def random_problem(chance, folder):
    """Writes a log with repeated pairs, and gives it with options to solve it."""
    size, weight, bipartite = chance.choice([4, 9, 30]), chance.choice(WEIGHTS), chance.random() < 0.65
    spell = chance.choice([int, "=é{}".format])
    rows = [
        (
            spell(chance.randrange(size)),
            spell(chance.randrange(size + 2)),
            weight(chance),
            chance.randrange(4),
        )
        for _ in range(size * chance.choice([2, 5, 12]))
    ]
    options = {"bipartite": bipartite, "columns": "u,v,w"} | chance.choice(
        [
            {},
            {"most_pairs": True},
            {"minimize": True},
            {"minimize": True, "unmatched_cost": chance.choice([0, 2.5, 40])},
        ]
    )
    limit = sorted(row[2] for row in rows)[len(rows) * (4 if "minimize" in options else 1) // 5]
    if chance.random() < 0.3:
        options["max_cost" if "minimize" in options else "min_weight"] = limit
    if bipartite and chance.random() < 0.6:
        options |= {
            "capacity": chance.choice([2, 5]),
            "edge_capacity": chance.choice([1, 2, "most", "unlimited"]),
        }
    if chance.random() < 0.3:
        options["minimum_left" if bipartite else "minimum"] = chance.randint(1, options.get("capacity", 1))
    if chance.random() < 0.3:
        listed = [
            (
                spell(name),
                chance.randint(0, 3) if bipartite else 1,
                int(chance.random() < 0.4),
                "left" * bipartite,
            )
            for name in chance.sample(range(size + 3), 3)
        ]
        options["capacities"] = csv_file(folder / "limits.csv", "id,capacity,minimum,side", listed)
    sign = -1 if "minimize" in options else 1
    usable = {
        frozenset((u, v)): (u, v) for u, v, w, most in rows if u != v and most and sign * w >= sign * limit
    }
    pairs = chance.sample(list(usable.values()), min(len(usable), 5))
    for option, listed in (("require", pairs[:2]), ("forbid", pairs[2:])):
        if listed and chance.random() < 0.35:
            options[option] = csv_file(folder / f"{option}.csv", "u,v", listed)
    options |= chance.choice(
        [
            {},
            {"exact": True},
            {"max_edges": 5 * size},
            {"max_edges": 3 * size, "max_passes": chance.randint(1, 3)},
        ]
    )
    return csv_file(folder / "log.csv", "u,v,w,most", rows), options


@pytest.mark.parametrize("seed", range(60))
def test_a_real_solve_verifies_alone_and_in_shares(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.verify.run.cluster_for", in_process)
    log, options = random_problem(random.Random(seed), tmp_path)
    try:
        summary = matchstream.solve(log, out=tmp_path / "out", **options).summary
    except matchstream.InfeasibleError as error:
        summary = error.summary
    found = matchstream.verify(tmp_path / "out", log)
    assert {name: getattr(found, name) for name in FIGURES} == {name: summary[name] for name in FIGURES}
    assert found.optimal >= summary["optimal"]
    assert matchstream.verify(tmp_path / "out", log, ray="auto", ray_workers=3) == found
