"""The splitter of fetches, against aiokafka's own and on damaged bytes."""

import random

import pytest
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from consumers.errors import InputError
from consumers.kafka.client.split import Fetch
from tests.support.record_batches import (
    ABORT,
    APPEND_TIME,
    CODECS,
    COMMIT,
    CONTROL,
    TRANSACTIONAL,
    batch,
    batch_of,
    framed,
    marker,
    message,
    record,
    varint,
)
from tests.support.splitting import aiokafkas, ours


def some_bytes(rng):
    return rng.choice([None, b"", rng.randbytes(rng.randrange(9)), rng.randbytes(rng.randrange(300))])


def random_log(rng, codecs):
    """Batches by their last offset; and each aborted transaction's producer, first offset and last."""
    batches, aborted, begun, offset = {}, [], {}, rng.choice([0, 7, 2**40])
    for _ in range(rng.randrange(1, 25)):
        producer = rng.choice([-1, 1, 2, 2**40])
        if producer >= 0 and rng.random() < 0.4:
            kind = rng.choice([ABORT, COMMIT] if producer in begun else [ABORT, COMMIT, None])
            if (first := begun.pop(producer, None)) is not None and kind == ABORT:
                aborted.append((producer, first, offset))
            batches[offset] = marker(offset, producer, kind)
        else:
            span, flags = rng.choice([0, 3, 11, 70]), rng.choice([0, APPEND_TIME])
            if producer >= 0 and rng.random() < 0.8:
                flags |= TRANSACTIONAL
                begun.setdefault(producer, offset)
            records = [
                record(
                    step,
                    some_bytes(rng),
                    some_bytes(rng),
                    rng.choice([0, -5, 2**35]),
                    [
                        (rng.choice(["", "a", "b", "é"]), some_bytes(rng))
                        for _ in range(rng.choice([0, 0, 3]))
                    ],
                )
                for step in range(span + 1)
                if rng.random() < 0.7  # compaction has removed the others
            ]
            times = (rng.randrange(9, 2**41), rng.randrange(2**41))
            built = batch(offset, records, span, rng.choice(codecs), flags, producer=producer, times=times)
            offset += span
            batches[offset] = built
        offset += rng.choice([1, 1, 1, 6])
    return batches, aborted


@pytest.mark.parametrize("codecs", [*([name] for name in CODECS), list(CODECS)], ids="+".join)
def test_any_range_of_any_fetch_has_the_records_that_aiokafka_finds(codecs):
    rng, seen = random.Random(str(codecs)), 0
    for _ in range(60):
        batches, transactions = random_log(rng, codecs)
        start = rng.randint(max(min(batches) - 9, 0), max(batches))
        end = rng.choice([max(batches) + 1, rng.randint(start + 1, max(batches) + 1)])
        data = b"".join(built for last, built in batches.items() if last >= start)
        data = data[: rng.choice([len(data), rng.randrange(len(data))])]
        aborted = [(producer, first) for producer, first, last in transactions if last >= start]
        expected = aiokafkas(data, aborted, start, end)
        assert ours(data, aborted, start, end, rng.choice([1, 7, 1000])) == expected
        seen += len(expected[0])
    assert seen > 500


@pytest.mark.parametrize("number", range(5))
def test_a_batch_that_aiokafka_builds(number):
    builder = DefaultRecordBatchBuilder(2, number, 0, -1, -1, -1, 10_000)
    builder.append(0, 50, b"key", bytes(5000), [("a", b"1")])
    builder.append(1, 40, None, None, [])
    rows = [(0, 50, b"key", bytes(5000), [("a", b"1")]), (1, 40, None, None, [])]
    assert ours(bytes(builder.build())) == (rows, 2)


@pytest.mark.parametrize(("kind", "read"), [(ABORT, [b"later"]), (COMMIT, []), (None, [])])
def test_only_an_abort_marker_ends_an_aborted_transaction_and_a_control_batch_may_be_empty(kind, read):
    own = {"flags": TRANSACTIONAL, "producer": 7}
    data = batch_of(0, [b"aborted"], **own) + marker(1, 7, kind) + batch_of(2, [b"later"], **own)
    rows, position = ours(data, [(7, 0)])
    assert ([row[3] for row in rows], position) == (read, 3)


