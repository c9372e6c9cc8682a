"""Splits the bytes of one fetch into chunks of committed records. It does no IO."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache

import numpy as np
import pyarrow as pa
from aiokafka.errors import CorruptRecordException

from consumers.errors import InputError
from consumers.kafka.client import legacy
from consumers.kafka.client import split_kernel as walk
from consumers.kafka.client.chunk import Chunk, Headers, pieces
from consumers.kafka.client.compression import expand, unreadable
from consumers.kafka.client.split_kernel import Bytes, Table

_EXPANDED_BYTES = 8 * 2**20  # after which no more batches are expanded until these have been read
_SMALLEST_BATCH_BYTES = 61
_MALFORMED = "holds malformed records. Check its producer"


class Fetch:
    """The whole batches that a broker sent for `start` on, as far as `end`.

    `aborted` gives the producer and first offset of each aborted transaction. A damaged batch ends the
    fetch; if nothing comes before it, that is a CorruptRecordException, since another fetch may be sound.
    """

    def __init__(
        self, data: bytes, aborted: Sequence[tuple[int, int]], start: int, end: int, place: str
    ) -> None:
        self._data, self._start, self._place = data, start, place
        self._messages: list[legacy.Message] = []
        by_offset = np.array(sorted(aborted, key=lambda each: each[1]), np.int64).reshape(-1, 2)
        batches = np.empty((len(data) // _SMALLEST_BATCH_BYTES + 1, 8), np.int64)
        count, position, ending = walk.find_batches(
            np.frombuffer(data, np.uint8), start, end, by_offset, np.empty(len(aborted), np.int64), batches
        )
        self._batches = batches[:count]
        self.position: int = position  # the offset to fetch next
        if position > start or ending == walk.EXHAUSTED:
            return
        if ending == walk.UNKNOWN_FORMAT:
            raise InputError(f"{place}: the batch at offset {start} has a message format newer than 2")
        if ending == walk.LEGACY:
            with suppress(ValueError):
                for message in legacy.messages(data):
                    self._messages.append(message)
                    self.position = max(self.position, min(message.offset + 1, end))
                    if self.position == end:
                        break
        if self.position == start:
            raise CorruptRecordException(f"the batch at offset {start} fails its checksum, or is malformed")

    def chunks(self, limit: int) -> Iterator[Chunk]:
        """Chunks of at most `limit` records. There is at least one, and the last alone is at `position`."""
        reached = self._start
        for chunk in self._legacy_chunks(limit) if self._messages else self._chunks(limit):
            reached = chunk.position
            yield chunk
            if reached == self.position:
                return
        yield Chunk.of(self.position)

    def _chunks(self, limit: int) -> Iterator[Chunk]:
        position, left = self._start, len(self._batches)
        for data, batches in self._expanded():
            cursor, left = np.zeros(4, np.int64), left - len(batches)
            room = min(limit, int(batches[:, walk.COUNT].sum()))
            while cursor[walk.BATCH] < len(batches):
                records = np.empty((8, room), np.int64)
                count = walk.find_records(data, batches, cursor, position, self.position, records)
                if count < 0:
                    raise unreadable(self._place, batches[cursor[walk.BATCH], walk.LAST_OFFSET], _MALFORMED)
                if count:
                    is_last = not left and cursor[walk.BATCH] == len(batches)
                    position = self.position if is_last else int(records[walk.OFFSET, count - 1]) + 1
                    yield _chunk(data, records[:, :count], position)

    def _expanded(self) -> Iterator[tuple[Bytes, Table]]:
        """A few batches at a time: the bytes of their records, and their table, which points into those."""
        batches = self._batches
        if len(batches) and not batches[:, walk.CODEC].any():
            yield np.frombuffer(self._data, np.uint8), batches
            return
        parts, size = [], 0
        wanted = batches[:, [walk.START, walk.STOP, walk.CODEC, walk.LAST_OFFSET]].tolist()
        for done, (start, stop, codec, last_offset) in enumerate(wanted, 1):
            parts.append(expand(codec, self._data[start:stop], self._place, last_offset))
            size += len(parts[-1])
            if size >= _EXPANDED_BYTES or done == len(batches):
                group, bounds = batches[done - len(parts) : done].copy(), np.cumsum([0, *map(len, parts)])
                group[:, walk.START], group[:, walk.STOP] = bounds[:-1], bounds[1:]
                data, parts, size = b"".join(parts), [], 0
                yield np.frombuffer(data, np.uint8), group

    def _legacy_chunks(self, limit: int) -> Iterator[Chunk]:
        held: list[legacy.Message] = []
        position, size = self._start, 0
        for message in self._messages:
            try:
                for record in legacy.unwrapped(message, self._place):
                    if position <= record.offset < self.position:
                        held.append(record)
                        position = record.offset + 1
                        size += len(record.key or b"") + len(record.value or b"")
                    if len(held) == limit or size >= _EXPANDED_BYTES:
                        yield _chunk_of_messages(held, position)
                        held, size = [], 0
            except ValueError:
                raise unreadable(self._place, message.offset, _MALFORMED) from None
        if held:
            yield _chunk_of_messages(held, self.position)


def _chunk_of_messages(messages: list[legacy.Message], position: int) -> Chunk:
    offsets, timestamps, keys, values, *_ = zip(*messages, strict=True)
    return Chunk.of(position, values, offsets, timestamps, keys)


def _chunk(data: Bytes, records: Table, position: int) -> Chunk:
    headers = None
    if count := int(records[walk.HEADERS + 1].sum()):
        found = np.empty((5, count), np.int64)
        walk.find_headers(data, records[walk.HEADERS], records[walk.HEADERS + 1], found)
        headers = Headers(found[0].copy(), _column(data, found, 1), _column(data, found, 3))
    values, keys = _column(data, records, walk.VALUE), _column(data, records, walk.KEY)
    return Chunk(position, values, keys, records[walk.OFFSET].copy(), records[walk.TIMESTAMP].copy(), headers)


def _column(data: Bytes, table: Table, row: int) -> pa.Array:
    """The pieces whose starts are in this row of a table, and whose sizes are in the next."""
    return pieces(data, table[row], table[row + 1])


@cache
def load_kernels() -> None:
    """Compile what making a Fetch needs, or load it from the cache."""
    Fetch(b"", (), 0, 0, "")
