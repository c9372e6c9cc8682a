"""The bytes of a Kafka fetch. Set NUMBA_BOUNDSCHECK=1, so that a kernel which strays raises."""

import struct
import zlib

from aiokafka.errors import CorruptRecordException
from aiokafka.record.util import calc_crc32c
from cramjam import DecompressionError

from consumers.errors import InputError
from tests.support.record_batches import (
    ABORT,
    CODECS,
    TRANSACTIONAL,
    batch,
    batch_of,
    marker,
    message,
    record,
)
from tests.support.splitting import aiokafkas, ours

MAX_BYTES = 600
INSTRUMENTED = (
    "consumers.kafka.client.split",
    "consumers.kafka.client.legacy",
    "consumers.kafka.client.comp",
)
_ABORTED = [(7, 0)]
_START, _END = 1, 40


def seeds():
    records = [
        record(0, b"a"),
        record(1, None, b"key", 300),
        record(3, b"", None, -2, [("h", b"1"), ("", None)]),
    ]
    own = {"flags": TRANSACTIONAL, "producer": 7}
    return [
        *(batch(0, records, 4, name) + batch_of(5, [b"b"]) for name in CODECS),
        batch_of(1, [b"a"], **own) + marker(2, 7, ABORT) + marker(3, 7, None) + batch_of(4, [b"b"], **own),
        message(0, 1, b"a", b"k") + message(1, 2, None),
        message(1, 5, bytes(CODECS["raw snappy"][1](message(1, 0, b"a") + message(1, 1, b"b"))), flags=2),
    ]


def _with_right_checksums(data):
    """Otherwise next to no edit would reach the records."""
    data, at = bytearray(data), 0
    while at + 21 <= len(data) and (size := struct.unpack_from(">i", data, at + 8)[0]) > 0:
        stop = at + 12 + size
        if data[at + 16] == 2:
            struct.pack_into(">I", data, at + 17, calc_crc32c(bytes(data[at + 21 : stop])))
        else:
            struct.pack_into(">I", data, at + 12, zlib.crc32(data[at + 16 : stop]))
        at = stop
    return bytes(data)


def _outcome(data, limit):
    try:
        return ours(data, _ABORTED, _START, _END, limit)
    except (InputError, CorruptRecordException):
        return None


def check(data, folder):
    """A fetch is refused, or has the same records in chunks of any size; the first as aiokafka reads it."""
    _outcome(data, 3)
    data = _with_right_checksums(data)
    whole, single = _outcome(data, 1000), _outcome(data, 1)
    if whole is None:
        return False
    assert single == whole
    first = data[: 12 + int.from_bytes(data[8:12])]
    if first[16:17] == b"\2" and (rows := (_outcome(first, 1000) or [None])[0]):
        try:
            expected, _ = aiokafkas(first, _ABORTED, _START, _END)
        except (CorruptRecordException, DecompressionError, ValueError, RuntimeError):
            return True  # it refuses a header's name that is not UTF-8, and is stricter about snappy
        assert [(row[0], *row[2:]) for row in rows] == [(row[0], *row[2:]) for row in expected]
    return bool(whole[0])
