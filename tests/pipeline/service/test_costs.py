"""Costs, limits and forbidden pairs in the service: against `solve` on the same range, and against SciPy."""

import json
import random
import time
from collections import Counter, defaultdict
from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize
from aiokafka import AIOKafkaProducer

import matchstream
from consumers.errors import InputError
from matchstream._options import requests
from pipeline.service import policy
from pipeline.service.publish.result_records import result_id
from tests.pipeline.service.test_stateful import Recorder, serving
from tests.support.topics import create_topic, edge, produce

WINDOW_MS = 400
FORBIDDEN = [(number, number + shift) for number in range(40) for shift in (1, 2)]
LISTED = {3: 2, 9: 0, 16: 3, 500: 2}  # the log names 16 late, and never names 500


def random_record(rng, step, keywords):
    """Ids drift. Some are rare, so that one removal can leave them without a record."""

    def vertex(side):
        number = step // 2 + rng.randrange(14) if rng.random() < 0.9 else 100 + rng.randrange(30)
        return number + 1000 * ("capacities" in keywords and side == "u")  # a listed id is on one side only

    kind, side = rng.random(), rng.choice("uv")
    if kind < 0.04:
        return {"op": "remove", side: vertex(side)}
    if kind < 0.2 and "repeats" in keywords:
        return {"op": "remove", "u": vertex("u"), "v": vertex("v")}
    return {"u": vertex("u"), "v": vertex("v"), "weight": rng.randrange(-10, 100) / 10}


def graph_of(records, keywords):
    """Each known vertex's capacity, and each allowed pair's value, from (time, record) in the log's order."""
    bipartite, minimize = keywords.get("bipartite", False), keywords.get("minimize")
    cutoff = max(when for when, _ in records) - WINDOW_MS if records and "window" in keywords else 0

    def pair_of(u, v):
        return ((0, u), (1, v)) if bipartite else tuple(sorted(((0, u), (0, v))))

    values = defaultdict(list)
    for when, record in sorted(records, key=lambda each: each[0]):
        if "op" not in record:
            values[pair_of(record["u"], record["v"])] += [record["weight"]] * (when >= cutoff)
        elif record.keys() >= {"u", "v"}:
            values.pop(pair_of(record["u"], record["v"]), None)
        else:
            gone = (0, record["u"]) if "u" in record else (int(bipartite), record["v"])
            for pair in [pair for pair in values if gone in pair]:
                del values[pair]
    folds = {
        "max": min if minimize else max,
        "latest": lambda own: own[-1],
        "sum": lambda own: np.cumsum(own)[-1],
    }
    live = {pair: folds[keywords.get("repeats", "max")](own) for pair, own in values.items() if own}
    capacity = {end: keywords.get("capacity", 1) for pair in live for end in pair}
    capacity |= {(1, name): amount for name, amount in LISTED.items() if "capacities" in keywords}
    forbidden = {pair_of(*pair) for pair in FORBIDDEN if "forbid" in keywords}
    return capacity, {
        pair: value
        for pair, value in live.items()
        if keywords.get("min_weight", -np.inf) <= value <= keywords.get("max_cost", np.inf)
        and pair not in forbidden
        and pair[0] != pair[1]
    }


def optimum_of(capacity, allowed, unmatched_cost):
    """The least cost, or without an unmatched cost the greatest weight, by SciPy's integer programming."""
    values, chosen = np.array(list(allowed.values())), np.zeros(len(allowed))
    if allowed:
        loads = np.array([[vertex in pair for pair in allowed] for vertex in capacity], float)
        solved = scipy.optimize.milp(
            -values if unmatched_cost is None else values - 2 * unmatched_cost,
            integrality=np.ones(len(values)),
            bounds=(0, 1),
            constraints=(loads, 0, list(capacity.values())),
            options={"mip_rel_gap": 0},
        )
        chosen = solved.x.round()
    return values @ chosen + (unmatched_cost or 0) * (sum(capacity.values()) - 2 * chosen.sum())


