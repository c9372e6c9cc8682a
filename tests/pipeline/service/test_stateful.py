"""Seeded histories on a real broker: every served result against an exact solver on the same offsets."""

import asyncio
import json
import math
import random
import shutil
import time
from contextlib import asynccontextmanager

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import NewPartitions

import matchstream
from consumers.decode.options import ReadOptions
from consumers.kafka.log import KafkaLog
from pipeline.monitoring.status import Observer
from pipeline.problem import Problem, Target
from pipeline.requests import ServeRequest
from pipeline.service import archive, driver, policy
from pipeline.service.loop import serve
from pipeline.service.status import ServiceStatus
from tests.support.archives import unpacked
from tests.support.served_model import AHEAD_MS, Sent, check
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


def random_record(rng, step, repeats, capacities=()):
    """With `capacities`, there are locks and capacity records too."""

    def vertex():  # ids drift, so that under a window old ones are left behind
        number = step // 2 + rng.randrange(14)
        return f"id {number}" if number % 3 else number

    if capacities and (kind := rng.random()) < 0.1:
        if kind < 0.04:
            return {"op": "capacity", rng.choice("uv"): vertex(), "capacity": rng.choice(capacities)}
        return {"op": "lock" if kind < 0.07 else "unlock", "u": vertex(), "v": vertex()}
    kind = rng.random()
    if kind < 0.04:
        return {"op": "remove", rng.choice("uv"): vertex()}
    if kind < 0.12 and repeats != "max":
        return {"op": "remove", "u": vertex(), "v": vertex()}
    return {"u": vertex(), "v": vertex(), "weight": rng.randrange(-4, 40) / 4}


@pytest.mark.parametrize(
    ("problem", "repeats", "window", "max_edges", "dispatch"),
    [
        ("bipartite", "max", True, 150, None),
        ("bipartite", "latest", False, None, None),
        ("bipartite", "sum", True, None, None),
        ("general", "max", False, 100, None),
        ("general", "latest", True, 80, None),
        ("capacities", "max", True, None, None),
        ("capacities", "sum", False, 260, None),
        ("bipartite", "latest", True, 150, {"hold": math.inf}),
        ("general", "max", False, 100, {"hold": math.inf}),
        ("general", "latest", True, None, {"hold": 0.1, "clock": "wall"}),
        ("capacities", "sum", True, 260, {"clock": "wall", "every": 0.05}),
    ],
)
async def test_every_served_result(
    problem, repeats, window, max_edges, dispatch, bootstrap, topic, tmp_path, monkeypatch
):
    """With `dispatch` there are locks, capacity records, dates ahead and kills, and archives to verify."""
    monkeypatch.setattr(policy, "TICK_SECONDS", 0.01)
    rng, topics = random.Random(f"{problem}{repeats}"), {f"{topic}-a": 2, f"{topic}-b": 1}
    for name, partitions in topics.items():
        await create_topic(bootstrap, name, partitions)
    read = ReadOptions(repeats=repeats, window=f"{WINDOW_MS}ms" if window else None)
    request = ServeRequest(
        tmp_path / "state", PROBLEMS[problem], read, Target(max_edges=max_edges), **dispatch or {}
    )
    urls, sent, ends = [f"kafka://{bootstrap}/{name}" for name in topics], [], {}
    epoch, recorders, frozen = int(time.time() - 60) * 1000, [], []
    capacities = () if dispatch is None else (0, 1, None) if problem == "general" else (0, 1, 2, 4, None)
    if dispatch:
        freeze = driver.Driver._freeze
        monkeypatch.setattr(policy, "SNAPSHOT_SECONDS", 0.3)
        monkeypatch.setattr(driver, "_FREEZE_SECONDS", 0)
        monkeypatch.setattr(driver.Driver, "_freeze", lambda self: frozen.append(freeze(self)))

    async def feed(producer, step):
        now = int(time.time() * 1000) - 20 if request.clock == "wall" else epoch + 40 * step
        for _ in range(rng.choice([1, 10, 80])):
            name, record = rng.choice(list(topics)), random_record(rng, step, repeats, capacities)
            partition, when = rng.randrange(topics[name]), now + 10 * rng.randrange(-6, 3)
            ahead = dispatch is not None and step > 3 and rng.random() < 0.01
            key, value = None, json.dumps(record).encode()
            if record.get("op") == "remove" and len(record) == 3 and rng.random() < 0.5:
                key, value = json.dumps([record["u"], record["v"]]).encode(), None
            await producer.send(name, value, key, partition, when + AHEAD_MS * ahead)
            offset = ends.get(f"{name}/{partition}", 0)
            sent.append(Sent(when + AHEAD_MS * ahead, partition, name, offset, record, ahead))
            ends[f"{name}/{partition}"] = offset + 1
        await producer.flush()

    def is_current(served):
        return ends == {span["part"]: span["end"] for span in served.summary["range"] if span["end"]}

    for life in range(3):
        recorders.append(Recorder())
        with monkeypatch.context() as killing:
            async with serving(urls, request, recorders[-1]) as until:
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
                if dispatch and life == 1:  # it leaves on disk what a kill would
                    killing.setattr(driver.Driver, "_snapshot", lambda self: None)
        assert len(frozen) == len(recorders[-1].history) * bool(dispatch)
        while frozen:
            shutil.rmtree(tmp_path / "archive", ignore_errors=True)
            packed = await archive.packed(frozen[-1])
            with packed.file:
                unpacked(b"".join(packed.chunks()), tmp_path / "archive")
            found, summary = (
                await matchstream.verify_async(tmp_path / "archive", urls),
                frozen.pop().served.summary,
            )
            assert (found.weight, found.certified) == (summary["weight"], summary["certified"])

    assert all("resuming from the snapshot" in recorder.notes for recorder in recorders[1:])
    results, pairs = [served for recorder in recorders for served in recorder.history], set()
    assert len(results) > 40
    for served in results:
        pairs = check(served, pairs, sent, request)
    if dispatch:
        assert 0 < recorders[-1].ahead <= sum(each.ahead for each in sent)
        assert all(any(served.summary[key] for served in results) for key in ("locked", "refused_locks"))
    elif window:
        assert results[-1].pairs.names.size < (1 + request.problem.bipartite) * 30
