"""A topic of offers that keeps growing, and checks of what a service publishes about it."""

import asyncio
import math
import random
from contextlib import AsyncExitStack, asynccontextmanager

from aiokafka import AIOKafkaProducer

from tests.support.published import records_of, results_in
from tests.support.topics import create_topic, edge, eventually, send


async def stop(producer):
    """Release a producer in any state. Each step may hang or raise in an outage, so cut it short."""
    for step in producer.stop, producer._sender.close, producer.client.close:
        task = asyncio.create_task(step())
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.wait([task], timeout=2)
        task.cancel()


class Market:
    """Weights rise with the offset, so new offers keep displacing matched ones."""

    def __init__(self, bootstrap, topic):
        self.bootstrap, self.topic, self.offers = bootstrap, topic, []
        url = f"kafka://{bootstrap}/{topic}"
        self.arguments = (url, "--bipartite", "--publish", f"{url}-results")
        self._chance = random.Random(7)

    async def open(self):
        await create_topic(self.bootstrap, self.topic)
        async with self.feeding():
            pass

    @asynccontextmanager
    async def feeding(self):
        """Offers arrive, each exactly once, at the start and for as long as the block runs."""
        done = asyncio.Event()

        async def feed(producer):
            while True:
                pick, first = self._chance.randrange, len(self.offers)
                self.offers += [(pick(40), f"rider {pick(40)}", first + pick(1, 50)) for _ in range(20)]
                await send(producer, self.topic, [edge(*offer) for offer in self.offers[first:]])
                if done.is_set():
                    return
                await asyncio.sleep(0.05)

        async with AsyncExitStack() as stack:
            producer = AIOKafkaProducer(bootstrap_servers=self.bootstrap, enable_idempotence=True)
            stack.push_async_callback(stop, producer)  # its own stop would hang if a test fails in an outage
            await producer.start()
            feeder = asyncio.create_task(feed(producer))
            stack.callback(feeder.cancel)
            yield
            done.set()
            await feeder

    async def require_published(self, service):
        """The reader must end with the served matching of every offer, having held only valid ones."""
        summary = await asyncio.to_thread(service.wait_for, {f"{self.topic}/0": len(self.offers)}, True)
        assert summary["records"] == len(self.offers)
        records, results = [], []

        async def caught_up():
            records[:] = await records_of(self.bootstrap, f"{self.topic}-results")
            results[:] = results_in(records)
            served = {(*pair, *amounts) for pair, amounts in service.matching().items()}
            return (
                results
                and results[-1][1] == served
                and results[-1][0]["summary"]["range"] == summary["range"]
            )

        await eventually(caught_up)
        manifests = [manifest for manifest, _ in results]
        assert [each["previous"] for each in manifests] == [None, *(each["id"] for each in manifests[:-1])]
        assert len(records) == sum(each["written"] + each["removed"] + 1 for each in manifests)
        before = set()
        for manifest, pairs in results:
            [span] = manifest["summary"]["range"]
            assert pairs <= {(*offer, 1) for offer in self.offers[: span["end"]]}
            assert (
                len({u for u, *_ in pairs})
                == len({v for _, v, *_ in pairs})
                == len(pairs)
                == manifest["pairs"]
            )
            assert math.fsum(weight for _, _, weight, _ in pairs) == manifest["summary"]["weight"]
            assert manifest["written"] == len(pairs - before)
            before = pairs
