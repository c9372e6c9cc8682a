"""All that we use of aiokafka beyond its documented clients and errors. Its test pins each such part.

- Its single connections, their OAuth login and their private attributes, in `create_conn` and `abort`.
- Its protocol classes, for the other modules to take from here, and three requests that it lacks.
"""

from typing import Any

from aiokafka.abc import AbstractTokenProvider as AbstractTokenProvider
from aiokafka.admin.config_resource import ConfigResourceType as ConfigResourceType
from aiokafka.conn import AIOKafkaConnection, OAuthAuthenticator
from aiokafka.errors import SaslAuthenticationFailed
from aiokafka.protocol.admin import CreateTopicsRequest as CreateTopicsRequest
from aiokafka.protocol.admin import DescribeConfigsRequest as DescribeConfigsRequest
from aiokafka.protocol.admin import SaslHandShakeRequest as SaslHandShakeRequest
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.coordination import FindCoordinatorRequest as FindCoordinatorRequest
from aiokafka.protocol.fetch import FetchRequest as FetchRequest
from aiokafka.protocol.metadata import MetadataRequest as MetadataRequest
from aiokafka.protocol.offset import OffsetRequest as OffsetRequest
from aiokafka.protocol.produce import ProduceRequest as ProduceRequest
from aiokafka.protocol.transaction import AddPartitionsToTxnRequest as AddPartitionsToTxnRequest
from aiokafka.protocol.transaction import EndTxnRequest as EndTxnRequest
from aiokafka.protocol.transaction import InitProducerIdRequest as InitProducerIdRequest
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
from aiokafka.record.default_records import DefaultRecordBatchBuilder as DefaultRecordBatchBuilder


def fetched(answer: tuple[Any, ...]) -> tuple[list[tuple[int, int]], bytes]:
    """The aborted transactions and the batches in a partition's part of a fetch, of version 4 to 11."""
    *_, before, last, data = answer
    return (before if isinstance(last, int) else last) or [], data or b""


class _OAuthAuthenticator(OAuthAuthenticator):  # type: ignore[misc]
    async def step(self, payload: bytes | None) -> Any:
        if payload:  # a broker refuses a token by a challenge, which aiokafka takes for success
            raise SaslAuthenticationFailed("the token was refused")
        return await super().step(payload)


class _Connection(AIOKafkaConnection):  # type: ignore[misc]
    def authenticator_oauth(self) -> Any:
        return _OAuthAuthenticator(sasl_oauth_token_provider=self._sasl_oauth_token_provider)


async def create_conn(host: str, port: int, **settings: Any) -> Any:
    """A connection that has logged in."""
    connection = _Connection(host, port, **settings)
    await connection.connect()
    return connection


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
