"""Fails when aiokafka changes a part that it does not document, and that we patch or call."""

import inspect
import re
import struct
from types import SimpleNamespace

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, codec
from aiokafka.consumer import fetcher

from consumers.kafka.client import internals
from tests.support.cli import ROOT

PARAMETERS = {
    "AddPartitionsToTxnRequest": "transactional_id producer_id producer_epoch topics",
    "CreateTopicsRequest": "create_topic_requests timeout validate_only",
    "DescribeConfigsRequest": "resources",
    "EndTxnRequest": "transactional_id producer_id producer_epoch transaction_result",
    "FindCoordinatorRequest": "coordinator_key coordinator_type",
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


def test_the_fetcher_still_calls_what_is_patched():
    unpacking = inspect.getsource(fetcher.PartitionRecords._unpack_records)
    assert "self._contains_abort_marker(next_batch)" in unpacking
    assert set(re.findall(r"\brecords\.(\w+)\(", unpacking)) == {"has_next", "next_batch"}
    assert "records = MemoryRecords(" in inspect.getsource(fetcher.Fetcher)


@pytest.mark.parametrize(("kinds", "aborts"), [([0], True), ([1], False), ([], False)])
def test_a_control_batch_may_be_empty(kinds, aborts):
    batch = (SimpleNamespace(key=struct.pack(">hh", 0, kind)) for kind in kinds)
    assert fetcher.PartitionRecords._contains_abort_marker(None, batch) is aborts


@pytest.mark.parametrize("number", [1, 2, 3, 4], ids=["gzip", "snappy", "lz4", "zstd"])
def test_a_built_batch_is_expanded_by_our_codecs(number, monkeypatch):
    builder = internals.DefaultRecordBatchBuilder(2, number, 1, 7, 3, 5, 10_000)
    builder.append(0, None, b"key", bytes(5000), [])
    data = bytes(builder.build())
    assert struct.unpack_from(">qhi", data, 43) == (7, 3, 5)  # producer, epoch and sequence
    for name in ("gzip", "snappy", "lz4", "zstd"):
        monkeypatch.delattr(codec, f"{name}_decode")
    with internals.bounded("t", 1):
        fetch = fetcher.MemoryRecords(data)
        assert [record.value for record in fetch.next_batch()] == [bytes(5000)]
        assert internals._current.get().expanded > 5000


async def test_unstarted_clients_have_the_private_parts_that_point_and_stop_use():
    consumer, partition = AIOKafkaConsumer(bootstrap_servers=[]), TopicPartition("t", 0)
    consumer._subscription.assign_from_user([partition])
    assert consumer.assignment() == {partition}
    assert not consumer._client._topics  # so no metadata request names the topic
    await internals.stop(consumer)
    await internals.stop(AIOKafkaProducer(bootstrap_servers=[]))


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
