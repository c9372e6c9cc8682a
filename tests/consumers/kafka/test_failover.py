"""Three brokers, of which one freezes or dies while it leads all that a solve and a service use."""

import asyncio
import json
from contextlib import ExitStack, aclosing
from itertools import count

import pytest
from aiokafka.admin import NewTopic

from consumers.kafka.address import Address
from consumers.kafka.client import internals
from consumers.kafka.client.connections import connect
from consumers.kafka.options import ClientOptions
from consumers.kafka.write.writer import TopicWriter
from tests.consumers.kafka.test_faults import Scene, packed_market
from tests.support.broker import three_brokers
from tests.support.published import records_of, results_in
from tests.support.service import Service
from tests.support.topics import admin, edge, eventually, produce

PATIENCE = "--broker-timeout", 600  # a client that waits this out fails the test
WAIT_SECONDS = 120


@pytest.fixture(scope="module")
def brokers(broker_tools, tmp_path_factory):
    with three_brokers(tmp_path_factory.mktemp("kafka")) as brokers:
        yield brokers


async def ask(broker, request):
    connection = await connect(broker.address, {}, WAIT_SECONDS)
    try:
        return await connection.send(request)
    finally:
        await connection.close()


async def leader_and_in_sync(broker, topic):
    [(*_, partitions)] = (await ask(broker, internals.MetadataRequest([topic], False))).topics
    return next(((leader, len(in_sync)) for _, _, leader, _, in_sync, _ in partitions), None)


async def create_led_by(brokers, leader, topic, **settings):
    replicas = sorted(brokers, key=lambda number: number != leader)
    async with admin(brokers[1].address) as client:
        await client.create_topics(
            [NewTopic(topic, -1, -1, {0: replicas}, {"min.insync.replicas": "2"} | settings)]
        )

    async def ready():
        return [await leader_and_in_sync(each, topic) for each in brokers.values()] == [(leader, 3)] * 3

    await eventually(ready)


async def coordinated_by(brokers, coordinator, prefix):
    """A name for a results topic whose transactions this broker coordinates."""
    async with asyncio.timeout(WAIT_SECONDS):
        for number in count():
            request = internals.FindCoordinatorRequest(f"matchstream-{prefix}-{number}", 1)
            if (await ask(brokers[1], request)).coordinator_id == coordinator:
                return f"{prefix}-{number}"
            await asyncio.sleep(0.05)


@pytest.mark.parametrize(("fault", "number"), [("freeze", 2), ("kill", 3)])
async def test_nothing_is_lost_or_doubled(brokers, topic, tmp_path, monkeypatch, fault, number):
    for broker in brokers.values():
        await asyncio.to_thread(broker.revive)

    async def all_are_back():
        return len((await ask(brokers[1], internals.MetadataRequest([]))).brokers) == 3

    await eventually(all_are_back)
    victim, survivor = brokers[number], brokers[1].address
    servers = ",".join(broker.address for broker in brokers.values())
    live, dead, results = f"{topic}-live", f"{topic}-dead", await coordinated_by(brokers, number, topic)
    for name in topic, live, dead:
        await create_led_by(brokers, number, name)
    await create_led_by(brokers, number, results, **{"cleanup.policy": "compact"})
    await produce(survivor, topic, packed_market(0))
    scene = Scene(servers, topic, tmp_path, monkeypatch)
    written = []

    async def write():
        values = [edge(len(written), len(written), 2), b"junk %d" % len(written)]
        written.extend(values)
        await writer.write(values)
        await writer.flush()

    def wait_until_published():
        result = service.wait_for({f"{live}/0": len(written)}, seconds=WAIT_SECONDS)
        caught_up = lambda: service.metrics()["published_timestamp_seconds",] > result["timestamp"]  # noqa: E731
        service.wait_until(caught_up, WAIT_SECONDS)

    async def strike():
        getattr(victim, fault)()
        loop.call_soon_threadsafe(struck.set)

    loop, struck = asyncio.get_running_loop(), asyncio.Event()
    outputs = "--publish", f"kafka://{servers}/{results}", "--dead-letter", f"kafka://{servers}/{dead}"
    with ExitStack() as stack:
        stack.callback(victim.thaw)
        async with aclosing(
            TopicWriter(Address.parse(f"kafka://{servers}/{live}"), ClientOptions())
        ) as writer:
            await writer.open(None)
            await write()
            state = "--state", tmp_path / "served", "--bipartite"
            service = stack.enter_context(Service(f"kafka://{servers}/{live}", *state, *outputs, *PATIENCE))
            assert scene.solve(state="undisturbed").json["passes"] > 1
            scene.expected = scene.result()
            wait_until_published()

            solving = asyncio.create_task(asyncio.to_thread(scene.solve_through, strike))
            await asyncio.wait_for(struck.wait(), WAIT_SECONDS)
            await write()
            await asyncio.to_thread(wait_until_published)
            scene.assert_right(await solving, resumed_from=0)
            assert (await leader_and_in_sync(brokers[1], results))[0] != number

            victim.thaw()  # it now acts on the requests that were left with it
            await write()
            wait_until_published()
            assert service.stop() == 0

    assert [value for _, value in await records_of(survivor, live)] == written
    assert [json.loads(value)["record"].encode() for _, value in await records_of(survivor, dead)] == written[
        1::2
    ]
    published = results_in(await records_of(survivor, results))
    assert published[-1][1] == {(each, each, 2, 1) for each in (0, 2, 4)}
    ids = [manifest["id"] for manifest, _ in published]
    assert [manifest["previous"] for manifest, _ in published] == [None, *ids[:-1]]
    assert len(set(ids)) == len(ids) >= 3
