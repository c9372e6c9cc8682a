"""Schema Registry's framing, with a loopback mock of its REST API."""

import json
import sys
import uuid
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from consumers.decode.json_rows import JsonDecoder
from consumers.decode.options import ReadOptions
from consumers.errors import InputError, MatchstreamError
from consumers.kafka.client.chunk import Chunk, binary_of
from consumers.kafka.options import REGISTRY_LOGIN_VARIABLE, ClientOptions
from consumers.kafka.records import decode as decoding
from consumers.kafka.records.layout import choose_layout
from consumers.kafka.records.registry import Registry
from consumers.kafka.records.schemas.avro import AvroParser
from matchstream._options import requests
from tests.support.broker import free_ports
from tests.support.cli import run_cli
from tests.support.registry import framed, record, running_registry
from tests.support.topics import create_topic, edge, produce, rows_of

LOGIN = "matcher:s3cret-wörd"
MOMENT = datetime(2026, 3, 1, 9, 30, tzinfo=UTC)

PLAIN = record(u="long", v="string", weight="double")
UNIONS = record(note=["null", "string"], weight=["null", "float"], v=["long", "string"], u=["long", "string"])


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.delenv(REGISTRY_LOGIN_VARIABLE, raising=False)
    with running_registry() as server:
        yield server


def client_of(url, **client):
    return Registry(url, ClientOptions(schema_registry=url, **client))


async def decode(registry, values, null_keys=None, **options):
    options, null_keys = ReadOptions(**options), null_keys or {}
    parsers = (
        await client_of(registry.url).parsers("t", binary_of([*values, *null_keys.values()]))
        if registry
        else None
    )
    layout, _ = choose_layout(values, options, "t", parsers)
    keys = [null_keys.get(at) for at in range(len(values))]
    chunk = Chunk.of(len(values), values, list(range(len(values))), [0] * len(values), keys)
    return decoding.RecordDecoder(layout, options).decode(chunk, "t", True, parsers)


async def test_a_topic_of_many_schemas_gives_the_bytes_of_its_file(registry, bootstrap, topic, tmp_path):
    rows = [(at % 37, f"car {at % 41}", at * 7 % 64 / 4) for at in range(900)]
    (tmp_path / "edges.csv").write_text("u,v,weight\n" + "".join(f"{u},{v},{w}\n" for u, v, w in rows))
    as_json = registry.add({"type": "object"}, schemaType="JSON")
    writers = [registry.writer(PLAIN), registry.writer(UNIONS), edge, lambda **e: framed(as_json, edge(**e))]
    values = [writers[at % 4](u=u, v=v, weight=weight) for at, (u, v, weight) in enumerate(rows)]
    await create_topic(bootstrap, topic, 3)
    for partition in range(3):
        await produce(bootstrap, topic, values[partition::3], partition)
    url, out, registry.login = f"kafka://{bootstrap}/{topic}", tmp_path / "out", LOGIN
    option, env = ("--schema-registry", registry.url), {REGISTRY_LOGIN_VARIABLE: LOGIN}

    assert run_cli("solve", tmp_path / "edges.csv", "--out", tmp_path / "file").status == 0
    solved = run_cli("solve", url, *option, "--out", out, "--state", tmp_path / "state", env=env)
    assert solved.status == 0, solved.stderr
    assert (out / "matching.csv").read_bytes() == (tmp_path / "file" / "matching.csv").read_bytes()
    assert sorted(registry.asked) == sorted(registry.answers)
    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert b"s3cret" not in stored + (solved.stdout + solved.stderr).encode()
    (tmp_path / "login").write_text(LOGIN + "\n", "utf-8")
    assert (
        run_cli("verify", out, url, *option, "--schema-registry-login-file", tmp_path / "login").status == 0
    )

    without = run_cli("solve", url)
    assert without.status == 2 and "pass --schema-registry URL" in without.stderr
    refused = run_cli("solve", url, *option, "--on-bad", "skip", env={REGISTRY_LOGIN_VARIABLE: "a:s3cret"})
    assert refused.status == 2 and "permission denied" in refused.stderr and "s3cret" not in refused.stderr


