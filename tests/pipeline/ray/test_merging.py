"""Seeded logs, read in shares that merge in a random tree, against one reading. These need no cluster."""

import asyncio
import json
import random
from contextlib import asynccontextmanager

import pytest

import matchstream
from pipeline.ray import tasks
from pipeline.ray.driver import divide


class InProcess:
    """Runs the workers' tasks here, one after another."""

    def __init__(self, sharing, workers):
        self._sharing, self._workers = sharing, workers

    async def read(self, spans, sink, status, skip_bad):
        return await asyncio.to_thread(self._read, spans, sink, skip_bad, self._sharing.boundary)

    def _read(self, spans, sink, skip_bad, boundary):
        code, remake, blank = (
            tasks.code_digest(),
            tasks.pack(self._sharing.remake),
            tasks.pack((sink, skip_bad)),
        )
        parcels, chance = [], random.Random(self._workers)
        for share in divide(spans, self._workers, boundary):
            error, parcel = tasks.read_share(code, remake, blank, share, lambda progress: None)
            if error:
                raise error
            parcels.append(parcel)
        while len(parcels) > 2:
            at = chance.randrange(len(parcels) - 1)
            group = slice(at, at + chance.randint(2, 4))
            parcels[group] = [tasks.merge(code, blank, *parcels[group])]
        return tasks.absorb(sink, parcels)[0]


@asynccontextmanager
async def in_process(options, log, observer):
    yield InProcess(log.sharing(), options.ray_workers) if options.ray else None


@pytest.fixture(autouse=True)
def _without_ray(monkeypatch):
    monkeypatch.setattr("pipeline.passes.solve.cluster_for", in_process)
    monkeypatch.setattr("pipeline.verify.run.cluster_for", in_process)


def random_problem(chance, folder):
    """Writes a log with ties, repeated pairs and ids of every kind. Gives it with options to solve it."""
    size, levels = chance.choice([5, 20, 60, 150]), chance.choice([1, 3, 1000])
    spellings = chance.choice([[int], [int, str], [int, str, "é{}".format]])
    rows = []
    for _ in range(chance.choice([30, 400, 1500])):
        u, v = chance.randrange(size), chance.randrange(size)
        weight = chance.randint(1, levels) * (1 + u % 3) * (1 + v % 4) - 1
        rows.append((u, v, weight, chance.randrange(4)))
    if chance.random() < 0.5:  # shares then meet different vertices
        rows.sort(key=lambda row: max(row[:2]))
    with (log := folder / "log.jsonl").open("w") as file:
        for u, v, weight, most in rows:
            u, v = (chance.choice(spellings)(end) for end in (u, v))
            print(json.dumps({"u": u, "v": v, "weight": weight, "most": most}), file=file)
    options = {
        "bipartite": chance.random() < 0.65,
        "max_edges": chance.choice([None, size // 2, 2 * size, 5 * size, 20 * size, len(rows) // 2]),
        "epsilon": chance.choice([0.01, 1e-4]),
        "max_passes": chance.choice([1, 3, 6]),
        "format": "jsonl",
    }
    if options["bipartite"] and chance.random() < 0.7:
        options["capacity"] = chance.choice([1, 2, 9])
        options["edge_capacity"] = chance.choice([1, 2, "most", "unlimited"])
        if chance.random() < 0.5:
            limits = (
                f"{vertex},{chance.choice([0, 1, 5, 300])},{chance.choice(['left', 'right'])}\n"
                for vertex in chance.sample(range(size), size // 3)
            )
            options["capacities"] = folder / "limits.csv"
            options["capacities"].write_text("id,capacity,side\n" + "".join(limits))
    return log, options


@pytest.mark.parametrize("seed", range(16))
def test_shares_merge_to_the_same_bytes(seed, solved, tmp_path):
    chance = random.Random(seed)
    log, options = random_problem(chance, tmp_path)
    shared = {"ray": "auto", "ray_workers": chance.choice([2, 3, 7, 12])}
    assert solved(log, **options) == solved(log, **options, **shared)
    matchstream.verify(tmp_path / "out", log, capacities=options.get("capacities"), **shared)


@pytest.mark.parametrize("limit", [5, 10_000])
def test_shares_find_the_same_pair_of_both_signs(limit, monkeypatch, tmp_path):
    monkeypatch.setattr("pipeline.passes.signs.MAX_NEGATIVE_PAIRS", limit)
    rows = [f"a{at},b{at},{weight}\n" for weight in (-1, 1) for at in range(300)]
    random.Random(limit).shuffle(rows)
    (log := tmp_path / "log.csv").write_text("u,v,weight\n" + "".join(rows))
    with pytest.warns(UserWarning, match="both a positive and a negative") as caught:
        matchstream.solve(log)
        matchstream.solve(log, ray="auto", ray_workers=7)
    alone, shared = (str(warning.message) for warning in caught)
    assert alone == shared


def test_shares_take_capacities_from_memory(tmp_path):
    (log := tmp_path / "log.csv").write_text("u,v,weight\n" + "".join(f"ann,{at},2.5\n" for at in range(99)))
    options = {"capacities": {"ann": 4}, "ray": "auto", "ray_workers": 3}
    assert matchstream.solve(log, bipartite=True, out=tmp_path / "out", **options).weight == 10
    assert matchstream.verify(tmp_path / "out", log, **options).weight == 10
