"""Follow the results topic of `matchstream serve --publish`, and hold a valid matching at all times.

python examples/read_results.py HOST:PORT TOPIC
"""

import asyncio
import hashlib
import json
import sys
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.errors import KafkaError


def tolerate_empty_markers():
    """aiokafka 0.14 raises at a transaction marker that compaction has emptied, and never gets past it."""
    is_abort = PartitionRecords._contains_abort_marker

    def patched(self, batch):
        try:
            return is_abort(self, batch)
        except KafkaError:
            return False

    PartitionRecords._contains_abort_marker = patched


def share(value):
    """What a pair's record adds to the digest of the whole matching."""
    return int.from_bytes(hashlib.sha256(value).digest()[:8]) if value else 0


class Reader:
    """Applies a result only when it is whole. `pairs` maps each key to that pair's value."""

    def __init__(self):
        self.pairs = {}
        self.incomplete = False  # whether the last manifest did not fit the records before it
        self._waiting = {}
        self._digest = 0  # of `pairs`, with the waiting changes applied

    def take(self, key, value):
        """Take the next record. If it completes a result, apply that and return its manifest."""
        fields = json.loads(key)
        if fields["format"] != 1:
            raise ValueError(f"this reader does not know format {fields['format']}")
        if "pair" in fields:
            self._digest += share(value) - share(self._waiting.get(key, self.pairs.get(key)))
            self._waiting[key] = value
            return None
        manifest = json.loads(value)
        self.incomplete = self._digest % 2**64 != int(manifest["digest"], 16)
        if self.incomplete:
            return None  # compaction has dropped part of this result, and a later one completes it
        for pair, change in self._waiting.items():
            if change is None:
                self.pairs.pop(pair, None)
            else:
                self.pairs[pair] = change
        self._waiting.clear()
        return manifest


async def main(server, topic):
    tolerate_empty_markers()
    reader, partition = Reader(), TopicPartition(topic, 0)
    async with AIOKafkaConsumer(bootstrap_servers=server, isolation_level="read_committed") as consumer:
        # Asking for a missing topic by name may create it, with settings that the service would refuse.
        if topic not in await consumer.topics():
            print(f"waiting for the service to create {topic}", file=sys.stderr)
            while topic not in await consumer.topics():  # noqa: ASYNC110
                await asyncio.sleep(0.5)
        consumer.assign([partition])
        await consumer.seek_to_beginning(partition)
        async for record in consumer:
            if manifest := reader.take(record.key, record.value):
                weight = manifest["summary"]["weight"]
                print(f"result {manifest['id']}: {len(reader.pairs)} pairs, weight {weight:g}", flush=True)
            elif reader.incomplete and record.offset + 2 == consumer.highwater(partition):
                # Only the commit marker follows, so we were too slow and missed a tombstone.
                print("the newest result does not add up: reading the topic again", file=sys.stderr)
                await asyncio.sleep(1)
                reader = Reader()
                await consumer.seek_to_beginning(partition)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with suppress(KeyboardInterrupt):
        asyncio.run(main(*sys.argv[1:]))
