"""Publishes each result as its difference from the last, in one transaction on a compacted topic.

The topic is the only record of what has been published. It is read back at the start, and after any
failure, so no change is lost or doubled, whatever became of an interrupted commit.
"""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import aclosing
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from aiokafka.errors import ConcurrentTransactions

from consumers.errors import InputError, MatchstreamError
from consumers.kafka.address import Address
from consumers.kafka.client.chunk import Chunk
from consumers.kafka.client.clients import FAILURES
from consumers.kafka.client.cluster import Cluster
from consumers.kafka.client.replay import Replayer
from consumers.kafka.options import ClientOptions
from consumers.kafka.write.transactions import FencedError, OutOfStepError, Record, Transactions
from pipeline.service.difference import difference
from pipeline.service.publish import result_records as records
from pipeline.service.served import Pairs, Served

__all__ = ["FencedError", "Publisher"]

# The open segment is never compacted, and every start reads it. Confluent Cloud takes no smaller one.
_TOPIC_SETTINGS = {"cleanup.policy": "compact", "segment.bytes": str(50 << 20)}


class _Published(NamedTuple):
    """The last result on the topic."""

    pairs: Pairs
    numbering: int | None  # None if it was read back
    digest: int
    identity: str | None  # None if there is none yet


@dataclass
class _Contents:
    """The topic as a reader holds it at `position`."""

    position: int = 0
    values: dict[bytes, bytes] = field(default_factory=dict)  # by key
    manifest: dict[str, Any] | None = None


