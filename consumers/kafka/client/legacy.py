"""Reads message formats 0 and 1, which a topic written before Kafka 0.11 may hold, one record at a time."""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from consumers.kafka.client.compression import expand
from consumers.kafka.client.split_kernel import MAGIC_AT, PREFIX_BYTES

_CODEC_BITS, _APPEND_TIME = 7, 8


class Message(NamedTuple):
    """A record; or, if it has a codec, a wrapper whose value holds records and whose offset is the last's."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    version: int
    flags: int
    stop: int  # the byte after it


def messages(data: bytes) -> Iterator[Message]:
    """The whole messages with which the data begins. ValueError at one that is damaged."""
    at = 0
    while at + MAGIC_AT < len(data) and data[at + MAGIC_AT] < 2:
        offset, size, crc = struct.unpack_from(">qII", data, at)
        body, at = data[at + MAGIC_AT : at + PREFIX_BYTES + size], at + PREFIX_BYTES + size
        if at > len(data):
            return
        if len(body) < 2 or zlib.crc32(body) != crc:
            raise ValueError
        version, flags = body[:2]
        key, after = _field(body, 10 if version else 2)
        value, after = _field(body, after)
        if after != len(body):
            raise ValueError
        timestamp = int.from_bytes(body[2:10], signed=True) if version else -1
        yield Message(offset, timestamp, key, value, version, flags, at)


def _field(body: bytes, at: int) -> tuple[bytes | None, int]:
    size, at = int.from_bytes(body[at : at + 4], signed=True), at + 4
    return (None, at) if size < 0 else (body[at : at + size], at + size)


def unwrapped(message: Message, place: str) -> Iterator[Message]:
    """The records that a message stands for. ValueError if they are malformed."""
    if not message.flags & _CODEC_BITS:
        yield message
        return
    data = expand(message.flags & _CODEC_BITS, message.value or b"", place, message.offset)
    last = None
    for inner in messages(data):
        if inner.flags & _CODEC_BITS or inner.offset <= (last.offset if last else -1):
            raise ValueError
        last = inner
    if last is None or last.stop != len(data):
        raise ValueError
    shift = message.offset - last.offset if message.version else 0  # format 1 numbers them from 0
    for inner in messages(data):
        timestamp = message.timestamp if message.flags & _APPEND_TIME else inner.timestamp
        yield inner._replace(offset=inner.offset + shift, timestamp=timestamp)
