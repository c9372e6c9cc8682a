"""Seeded histories on a real broker: every served result against an exact solver on the same offsets."""

import asyncio
import json
import random
import time
from collections import Counter, defaultdict
from contextlib import asynccontextmanager

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import NewPartitions

from consumers.decode.options import ReadOptions
from consumers.kafka.log import KafkaLog
from pipeline.monitoring.status import Observer
from pipeline.problem import Problem, Target
from pipeline.requests import ServeRequest
from pipeline.service import policy
from pipeline.service.loop import serve
from pipeline.service.status import ServiceStatus
from tests.support.graphs import b_optimum, optimum
from tests.support.topics import admin, create_topic, eventually

PROBLEMS = {"bipartite": Problem(True), "general": Problem(), "capacities": Problem(True, 3, 2)}
WINDOW_MS = 400


class Recorder(ServiceStatus, Observer):
    """Keeps every result that is served, and every note."""

    def __init__(self):
        self.history, self.notes = [], []
        super().__init__()

    def __setattr__(self, name, value):
        if name == "served" and value is not None:
            self.history.append(value)
        super().__setattr__(name, value)

    def note(self, message):
        self.notes.append(message)


@asynccontextmanager
async def serving(urls, options, recorder):
    task = asyncio.create_task(serve(KafkaLog(urls, options.read), options, recorder, recorder))

    async def until(condition):
        async def check():
            return (
                task.result() if task.done() else recorder.served is not None and condition(recorder.served)
            )

        await eventually(check, seconds=300)

    try:
        yield until
    finally:
        task.cancel()
        await asyncio.wait([task])


def live_pairs(records, ends, options):
    """The weight of each pair, by applying the records below the given offsets one by one."""
    bipartite, repeats = options.problem.bipartite, options.read.repeats
    known = sorted(
        (stamp, record) for stamp, record in records if stamp[3] < ends.get(f"{stamp[2]}/{stamp[1]}", 0)
    )
    cutoff = known[-1][0][0] - WINDOW_MS if known and options.read.window else 0
    weights = defaultdict(list)
    for (when, *_), record in known:
        u, v = record.get("u"), record.get("v")
        pair = (u, v) if bipartite or None in (u, v) else tuple(sorted((u, v), key=str))
        if "op" not in record:
            weights[pair] += [record["weight"]] * (when >= cutoff)
        elif None not in pair:
            weights.pop(pair, None)
        else:
            side, gone = (0, u) if v is None else (1, v)
            for ended in [each for each in weights if (each[side] == gone if bipartite else gone in each)]:
                del weights[ended]
    fold = {"max": max, "latest": lambda values: values[-1], "sum": sum}[repeats]
    folded = {pair: fold(values) for pair, values in weights.items() if values}
    return {
        pair: weight for pair, weight in folded.items() if weight > 0 and (bipartite or pair[0] != pair[1])
    }


def check(served, records, options):
    problem, summary = options.problem, served.summary
    live = live_pairs(records, {span["part"]: span["end"] for span in summary["range"]}, options)
    names, us, vs, weights, counts = served.pairs
    capacity, loads = (problem.capacity_left, problem.capacity_right), Counter()
    for u, v, weight, count in zip(map(names.id_of, us), map(names.id_of, vs), weights, counts, strict=True):
        assert (live[(u, v) if problem.bipartite else tuple(sorted((u, v), key=str))], 1) == (weight, count)
        loads.update([(0, u), (int(problem.bipartite), v)])
    assert all(load <= capacity[side] for (side, _), load in loads.items())
    numbers = defaultdict(lambda: len(numbers))
    graph = [numbers[u] for u, _ in live], [numbers[v] for _, v in live], list(live.values())
    if not live:
        best = 0
    elif problem.capacitated:
        best = b_optimum(graph, lambda side, _: capacity[side], lambda _: 1)
    else:
        best = optimum(graph, problem.bipartite)
    assert sum(weights) == summary["weight"] <= best + 1e-6
    assert best - 1e-6 <= summary["upper_bound"]


def random_record(rng, step, repeats):
    def vertex():  # ids drift, so that under a window old ones are left behind
        number = step // 2 + rng.randrange(14)
        return f"id {number}" if number % 3 else number

    kind = rng.random()
    if kind < 0.04:
        return {"op": "remove", rng.choice("uv"): vertex()}
    if kind < 0.12 and repeats != "max":
        return {"op": "remove", "u": vertex(), "v": vertex()}
    return {"u": vertex(), "v": vertex(), "weight": rng.randrange(-4, 40) / 4}


@pytest.mark.parametrize(
    ("problem", "repeats", "window", "max_edges"),
    [
        ("bipartite", "max", True, 150),
        ("bipartite", "latest", False, None),
        ("bipartite", "sum", True, None),
        ("general", "max", False, 100),
        ("general", "latest", True, 80),
        ("capacities", "max", True, None),
        ("capacities", "sum", False, 260),
    ],
)
async def test_every_served_result(
    problem, repeats, window, max_edges, bootstrap, topic, tmp_path, monkeypatch
):
    monkeypatch.setattr(policy, "TICK_SECONDS", 0.01)
    rng, topics = random.Random(f"{problem}{repeats}"), {f"{topic}-a": 2, f"{topic}-b": 1}
    for name, partitions in topics.items():
        await create_topic(bootstrap, name, partitions)
    read = ReadOptions(repeats=repeats, window=f"{WINDOW_MS}ms" if window else None)
    options = ServeRequest(tmp_path, PROBLEMS[problem], read, Target(max_edges=max_edges))
    urls, records, ends = [f"kafka://{bootstrap}/{name}" for name in topics], [], {}
    epoch, recorders = int(time.time()) * 1000, []

    async def feed(producer, step):
        for _ in range(rng.choice([1, 10, 80])):
            name, record = rng.choice(list(topics)), random_record(rng, step, repeats)
            partition, when = rng.randrange(topics[name]), epoch + 40 * step + 10 * rng.randrange(-6, 3)
            key, value = None, json.dumps(record).encode()
            if record.keys() == {"op", "u", "v"} and rng.random() < 0.5:
                key, value = json.dumps([record["u"], record["v"]]).encode(), None
            await producer.send(name, value, key, partition, when)
            offset = ends.get(f"{name}/{partition}", 0)
            records.append(((when, partition, name, offset), record))
            ends[f"{name}/{partition}"] = offset + 1
        await producer.flush()

    def is_current(served):
        return ends == {span["part"]: span["end"] for span in served.summary["range"] if span["end"]}

    for life in range(3):
        recorders.append(Recorder())
        async with serving(urls, options, recorders[-1]) as until:
            await until(is_current)
            if life == 1:
                async with admin(bootstrap) as client:
                    await client.create_partitions({f"{topic}-a": NewPartitions(3)})
                await until(lambda served: len(served.summary["range"]) == 4)
                topics[f"{topic}-a"] = 3
            async with AIOKafkaProducer(bootstrap_servers=bootstrap, enable_idempotence=True) as producer:
                for step in range(15 * life, 15 * life + 15):
                    await feed(producer, step)
                    if step % 15 < 14:  # the last records meet a service that is stopping
                        await until(is_current)
                    if step % 5 == 3:
                        await until(lambda served: served.summary["certified"])

    assert "resuming from the snapshot" in recorders[1].notes
    results = [served for recorder in recorders for served in recorder.history]
    assert len(results) > 40
    for served in results:
        check(served, records, options)
    if window:
        assert results[-1].pairs.names.size < (1 + options.problem.bipartite) * 30
