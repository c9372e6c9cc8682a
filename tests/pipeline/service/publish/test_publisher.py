"""The results topic, on Apache Kafka."""

import asyncio
import random
import subprocess
import sys
from contextlib import AsyncExitStack
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from consumers.errors import InputError, MatchstreamError
from consumers.kafka.options import ClientOptions
from consumers.kafka.write import transactions
from consumers.kafka.write.transactions import Transactions
from pipeline.service.difference import difference
from pipeline.service.publish.publisher import FencedError, Publisher
from state.vertices import VertexTable
from tests.support.cli import ROOT
from tests.support.published import records_of, results_in, rows_of, served, take_over
from tests.support.topics import admin, create_topic, edge, eventually, produce, topic_exists

FIXTURE = Path(__file__).parents[3] / "fixtures" / "published-v1.tsv"
COMPACT = {"cleanup.policy": "compact"}
FIRST = [(1, 1, 2.5, 1), ("7", 'é"\\\n', 1e-7, 3), (-(2**63), "=x", 1e300, 1)]
SECOND = [(1, 1, 4.0, 1), ("7", 'é"\\\n', 1e-7, 3), ("007", 2, 0.1, 1)]
THIRD = [(1, 2, 9.0, 1)]


@pytest.fixture
async def instance(bootstrap, topic):
    """Makes publishers for the test's topic, and closes them."""
    async with AsyncExitStack() as stack:

        def make(bipartite=True):
            publisher = Publisher(f"kafka://{bootstrap}/{topic}", ClientOptions(), bipartite=bipartite)
            stack.push_async_callback(publisher.close)
            return publisher

        yield make


async def matchings(bootstrap, topic):
    return [pairs for _, pairs in results_in(await records_of(bootstrap, topic))]


async def interrupted(publisher, result, monkeypatch, committed):
    """Publish, but lose the connection just before the commit, or just after."""
    end = Transactions._end

    async def lost(self):
        if committed:
            await end(self)
        raise MatchstreamError("no connection")

    with monkeypatch.context() as patch, pytest.raises(MatchstreamError, match="no connection"):
        patch.setattr(Transactions, "_end", lost)
        await publisher.publish(result)


ids = st.sampled_from([0, 1, 2, "a", "b", "01"])
rows = st.dictionaries(st.tuples(ids, ids), st.tuples(st.sampled_from([1.0, 2.0]), st.integers(1, 2)))


@given(rows, rows, st.booleans())
def test_difference_agrees_with_dictionaries(old, new, same_numbering):
    table = VertexTable() if same_numbering else None
    before, after = (served([(*k, *v) for k, v in each.items()], table=table).pairs for each in (old, new))
    for _ in ("forward", "backward"):
        removed, written = difference(before, after, same_numbering)
        assert removed.tolist() == [row for row, pair in enumerate(old) if pair not in new]
        assert written.tolist() == [row for row, pair in enumerate(new) if old.get(pair) != new[pair]]
        old, new, before, after = new, old, after, before


async def test_format_1_is_written_and_read_as_in_the_fixture(instance, bootstrap, topic):
    publisher = instance()
    assert await take_over(publisher) is None
    await publisher.publish(served(FIRST))
    await publisher.publish(served(SECOND))
    lines = [line.split(b"\t") for line in FIXTURE.read_bytes().splitlines()]
    assert await records_of(bootstrap, topic) == [(key, value or None) for key, value in lines]
    assert await matchings(bootstrap, topic) == [set(FIRST), set(SECOND)]
    assert rows_of(await take_over(instance())) == set(SECOND)


async def test_a_restart_writes_only_what_has_changed(instance, bootstrap, topic):
    for result, matching in enumerate([FIRST, FIRST, SECOND, [], []]):
        publisher = instance()
        await take_over(publisher)
        await publisher.publish(served(matching, result=result, timestamp=result))
    manifests = [manifest for manifest, _ in results_in(await records_of(bootstrap, topic))]
    assert [(m["pairs"], m["written"], m["removed"]) for m in manifests] == [(3, 3, 0), (3, 2, 1), (0, 0, 3)]
    assert [m["previous"] for m in manifests] == [None, *(m["id"] for m in manifests[:-1])]


async def test_a_pair_keeps_its_key_when_turned_or_quoted(instance, bootstrap, topic):
    publisher, table = instance(bipartite=False), VertexTable()
    await take_over(publisher)
    for step, pair in enumerate([(9, 10), (10, 9), ("9", 10)]):
        await publisher.publish(served([(*pair, 1.0, 1)], False, table, records=step))
    records = await records_of(bootstrap, topic)
    assert [key for key, _ in records if b"pair" in key] == [b'{"format":1,"pair":["10","9"]}'] * 2
    assert [pairs for _, pairs in results_in(records)] == [{(10, 9, 1, 1)}] * 2 + [{(10, "9", 1, 1)}]


async def test_a_result_of_many_batches(instance, bootstrap, topic):
    many = [(number, f"v{number}", number + 0.5, 1) for number in range(20_000)]
    publisher = instance()
    await take_over(publisher)
    await publisher.publish(served(many))
    await publisher.publish(served(many[5:]))
    assert await matchings(bootstrap, topic) == [set(many), set(many[5:])]


@pytest.mark.parametrize("committed", [False, True])
async def test_recovers_from_a_commit_of_unknown_outcome(instance, bootstrap, topic, monkeypatch, committed):
    publisher = instance()
    await take_over(publisher)
    await publisher.publish(served(FIRST))
    await interrupted(publisher, served(SECOND), monkeypatch, committed)
    await publisher.publish(served(SECOND))
    await publisher.publish(served(THIRD))
    assert await matchings(bootstrap, topic) == [set(FIRST), set(SECOND), set(THIRD)]


