"""Builds the bytes of Kafka's record batches, as a broker stores them, with aiokafka's codecs."""

import struct
import zlib
from functools import partial

from aiokafka import codec
from aiokafka.record.util import calc_crc32c, encode_varint

APPEND_TIME, TRANSACTIONAL, CONTROL = 8, 16, 32
ABORT, COMMIT = 0, 1
CODECS = {
    "none": (0, bytes),
    "gzip": (1, codec.gzip_encode),
    "snappy": (2, codec.snappy_encode),
    "raw snappy": (2, partial(codec.snappy_encode, xerial_compatible=False)),
    "lz4": (3, codec.lz4_encode),
    "zstd": (4, codec.zstd_encode),
}


def varint(number):
    spelled = bytearray()
    encode_varint(number, spelled.append)
    return bytes(spelled)


def field(data):
    return varint(-1) if data is None else varint(len(data)) + data


def record(step, value, key=None, elapsed=0, headers=()):
    """A record `step` offsets and `elapsed` milliseconds after the first of its batch."""
    body = b"\0" + varint(elapsed) + varint(step) + field(key) + field(value) + varint(len(headers))
    return field(body + b"".join(field(name.encode()) + field(content) for name, content in headers))


def framed(first, payload, count, span, flags=0, producer=-1, times=(0, 0)):
    """A batch around any bytes, with a right checksum. Its last offset is `first + span`."""
    body = struct.pack(">hiqqqhii", flags, span, *times, producer, -1, -1, count) + payload
    return struct.pack(">qiibI", first, len(body) + 9, 0, 2, calc_crc32c(body)) + body


def batch(first, records, span=None, compression="none", flags=0, **fields):
    number, compress = CODECS[compression if records else "none"]
    span = len(records) - 1 if span is None else span
    return framed(first, bytes(compress(b"".join(records))), len(records), span, flags | number, **fields)


def batch_of(first, values, **fields):
    return batch(first, [record(step, value) for step, value in enumerate(values)], **fields)


def marker(offset, producer, kind):
    """The end of a transaction; with None for its kind, one that compaction has emptied."""
    records = [] if kind is None else [record(0, bytes(6), struct.pack(">hh", 0, kind))]
    return batch(offset, records, 0, flags=TRANSACTIONAL | CONTROL, producer=producer)


def message(version, offset, value, key=None, timestamp=0, flags=0):
    """A message in format 0 or 1."""
    body = bytes([version, flags]) + (struct.pack(">q", timestamp) if version else b"")
    for data in (key, value):
        body += struct.pack(">i", -1 if data is None else len(data)) + (data or b"")
    return struct.pack(">qiI", offset, len(body) + 4, zlib.crc32(body)) + body
