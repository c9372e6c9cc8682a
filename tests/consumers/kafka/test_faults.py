"""A solve whose topic or broker fails it in the middle of a pass."""

import asyncio
import json
import signal
from contextlib import aclosing

import msgpack
import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from benchmarks import workloads
from consumers.errors import LogChangedError
from consumers.kafka.log import KafkaLog
from tests.support.cli import run_cli
from tests.support.topics import admin, create_topic, edge, eventually, opened, produce, replay

RECORDS, EDGES_EACH = 24, 10_000  # several fetches, so a fault after the first meets unread records


def packed_market(seed):
    [(u, v, weight)] = workloads.chunks("market", 2000, RECORDS * EDGES_EACH, seed)
    return [
        b"\xd4M\x01"
        + msgpack.packb(
            {
                "count": EDGES_EACH,
                "u": {"int64": u[at::RECORDS].astype("<i8").tobytes()},
                "v": {"int64": v[at::RECORDS].astype("<i8").tobytes()},
                "weight": {"float64": weight[at::RECORDS].astype("<f8").tobytes()},
            }
        )
        for at in range(RECORDS)
    ]


async def recreate(bootstrap, topic, values):
    async with admin(bootstrap) as client:
        await client.delete_topics([topic])
    await create_topic(bootstrap, topic)
    await produce(bootstrap, topic, values)


class Scene:
    """A topic of one partition, its undisturbed result in `out`, and a solve that a fault can be put into."""

    def __init__(self, bootstrap, topic, folder, monkeypatch):
        self.bootstrap, self.topic, self._monkeypatch = bootstrap, topic, monkeypatch
        self.out, self._folder = folder / "out", folder

    async def prepare(self):
        await create_topic(self.bootstrap, self.topic, settings={"segment.bytes": str(2**20)})
        await produce(self.bootstrap, self.topic, packed_market(0))
        assert self.solve(state="undisturbed").json["passes"] > 1
        self.expected = self.result()
        return self

    def result(self):
        return [(self.out / name).read_bytes() for name in ("matching.csv", "certificate.msgpack")]

    def solve(self, *more, state="state", max_edges=12_000):
        options = "--bipartite", "--max-edges", max_edges, "--out", self.out, "--state", self._folder / state
        return run_cli("solve", f"kafka://{self.bootstrap}/{self.topic}", *options, "--json", *more)

    def solve_through(self, fault, *more, in_pass=2, **settings):
        read, passes = KafkaLog.read, 0

        async def disturbed(log, span, stamped=False):
            nonlocal passes
            passes += 1
            async with aclosing(read(log, span, stamped)) as batches:
                first = await anext(batches)
                if passes == in_pass:
                    assert first.position < span.end / 2
                    await fault()
                yield first
                async for batch in batches:
                    yield batch

        with self._monkeypatch.context() as patch:
            patch.setattr(KafkaLog, "read", disturbed)
            return self.solve(*more, **settings)

    def assert_failed(self, outcome, cause):
        assert (outcome.status, outcome.stdout) == (1, ""), outcome.stderr
        assert cause in outcome.stderr.splitlines()[-1]
        assert self.result() == self.expected

    def assert_right(self, outcome, resumed_from):
        assert outcome.json["resumed_from_pass"] == resumed_from
        assert outcome.status == 0 and self.result() == self.expected


@pytest.fixture
async def scene(bootstrap, topic, tmp_path, monkeypatch):
    return await Scene(bootstrap, topic, tmp_path, monkeypatch).prepare()


async def test_retention_overtakes_a_pass(scene):
    async def expire():
        async with admin(scene.bootstrap) as client:
            await client.delete_records({TopicPartition(scene.topic, 0): RecordsToDelete(RECORDS - 2)})

    scene.assert_failed(scene.solve_through(expire), f"to {RECORDS - 3} were deleted")
    scene.assert_failed(scene.solve(), f"offsets 0 to {RECORDS - 3} were deleted")
    await recreate(scene.bootstrap, scene.topic, packed_market(0))
    scene.assert_right(scene.solve(), resumed_from=1)