async def test_a_registry_that_fails_in_a_pass_skips_no_record(registry, bootstrap, topic):
    await create_topic(bootstrap, topic)
    unsampled = registry.writer(PLAIN)(u=1, v="a", weight=9.0)
    await produce(bootstrap, topic, [*[edge(1, 2)] * 100, unsampled])
    command = "solve", f"kafka://{bootstrap}/{topic}", "--schema-registry", registry.url, "--on-bad", "skip"
    registry.faults = [(503, {})] * 100
    down = run_cli(*command, "--broker-timeout", 2)
    assert (down.status, down.stdout) == (1, "") and "schema registry" in down.stderr
    registry.faults = [(503, {}), (429, {})]
    summary = run_cli(*command, "--json").json
    assert (summary["weight"], summary["skipped"]) == (9, 0)


@pytest.mark.parametrize(
    ("fault", "status", "cause"),
    [
        (None, 1, "no answer"),
        ((404, {"error_code": 404}), 2, "is no schema"),
        ((200, "<html>"), 2, "is no schema"),
        ((200, {"schema": "{}", "references": [7]}), 2, "is no schema"),
        ((302, {}), 2, "HTTP 302"),
        ((403, {}), 2, "permission denied"),
    ],
)
async def test_any_other_answer_is_an_error(registry, fault, status, cause):
    registry.faults = [fault] * 10
    with pytest.raises(MatchstreamError, match=cause) as caught:
        await client_of(registry.url, broker_timeout=60 if fault else 0.3).parsers(
            "t", binary_of([framed(1, b"x")])
        )
    assert caught.value.exit_status == status and "/elsewhere" not in registry.asked


async def test_a_registry_that_is_not_there_or_speaks_no_tls(registry):
    with pytest.raises(MatchstreamError, match=r"schemas/ids/1 .* no connection"):
        await client_of(f"http://127.0.0.1:{free_ports(1)[0]}", broker_timeout=1).parsers(
            "t", binary_of([framed(1, b"x")])
        )
    with pytest.raises(InputError, match="TLS handshake failed"):
        await client_of(registry.url.replace("http", "https")).parsers("t", binary_of([framed(1, b"x")]))


async def test_an_unknown_id_is_asked_for_again(registry):
    client = client_of(registry.url)
    await client.parsers("t", binary_of([framed(1, b"x")]))
    value = registry.writer(record(u="int"))(u=3)
    assert (await client.parsers("t", binary_of([value])))[1](value[5:]) == {"u": 3}


@pytest.mark.parametrize(
    "url",
    ["127.0.0.1:8081", "http://a:s3cret@127.0.0.1", "http://127.0.0.1?key=s3cret", "http://127.0.0.1:99999"],
)
def test_a_bad_url_is_refused_and_not_shown(url):
    with pytest.raises(InputError, match="--schema-registry must be") as caught:
        requests.solve({"schema_registry": url})
    assert "s3cret" not in str(caught.value)


async def test_without_fastavro_the_error_says_how_to_install_it(registry, monkeypatch):
    value = registry.writer(PLAIN)(u=1, v="a", weight=1.0)
    monkeypatch.setitem(sys.modules, "fastavro", None)
    monkeypatch.delitem(sys.modules, "consumers.kafka.records.schemas.avro")
    with pytest.raises(InputError, match=r"pip install '.*\[avro\]'"):
        await decode(registry, [value])


@pytest.mark.parametrize("registered", [False, True])
async def test_framed_json_is_decoded_in_bulk(registry, monkeypatch, registered):
    numbers = [registry.add({}, schemaType="JSON") for _ in range(10)]  # the last id is a line feed
    monkeypatch.delattr(JsonDecoder, "_one_by_one")
    monkeypatch.delattr(decoding, "_parse_all")
    batches = await decode(registered and registry, [framed(number, edge(number, "a")) for number in numbers])
    assert rows_of(batches) == [(number, "a", 1.0) for number in numbers]


async def test_avro_that_starts_like_json_is_avro(registry):
    value = registry.writer(PLAIN)(u=-62, v="a", weight=2.0)
    assert value[5:6] == b"{" and rows_of(await decode(registry, [value])) == [(-62, "a", 2.0)]