def check(served, records, keywords):
    summary, each = served.summary, keywords.get("unmatched_cost")
    capacity, allowed = graph_of(records[: summary["range"][0]["end"]], keywords)
    names, us, vs, values, _ = served.pairs
    loads = Counter()
    for *ends, value in zip(us, vs, values, strict=True):
        pair = tuple(sorted((int(names.side[end]), names.id_of(end)) for end in ends))
        assert allowed[pair] == value
        loads.update(pair)
    assert all(load <= capacity[vertex] for vertex, load in loads.items())
    best = optimum_of(capacity, allowed, each)
    assert summary["lower_bound"] - 1e-9 <= best <= summary["upper_bound"] + 1e-9
    assert summary["weight"] == pytest.approx(values.sum())
    assert summary["certified"] == (summary["ratio"] >= 0.99)
    if summary["optimal"]:
        assert summary["weight" if each is None else "cost"] == pytest.approx(best, abs=1e-9)
    if each is not None:
        unmatched = each * (sum(capacity.values()) - 2 * len(values))
        assert summary["vertices"] == len(capacity)
        assert summary["upper_bound"] == summary["cost"] == pytest.approx(values.sum() + unmatched)
        if scale := abs(values).sum() + unmatched:
            gap = summary["cost"] - summary["lower_bound"]
            assert summary["ratio"] == pytest.approx(max(1 - gap / scale, 0))
    return best


COSTS = {"minimize": True, "unmatched_cost": 3.3}
WINDOW = {"window": f"{WINDOW_MS}ms"}
CASES = {
    "cheapest": COSTS | WINDOW | {"bipartite": True, "max_cost": 4.0, "forbid": True},
    "small pool": COSTS | {"bipartite": True, "unmatched_cost": 1e5, "max_edges": 160},
    "general": COSTS | WINDOW | {"repeats": "latest", "max_cost": 5.0, "forbid": True},
    "capacities": COSTS
    | {"bipartite": True, "repeats": "sum", "max_cost": 6.0, "capacity": 2, "capacities": True},
    "free": COSTS | WINDOW | {"unmatched_cost": 0.0, "repeats": "sum"},
    "weights": WINDOW | {"bipartite": True, "repeats": "sum", "min_weight": 8.0, "forbid": True},
}


def with_files(keywords, folder):
    files = {"forbid": ("u,v", FORBIDDEN), "capacities": ("id,capacity", LISTED.items())}
    for name, (header, rows) in files.items():
        (folder / f"{name}.csv").write_text("\n".join([header, *(f"{a},{b}" for a, b in rows)]) + "\n")
    return keywords | {name: folder / f"{name}.csv" for name in files.keys() & keywords}


@pytest.mark.parametrize("case", CASES)
async def test_every_served_result(case, bootstrap, topic, tmp_path, monkeypatch):
    monkeypatch.setattr(policy, "TICK_SECONDS", 0.01)
    await create_topic(bootstrap, topic, settings={"retention.ms": "-1"})
    rng, url, keywords = (
        random.Random(case),
        f"kafka://{bootstrap}/{topic}",
        with_files(CASES[case], tmp_path),
    )
    request, records, recorders = requests.serve(keywords | {"state": tmp_path / "state"}), [], []
    epoch = int(time.time()) * 1000
    async with AIOKafkaProducer(bootstrap_servers=bootstrap, enable_idempotence=True) as producer:
        for life in range(2):
            recorders.append(Recorder())
            async with serving([url], request, recorders[-1]) as until:
                for step in range(15 * life, 15 * life + 15):
                    await until(lambda served: served.summary["range"][0]["end"] == len(records))
                    if step % 5 == 4:
                        await until(lambda served: served.summary["certified"])
                    for _ in range(rng.choice([1, 10, 80])):
                        when = epoch + 40 * step + 10 * rng.randrange(-6, 3)
                        records.append((when, random_record(rng, step, keywords)))
                        await producer.send(topic, json.dumps(records[-1][1]).encode(), timestamp_ms=when)
                    await producer.flush()

    assert "resuming from the snapshot" in recorders[1].notes
    results = [served for recorder in recorders for served in recorder.history]
    assert len(results) > 25
    optima = [check(served, records, keywords) for served in results]
    for served, best in list(zip(results, optima, strict=True))[::-7]:
        (tmp_path / "result.json").write_text(json.dumps(served.summary, allow_nan=False))
        solved = await matchstream.solve_async(url, range=tmp_path / "result.json", exact=True, **keywords)
        assert solved.objective == served.summary["objective"]
        assert (solved.weight if solved.cost is None else solved.cost) == pytest.approx(best, abs=1e-9)
        assert solved.cost is None or solved.vertices == served.summary["vertices"]


