"""Skipped records are kept once each, in a file or on a topic."""

import base64
import json
from contextlib import asynccontextmanager
from pathlib import Path

import numpy as np
import pytest

from consumers.batch import BadRecord, Batch
from consumers.errors import InputError
from consumers.ids import Ids
from consumers.kafka.options import ClientOptions
from pipeline.service.publish.dead_letters import DeadLetters
from tests.support.published import records_of
from tests.support.topics import create_topic, edge, produce

FIXTURE = Path(__file__).parents[3] / "fixtures" / "dead-letters-v1.jsonl"
FAULTS = [(3, b'{"u":\n"\xc3\xa9"'), (5, b"\xff\x00"), (5, b"\xff\x00"), (8, None)]


def batch(faults):
    bad = tuple(BadRecord(f"offset {offset}", "not an edge", offset, record) for offset, record in faults)
    nobody = Ids.from_integers(np.empty(0, np.int64))
    return Batch(nobody, nobody, np.empty(0), faults[-1][0] + 1, skipped=len(bad), bad=bad)


@asynccontextmanager
async def opened(target):
    letters = DeadLetters(str(target), ClientOptions())
    try:
        await letters.open()
        yield letters
    finally:
        await letters.close()


@pytest.fixture(params=["file", pytest.param("topic", marks=pytest.mark.kafka)])
def store(request, tmp_path, topic):
    """A target, and a way to read its letters."""
    path = tmp_path / "dead.jsonl"
    bootstrap = request.getfixturevalue("bootstrap") if request.param == "topic" else None

    async def read():
        if bootstrap:
            return [value for _, value in await records_of(bootstrap, topic)]
        return path.read_bytes().splitlines()

    return f"kafka://{bootstrap}/{topic}" if bootstrap else path, read


async def test_each_is_kept_once_across_restarts(store):
    target, read = store
    async with opened(target) as letters:
        assert await letters.write("edges/0", batch(FAULTS[:1])) == 1
        assert await letters.write("edges/0", batch(FAULTS[:3])) == 2
    async with opened(target) as letters:
        assert await letters.write("edges/0", batch(FAULTS)) == 1
        assert await letters.write("edges/0", batch(FAULTS)) == 0
    assert await read() == FIXTURE.read_bytes().splitlines()


async def test_two_instances_share_a_target(store):
    async with opened(store[0]) as first, opened(store[0]) as second:
        assert await first.write("edges/0", batch(FAULTS[:1])) == 1
        assert await second.write("edges/0", batch(FAULTS)) == 3


async def test_another_partition_or_a_recreated_topic_gives_new_letters(store):
    async with opened(store[0]) as letters:
        await letters.write("edges/0", batch(FAULTS))
        assert await letters.write("edges/1", batch(FAULTS)) == 4
        assert await letters.write("edges/0", batch([(0, b"early"), (3, b"different")])) == 2


async def test_a_record_at_the_size_limit(store):
    target, read = store
    record = bytes(range(256)) * 4096
    async with opened(target) as letters:
        await letters.write("edges/0", batch([(0, record)]))
    [letter] = map(json.loads, await read())
    kept = record if isinstance(target, Path) else record[:700_000]
    assert (base64.b64decode(letter["record_base64"]), letter["record_size"]) == (kept, len(record))


async def test_a_file_cut_at_any_byte_is_completed(tmp_path):
    path, whole = tmp_path / "dead.jsonl", FIXTURE.read_bytes()
    for size in range(0, len(whole), 7):
        path.write_bytes(whole[:size])
        async with opened(path) as letters:
            await letters.write("edges/0", batch(FAULTS))
        assert path.read_bytes() == whole


async def test_the_file_may_be_moved_away(tmp_path):
    path = tmp_path / "dead.jsonl"
    async with opened(path) as letters:
        await letters.write("edges/0", batch(FAULTS[:3]))
        old = path.rename(tmp_path / "old.jsonl")
        await letters.write("edges/0", batch(FAULTS))
    assert old.read_bytes() + path.read_bytes() == FIXTURE.read_bytes()


@pytest.mark.parametrize("content", [b"u,v\n1,2\n", b"no newline", b"a line\n{"])
async def test_a_file_of_something_else_is_left_alone(tmp_path, content):
    path = tmp_path / "edges.csv"
    path.write_bytes(content)
    with pytest.raises(InputError, match="holds something other than dead letters"):
        async with opened(path):
            pass
    assert path.read_bytes() == content


@pytest.mark.parametrize(("name", "message"), [("", "not a regular file"), ("no/dead.jsonl", "No such file")])
async def test_a_path_that_cannot_be_written(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        async with opened(tmp_path / name):
            pass


@pytest.mark.parametrize(
    ("policy", "message"), [("delete", "other than dead letters"), ("compact", "is compacted")]
)
async def test_an_unsuitable_topic_is_refused(bootstrap, topic, policy, message):
    await create_topic(bootstrap, topic, settings={"cleanup.policy": policy})
    await produce(bootstrap, topic, [edge(1, 2)])
    with pytest.raises(InputError, match=message):
        async with opened(f"kafka://{bootstrap}/{topic}"):
            pass
