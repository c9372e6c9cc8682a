"""All that we use of aiokafka beyond its documented clients and errors. Its test pins each such part.

- Patches, which importing this module applies. aiokafka expands a whole fetch, to whatever size it claims,
  so `bounded` limits that; other consumers in the process have no limit.
- The private attributes of its clients, in `point` and `stop`.
- Its protocol classes, for the other modules to take from here, and three requests that it lacks.
"""

import asyncio
import sys
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

import cramjam
from aiokafka import AIOKafkaClient, AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, codec
from aiokafka.admin.config_resource import ConfigResourceType as ConfigResourceType
from aiokafka.conn import create_conn as create_conn
from aiokafka.consumer import fetcher
from aiokafka.protocol.admin import CreateTopicsRequest as CreateTopicsRequest
from aiokafka.protocol.admin import DescribeConfigsRequest as DescribeConfigsRequest
from aiokafka.protocol.admin import SaslHandShakeRequest as SaslHandShakeRequest
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.coordination import FindCoordinatorRequest as FindCoordinatorRequest
from aiokafka.protocol.metadata import MetadataRequest as MetadataRequest
from aiokafka.protocol.offset import OffsetRequest as OffsetRequest
from aiokafka.protocol.produce import ProduceRequest as ProduceRequest
from aiokafka.protocol.transaction import AddPartitionsToTxnRequest as AddPartitionsToTxnRequest
from aiokafka.protocol.transaction import EndTxnRequest as EndTxnRequest
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    TaggedFields,
)
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.default_records import DefaultRecordBatchBuilder as DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatch
from aiokafka.record.memory_records import MemoryRecords

from consumers.errors import InputError

MAX_BATCH_BYTES = 32 * 2**20  # of one producer's batch of records, decompressed
_POLL_BYTES = 8 * 2**20  # decompressed, after which the rest of a fetch is dropped and fetched again
_SNAPPY_BLOCKS = b"\x82SNAPPY\0"  # starts the framing of Java's producer
_SNAPPY_HEADER_BYTES = 16
_STOP_SECONDS = 2.0


@dataclass
class _Poll:
    place: str
    end: int  # no batch from this offset on is wanted
    expanded: int = 0  # bytes
    batch_end: int = 0  # the offset after the batch in hand


_current: ContextVar[_Poll | None] = ContextVar("poll", default=None)


@contextmanager
def bounded(place: str, end: int) -> Iterator[None]:
    """Within this, `getmany` expands little, and raises InputError at a batch that is too large."""
    token = _current.set(_Poll(place, end))
    try:
        yield
    finally:
        _current.reset(token)


class _Fetch:
    """The batches of one fetch, which end early once the poll has had enough."""

    def __init__(self, data: bytes) -> None:
        self._batches, self._reached = MemoryRecords(data), -1
        self.size_in_bytes = self._batches.size_in_bytes

    def has_next(self) -> bool:
        poll = _current.get()
        if poll and (poll.expanded >= _POLL_BYTES or self._reached >= poll.end):
            return False
        return self._batches.has_next()

    def next_batch(self) -> Any:
        batch = self._batches.next_batch()
        if poll := _current.get():
            poll.batch_end = self._reached = batch.next_offset
        return batch


def _snappy(data: bytes, max_output_size: int) -> Any:
    if not data.startswith(_SNAPPY_BLOCKS):
        return cramjam.snappy.decompress_raw(data, max_output_size=max_output_size)
    expanded, at = bytearray(), _SNAPPY_HEADER_BYTES
    while at < len(data):
        start = at + 4
        at = start + int.from_bytes(data[at:start])
        room = max_output_size - len(expanded)
        expanded += memoryview(cramjam.snappy.decompress_raw(data[start:at], max_output_size=room))
    return expanded


_CODECS: dict[str, Callable[..., Any]] = {
    "gzip": cramjam.gzip.decompress,
    "snappy": _snappy,
    "lz4": cramjam.lz4.decompress,
    "zstd": cramjam.zstd.decompress,
}


def _decompress(name: str, data: Any) -> bytes:
    poll = _current.get()
    if poll is None:
        return getattr(codec, f"{name}_decode")(data)
    try:
        expanded = bytes(_CODECS[name](bytes(data), max_output_size=MAX_BATCH_BYTES))
    except cramjam.DecompressionError:
        raise InputError(
            f"{poll.place}: the {name} batch that ends with offset {poll.batch_end - 1} expands to more "
            f"than {MAX_BATCH_BYTES >> 20} MiB, or is damaged. Have its producer write smaller batches, "
            "and read around this one with --from or --to"
        ) from None
    poll.expanded += len(expanded)
    return expanded


def _holds_abort_marker(_: object, control_batch: Any) -> bool:
    marker = next(control_batch, None)
    return marker is not None and ControlRecord.parse(marker.key) == ABORT_MARKER


