"""The records of a fetch as plain rows: by our splitter, and by aiokafka's."""

from aiokafka import TopicPartition
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords

from consumers.kafka.client.split import Fetch


def rows_in(chunk):
    """(offset, timestamp, key, value, headers) for each record."""
    headers = [[] for _ in range(len(chunk))]
    if chunk.headers is not None:
        records, names, values = chunk.headers
        for at, name, value in zip(records, names.to_pylist(), values.to_pylist(), strict=True):
            headers[at].append((name.decode(errors="replace"), value))
    for column in (chunk.keys, chunk.values):
        column.validate(full=True)
    columns = chunk.offsets.tolist(), chunk.timestamps.tolist(), chunk.keys.to_pylist()
    return list(zip(*columns, chunk.values.to_pylist(), headers, strict=True))


def ours(data, aborted=(), start=0, end=2**62, limit=1000):
    """The rows, and the offset to fetch next."""
    fetch, rows, position = Fetch(data, aborted, start, end, "t"), [], start
    for chunk in fetch.chunks(limit):
        assert len(chunk) <= limit
        assert all(position <= offset < chunk.position for offset in chunk.offsets)
        assert position < chunk.position or fetch.position == start
        rows += rows_in(chunk)
        position = chunk.position
    assert position == fetch.position
    return rows, position


class _Records(PartitionRecords):
    def _contains_abort_marker(self, batch):
        """aiokafka raises at an empty control batch, where Java's consumer reads on."""
        first = next(batch, None)
        return first is not None and ControlRecord.parse(first.key) == ABORT_MARKER


def aiokafkas(data, aborted=(), start=0, end=2**62):
    records = _Records(
        TopicPartition("t", 0), MemoryRecords(data), list(aborted), start, None, None, True, READ_COMMITTED
    )
    rows = [
        (each.offset, -1 if each.timestamp is None else each.timestamp, each.key, each.value, [*each.headers])
        for each in records
    ]
    return [row for row in rows if row[0] < end], min(records.next_fetch_offset, end)
