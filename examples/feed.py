"""Feed a Kafka topic with a made-up ride marketplace: offers come, change and go, and drivers go offline.

python examples/feed.py kafka://127.0.0.1:9092/offers --rate 200
matchstream serve kafka://127.0.0.1:9092/offers --bipartite --repeats latest --window 5m --state offers-state
"""

import argparse
import asyncio
import itertools
import json
import math
import random
import re
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code

PARTITIONS = 4
OFFERS_PER_RIDER = 8
REACH = 20  # drivers stand on a ring road, and bid for riders up to this many places away
TICK_SECONDS = 0.05

Event = dict[str, str | float]


def marketplace(seed: int, drivers: int) -> Iterator[Event]:
    """Events without end. `u` is a rider and `v` a driver, who comes back online with their next offer."""
    rng = random.Random(seed)
    waiting: list[list[Event]] = []  # each rider's open offers
    for number in itertools.count():
        place, fare = rng.randrange(drivers), rng.lognormvariate(2.5, 0.5)
        offers: list[Event] = [
            {
                "u": f"rider-{number}",
                "v": f"driver-{(place + away) % drivers}",
                "weight": round(fare * (1 - abs(away) / (2 * REACH)), 2),
            }
            for away in rng.sample(range(-REACH, REACH + 1), OFFERS_PER_RIDER)
        ]
        yield from offers
        waiting.append(offers)

        offers = rng.choice(waiting)
        changed = rng.choice(offers)
        yield changed | {"weight": round(float(changed["weight"]) * rng.uniform(0.8, 1.25), 2)}
        if len(offers) > 1 and rng.random() < 0.3:
            withdrawn = offers.pop()
            yield {"op": "remove", "u": withdrawn["u"], "v": withdrawn["v"]}
        if rng.random() < 0.1:
            yield {"op": "remove", "v": f"driver-{rng.randrange(drivers)}"}
        if len(waiting) > drivers:
            yield {"op": "remove", "u": waiting.pop(rng.randrange(len(waiting)))[0]["u"]}


async def create_topic(servers: str, topic: str) -> None:
    """Leave it as it is if it exists."""
    admin = AIOKafkaAdminClient(bootstrap_servers=servers)
    try:
        await admin.start()
        answer = await admin.create_topics([NewTopic(topic, PARTITIONS, replication_factor=1)])
    finally:
        await admin.close()
    code = answer.topic_errors[0][1]
    if code not in (0, TopicAlreadyExistsError.errno):
        raise for_code(code)(topic)


async def feed(servers: str, topic: str, events: Iterator[Event], rate: float, total: float) -> None:
    """Send `total` events, `rate` a second. Those of one rider share a key, and so keep their order."""
    await create_topic(servers, topic)
    async with AIOKafkaProducer(bootstrap_servers=servers, linger_ms=5) as producer:
        began, sent = time.monotonic(), 0
        while sent < total:
            await asyncio.sleep(TICK_SECONDS)
            due = int(min(rate * (time.monotonic() - began), sent + rate + 1, total))
            deliveries = []
            for event in itertools.islice(events, due - sent):
                key = str(event.get("u") or event["v"])
                deliveries.append(await producer.send(topic, json.dumps(event).encode(), key.encode()))
            await asyncio.gather(*deliveries)
            sent = due


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("url", metavar="kafka://HOST:PORT/TOPIC", help="created if it does not exist")
    parser.add_argument("--rate", type=float, default=200, help="events a second (default 200)")
    parser.add_argument("--duration", type=float, default=math.inf, help="seconds (default: no end)")
    parser.add_argument("--drivers", type=int, default=1000, help="and as many riders wait (default 1000)")
    parser.add_argument("--seed", type=int, default=0, help="the same seed gives the same events")
    given = parser.parse_args()
    address = re.fullmatch(r"kafka://((?:[^/@,]+:\d+,?)+)/([\w.-]+)", given.url)
    if not address:
        parser.error("write the topic as kafka://HOST:PORT/TOPIC")
    if not (0 < given.rate < math.inf and given.duration >= 0 and given.drivers > 0):
        parser.error("--rate and --drivers must be above 0, and --duration at least 0")
    total = round(given.rate * given.duration, 0)
    try:
        with suppress(KeyboardInterrupt):
            events = marketplace(given.seed, given.drivers)
            asyncio.run(feed(address[1], address[2], events, given.rate, total))
    except KafkaError as error:
        sys.exit(f"cannot write to {given.url}: {error}")


if __name__ == "__main__":
    main()
