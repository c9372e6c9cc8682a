"""Loading a log into a topic on Apache Kafka."""

from collections import Counter

import numpy as np
import pytest

from consumers.batch import BadRecord, Batch
from consumers.decode.columns import Columns
from consumers.decode.conversion import values_to_batch
from consumers.errors import InputError, LogChangedError, MatchstreamError
from consumers.ids import Ids
from consumers.kafka.options import ClientOptions
from consumers.log import Span, Traits
from pipeline.load import load
from pipeline.monitoring.status import Observer
from pipeline.requests import LoadRequest
from tests.support.topics import create_topic, opened, replay, rows_of, topic_exists

ENCODINGS = ["packed", "json", "msgpack"]


class ListLog:
    """Yields the first list of batches on the first pass, and the last on the second."""

    name, readers = "list", 1

    def __init__(self, *passes, **traits):
        self.passes, self.traits, self.closed = [passes[0], passes[-1]], Traits(**traits), False

    async def open(self):
        return self.traits

    async def pin(self):
        return [Span("list", 0, 1)]

    async def read(self, span, stamped=False):
        for batch in self.passes.pop(0):
            yield batch

    async def close(self):
        self.closed = True


class Warnings(Observer, list):
    def warn(self, message):
        self.append(message)


def random_batch(count, weighted=True, **more):
    rng = np.random.default_rng(count)
    u, v = (Ids.from_integers(rng.integers(top, size=count)) for top in (1000, 2**62))
    return Batch(u, v, rng.random(count) if weighted else np.ones(count), 1, **more)


async def load_into(bootstrap, topic, log, warnings=None, broker_timeout=60, **options):
    observer = Observer() if warnings is None else warnings
    client = ClientOptions(broker_timeout=broker_timeout)
    return await load(log, LoadRequest(f"kafka://{bootstrap}/{topic}", client=client, **options), observer)


@pytest.mark.parametrize("encoding", ENCODINGS)
async def test_a_round_trip_keeps_every_edge_and_fills_every_partition(bootstrap, topic, encoding):
    odd = Columns(
        ['a"\\\n\0é', 7, "7", "007"], [-(2**63), "x", 2**53 + 1, 0], [0.1, 5e-324, 1e305, -2], [0] * 4
    )
    batches = [values_to_batch(odd, 0, str), random_batch(50_000, capacity=np.arange(50_000))]
    log = ListLog(batches)
    assert await load_into(bootstrap, topic, log, encoding=encoding, partitions=3) == 50_004
    assert log.closed
    async with opened(bootstrap, topic, capacity_column="capacity") as (loaded, traits):
        assert [span.end > 0 for span in await loaded.pin()] == [True] * 3
        assert Counter(rows_of(await replay(loaded))) == Counter(rows_of(batches))
        assert traits.weighted


@pytest.mark.parametrize("encoding", ENCODINGS)
async def test_an_unweighted_log_stays_unweighted(bootstrap, topic, encoding):
    batch, warnings = random_batch(10, weighted=False), Warnings()
    log = ListLog([batch], weighted=False, bipartite=True)
    await load_into(bootstrap, topic, log, warnings, encoding=encoding)
    assert ["--bipartite" in warning for warning in warnings] == [True]
    async with opened(bootstrap, topic) as (loaded, traits):
        assert not traits.weighted
        assert Counter(rows_of(await replay(loaded))) == Counter(rows_of([batch]))


async def test_a_bad_record_writes_nothing_unless_it_may_be_skipped(bootstrap, topic):
    batches = [random_batch(5), random_batch(3, skipped=1, bad=(BadRecord("line 9", "no id"),))]
    with pytest.raises(InputError, match="line 9: no id"):
        await load_into(bootstrap, topic, ListLog(batches))
    assert not await topic_exists(bootstrap, topic)
    warnings = Warnings()
    assert await load_into(bootstrap, topic, ListLog(batches), warnings, on_bad="skip") == 8
    assert warnings == ["skipped line 9: no id"]


async def test_an_existing_topic_is_added_to_and_keeps_its_partitions(bootstrap, topic):
    await load_into(bootstrap, topic, ListLog([random_batch(4)]), partitions=2)
    with pytest.raises(InputError, match="exists with 2 partitions"):
        await load_into(bootstrap, topic, ListLog([random_batch(5)]), partitions=3)
    warnings = Warnings()
    await load_into(bootstrap, topic, ListLog([random_batch(6)]), warnings, encoding="json")
    assert "already holds records" in warnings[0]
    async with opened(bootstrap, topic) as (loaded, _):
        assert len(rows_of(await replay(loaded))) == 10


async def test_a_source_that_changes_between_check_and_copy_is_reported(bootstrap, topic):
    warnings = Warnings()
    with pytest.raises(LogChangedError):
        await load_into(bootstrap, topic, ListLog([random_batch(4)], [random_batch(5)]), warnings)
    assert "only some of the edges" in warnings[0]


async def test_a_send_that_the_broker_refuses_fails_the_load(bootstrap, topic):
    await create_topic(bootstrap, topic, settings={"max.message.bytes": "1000"})
    with pytest.raises(MatchstreamError, match=f"cannot write to topic {topic}.*TooLarge"):
        await load_into(bootstrap, topic, ListLog([random_batch(1000)]))


async def test_a_broker_that_dies_during_a_load_ends_it(own_broker, topic):
    def dying():
        yield random_batch(10)
        own_broker.kill()
        yield random_batch(20)

    log, warnings = ListLog([random_batch(10), random_batch(20)], dying()), Warnings()
    await create_topic(own_broker.address, topic)
    with pytest.raises(MatchstreamError, match=f"cannot write to topic {topic}"):
        await load_into(own_broker.address, topic, log, warnings, broker_timeout=4)
    assert "only some of the edges" in warnings[0]