# Compaction can empty a transaction's control batch. aiokafka raises there and can never read past it.
fetcher.PartitionRecords._contains_abort_marker = _holds_abort_marker
fetcher.MemoryRecords = _Fetch
for _kind in (DefaultRecordBatch, LegacyRecordBatch):  # compiled or not, each looks its codecs up by name
    for _name in _CODECS:
        setattr(sys.modules[_kind.__module__], f"{_name}_decode", partial(_decompress, _name))


def point(consumer: AIOKafkaConsumer, partition: TopicPartition, offset: int) -> None:
    """Make a started consumer read one partition from `offset`."""
    if consumer.assignment() != {partition}:
        # `assign` would name the topic in metadata requests, which creates it again if it was deleted.
        consumer._subscription.assign_from_user([partition])
    consumer.resume(partition)
    consumer.seek(partition, offset)


async def stop(client: AIOKafkaClient | AIOKafkaConsumer | AIOKafkaProducer) -> None:
    """Release a client in any state. An orderly stop can hang or raise in an outage, so cut it short."""
    if isinstance(client, AIOKafkaConsumer):
        await _briefly(client.stop())
        client = client._client
    elif isinstance(client, AIOKafkaProducer):
        await _briefly(client.stop())
        await _briefly(client._sender.close())
        client = client.client
    await _briefly(client.close())


async def _briefly(work: Coroutine[Any, Any, None]) -> None:
    # A task of its own keeps a CancelledError that aiokafka leaks apart from a cancellation of ours.
    task = asyncio.create_task(work)
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    await asyncio.wait([task], timeout=_STOP_SECONDS)
    task.cancel()


def abort(connection: Any) -> None:
    """Close a connection at once. An orderly close waits for a frozen broker to take what is unsent."""
    writer = connection._writer
    connection.close()
    if writer is not None:
        writer.transport.abort()


def _request(name: str, key: int, version: int, asked: list[Any], answered: list[Any]) -> Any:
    """The class of a request in one flexible version. It is called with the fields that are `asked`."""

    class Answer(Response):  # type: ignore[misc]
        API_KEY, API_VERSION = key, version
        SCHEMA = Schema(("throttle_time_ms", Int32), *answered, _TAGS)

    class Fields(RequestStruct):  # type: ignore[misc]
        API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = key, version, True, Answer
        SCHEMA = Schema(*asked, _TAGS)

    class Named(Request[Fields]):  # type: ignore[misc]
        API_KEY = key

        def __init__(self, *fields: Any) -> None:
            self._fields = fields

        def build(self, struct: type[Fields]) -> Fields:
            return struct(*self._fields, {})

    Named.__name__ = name  # aiokafka's errors show it
    return Named


NO_ID = (0, 0)
_TEXT = CompactString("utf-8")
_TAGS = ("tags", TaggedFields)
_NUMBERS = CompactArray(Int32)
_UUID = Schema(("high", Int64), ("low", Int64))
_ERROR, _OPERATIONS = ("error_code", Int16), ("operations", Int32)
_PRODUCER = ("producer_id", Int64), ("producer_epoch", Int16)

# InitProducerId version 3: granted only to the holder of the given epoch, or to anyone for -1.
NextEpochRequest = _request(
    "NextEpochRequest",
    key=22,
    version=3,
    asked=[("transactional_id", _TEXT), ("transaction_timeout_ms", Int32), *_PRODUCER],
    answered=[_ERROR, *_PRODUCER],
)

_TRANSACTIONS = CompactArray(
    _ERROR,
    ("transactional_id", _TEXT),
    ("state", _TEXT),
    ("timeout_ms", Int32),
    ("start_time_ms", Int64),
    *_PRODUCER,
    ("topics", CompactArray(("topic", _TEXT), ("partitions", _NUMBERS), _TAGS)),
    _TAGS,
)
# DescribeTransactions version 0, with which a writer recovers without fencing its successor.
DescribeTransactionRequest = _request(
    "DescribeTransactionRequest",
    key=65,
    version=0,
    asked=[("transactional_ids", CompactArray(_TEXT))],
    answered=[("states", _TRANSACTIONS)],
)

_PARTITIONS = CompactArray(
    _ERROR,
    ("number", Int32),
    ("leader", Int32),
    ("leader_epoch", Int32),
    ("replicas", _NUMBERS),
    ("in_sync", _NUMBERS),
    ("offline", _NUMBERS),
    _TAGS,
)
_TOPIC = _ERROR, ("name", _TEXT), ("id", _UUID), ("is_internal", Boolean), ("partitions", _PARTITIONS)
# Metadata version 10, the first that gives each topic's id.
TopicIdsRequest = _request(
    "TopicIdsRequest",
    key=3,
    version=10,
    asked=[
        ("topics", CompactArray(("id", _UUID), ("name", _TEXT), _TAGS)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_operations", Boolean),
        ("include_topic_operations", Boolean),
    ],
    answered=[
        ("brokers", CompactArray(("id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics", CompactArray(*_TOPIC, _OPERATIONS, _TAGS)),
        _OPERATIONS,
    ],
)
