"""Pinning and replaying topics on Apache Kafka."""

import asyncio

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete

from consumers.errors import InputError, LogChangedError, MatchstreamError
from consumers.log import Span
from tests.support.broker import free_ports
from tests.support.topics import (
    admin,
    create_topic,
    edge,
    eventually,
    opened,
    produce,
    replay,
    rows_of,
    send,
    topic_exists,
)


def edges(numbers):
    return [edge(number, -number) for number in numbers]


def numbers_in(batches):
    return [row[0] for row in rows_of(batches)]


async def pins_to(log, *ends):
    async def pinned():
        return tuple(span.end for span in await log.pin()) == ends

    await eventually(pinned)


async def test_several_topics_with_empty_partitions(bootstrap, topic):
    other = topic + "-b"
    await create_topic(bootstrap, topic, 3)
    await create_topic(bootstrap, other)
    await produce(bootstrap, topic, edges([1, 2]), partition=1)
    await produce(bootstrap, other, edges([3]))
    async with opened(bootstrap, other, topic) as (log, traits):
        parts = {f"{topic}/0": 0, f"{topic}/1": 2, f"{topic}/2": 0, f"{other}/0": 1}
        assert await log.pin() == [Span(part, 0, end) for part, end in parts.items()]
        assert numbers_in(await replay(log)) == [1, 2, 3]
        assert traits.weighted and traits.warnings == ()


async def test_a_pin_hides_later_records_and_a_new_pin_finds_them(bootstrap, topic):
    await create_topic(bootstrap, topic)
    async with opened(bootstrap, topic) as (log, traits):
        assert traits.weighted and await replay(log) == []
        await produce(bootstrap, topic, edges(range(5)))
        spans = await log.pin()
        await produce(bootstrap, topic, edges(range(5, 9)))
        async with admin(bootstrap) as client:
            await client.create_partitions({topic: NewPartitions(2)})
        await pins_to(log, 9, 0)
        await produce(bootstrap, topic, edges([9]), partition=1)
        for _ in range(3):
            assert numbers_in(await replay(log, spans)) == list(range(5))
            assert numbers_in(await replay(log, [Span(f"{topic}/0", 3, 7)])) == [3, 4, 5, 6]
        assert numbers_in(await replay(log)) == list(range(10))


async def test_aborted_and_open_transactions_are_left_out(bootstrap, topic):
    await create_topic(bootstrap, topic, 2)
    async with AIOKafkaProducer(bootstrap_servers=bootstrap, transactional_id=topic) as producer:
        for partition, numbers, commit in [
            (0, [1, 2], 0),
            (0, [3], 1),
            (1, [4], 0),
            (0, [5], 1),
            (0, [6], 0),
        ]:
            await producer.begin_transaction()
            await send(producer, topic, edges(numbers), partition)
            await (producer.commit_transaction() if commit else producer.abort_transaction())
        await producer.begin_transaction()
        await send(producer, topic, edges([7]))
        await produce(bootstrap, topic, edges([8]))
        async with opened(bootstrap, topic) as (log, traits):
            batches = await replay(log)
            assert numbers_in(batches) == [3, 5]
            assert [batch.position for batch in batches][-2:] == [9, 2]
            assert log.held_back == {f"{topic}/0": 2, f"{topic}/1": 0}
            assert "open transaction" in traits.warnings[0]
            await producer.commit_transaction()
            await pins_to(log, 12, 2)
            assert numbers_in(await replay(log)) == [3, 5, 7, 8]


async def test_a_compacted_transactional_topic_is_read_past_its_gaps_and_empty_markers(bootstrap, topic):
    settings = {"cleanup.policy": "compact", "segment.ms": "1", "delete.retention.ms": "0"}
    await create_topic(bootstrap, topic, settings=settings | {"min.cleanable.dirty.ratio": "0"})
    # The marker that fences a producer is one that compaction empties and keeps.
    async with AIOKafkaProducer(bootstrap_servers=bootstrap, transactional_id=topic) as fenced:
        await fenced.begin_transaction()
        await send(fenced, topic, edges([1]))
        async with AIOKafkaProducer(bootstrap_servers=bootstrap, transactional_id=topic):
            pass
    async with opened(bootstrap, topic) as (log, traits):
        assert "cleanup.policy=compact" in traits.warnings[0]
        # A cleaning removes the record, a later one dates its marker, and a third empties the marker.
        for number in range(2, 7):
            await produce(bootstrap, topic, edges([number]))

            async def cleaned(number=number):
                await produce(bootstrap, topic, edges([0]), key=b"rolls the segment")
                return [each for each in numbers_in(await replay(log)) if each] == [number]

            await eventually(cleaned)
        assert numbers_in(await replay(log)).count(6) == 1


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
async def test_compressed_records(bootstrap, topic, codec):
    await create_topic(bootstrap, topic)
    await produce(bootstrap, topic, edges(range(500)), compression_type=codec)
    async with opened(bootstrap, topic) as (log, _):
        assert numbers_in(await replay(log)) == list(range(500))


