"""examples/feed.py, the demo's made-up marketplace."""

import json
import runpy
import subprocess
import sys
from collections import Counter
from itertools import islice

import pytest
from aiokafka import AIOKafkaConsumer

from tests.deploy.stack import FEED
from tests.support.broker import free_ports

marketplace = runpy.run_path(FEED)["marketplace"]


def run_feed(*arguments):
    return subprocess.run([sys.executable, FEED, *arguments], capture_output=True, text=True, timeout=120)


def test_the_market_has_every_kind_of_event_and_stays_the_same_size():
    offers, kinds = set(), Counter()
    for event in islice(marketplace(seed=1, drivers=50), 5000):
        if "op" in event:
            named = {event[end] for end in "uv" if end in event}
            offers = {pair for pair in offers if not named <= set(pair)}
            kinds[" ".join(event)] += 1
        else:
            assert event["weight"] > 0
            kinds["change" if (event["u"], event["v"]) in offers else "offer"] += 1
            offers.add((event["u"], event["v"]))
    assert kinds.keys() == {"offer", "change", "op u", "op v", "op u v"}
    assert 25 < len({rider for rider, _ in offers}) <= 51


async def test_a_feed_sends_its_seeds_events_and_ends(bootstrap, topic):
    url = f"kafka://{bootstrap}/{topic}"
    for duration in ("0", "0.5"):
        done = run_feed(url, "--rate=1000", "--seed=3", "--drivers=20", f"--duration={duration}")
        assert done.returncode == 0, done.stderr
    async with AIOKafkaConsumer(topic, bootstrap_servers=bootstrap, auto_offset_reset="earliest") as consumer:
        assert sum((await consumer.end_offsets(list(consumer.assignment()))).values()) == 500
        sent = [(await consumer.getone()).value.decode() for _ in range(500)]
    assert sorted(sent) == sorted(map(json.dumps, islice(marketplace(3, 20), 500)))
    assert sorted(sent) != sorted(map(json.dumps, islice(marketplace(4, 20), 500)))


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["offers"], 2, "write the topic as"),
        (["URL", "--rate=0"], 2, "must be above 0"),
        (["URL", "--duration=nan"], 2, "at least 0"),
        (["URL"], 1, "cannot write to"),
    ],
)
def test_a_mistake_gets_a_short_error(arguments, status, cause):
    closed = f"kafka://127.0.0.1:{free_ports(1)[0]}/offers"
    done = run_feed(*[word.replace("URL", closed) for word in arguments])
    assert done.returncode == status
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
