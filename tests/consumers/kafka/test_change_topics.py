"""Change streams on a real broker, in JSON, Avro and Protobuf, under solve, verify, serve and load."""

import asyncio
import time
from decimal import Decimal

import pytest
from aiokafka import AIOKafkaProducer

import matchstream
from consumers.errors import InputError
from tests.support.changes import FORMS, HISTORY, encoded, envelope, offer, write_lines, written
from tests.support.registry import running_registry
from tests.support.schemas import avro_schema, message_class, message_of
from tests.support.service import Service
from tests.support.topics import create_topic

NOW = int(time.time() * 1000)
BEST = {("ann", "y"): (4, 1), ("bob", "x"): (3, 1)}


@pytest.fixture
def registry():
    with running_registry() as server:
        yield server


@pytest.fixture
def url(bootstrap, topic):
    asyncio.run(create_topic(bootstrap, topic))
    return f"kafka://{bootstrap}/{topic}"


def send(url, records):
    """All with one timestamp, so that only their offsets order them. Returns the offsets to wait for."""
    bootstrap, topic = url.removeprefix("kafka://").split("/")

    async def run():
        async with AIOKafkaProducer(bootstrap_servers=bootstrap) as producer:
            sent = [await producer.send(topic, encoded(v), encoded(k), 0, NOW) for k, v in records]
            return {f"{topic}/0": (await asyncio.gather(*sent))[-1].offset + 1}

    return asyncio.run(run())


def serialized(registry, kind, rows, field):
    """By Confluent's serializers."""
    present = [row for row in rows if row]
    schema = avro_schema(present) if kind == "avro" else message_class(present)
    write = registry.confluent(schema, field=field)
    return [row and write(row if kind == "avro" else message_of(schema, row)) for row in rows]


def records_of(registry, kind, form, history=HISTORY):
    if kind == "json":
        return written(history, form)
    exact = [[row and row | {"fare": Decimal(row["fare"])} for row in change] for change in history]
    keys, values = zip(*written(exact, form), strict=True)
    sides = serialized(registry, kind, keys, "key"), serialized(registry, kind, values, "value")
    return list(zip(*sides, strict=True))


BINARY = [(kind, form) for kind in ("avro", "protobuf") for form in ("envelope", "flattened")]


@pytest.mark.parametrize(("kind", "form"), [*(("json", form) for form in FORMS), *BINARY])
def test_a_topic_is_solved_and_verified(kind, form, registry, url, tmp_path):
    send(url, records_of(registry, kind, form))
    client = {} if kind == "json" else {"schema_registry": registry.url}
    assert matchstream.solve(url, bipartite=True, out=tmp_path / "out", **client).weight == 7
    matchstream.verify(tmp_path / "out", url, **client)


def test_serve_follows_every_form_in_a_topic_that_was_empty(registry, url, tmp_path):
    arguments = url, "--bipartite", "--state", tmp_path / "state", "--schema-registry", registry.url
    with Service(*arguments) as service:
        service.wait_for()
        for kind, form in [("json", "flattened"), ("json", "wrapped envelope"), *BINARY]:
            records = records_of(registry, kind, form)
            deleting = len(records) - 2  # the delete and its tombstone
            assert service.wait_for(send(url, records[:deleting]), certified=True)["weight"] == 9
            summary = service.wait_for(offsets := send(url, records[deleting:]), certified=True)
            assert (service.matching(), summary["skipped"], summary["read"]["repeats"]) == (BEST, 0, "latest")
        assert service.stop() == 0
    with Service(*arguments) as service:
        assert service.wait_for(offsets, certified=True)["weight"] == 7
        send(url, [({"id": 1}, envelope({"id": 1}, None))])
        assert service.wait_for_exit() == 2
        assert "REPLICA IDENTITY FULL" in service.log


def test_keys_and_event_types_under_solve_and_serve(registry, url, tmp_path):
    events = [("ann", "x", "made"), ("bob", "y", "made"), ("ann", "x", "offer.withdrawn")]
    write = registry.confluent("string", field="key")
    offsets = send(url, [(write(u), {"rider": v, "fare": 2, "type": kind}) for u, v, kind in events])
    options = {"columns": "key,rider,fare", "op_column": "type", "schema_registry": registry.url}
    state = tmp_path / "state"
    assert matchstream.solve(url, **options, remove_when="offer.withdrawn", state=state).weight == 2
    with pytest.raises(InputError, match=r"remove.when"):
        matchstream.solve(url, **options, remove_when="other", state=state)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    with Service(url, *flags, "--remove-when=offer.withdrawn", "--state", tmp_path / "served") as service:
        assert service.wait_for(offsets, certified=True)["weight"] == 2


def test_load_copies_no_delete_and_warns_of_updates(url, tmp_path, caplog):
    values = [value for _, value in written(HISTORY, "flattened")]
    with pytest.raises(InputError, match="is a removal"):
        matchstream.load(write_lines(tmp_path / "log", values), url, on_bad="skip")
    caplog.clear()
    matchstream.load(write_lines(tmp_path / "log", [envelope(None, offer("a", "x", 2))]), url)
    assert "the source implies" in caplog.text
    assert matchstream.solve(url).weight == 2