def test_a_header_is_the_last_of_its_name():
    headers = [[("id", b"1"), ("ix", b"x"), ("id", b"2")], [], [("id", b"3"), ("id", None)], [("id", b"")]]
    data = batch(0, [record(step, b"v", headers=own) for step, own in enumerate(headers)])
    [chunk] = Fetch(data, [], 0, 4, "t").chunks(10)
    assert chunk.header("id").to_pylist() == [b"2", None, None, b""]
    assert chunk.header("i") is None
    [bare] = Fetch(data, [], 1, 2, "t").chunks(10)
    assert bare.header("id") is None


def test_any_changed_bit_under_the_checksum_ends_the_fetch_before_its_batch():
    good, second = batch_of(0, [b"a"]), batch_of(1, [b"some value", b"another"])
    for bit in range(17 * 8, len(second) * 8):
        damaged = bytearray(second)
        damaged[bit // 8] ^= 1 << bit % 8
        assert ours(good + damaged) == ours(good)
        with pytest.raises(CorruptRecordException, match="offset 1 fails its checksum"):
            ours(bytes(damaged), start=1)


@pytest.mark.parametrize(
    ("payload", "count"),
    [
        (record(0, b"a"), 2),
        (record(0, b"a") + record(1, b"b"), 1),
        (record(0, b"a")[:-1], 1),
        (record(1, b"a") + record(1, b"b"), 2),
        (record(6, b"a"), 1),
        (record(-1, b"a"), 1),
        (varint(2**62) + bytes(9), 1),
        (b"\xff" * 30, 1),
        (varint(12) + bytes(3) + varint(2**55) + b"\0", 1),
        (varint(6) + bytes(3) + varint(-2) + bytes(2), 1),
        (varint(6) + bytes(5) + varint(3), 1),
        (varint(8) + bytes(5) + varint(1) + varint(-1) + varint(-1), 1),
    ],
)
def test_malformed_records_under_a_right_checksum_are_refused(payload, count):
    with pytest.raises(InputError, match="t: the batch that ends with offset 5 holds malformed records"):
        ours(framed(0, payload, count, 5))


def test_what_cannot_be_read_is_refused_by_name():
    data = batch_of(0, [b"a"])
    with pytest.raises(InputError, match="message format newer than 2"):
        ours(data[:16] + b"\3" + data[17:])
    with pytest.raises(InputError, match="unknown codec 5"):
        ours(framed(0, b"x", 1, 0, 5))
    with pytest.raises(CorruptRecordException):
        ours(batch(0, [record(0, b"", b"k")], flags=CONTROL))


@pytest.mark.parametrize("version", [0, 1])
@pytest.mark.parametrize("name", ["gzip", "snappy"])
@pytest.mark.parametrize(("start", "end", "limit"), [(0, 99, 1000), (4, 6, 1), (5, 9, 2)])
def test_legacy_messages_are_read_as_aiokafka_reads_them(version, name, start, end, limit):
    number, compress = CODECS[name]

    def wrapper(first, flags):
        inner = (
            message(version, at if version else first + at, b"v%d" % at, None, 70 + at) for at in range(3)
        )
        return message(version, first + 2, bytes(compress(b"".join(inner))), None, 99, number | flags)

    data = message(version, 0, b"a", b"k", 5) + message(version, 1, None, b"k", 6) if start == 0 else b""
    data += wrapper(3, 0) + wrapper(6, APPEND_TIME * version)
    rows, position = ours(data + batch_of(9, [b"new"]), (), start, end, limit)
    assert rows and (rows, position) == aiokafkas(data, (), start, end)
    with pytest.raises(CorruptRecordException):
        ours(message(version, 0, b"a")[:-1] + b"b")