async def test_compaction_overtakes_a_pass(scene):
    async def compact():
        settings = {"cleanup.policy": "compact", "min.cleanable.dirty.ratio": "0"}
        async with admin(scene.bootstrap) as client, opened(scene.bootstrap, scene.topic) as (log, _):
            await client.alter_configs([ConfigResource(ConfigResourceType.TOPIC, scene.topic, settings)])

            async def thinned():
                return sum(map(len, await replay(log))) < RECORDS * EDGES_EACH / 4

            await eventually(thinned)

    scene.assert_failed(scene.solve_through(compact), "changed between passes")
    scene.assert_failed(scene.solve(), "changed between passes")
    await recreate(scene.bootstrap, scene.topic, packed_market(0))
    scene.assert_right(scene.solve(), resumed_from=1)


async def test_a_topic_is_recreated_as_long_as_it_was(scene):
    def refill(seed):
        return lambda: recreate(scene.bootstrap, scene.topic, packed_market(seed))

    scene.assert_failed(scene.solve_through(refill(1)), "recreated")
    scene.assert_failed(scene.solve(), "its records differ")
    only_pass = scene.solve_through(refill(0), in_pass=1, state="whole", max_edges=10**6)
    scene.assert_failed(only_pass, "recreated")
    scene.assert_right(scene.solve(), resumed_from=1)


async def test_a_follower_hears_once_of_a_topic_recreated_longer(bootstrap, topic):
    await create_topic(bootstrap, topic)
    await produce(bootstrap, topic, [edge(1, 2)])
    async with opened(bootstrap, topic) as (log, _):
        await recreate(bootstrap, topic, [edge(3, 4), edge(5, 6)])
        with pytest.raises(LogChangedError, match="recreated"):
            await log.pin()
        assert sum(map(len, await replay(log))) == 2


@pytest.mark.parametrize(
    ("options", "before", "after"),
    [
        ([], {"op": "remove", "u": 1}, {"op": "remove", "u": 3}),
        (["--window", "5s"], {"u": 5, "v": 6, "weight": 1}, {"u": 5, "v": 6, "weight": 1, "time": 8}),
    ],
    ids=["removal", "time"],
)
async def test_a_stored_run_notices_a_change_to_no_edge(bootstrap, topic, tmp_path, options, before, after):
    def values(last):
        first = {"u": 1, "v": 2, "weight": 9, "time": 1}, {"u": 3, "v": 4, "weight": 2, "time": 4}
        return [json.dumps({"time": 5} | each).encode() for each in (*first, last)]

    url, out = f"kafka://{bootstrap}/{topic}", tmp_path / "out"
    solve = "solve", url, "--time-column", "time", *options, "--json"
    await create_topic(bootstrap, topic)
    await produce(bootstrap, topic, values(before))
    stale = run_cli(*solve, "--state", tmp_path / "state", "--out", out).json["weight"]
    await recreate(bootstrap, topic, values(after))
    assert run_cli("verify", out, url).status == 1
    assert run_cli(*solve, "--state", tmp_path / "state").json["weight"] == (3 if options else 9) != stale


async def test_a_broker_stalls_and_then_dies(own_broker, topic, tmp_path, monkeypatch):
    scene = await Scene(own_broker.address, topic, tmp_path, monkeypatch).prepare()
    send_signal = own_broker._process.send_signal

    async def stall():
        send_signal(signal.SIGSTOP)

    async def falter():
        await stall()
        asyncio.get_running_loop().call_later(1.5, send_signal, signal.SIGCONT)

    async def die():
        own_broker.kill()

    scene.assert_right(scene.solve_through(falter, state="faltered"), resumed_from=0)
    scene.assert_failed(scene.solve_through(stall, "--broker-timeout", 2), f"cannot read topic {topic}")
    send_signal(signal.SIGCONT)
    scene.assert_right(scene.solve(), resumed_from=1)
    scene.assert_failed(scene.solve_through(die, "--broker-timeout", 2, state="died"), "cannot read topic")
    await asyncio.to_thread(own_broker.start)
    scene.assert_right(scene.solve(state="died"), resumed_from=1)
