"""--from, --to and --range, on files and on a real broker; and what `load` refuses."""

import json

import pytest
from aiokafka import AIOKafkaProducer

import matchstream
from consumers.errors import InputError, LogChangedError
from matchstream._options import requests
from pipeline.load import load
from pipeline.monitoring.status import Observer
from pipeline.reading.sources import log_for
from pipeline.requests import LoadRequest
from tests.support.events import read_events
from tests.support.topics import create_topic, edge, produce, topic_exists

DAYS = "u,v,weight,time\na,b,1,2024-01-01\nc,d,2,2024-01-03\ne,f,4,2024-01-02\ng,h,8,2024-01-04\n"
BASE = 4_102_444_800_000  # 2100-01-01, which no retention reaches


def log_of(source, stored=None, **options):
    request = requests.solve({"range": stored, **options})
    return log_for(source, request.read, request.client, False, request.range)


def test_a_range_replays_the_spans_and_times_of_a_result_after_the_file_grew(tmp_path):
    path, first, second = tmp_path / "log.csv", tmp_path / "first", tmp_path / "second"
    path.write_text(DAYS)
    assert matchstream.solve(path, start="2024-01-02", end="2024-01-04", out=first).weight == 6
    path.write_text(DAYS + "i,j,16,2024-01-02\n")
    assert matchstream.solve(path, range=first, out=second).weight == 6
    assert matchstream.verify(second, path).weight == 6
    with pytest.raises(InputError, match="leave out start="):
        matchstream.solve(path, range=first / "summary.json", start="2024-01-01")
    path.write_text(DAYS[:-20])
    with pytest.raises(LogChangedError, match="no longer there"):
        matchstream.solve(path, range=first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "5"}, "only Kafka topics"),
        ({"end": "yesterday"}, "--to takes a time"),
        ({"start": "0:1,0:2"}, "two offsets"),
        ({"start": "2024-01-02", "end": "2024-01-01"}, "earlier than"),
        ({"window": "0s"}, "--window must be"),
    ],
)
def test_bad_bounds_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        log_of("log.csv", **options)


@pytest.mark.parametrize(
    "text", ["", "[]", "{}", '{"range": [1]}', '{"range": [{"part": "a", "start": 2, "end": 1}]}']
)
def test_a_file_without_a_range_is_refused(text, tmp_path):
    (tmp_path / "stored").write_text(text)
    with pytest.raises(InputError, match="holds no range"):
        log_of("log.csv", tmp_path / "stored")


@pytest.mark.kafka
async def test_times_are_filtered_even_where_timestamps_fall(bootstrap, topic):
    await create_topic(bootstrap, topic, 2, {"message.timestamp.after.max.ms": str(2**62)})
    removal = b'{"op": "remove", "u": 7}'
    records = [
        (0, edge(0, 9)),
        (2, edge(1, 9)),
        (1, removal),
        (5, edge(2, 9)),
        (3, None),
        (9, b"x"),
        (4, removal),
        (2, b"y"),
    ]
    async with AIOKafkaProducer(bootstrap_servers=bootstrap) as producer:
        for second, value in records:
            await producer.send_and_wait(topic, value, b"[1, 9]", 0, BASE + 1000 * second)
        await producer.send_and_wait(topic, edge(3, 9), None, 1, BASE)
    url = f"kafka://{bootstrap}/{topic}"
    options = {"start": "2100-01-01T00:00:02", "end": "2100-01-01T01:00:05+01:00", "repeats": "latest"}
    events, causes = await read_events(log_of(url, **options))
    assert events == [(BASE + 2000, 1.0, 1, 9), (BASE + 3000, "pair", 1, 9), (BASE + 4000, "u", 7, 7)]
    assert [cause[:3] for cause in causes] == ["'y'"]
    log = log_of(url, **options)
    try:
        await log.open()
        assert [(span.start, span.end) for span in await log.pin()] == [(1, 8)]
    finally:
        await log.close()


@pytest.mark.kafka
async def test_offsets_and_stored_spans_cut_each_partition(bootstrap, topic, tmp_path):
    await create_topic(bootstrap, topic, 2)
    for partition in (0, 1):
        await produce(bootstrap, topic, [edge(10 * partition + at, 99) for at in range(4)], partition)

    async def firsts(*stored, **options):
        events, _ = await read_events(log_of(f"kafka://{bootstrap}/{topic}", *stored, **options))
        return [event[2] for event in events]

    def manifest(part, start, end):
        (tmp_path / "stored").write_text(json.dumps({"range": [{"part": part, "start": start, "end": end}]}))
        return tmp_path / "stored"

    assert await firsts(start="1", end="3") == [1, 2, 11, 12]
    assert await firsts(start="1:3", end=f"{topic}/0:1") == [0, 13]
    assert await firsts(end="0") == []
    assert await firsts(manifest(f"{topic}/1", 1, 3)) == [11, 12]
    with pytest.raises(InputError, match="names partition 12"):
        await firsts(start="12:30")
    with pytest.raises(LogChangedError, match="no longer there"):
        await firsts(manifest(f"{topic}/1", 1, 5))
    with pytest.raises(InputError, match="not in this log"):
        await firsts(manifest("other/0", 0, 1))


@pytest.mark.kafka
@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("u,v,op\n1,2,\n1,,remove\n", {}, "line 3 is a removal"),
        ("u,v,op\n1,2,\n1,2,remove\n", {}, "line 3 is a removal"),
        (DAYS, {"time_column": "time"}, "cannot keep the records' times"),
    ],
)
async def test_load_refuses_what_it_would_lose(bootstrap, topic, tmp_path, text, options, message):
    (tmp_path / "log").write_text(text)
    log, url = log_of(tmp_path / "log", **options), f"kafka://{bootstrap}/{topic}"
    with pytest.raises(InputError, match=message):
        await load(log, LoadRequest(url, on_bad="skip"), Observer())
    assert not await topic_exists(bootstrap, topic)