@pytest.mark.parametrize("unmatched_cost", [1e3, 1e9, 1e12, 1e18, 1e300])
async def test_a_huge_unmatched_cost_buys_no_certificate(unmatched_cost, bootstrap, topic, tmp_path):
    """The records come while it serves. At 1e18, rounding gives all of them one worth."""
    await create_topic(bootstrap, topic)
    costs = np.random.default_rng(5).random((12, 12)) * 10
    offers = [edge(u, v, costs[u, v] + extra) for extra in (1, 0, 2) for u, v in np.ndindex(costs.shape)]
    keywords = {"state": tmp_path, "bipartite": True, "minimize": True, "unmatched_cost": unmatched_cost}
    recorder = Recorder()
    async with serving([f"kafka://{bootstrap}/{topic}"], requests.serve(keywords), recorder) as until:
        await until(lambda served: True)
        await produce(bootstrap, topic, offers)
        await until(lambda served: served.summary["records"] == len(offers))
    (names, us, vs, values, _), summary = recorder.served.pairs, recorder.served.summary
    assert values.tolist() == [costs[names.id_of(u), names.id_of(v)] for u, v in zip(us, vs, strict=True)]
    least = sum(map(Fraction, costs[scipy.optimize.linear_sum_assignment(costs)]))
    assert (summary["pairs"], summary["optimal"]) == (12, False)
    assert summary["lower_bound"] <= least
    assert not summary["certified"] or summary["cost"] * 0.99 <= least
    if unmatched_cost != 1e12:  # which is near the limit of rounding
        assert summary["certified"] == (unmatched_cost < 1e12)


@pytest.mark.parametrize(
    "changed",
    [
        {"unmatched_cost": 0.0},
        {"max_cost": 0.0},
        {"forbid": True},
        {"minimize": None, "unmatched_cost": None},
    ],
)
async def test_a_snapshot_of_other_options_is_refused(changed, bootstrap, topic, tmp_path):
    await create_topic(bootstrap, topic)
    await produce(bootstrap, topic, [edge("a", "b", 1)])

    async def serve_once(keywords):
        request = requests.serve(with_files(keywords, tmp_path) | {"state": tmp_path / "state"})
        async with serving([f"kafka://{bootstrap}/{topic}"], request, Recorder()) as until:
            await until(lambda served: True)

    await serve_once(COSTS)
    with pytest.raises(InputError, match="|".join("--" + name.replace("_", "-") for name in changed)):
        await serve_once(COSTS | changed)


def test_the_keys_of_an_objective_do_not_change_a_results_id():
    """So a restart does not publish again a result whose manifest lacks them."""
    summary = {"weight": 8.0, "upper_bound": 8.5}
    derived = {"objective": "max-weight", "cost": None, "lower_bound": 8.0, "optimal": True}
    assert result_id(1, summary | derived) == result_id(1, summary) != result_id(1, summary | {"weight": 7.0})
