"""Kafka topics as a replayable log: one span for each partition, from its first to its last stable offset."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import aclosing, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from aiokafka import TopicPartition

from consumers.batch import Batch
from consumers.decode.options import ReadOptions
from consumers.errors import InputError, LogChangedError
from consumers.kafka.address import Address
from consumers.kafka.client.chunk import Chunk
from consumers.kafka.client.cluster import Cluster, Extent
from consumers.kafka.client.replay import Replayer, place_of
from consumers.kafka.options import ClientOptions
from consumers.kafka.records.decode import RecordDecoder
from consumers.kafka.records.formats import Parser, Parsers
from consumers.kafka.records.layout import Layout, choose_layout, lacks_edges
from consumers.kafka.records.schemas.framing import SchemaId, prefixed, require_no_registry
from consumers.log import Log, Sharing, Span, Traits

_SAMPLED_PARTITIONS = 4  # of each topic
_SAMPLED_RECORDS = 100  # of each of those
_PASSED_OVER = 100_000  # offsets without an edge, on the way to those
_EXPIRY_WARNING_SECONDS = 3600


class KafkaLog:
    """The committed records of one or more topics of one cluster."""

    readers = 8  # each holds a connection, two fetches of about 2 MiB, and the records of one

    def __init__(
        self,
        urls: Sequence[str],
        options: ReadOptions,
        client: ClientOptions = ClientOptions(),  # noqa: B008 (frozen)
    ) -> None:
        addresses = sorted(set(map(Address.parse, urls)), key=str)
        self.name = " ".join(map(str, addresses))
        if len({address.servers for address in addresses}) != 1:
            raise InputError(f"the topics of one log must name the same servers, unlike {self.name}")
        self.held_back: dict[str, int] = {}  # by part: offsets that open transactions kept from the last pin
        self._topics = [address.topic for address in addresses]
        self._label = f"topic{'s' if len(addresses) > 1 else ''} {', '.join(self._topics)}"
        self._options = options
        self._anew = partial(KafkaLog, list(urls), options, client)
        self._cluster = Cluster(addresses[0].servers, client)
        self._replayer = Replayer(self._cluster)
        self._ids: dict[str, object] = {}  # by topic
        self._layout: Layout
        self._decoder: RecordDecoder
        self._registry = None
        if client.schema_registry is not None:
            from consumers.kafka.records.registry import Registry  # aiohttp is slow to import

            self._registry = Registry(client.schema_registry, client)

    async def open(self) -> Traits:
        """Find the topics, and settle from their first records how all of them are read."""
        await self._require_same(self._topics)
        extents = await self._extents()
        if missing := self._missing(extents):
            raise InputError(
                f"Kafka at {self._cluster.clients.name} has no topic {missing}; "
                "check the name, or create it with `matchstream load`"
            )
        permitted = partial(self._cluster.require_permissions, self._topics)
        await self._cluster.clients.retry(f"read {self._label}", permitted)
        warnings: list[str] = []
        sampled = {}
        for topic in self._topics:
            own = {partition: extent for partition, extent in extents.items() if partition.topic == topic}
            samples = sampled[topic] = await self._first_records(own)
            settings = await self._cluster.clients.retry(
                f"look up topic {topic}", partial(self._cluster.settings, topic, warnings.append)
            )
            warnings += [f"topic {topic} {risk}" for risk in _risks(settings, list(own.values()), samples)]
        layout, traits = await self._choose_layout(sampled, all_keys=False)
        if layout.stream and self._registry:  # only now are the keys' schemas known to be needed
            layout, traits = await self._choose_layout(sampled, all_keys=True)
        self._adopt(layout)
        return replace(traits, warnings=(*traits.warnings, *warnings), cluster=self._cluster.id)

    async def pin(self) -> list[Span]:
        """What is committed now, in partitions added since `open` too."""
        extents = await self._extents()
        if missing := self._missing(extents):
            raise LogChangedError(f"topic {missing} was deleted from Kafka at {self._cluster.clients.name}")
        await self._require_same(self._topics)
        parts = {f"{topic}/{number}": extent for (topic, number), extent in extents.items()}
        self.held_back = {part: extent.high_water - extent.end for part, extent in parts.items()}
        return [Span(part, extent.start, extent.end) for part, extent in parts.items()]

    async def read(self, span: Span, stamped: bool = False) -> AsyncGenerator[Batch, None]:
        """Replay any range of a partition's offsets."""
        partition = _partition_of(span)
        async with aclosing(self._replayer.replay(partition, int(span.start), int(span.end))) as chunks:
            async for chunk in chunks:
                if chunk.position == span.end:  # a first replay has no earlier one to differ from
                    await self._require_same([partition.topic])
                chunk, parsers = await self._with_schemas(
                    chunk, partition.topic, place_of(partition), bool(self._layout.stream)
                )
                for batch in await asyncio.to_thread(
                    self._decoder.decode, chunk, place_of(partition), stamped, parsers
                ):
                    yield batch

    async def since(self, span: Span, time: int) -> Span:
        """The span without a beginning in which every record is known to be earlier than `time`."""
        if self._options.time_column is not None or time <= 0 or span.start == span.end:
            return span
        offset = await self._replayer.first_offset(_partition_of(span), time)
        return replace(span, start=span.end if offset is None else min(max(offset, span.start), span.end))

    def marks(self) -> dict[str, str]:
        """Each topic's id. Brokers before 2.8 have none."""
        return {topic: str(identity) for topic, identity in self._ids.items()}

    async def resume(self, marks: Any, spans: Sequence[Span]) -> bool:
        """False if a topic was recreated, or no longer reaches as far."""
        ends, now = {span.part: span.end for span in await self.pin()}, self.marks()
        same = isinstance(marks, dict) and all(now.get(topic, mark) == mark for topic, mark in marks.items())
        return same and all(ends.get(span.part, -1) >= span.end for span in spans)

    def sharing(self) -> Sharing:
        """Workers take the layout and the topics' ids from here, since the topics may have moved on."""
        return Sharing(partial(self._remade, self._anew, self._layout, dict(self._ids)))

    async def close(self) -> None:
        """Drop the connections."""
        await self._replayer.close()
        await self._cluster.close()

    @staticmethod
    def _remade(anew: Callable[[], "KafkaLog"], layout: Layout, ids: dict[str, object]) -> Log:
        log = anew()
        log._adopt(layout)
        log._ids, log._cluster.clients.has_answered = ids, True  # so an outage is waited out
        return log

    def _adopt(self, layout: Layout) -> None:
        self._layout, self._decoder = layout, RecordDecoder(layout, self._options)

    async def _with_schemas(
        self, chunk: Chunk, topic: str, place: str, all_keys: bool
    ) -> tuple[Chunk, Parsers | None]:
        """The chunk with every schema id as a prefix, and parsers for its values and the keys in use."""
        if self._registry is None:
            require_no_registry(chunk, place)
            return chunk, None
        chunk = prefixed(chunk)
        keys = chunk.keys.filter(chunk.values.is_null()) if chunk.values.null_count else None
        return chunk, await self._registry.parsers(topic, chunk.values, chunk.keys if all_keys else keys)

    async def _choose_layout(self, chunks: dict[str, list[Chunk]], all_keys: bool) -> tuple[Layout, Traits]:
        """From each topic's chunks, without those in which an id has a second meaning."""
        values: list[bytes | None] = []
        keys: list[bytes | None] = []
        parsers: dict[SchemaId, Parser] = {}
        for topic, own in chunks.items():
            for chunk in own:
                chunk, found = await self._with_schemas(chunk, topic, f"topic {topic}", all_keys)
                if all(parsers.setdefault(schema, each) is each for schema, each in (found or {}).items()):
                    values += chunk.values.to_pylist()
                    keys += chunk.keys.to_pylist()
        known = parsers if self._registry else None
        return await asyncio.to_thread(choose_layout, values, self._options, self._label, known, keys)

    async def _require_same(self, topics: list[str]) -> None:
        """Raise, once, for a topic that was recreated since the last look."""
        ids = await self._cluster.clients.retry(f"look up {self._label}", partial(self._cluster.ids, topics))
        recreated = [topic for topic, identity in ids.items() if self._ids.get(topic, identity) != identity]
        self._ids |= ids
        if recreated:
            raise LogChangedError(f"topic {recreated[0]} was deleted and recreated while it was being read")

    async def _extents(self) -> dict[TopicPartition, Extent]:
        return await self._cluster.clients.retry(
            f"look up {self._label}", partial(self._cluster.extents, self._topics)
        )

    def _missing(self, extents: dict[TopicPartition, Extent]) -> str:
        return ", ".join(sorted(set(self._topics) - {partition.topic for partition in extents}))

    async def _first_records(self, extents: dict[TopicPartition, Extent]) -> list[Chunk]:
        """A chunk of each of a few partitions; and if that has no edge, the next one that does."""
        samples: list[list[Chunk]] = []
        for partition, (start, end, _) in extents.items():
            if len(samples) == _SAMPLED_PARTITIONS:
                break
            own: list[Chunk] = []
            async with aclosing(self._replayer.replay(partition, start, end, _SAMPLED_RECORDS)) as chunks:
                with suppress(InputError):  # a batch past the limit, which the run's range may leave out
                    async for chunk in chunks:
                        if len(chunk):
                            own[1:] = [chunk]
                            if chunk.position - start > _PASSED_OVER or not await self._lacks_edges(
                                chunk, partition
                            ):
                                break
            samples += [own] * bool(own)
        return [chunk for own in samples for chunk in own]

    async def _lacks_edges(self, chunk: Chunk, partition: TopicPartition) -> bool:
        chunk, parsers = await self._with_schemas(chunk, partition.topic, place_of(partition), False)
        return await asyncio.to_thread(lacks_edges, chunk.values.to_pylist(), self._options, parsers)


def _partition_of(span: Span) -> TopicPartition:
    topic, _, number = span.part.rpartition("/")
    return TopicPartition(topic, int(number))


def _risks(settings: dict[str, str], extents: list[Extent], first: list[Chunk]) -> list[str]:
    """What may keep records out of a run, or take them away between its passes."""
    risks = []
    if held_back := sum(extent.high_water - extent.end for extent in extents):
        risks.append(f"has an open transaction, which holds back its last {held_back:,} offsets")
    policy = settings.get("cleanup.policy", "")
    if "compact" in policy:
        risks.append(f"has cleanup.policy={policy}: a run fails if compaction changes its range")
    if "delete" in policy:
        size, age = (int(settings.get(name, -1)) for name in ("retention.bytes", "retention.ms"))
        soon = (time.time() + _EXPIRY_WARNING_SECONDS) * 1000
        if size >= 0:
            risks.append(f"has retention.bytes={size}: a run fails if its range is deleted meanwhile")
        if age >= 0 and any(0 <= chunk.timestamps[0] < soon - age for chunk in first):
            risks.append(f"has retention.ms={age}, so records are due to expire: a run fails if they do")
    return risks