async def test_a_transaction_that_timed_out_is_not_taken_for_fencing(instance, bootstrap, topic, monkeypatch):
    monkeypatch.setattr(transactions, "TIMEOUT_MILLISECONDS", 500)
    publisher = instance()
    await take_over(publisher)
    monkeypatch.undo()
    await interrupted(publisher, served(FIRST), monkeypatch, committed=False)

    async def aborted():
        [extent] = (await publisher._cluster.extents([topic])).values()
        return extent.end == extent.high_water

    await eventually(aborted)
    await publisher.publish(served(SECOND))
    assert await matchings(bootstrap, topic) == [set(SECOND)]


@pytest.mark.parametrize("first_is", ["idle", "interrupted"])
@pytest.mark.parametrize("second_is", ["idle", "committing"])
async def test_a_fenced_instance_never_fences_back(
    instance, bootstrap, topic, monkeypatch, first_is, second_is
):
    first, second = instance(), instance()
    await take_over(first)
    await first.publish(served(FIRST))
    if first_is == "interrupted":
        await interrupted(first, served(THIRD), monkeypatch, committed=False)
    assert rows_of(await take_over(second)) == set(FIRST)
    epoch, end = second._transactions._epoch, second._transactions._end

    async def first_tries():
        for _ in range(2):
            with pytest.raises(FencedError, match="another instance"):
                await first.publish(served(THIRD))

    async def end_after_first_tries():
        await first_tries()
        await end()

    if second_is == "idle":
        await first_tries()
    else:
        monkeypatch.setattr(second._transactions, "_end", end_after_first_tries)
    await second.publish(served(SECOND))
    assert second._transactions._epoch == epoch
    assert await matchings(bootstrap, topic) == [set(FIRST), set(SECOND)]


async def test_a_deleted_topic_is_written_again_whole(instance, bootstrap, topic):
    publisher = instance()
    await take_over(publisher)
    await publisher.publish(served(FIRST))
    async with admin(bootstrap) as client:
        await client.delete_topics([topic])

    async def gone():
        return not await topic_exists(bootstrap, topic)

    await eventually(gone)
    await publisher.publish(served(SECOND))
    assert await matchings(bootstrap, topic) == [set(SECOND)]


async def test_readers_hold_only_whole_results_through_compaction(instance, bootstrap, topic):
    eager = {"segment.ms": "50", "min.cleanable.dirty.ratio": "0", "delete.retention.ms": "0"}
    await create_topic(bootstrap, topic, settings=COMPACT | eager)
    publisher, chance, history = instance(), random.Random(1), []
    await take_over(publisher)

    async def compacted():
        history.append({(u, v, 1.0, 1) for u, v in enumerate(chance.sample(range(6), 5))})
        await publisher.publish(served(history[-1], records=len(history)))
        for _ in range(5):  # tombstones here last no time, and a reader that misses one must start again
            results = results_in(await records_of(bootstrap, topic))
            assert all(pairs == history[manifest["summary"]["records"] - 1] for manifest, pairs in results)
            if results and results[-1][0]["summary"]["records"] == len(history):
                break
        assert results[-1][1] == history[-1]
        return len(history) - len(results) > 10

    await eventually(compacted)
    assert rows_of(await take_over(instance())) == history[-1]


def test_the_example_reader_passes_over_a_result_that_compaction_has_thinned():
    lines = [line.split(b"\t") for line in FIXTURE.read_bytes().splitlines()]
    thinned = [(key, value or None) for key, value in lines[1:]]  # the next result rewrites the first pair
    assert [pairs for _, pairs in results_in(thinned)] == [set(SECOND)]


async def test_the_example_runs(instance, bootstrap, topic):
    publisher = instance()
    await take_over(publisher)
    await publisher.publish(served(THIRD))
    command = sys.executable, ROOT / "examples" / "read_results.py", bootstrap, topic
    child = await asyncio.create_subprocess_exec(*command, stdout=subprocess.PIPE)
    try:
        assert (await asyncio.wait_for(child.stdout.readline(), 60)).endswith(b": 1 pairs, weight 9\n")
    finally:
        child.kill()
        await child.wait()


@pytest.mark.parametrize(
    ("partitions", "settings", "values", "message"),
    [
        (2, COMPACT, [], "has 2 partitions"),
        (1, {}, [], "has cleanup.policy=delete"),
        (1, {"cleanup.policy": "compact,delete"}, [], "has cleanup.policy=compact,delete"),
        (1, COMPACT, [edge(1, 2)], "holds something other than results in format 1, at offset 0"),
        (1, COMPACT, [None], "holds something other than results"),
        (1, COMPACT, [b'{"format":2,"id":"a","bipartite":true,"digest":"0"}'], "other than results"),
        (1, COMPACT, [b'{"format":1,"u":1,"v":2,"weight":1.0,"count":1}'], "does not add up"),
    ],
)
async def test_an_unsuitable_topic_is_refused(
    instance, bootstrap, topic, partitions, settings, values, message
):
    await create_topic(bootstrap, topic, partitions, settings)
    await produce(bootstrap, topic, values)
    with pytest.raises(InputError, match=message):
        await take_over(instance())


async def test_an_instance_that_is_refused_fences_nobody(instance, bootstrap, topic):
    publisher = instance()
    await take_over(publisher)
    await publisher.publish(served(FIRST))
    with pytest.raises(InputError, match="a run with --bipartite"):
        await take_over(instance(bipartite=False))
    await publisher.publish(served(SECOND))
    assert await matchings(bootstrap, topic) == [set(FIRST), set(SECOND)]