class Publisher:
    """Call `look`, which refuses an unfit topic, and `take_over`; then `publish`; and always `close`."""

    def __init__(
        self,
        url: str,
        client: ClientOptions,
        *,
        bipartite: bool,
        warn: Callable[[str], None] = lambda _: None,
    ) -> None:
        address = Address.parse(url)
        self._topic, self._bipartite = address.topic, bipartite
        self._cluster = Cluster(address.servers, client, needs=("Read", "Write"))
        self._warn = cache(warn)  # each warning once
        self._transactions = Transactions(self._cluster, self._topic)
        self._last: _Published | None = None  # None while only the topic can tell
        self._contents = _Contents()  # as far as it has looked, before it takes over
        self._end = 0  # an offset that the topic is known to reach

    async def look(self) -> Pairs | None:
        """Read on to the topic's end, and return the last matching there. An earlier instance goes on."""
        await self._read(self._contents, settled=False)
        if self._contents.manifest is None:
            return None
        return await asyncio.to_thread(records.pairs_of, self._contents.values.values(), self._bipartite)

    async def take_over(self) -> Pairs | None:
        """Fence any earlier instance, and return its last matching. It is quick just after a `look`."""
        await self._transactions.claim()
        self._last = await self._read_back(self._contents)
        self._contents = _Contents()
        return self._last.pairs if self._last.identity else None

    async def require_unfenced(self) -> None:
        """Raise FencedError if another instance has taken over. A broker that cannot say changes nothing."""
        try:
            if not await self._transactions.is_ours():
                await self._transactions.reclaim()
        except FencedError:
            raise
        except (*FAILURES, MatchstreamError):
            return

    async def publish(self, served: Served) -> None:
        """Make this the topic's result. Calls must not overlap.

        After a MatchstreamError other than FencedError, call again.
        """
        try:
            await self._publish(served)
        except OutOfStepError:
            await self._publish(served)

    async def close(self) -> None:
        """Drop the connections. The next instance, or the broker, aborts an open transaction."""
        await self._cluster.close()

    async def _publish(self, served: Served) -> None:
        if self._last is None:
            await self._transactions.reclaim()
            self._last = await self._read_back(_Contents())
        result, changes = await asyncio.to_thread(self._changes, self._last, served)
        if result.identity != self._last.identity:
            self._last = None
            self._end = await self._transactions.commit(changes, self._end)
        self._last = result

    def _changes(self, last: _Published, served: Served) -> tuple[_Published, Iterator[Record]]:
        names = served.pairs.names
        pairs = served.pairs._replace(names=names._replace(kind=names.kind.copy()))  # an id may become quoted
        same_numbering = last.numbering == served.numbering
        removed, written = difference(last.pairs, pairs, same_numbering)
        _, outdated = difference(pairs, last.pairs, same_numbering)
        encoded = partial(records.pair_records, bipartite=self._bipartite)
        additions = list(encoded(pairs, written))
        digest = last.digest + records.digest_of(value for _, value in additions)
        digest = (digest - records.digest_of(value for _, value in encoded(last.pairs, outdated))) % 2**64
        identity = records.result_id(digest, served.summary)

        def changes() -> Iterator[Record]:
            yield from ((key, None) for key, _ in encoded(last.pairs, removed))
            yield from additions
            counts = {"pairs": len(pairs.u), "written": len(written), "removed": len(removed)}
            yield records.manifest_record(
                identity, digest, served.summary, previous=last.identity, bipartite=self._bipartite, **counts
            )

        return _Published(pairs, served.numbering, digest, identity), changes()

    async def _read_back(self, contents: _Contents) -> _Published:
        await self._read(contents, settled=True)
        self._end = contents.position
        values, manifest = contents.values.values(), contents.manifest or {"digest": f"{0:016x}"}
        digest = await asyncio.to_thread(records.digest_of, values)
        if f"{digest:016x}" != manifest["digest"]:
            raise self._refusal("does not add up to its last manifest, so records were deleted or added")
        pairs = await asyncio.to_thread(records.pairs_of, values, self._bipartite)
        return _Published(pairs, None, digest, manifest.get("id"))

    async def _read(self, contents: _Contents, settled: bool) -> None:
        """Read on to the topic's end: if `settled`, once no transaction is open there."""

        async def suitable_range() -> tuple[int, int]:
            extent, *others = await self._cluster.ensure(self._topic, 1, _TOPIC_SETTINGS)
            if others:
                raise self._refusal(
                    f"has {len(others) + 1} partitions, but results need one, to stay in order"
                )
            policy = (await self._cluster.settings(self._topic, self._warn)).get("cleanup.policy", "compact")
            if policy != "compact":
                raise self._refusal(f"has cleanup.policy={policy}, but only compact keeps every live pair")
            if settled and extent.end < extent.high_water:
                raise ConcurrentTransactions
            return max(extent.start, contents.position), extent.end

        start, end = await self._cluster.clients.retry(f"open topic {self._topic}", suitable_range)
        replayer = Replayer(self._cluster)
        try:
            async with aclosing(replayer.replay(TopicPartition(self._topic, 0), start, end)) as chunks:
                async for chunk in chunks:
                    await asyncio.to_thread(self._apply, contents, chunk)
        finally:
            await replayer.close()

    def _apply(self, contents: _Contents, chunk: Chunk) -> None:
        null_keys = chunk.null_keys()
        for at, value in enumerate(chunk.values.to_pylist()):
            if value is None and (key := null_keys[at]) and key.startswith(records.PAIR_KEY_START):
                contents.values.pop(key, None)
            elif value and (key := records.key_of(value)):
                contents.values[key] = value
            elif value and (manifest := records.manifest_of(value)):
                if manifest["bipartite"] != self._bipartite:
                    other = "without" if self._bipartite else "with"
                    raise self._refusal(f"holds the results of a run {other} --bipartite")
                contents.manifest = manifest
            else:
                place = f"at offset {chunk.offsets[at]}"
                raise self._refusal(f"holds something other than results in format {records.FORMAT}, {place}")
        contents.position = chunk.position

    def _refusal(self, fault: str) -> InputError:
        return InputError(f"topic {self._topic} {fault}. Give --publish a new topic, which will be created")
