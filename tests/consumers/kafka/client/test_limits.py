"""Records and batches that are large, or expand to be."""

import resource
import subprocess
import sys
from pathlib import Path

import pytest
from aiokafka import AIOKafkaConsumer, codec

from consumers.errors import InputError
from consumers.kafka.client.compression import MAX_BATCH_BYTES
from consumers.limits import MAX_RECORD_BYTES
from consumers.log import Span
from tests.support.cli import ROOT
from tests.support.record_batches import framed, record
from tests.support.splitting import ours
from tests.support.topics import create_topic, edge, opened, produce, replay, rows_of

MIB = 2**20
LARGE = {"max_request_size": 64 * MIB}


SNAPPY = 2  # the codecs' numbers in a batch are 1 to 4
SNAPPY_CLAIM = b"\x80\x80\x80\x80\x08"  # a raw block that only says that it holds 2 GiB


def values_in(number, payload):
    return [row[3] for row in ours(framed(0, payload, 1, 0, number))[0]]


def zeros_in_each_codec(copies):
    """Payloads that expand to this many MiB, made without holding as much."""
    zeros = bytes(MIB)
    blocks, frame = codec.snappy_encode(zeros), codec.lz4_encode(zeros, 1)
    return {
        "gzip": codec.gzip_encode(zeros) * copies,
        "snappy": blocks[:16] + blocks[16:] * copies,
        "lz4": frame[:7] + frame[7:-4] * copies + frame[-4:],
        "zstd": codec.zstd_encode(zeros) * copies,
    }


def refuse_bombs_in_little_memory():
    for name, payload in zeros_in_each_codec(3).items():  # so a bomb is refused for its size alone
        assert getattr(codec, f"{name}_decode")(payload) == bytes(3 * MIB)
    payloads = [*enumerate(zeros_in_each_codec(512).values(), 1), (SNAPPY, SNAPPY_CLAIM)]
    assert values_in(0, record(0, b"a")) == [b"a"]  # loads the kernels
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 200 * MIB,) * 2)
    for number, payload in payloads:
        with pytest.raises(InputError, match="expands to more than 32 MiB"):
            values_in(number, payload)


def test_snappy_without_javas_framing_is_read():
    plain = b"\x12\0\0\0\x01\x06abc\0"  # no key, and the value abc
    assert values_in(SNAPPY, codec.snappy_encode(plain, xerial_compatible=False)) == [b"abc"]


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is set from /proc")
def test_a_bomb_in_any_codec_is_refused_under_a_cap_on_memory():
    call = "import tests.consumers.kafka.client.test_limits as tests; tests.refuse_bombs_in_little_memory()"
    done = subprocess.run([sys.executable, "-c", call], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", ["gzip", "snappy", "lz4", "zstd"])
async def test_a_batch_past_the_limit_is_named_and_can_be_read_around(bootstrap, topic, name):
    await create_topic(bootstrap, topic, settings={"max.message.bytes": str(4 * MIB)})
    for value in (edge(1, 2), edge(3, 4) + b" " * MAX_BATCH_BYTES, edge(5, 6)):
        await produce(bootstrap, topic, [value], compression_type=name, **LARGE)
    async with opened(bootstrap, topic) as (log, _):
        with pytest.raises(
            InputError, match=f"{topic} partition 0: the {name} batch that ends with offset 1"
        ):
            await replay(log)
        around = await replay(log, [Span(f"{topic}/0", 0, 1), Span(f"{topic}/0", 2, 3)])
        assert rows_of(around) == [(1, 2, 1.0), (5, 6, 1.0)]


async def test_other_consumers_in_the_process_have_no_limit(bootstrap, topic):
    await create_topic(bootstrap, topic)
    await produce(bootstrap, topic, [bytes(MAX_BATCH_BYTES + 1)], compression_type="zstd", **LARGE)
    async with AIOKafkaConsumer(topic, bootstrap_servers=bootstrap, auto_offset_reset="earliest") as consumer:
        assert len((await consumer.getone()).value) == MAX_BATCH_BYTES + 1


async def test_a_fetch_of_many_swollen_batches_is_expanded_a_little_at_a_time(bootstrap, topic):
    await create_topic(bootstrap, topic)
    values = [edge(number, -1) + b" " * (3 * MIB) for number in range(12)]
    await produce(bootstrap, topic, values, compression_type="zstd", **LARGE)
    async with opened(bootstrap, topic) as (log, _):
        batches = await replay(log)
    assert [row[0] for row in rows_of(batches)] == list(range(12))
    assert max(map(len, batches)) == 3


async def test_records_larger_than_a_fetch_are_read_up_to_the_limit(bootstrap, topic):
    await create_topic(bootstrap, topic, settings={"max.message.bytes": str(8 * MIB)})
    sizes = [0, MAX_RECORD_BYTES, MAX_RECORD_BYTES + 1, 0]
    await produce(bootstrap, topic, [edge(at, -1).ljust(size) for at, size in enumerate(sizes)], **LARGE)
    async with opened(bootstrap, topic) as (log, _):
        batches = await replay(log)
    assert [row[0] for row in rows_of(batches)] == [0, 1, 3]
    [bad] = (str(record) for batch in batches for record in batch.bad)
    assert "offset 2: the record is longer than 4,194,304 bytes" in bad
