"""Fails when aiokafka changes a part that it does not document, and that we call."""

import inspect
import re
import struct

import pytest

from consumers.kafka.client import internals
from tests.support.cli import ROOT

PARAMETERS = {
    "AddPartitionsToTxnRequest": "transactional_id producer_id producer_epoch topics",
    "CreateTopicsRequest": "create_topic_requests timeout validate_only",
    "DescribeConfigsRequest": "resources",
    "EndTxnRequest": "transactional_id producer_id producer_epoch transaction_result",
    "FetchRequest": "max_wait_time min_bytes max_bytes isolation_level topics",
    "FindCoordinatorRequest": "coordinator_key coordinator_type",
    "InitProducerIdRequest": "transactional_id transaction_timeout_ms",
    "MetadataRequest": "topics allow_auto_topic_creation",
    "OffsetRequest": "replica_id isolation_level topics",
    "ProduceRequest": "transactional_id required_acks timeout topics",
    "SaslHandShakeRequest": "mechanism",
    "create_conn": "host port",
}


def test_no_other_module_reaches_past_the_documented_names():
    undocumented = re.compile(r"(?:from|import) aiokafka\.(?!errors\b|helpers\b)")
    sources = [
        path for top in ("consumers", "pipeline", "matchstream") for path in (ROOT / top).rglob("*.py")
    ]
    assert [path.name for path in sources if undocumented.search(path.read_text())] == ["internals.py"]


@pytest.mark.parametrize(("name", "expected"), PARAMETERS.items())
def test_arguments_keep_their_order(name, expected):
    found = list(inspect.signature(getattr(internals, name)).parameters)
    assert found[: len(expected.split())] == expected.split()


@pytest.mark.parametrize("version", range(4, 12))
@pytest.mark.parametrize("aborted", [None, [(7, 3)]])
def test_the_parts_of_a_fetch_are_found_in_every_version(version, aborted):
    request = internals.FetchRequest(1, 1, 1, 1, []).prepare({1: (0, version)})
    names = request.RESPONSE_TYPE.SCHEMA.fields[-1].array_of.fields[-1].array_of.names
    answer = tuple({"aborted_transactions": aborted, "message_set": b"x"}.get(name, -1) for name in names)
    assert names[1] == "error_code"
    assert internals.fetched(answer) == (aborted or [], b"x")


def test_no_later_version_of_a_fetch_is_sent():
    assert internals.FetchRequest(1, 1, 1, 1, []).prepare({1: (0, 99)}).API_VERSION == 11


def test_a_built_batch_has_its_producer_and_sequence():
    builder = internals.DefaultRecordBatchBuilder(2, 0, 1, 7, 3, 5, 10_000)
    builder.append(0, None, b"key", bytes(5000), [])
    assert struct.unpack_from(">qhi", bytes(builder.build()), 43) == (7, 3, 5)  # producer, epoch and sequence


async def test_an_aborted_connection_is_closed_at_once(bootstrap):
    host, port = bootstrap.split(":")
    connection = await internals.create_conn(host, int(port))
    transport = connection._writer.transport
    transport.write(bytes(2**25))  # more than a socket takes at once
    internals.abort(connection)
    assert (connection.connected(), transport.get_write_buffer_size()) == (False, 0)


@pytest.mark.parametrize(
    ("asked", "key", "version", "body"),
    [
        (internals.NextEpochRequest("a", 1, 2, 3), 22, 3, b"\2a" + struct.pack(">iqh", 1, 2, 3) + b"\0"),
        (internals.DescribeTransactionRequest(["a"]), 65, 0, b"\2\2a\0"),
        (
            internals.TopicIdsRequest([(internals.NO_ID, "a", {})], False, False, False),
            3,
            10,
            b"\2" + bytes(16) + b"\2a" + bytes(5),
        ),
    ],
)
def test_our_requests_are_spelled_as_kafkas_protocol_says(asked, key, version, body):
    request = asked.prepare({key: (0, 20)})
    assert request.build_request_header(9, "c").encode() == struct.pack(">hhih", key, version, 9, 1) + b"c\0"
    assert request.encode() == body
