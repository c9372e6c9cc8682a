"""Locks and capacity records in topics, and their way there through `load`."""

import json

import msgpack
import pytest

from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.kafka.client.chunk import Chunk
from consumers.kafka.records.decode import RecordDecoder
from consumers.kafka.records.layout import choose_layout
from pipeline import jobs
from pipeline.monitoring.status import Observer
from pipeline.requests import LoadRequest
from tests.consumers.decode.test_override_rows import OTHERS, RECORDS, contents, source_of
from tests.support.topics import create_topic, opened, produce, replay, topic_exists


def as_json(record):
    return json.dumps(record).encode()


@pytest.mark.parametrize("encode", [as_json, msgpack.packb])
@pytest.mark.parametrize("size", [1, 7])
def test_no_decoder_takes_one_for_an_edge(encode, size):
    values = [encode({"weight": 9} | record) for record in RECORDS]
    decoder = RecordDecoder(choose_layout(values[:2], ReadOptions(), "t")[0], ReadOptions())
    chunks = [Chunk.of(size, values[at : at + size]) for at in range(0, 7, size)]
    batches = [batch for chunk in chunks for batch in decoder.decode(chunk, "t")]
    assert contents(batches) == ([("a", "y", 2.5)], OTHERS, [])


@pytest.mark.kafka
async def test_the_layout_comes_from_the_first_edges(bootstrap, topic):
    await create_topic(bootstrap, topic)
    await produce(bootstrap, topic, [as_json(RECORDS[0])] * 350 + [as_json({"u": "a", "v": "y"})])
    async with opened(bootstrap, topic) as (log, traits):
        assert not traits.weighted
        assert contents(await replay(log)) == ([("a", "y", 1.0)], OTHERS[:1] * 350, [])


@pytest.mark.kafka
@pytest.mark.parametrize("encoding", ["json", "msgpack"])
async def test_load_keeps_their_order(bootstrap, topic, tmp_path, encoding):
    source = source_of([*RECORDS, {"op": "remove", "u": "a", "v": "y"}], "jsonl", tmp_path)
    request = LoadRequest(f"kafka://{bootstrap}/{topic}", encoding=encoding, partitions=3)
    assert await jobs.load(source, request, Observer()) == 1
    async with opened(bootstrap, topic, repeats="latest") as (log, _):
        [batch] = [batch for span in await log.pin() async for batch in log.read(span, True)]
    assert contents([batch]) == ([("a", "y", 2.5)], [*OTHERS, (0, "a", "y", -1)], [])
    assert batch.stamps.sequence.tolist() == [2]


@pytest.mark.kafka
async def test_load_names_an_encoding_that_holds_them(bootstrap, topic, tmp_path):
    request = LoadRequest(f"kafka://{bootstrap}/{topic}")
    with pytest.raises(InputError, match=r"line 1 is a capacity record.*--encoding json"):
        await jobs.load(source_of(RECORDS, "jsonl", tmp_path), request, Observer())
    assert not await topic_exists(bootstrap, topic)
