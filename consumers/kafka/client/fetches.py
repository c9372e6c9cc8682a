"""Bounds what one poll may decompress. aiokafka expands a whole fetch, to whatever size it claims.

Importing this module puts hooks into aiokafka. They act only inside `bounded`, so other consumers in
the process are left as they were.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

import cramjam
from aiokafka import codec
from aiokafka.consumer import fetcher
from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.legacy_records import LegacyRecordBatch
from aiokafka.record.memory_records import MemoryRecords

from consumers.errors import InputError

MAX_BATCH_BYTES = 32 * 2**20  # of one producer's batch of records, decompressed
_POLL_BYTES = 8 * 2**20  # decompressed, after which the rest of a fetch is dropped and fetched again
_SNAPPY_BLOCKS = b"\x82SNAPPY\0"  # starts the framing of Java's producer
_SNAPPY_HEADER_BYTES = 16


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


fetcher.MemoryRecords = _Fetch
for _kind in (DefaultRecordBatch, LegacyRecordBatch):  # compiled or not, each looks its codecs up by name
    for _name in _CODECS:
        setattr(sys.modules[_kind.__module__], f"{_name}_decode", partial(_decompress, _name))
