"""Servers that are silent, slow or old, and what is asked of one that is shared."""

import asyncio
import socket
from contextlib import asynccontextmanager, suppress

import pytest
from aiokafka.admin.config_resource import ConfigResource
from aiokafka.conn import AIOKafkaConnection

from consumers.errors import MatchstreamError
from consumers.kafka.client import connections, internals
from consumers.kafka.client.clients import Clients
from consumers.kafka.options import ClientOptions
from pipeline.service.publish.publisher import Publisher
from tests.support.cli import run_cli
from tests.support.published import records_of, results_in, served, take_over
from tests.support.topics import admin, create_topic, edge, opened, produce

BROKERS = internals.MetadataRequest([])


@asynccontextmanager
async def slow_link(server, seconds):
    """The address of a relay to `server` that delays each answer."""
    relays = []

    async def copy(reader, writer, delay):
        with suppress(ConnectionError):
            while data := await reader.read(2**16):
                await asyncio.sleep(delay)
                writer.write(data)
        writer.close()

    async def relay(reader, writer):
        relays.append(asyncio.current_task())
        far_reader, far_writer = await asyncio.open_connection(*server.split(":"))
        await asyncio.gather(copy(reader, far_writer, 0), copy(far_reader, writer, seconds))

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as listener:
        yield f"127.0.0.1:{listener.sockets[0].getsockname()[1]}"
        await asyncio.gather(*relays)


async def test_a_silent_server_is_asked_once_and_then_last(bootstrap, monkeypatch):
    monkeypatch.setattr(connections, "FIRST_DEADLINE_SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        pool = connections.Connections((f"127.0.0.1:{silent.getsockname()[1]}", bootstrap), {}, 600)
        monkeypatch.setitem(pool._deadlines, (bootstrap, BROKERS.API_KEY), 600)
        for _ in range(3):
            assert (await pool.ask_any(BROKERS)).brokers
            pool.rotate()
        await pool.close()
        silent.setblocking(False)
        silent.accept()[0].close()
        with pytest.raises(BlockingIOError):
            silent.accept()


async def test_a_link_slower_than_the_first_deadline_works(bootstrap, monkeypatch):
    monkeypatch.setattr(connections, "FIRST_DEADLINE_SECONDS", 0.02)
    async with slow_link(bootstrap, 0.1) as server:
        clients = Clients((server,), ClientOptions())
        assert (await clients.retry("look", lambda: clients.connections.ask_any(BROKERS))).brokers
        await clients.connections.close()


async def test_a_broker_that_throttles_is_left_alone_for_as_long_as_it_says(bootstrap, monkeypatch):
    pool, pauses = connections.Connections((bootstrap,), {}, 600), []
    exchange = pool._exchange
    monkeypatch.setattr(connections, "FIRST_DEADLINE_SECONDS", 60)

    async def throttled(*arguments):
        response = await exchange(*arguments)
        response.throttle_time_ms = 500_000
        return response

    async def pause(seconds):
        pauses.append(seconds)

    with monkeypatch.context() as patch:
        patch.setattr(pool, "_exchange", throttled)
        patch.setattr(asyncio, "sleep", pause)
        for _ in range(2):
            await pool.ask(bootstrap, BROKERS)
    await pool.close()
    assert pauses == [pytest.approx(500, abs=100)]


async def test_only_our_topics_are_asked_about_and_none_is_created_by_asking(
    bootstrap, topic, tmp_path, monkeypatch
):
    send, asked = AIOKafkaConnection.send, []

    def spy(connection, request, *more, **settings):
        if request.API_KEY == BROKERS.API_KEY:
            asked.append(request.prepare(connection._versions))
        return send(connection, request, *more, **settings)

    monkeypatch.setattr(AIOKafkaConnection, "send", spy)
    (tmp_path / "edges.csv").write_text("u,v,weight\n1,2,3\n")
    assert run_cli("load", tmp_path / "edges.csv", f"kafka://{bootstrap}/{topic}").status == 0
    assert run_cli("solve", f"kafka://{bootstrap}/{topic}", "--from", "2001-01-01T00:00Z").status == 0
    assert all(request.topics is not None and not request.allow_auto_topic_creation for request in asked)
    assert {each if isinstance(each, str) else each[1] for request in asked for each in request.topics} == {
        topic
    }


def without_request(monkeypatch, key):
    """Make brokers seem not to offer a request."""
    look_up = AIOKafkaConnection._do_version_lookup

    async def older(connection):
        await look_up(connection)
        del connection._versions[key]

    monkeypatch.setattr(AIOKafkaConnection, "_do_version_lookup", older)


async def test_a_broker_without_describe_configs_is_read_with_a_warning(bootstrap, topic, monkeypatch):
    await create_topic(bootstrap, topic)
    await produce(bootstrap, topic, [edge(1, 2)])
    without_request(monkeypatch, internals.DescribeConfigsRequest.API_KEY)
    async with opened(bootstrap, topic) as (_, traits):
        [warning] = traits.warnings
    assert "were not checked" in warning and "lacks the request DescribeConfigs" in warning


@pytest.fixture
async def publisher(bootstrap, topic):
    publisher = Publisher(f"kafka://{bootstrap}/{topic}", ClientOptions(), bipartite=True)
    yield publisher
    await publisher.close()


async def test_a_missing_request_is_named_with_its_kafka_version(publisher, monkeypatch):
    without_request(monkeypatch, internals.NextEpochRequest.API_KEY)
    with pytest.raises(MatchstreamError, match=r"InitProducerId as Kafka 2\.5 and newer"):
        await take_over(publisher)


async def test_a_results_topic_has_segments_that_managed_clusters_accept(publisher, bootstrap, topic):
    await take_over(publisher)
    async with admin(bootstrap) as client:
        [answer] = await client.describe_configs([ConfigResource(internals.ConfigResourceType.TOPIC, topic)])
    assert int({name: value for name, value, *_ in answer.resources[0][-1]}["segment.bytes"]) >= 50 * 2**20


async def test_a_commit_request_that_comes_late_commits_nothing(publisher, bootstrap, topic, monkeypatch):
    await take_over(publisher)
    ask, held, codes = publisher._transactions._ask, [], []

    async def delayed(request):
        if isinstance(request, internals.EndTxnRequest):
            held.append(request)
            if len(held) == 1:
                raise TimeoutError
            if second and not codes:
                codes.append((await ask(held[0])).error_code)
        return await ask(request)

    monkeypatch.setattr(publisher._transactions, "_ask", delayed)
    for second in False, True:
        await publisher.publish(served([(1, "a", 1.0 + second, 1)]))
    assert codes == [47]  # INVALID_PRODUCER_EPOCH
    assert len(results_in(await records_of(bootstrap, topic))) == 2
