"""Walks Kafka's record batches (message format 2). Every length is checked before it is followed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from state.kernels import kernel, word_at

Bytes = NDArray[np.uint8]
Table = NDArray[np.int64]

# The columns of a table of batches. START and STOP bound the bytes of a batch's records.
START, STOP, CODEC, COUNT, FIRST_OFFSET, LAST_OFFSET, TIME, BROKER_TIMED = range(8)
# The rows of a table of records. After each of KEY, VALUE and HEADERS comes their size, or their number.
OFFSET, TIMESTAMP, KEY, VALUE, HEADERS = 0, 1, 2, 4, 6
# The fields of a cursor: the batch in hand, its next byte, its records so far, and the last one's offset.
BATCH, BYTE, SEEN, LATEST = range(4)
# Why a walk over batches ended.
EXHAUSTED, LEGACY, UNKNOWN_FORMAT, DAMAGED = range(4)

PREFIX_BYTES, MAGIC_AT = 12, 16  # alike in every format: an offset and a size, then 4 bytes and the version
_CHECKED_FROM, _HEADER_BYTES = 21, 61
_CODEC_BITS, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 7, 8, 16, 32
_ABORT = 0
_MANY_HEADERS = 2**18  # after which a table of records is full


def _crc_tables() -> NDArray[np.uint32]:
    """Row `k` holds the CRC-32C remainder of each byte followed by `k` zero bytes."""
    remainders, rows = np.arange(256, dtype=np.uint32), []
    for _ in range(8):
        for _ in range(8):
            remainders = (remainders >> 1) ^ ((remainders & 1) * np.uint32(0x82F63B78))
        rows.append(remainders)
    return np.array(rows)


_CRC = _crc_tables()


@kernel(allocates=False)
def _crc32c(data: Bytes, at: int, stop: int) -> int:
    crc = 0xFFFFFFFF
    while at + 8 <= stop:
        word, crc = np.int64(word_at(data, at)) ^ crc, 0
        for byte in range(8):
            crc ^= _CRC[7 - byte, (word >> 8 * byte) & 255]
        at += 8
    for rest in range(at, stop):
        crc = _CRC[0, (crc ^ data[rest]) & 255] ^ (crc >> 8)
    return crc ^ 0xFFFFFFFF


@kernel(allocates=False)
def _signed(data: Bytes, at: int, size: int) -> Any:
    number = np.int64(np.int8(data[at]))
    for byte in range(at + 1, at + size):
        number = number << 8 | data[byte]
    return number


@kernel(allocates=False)
def _varint(data: Bytes, at: int, stop: int) -> tuple[Any, int]:
    """A zigzag number and the byte after it. That is past `stop` if there is none, and so for later calls."""
    bits, shift = np.int64(0), 0
    while at < stop and shift < 64:
        byte = np.int64(data[at])
        bits |= (byte & 127) << shift
        at, shift = at + 1, shift + 7
        if byte < 128:
            return ((bits >> 1) & 0x7FFFFFFFFFFFFFFF) ^ -(bits & 1), at
    return 0, stop + 1


@kernel(allocates=False)
def _field(data: Bytes, at: int, stop: int) -> tuple[int, int, int]:
    """The start and size of some bytes, with -1 for null; and the byte after them, as `_varint` gives it."""
    size, at = _varint(data, at, stop)
    if size < -1 or size > stop - at:
        return 0, -1, stop + 1
    return at, size, at + max(size, 0)


@kernel(allocates=False)
def _marker(data: Bytes, at: int, stop: int) -> int:
    """The type in the key of a control record, or -1 if it is malformed."""
    _, at = _varint(data, at, stop)
    _, at = _varint(data, at + 1, stop)
    _, at = _varint(data, at, stop)
    key, size, at = _field(data, at, stop)
    return _signed(data, key + 2, 2) if at <= stop and size >= 4 else -1


@kernel(allocates=False)
def find_batches(
    data: Bytes, position: int, end: int, aborted: Table, aborting: Table, batches: Table
) -> tuple[int, int, int]:
    """Fill `batches` with those that hold committed records from `position` on, and start before `end`.

    `aborted` has a producer and a first offset in each row, by offset; `aborting` is room for as many
    producers. Returns the number of batches, the offset after all that was walked, and why it ended there.
    """
    at = count = begun = unended = 0
    while position < end and at + MAGIC_AT < len(data) and count < len(batches):
        stop = at + PREFIX_BYTES + _signed(data, at + 8, 4)
        if stop > len(data):
            break  # a fetch ends wherever its size is reached
        if data[at + MAGIC_AT] != 2:
            return count, position, LEGACY if data[at + MAGIC_AT] < 2 else UNKNOWN_FORMAT
        start = at + _HEADER_BYTES
        if stop < start or _crc32c(data, at + _CHECKED_FROM, stop) != _signed(data, at + 17, 4) & 0xFFFFFFFF:
            return count, position, DAMAGED
        first, flags, span = _signed(data, at, 8), _signed(data, at + 21, 2), _signed(data, at + 23, 4)
        producer, records = _signed(data, at + 43, 8), _signed(data, at + 57, 4)
        if not 0 <= first < 2**62 or span < 0 or not 0 <= records <= span + 1:
            return count, position, DAMAGED
        if first >= end:
            return count, end, EXHAUSTED
        while begun < len(aborted) and aborted[begun, 1] <= first + span:
            aborting[unended] = aborted[begun, 0]
            begun, unended = begun + 1, unended + 1
        if flags & _CONTROL:
            if records:  # compaction can empty a control batch
                marker = -1 if flags & _CODEC_BITS else _marker(data, start, stop)
                if marker < 0:
                    return count, position, DAMAGED
                for each in range(unended - 1, -1, -1):
                    if marker == _ABORT and aborting[each] == producer:
                        unended -= 1
                        aborting[each] = aborting[unended]
        elif records and first + span >= position:
            committed = True
            for each in range(unended if flags & _TRANSACTIONAL else 0):
                committed &= aborting[each] != producer
            if committed:
                batches[count, START], batches[count, STOP] = start, stop
                batches[count, CODEC], batches[count, COUNT] = flags & _CODEC_BITS, records
                batches[count, FIRST_OFFSET], batches[count, LAST_OFFSET] = first, first + span
                batches[count, TIME] = _signed(data, at + (35 if flags & _APPEND_TIME else 27), 8)
                batches[count, BROKER_TIMED] = flags & _APPEND_TIME
                count += 1
        at, position = stop, max(position, min(first + span + 1, end))
    return count, position, EXHAUSTED


@kernel(allocates=False)
def find_records(data: Bytes, batches: Table, cursor: Table, position: int, end: int, records: Table) -> int:
    """Fill the columns of `records` with those from the cursor on, if their offsets are in the range.

    The cursor starts as zeros. Returns their number, or -1 if the cursor's batch is malformed.
    """
    count = all_headers = 0
    while cursor[BATCH] < len(batches):
        batch = batches[cursor[BATCH]]
        at, seen, latest = cursor[BYTE], cursor[SEEN], cursor[LATEST]
        if seen == 0:
            at, latest = batch[START], batch[FIRST_OFFSET] - 1
        while seen < batch[COUNT]:
            if count == records.shape[1] or all_headers > _MANY_HEADERS:
                cursor[BYTE], cursor[SEEN], cursor[LATEST] = at, seen, latest
                return count
            at, size, stop = _field(data, at, batch[STOP])
            if size < 0:
                return -1
            elapsed, at = _varint(data, at + 1, stop)
            step, at = _varint(data, at, stop)
            key, key_size, at = _field(data, at, stop)
            value, value_size, at = _field(data, at, stop)
            header_count, headers = _varint(data, at, stop)
            at = headers
            if not 0 <= header_count <= size:
                return -1
            for _ in range(header_count):
                _, name_size, at = _field(data, at, stop)
                _, _, at = _field(data, at, stop)
                if name_size < 0:
                    return -1
            offset = batch[FIRST_OFFSET] + step
            if at != stop or not latest < offset <= batch[LAST_OFFSET]:
                return -1
            seen, latest = seen + 1, offset
            if position <= offset < end:
                records[OFFSET, count], position = offset, offset + 1
                records[TIMESTAMP, count] = batch[TIME] + (0 if batch[BROKER_TIMED] else elapsed)
                records[KEY, count], records[KEY + 1, count] = key, key_size
                records[VALUE, count], records[VALUE + 1, count] = value, value_size
                records[HEADERS, count], records[HEADERS + 1, count] = headers, header_count
                count, all_headers = count + 1, all_headers + header_count
        if at != batch[STOP]:
            return -1
        cursor[BATCH], cursor[SEEN] = cursor[BATCH] + 1, 0
    return count


@kernel(allocates=False)
def find_headers(data: Bytes, starts: Table, counts: Table, headers: Table) -> None:
    """Fill the columns of `headers` with each one's record, then its name's and value's start and size."""
    found = 0
    for record in range(len(starts)):
        at = starts[record]
        for _ in range(counts[record]):
            headers[0, found] = record
            headers[1, found], headers[2, found], at = _field(data, at, len(data))
            headers[3, found], headers[4, found], at = _field(data, at, len(data))
            found += 1


@kernel(allocates=False)
def gather(data: Bytes, starts: Table, sizes: Table, joined: Bytes, bounds: NDArray[np.int32]) -> None:
    """Join the pieces of `data` that were found, and note where each begins and ends."""
    bounds[0] = filled = 0
    for row in range(len(starts)):
        start, size = starts[row], max(sizes[row], 0)
        source, target = data[start : start + size], joined[filled : filled + size]
        for at in range(size):
            target[at] = source[at]
        filled += size
        bounds[row + 1] = filled