async def test_bad_records_name_their_topic_partition_and_offset(bootstrap, topic):
    await create_topic(bootstrap, topic, 2)
    await produce(bootstrap, topic, [None, edge(1, 2), b"{oops"], partition=1)
    async with opened(bootstrap, topic) as (log, _):
        [batch] = await replay(log)
    assert (rows_of([batch]), batch.skipped) == ([(1, 2, 1.0)], 2)
    assert [bad.place for bad in batch.bad] == [f"topic {topic} partition 1 offset {at}" for at in (0, 2)]


async def test_a_read_that_is_abandoned_or_cancelled_leaves_the_log_usable(bootstrap, topic):
    await create_topic(bootstrap, topic)
    await produce(bootstrap, topic, [value + b" " * 400_000 for value in edges(range(8))])
    async with opened(bootstrap, topic) as (log, _):
        [span] = await log.pin()
        batches = log.read(span)
        assert (await anext(batches)).position < span.end
        await batches.aclose()
        reading = asyncio.create_task(replay(log, [span]))
        await asyncio.sleep(0)
        reading.cancel()
        await asyncio.wait([reading])
        assert reading.cancelled()
        assert numbers_in(await replay(log)) == list(range(8))


async def test_an_unknown_topic_is_an_input_error_and_is_not_created(bootstrap, topic):
    with pytest.raises(InputError, match=f"has no topic {topic}"):
        async with opened(bootstrap, topic):
            pass
    await create_topic(bootstrap, topic + "-later")  # an earlier creation would be done by now
    assert not await topic_exists(bootstrap, topic)


async def test_an_unreachable_broker_is_named():
    address = f"127.0.0.1:{free_ports(1)[0]}"
    with pytest.raises(MatchstreamError, match=f"Kafka at {address}: no connection") as caught:
        async with opened(address, "edges", broker_timeout=0.5):
            pass
    assert caught.value.exit_status == 1


@pytest.mark.parametrize("setting", ["retention.ms", "retention.bytes"])
async def test_short_retention_is_warned_of(bootstrap, topic, setting):
    await create_topic(bootstrap, topic, settings={setting: "600000"})
    await produce(bootstrap, topic, edges([1]))
    async with opened(bootstrap, topic) as (_, traits):
        assert f"{setting}=600000" in traits.warnings[0]


async def test_deleted_records_are_a_changed_log(bootstrap, topic):
    await create_topic(bootstrap, topic)
    await produce(bootstrap, topic, edges(range(6)))
    async with opened(bootstrap, topic) as (log, _), admin(bootstrap) as client:
        spans = await log.pin()
        await client.delete_records({TopicPartition(topic, 0): RecordsToDelete(4)})
        with pytest.raises(LogChangedError, match=r"partition 0 .* offsets 0 to 3 were deleted"):
            await replay(log, spans)
        assert numbers_in(await replay(log)) == [4, 5]


async def test_a_deleted_topic_stays_deleted_and_a_shorter_one_is_noticed(bootstrap, topic):
    await create_topic(bootstrap, topic)
    await produce(bootstrap, topic, edges(range(6)))
    async with opened(bootstrap, topic) as (log, _), admin(bootstrap) as client:
        spans = await log.pin()
        await client.delete_topics([topic])
        await create_topic(bootstrap, topic + "-later")  # the deletion is done by now
        with pytest.raises(LogChangedError, match="no longer exists"):
            await replay(log, spans)
        with pytest.raises(LogChangedError, match="was deleted"):
            await log.pin()
        await create_topic(bootstrap, topic)
        await produce(bootstrap, topic, edges(range(2)))
        with pytest.raises(LogChangedError, match="ends at offset 2, not 6"):
            await replay(log, spans)


async def test_a_dead_broker_ends_in_an_error_and_a_restarted_one_in_the_whole_range(own_broker, topic):
    address = own_broker.address
    await create_topic(address, topic)
    await produce(address, topic, [value + b" " * 400_000 for value in edges(range(20))])
    async with (
        opened(address, topic, broker_timeout=120) as (patient, _),
        opened(address, topic, broker_timeout=2) as (hasty, _),
    ):
        [span] = await patient.pin()
        batches = patient.read(span)
        first = await anext(batches)
        own_broker.kill()

        async def read_on():
            return [batch async for batch in batches]

        rest = asyncio.create_task(read_on())
        with pytest.raises(MatchstreamError, match=f"cannot read topic {topic} partition 0 offset 0"):
            await replay(hasty, [span])
        assert not rest.done()
        await asyncio.to_thread(own_broker.start)
        assert numbers_in([first, *await rest]) == list(range(20))
        assert await patient.pin() == [span]