@pytest.mark.parametrize("unit", ["timestamp-millis", "timestamp-micros", "local-timestamp-micros", "date"])
async def test_logical_types(registry, unit):
    when = {"date": date(2026, 3, 1), "local-timestamp-micros": MOMENT.replace(tzinfo=None)}.get(unit, MOMENT)
    at = ["null", {"type": "int" if unit == "date" else "long", "logicalType": unit}]
    fare = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    ids, rider = {"u": {"type": "string", "logicalType": "uuid"}, "v": "long"}, uuid.UUID(int=7)
    value = registry.writer(record(**ids, weight=fare, at=at))(
        u=rider, v=2**62 + 1, weight=Decimal("12.25"), at=when
    )
    key = registry.writer(record("Key", **ids, at=at))(u=rider, v=5, at=when)
    [batch] = await decode(registry, [value, None], {1: key}, time_column="at", repeats="latest")
    milliseconds = (MOMENT.timestamp() - (unit == "date") * 9.5 * 3600) * 1000
    assert rows_of([batch]) == [(str(rider), 2**62 + 1, 12.25)]
    assert batch.removals.v.to_list() == [5]
    assert batch.stamps.time.tolist() == batch.removals.stamps.time.tolist() == [milliseconds]


async def test_references_and_a_union_of_records(registry):
    registry.answers["/subjects/a%2Fcar/versions/2"] = {"schema": json.dumps(record("fleet.Car", id="int"))}
    references = [{"name": "fleet.Car", "subject": "a/car", "version": 2}]
    number = registry.add([record("Ping", n="int"), record(u="int", car="fleet.Car")], references=references)
    batches = await decode(registry, [framed(number, b"\x02\x06\x08")], columns=("u", "car.id"))
    assert rows_of(batches) == [(3, 4, 1.0)]


@pytest.mark.parametrize(
    ("schema", "body", "cause"),
    [
        (PLAIN, b"\x02\x02a", "does not fit"),
        (PLAIN, b"\x02\x02a" + bytes(9), "left over"),
        (PLAIN, b"\x02\xfe" + b"\xff" * 7 + b"\x7f", "does not fit"),
        (UNIONS, b"\x00\x00\x00\x02\x00\x04", "weight is missing"),
        ("long", b"\x02", "not an Avro record"),
        ({"type": "record"}, b"\x02", "not valid Avro"),
        (record(next=["null", "Offer"]), b"\x02" * 1_000_000, "recursive"),
        (record(a={"type": "array", "items": record("E", n="null")}), b"\xfe" * 8 + b"\x7f", "take no bytes"),
        ("XML", b"\x00\x08\x01", "only Avro, Protobuf and JSON"),
        (None, b"\x02", "no such schema"),
    ],
    ids=range(10),
)
async def test_a_bad_record_is_named_and_spares_its_neighbours(registry, schema, body, cause):
    good = registry.writer(PLAIN)(u=1, v="a", weight=2.0)
    number = registry.add(schema, schemaType=schema if schema == "XML" else "AVRO") if schema else 99
    [batch] = await decode(registry, [good, framed(number, body), good])
    assert rows_of([batch]) == [(1, "a", 2.0)] * 2
    assert [(bad.offset, cause in bad.cause) for bad in batch.bad] == [(1, True)]


EVERY_TYPE = [
    UNIONS,
    record("A", a={"type": "array", "items": "string"}, m={"type": "map", "values": "boolean"}),
    record(
        "B", e={"type": "enum", "name": "E", "symbols": ["x"]}, f={"type": "fixed", "name": "F", "size": 2}
    ),
    record("C", t={"type": "long", "logicalType": "timestamp-millis"}),
    record("D", d={"type": "int", "logicalType": "date"}),
    record("G", d={"type": "bytes", "logicalType": "decimal", "precision": 4}),
]


@given(st.integers(0, len(EVERY_TYPE)), st.binary(max_size=16))
def test_any_bytes_are_a_record_or_a_cause(branch, body):
    try:
        parsed = AvroParser(json.dumps(EVERY_TYPE), [])(bytes([2 * branch]) + body)
    except ValueError as error:
        assert "does not fit" in str(error)
    else:
        assert list(parsed) == [field["name"] for field in EVERY_TYPE[branch]["fields"]]
