"""Asks a cluster about its topics: partitions, offsets and settings. Only `ensure` ever creates one."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from aiokafka.errors import (
    KafkaConnectionError,
    LeaderNotAvailableError,
    NodeNotReadyError,
    TopicAlreadyExistsError,
    UnknownTopicOrPartitionError,
    for_code,
)

from consumers.errors import MatchstreamError
from consumers.kafka.client import internals
from consumers.kafka.client.clients import FAILURES, Clients
from consumers.kafka.client.connections import UnsupportedError
from consumers.kafka.options import ClientOptions

_EARLIEST, _LATEST = -2, -1  # in place of a timestamp
_UNCOMMITTED, _COMMITTED = 0, 1
_BROKER_DEFAULT = -1
_WATCH_SECONDS = 1.0  # between looks at whether a silent broker is still in the cluster


class Extent(NamedTuple):
    """The offsets that a partition holds."""

    start: int
    end: int  # the last stable offset, exclusive: the first record of the oldest open transaction
    high_water: int  # where `end` will be once every transaction has ended


class Cluster:
    """Each method makes one attempt, for `Clients.retry`. After a failure the next connects afresh."""

    def __init__(self, servers: tuple[str, ...], options: ClientOptions) -> None:
        self.clients = Clients(servers, options)
        self.id: str | None = None  # known after any look at a topic, if the cluster has one
        self._connections = self.clients.connections()
        self._brokers: dict[int, str] = {}  # HOST:PORT by id
        self._leaders: dict[TopicPartition, int] = {}

    async def ask_leader(self, partition: TopicPartition, request: Any) -> Any:
        """The answer of a partition's leader. Raises UnknownTopicOrPartitionError if it does not exist.

        After a failure, the next call looks the leader up again. Error codes in the answer are the caller's.
        """
        if partition not in self._leaders:
            await self._metadata([partition.topic])
        leader = self._leaders.get(partition)
        if leader is None:
            raise UnknownTopicOrPartitionError(f"topic {partition.topic} partition {partition.partition}")
        try:
            if leader < 0:
                raise LeaderNotAvailableError(f"topic {partition.topic} partition {partition.partition}")
            return await self.send(request, leader)
        except BaseException:
            self.forget_leader(partition)
            raise

    def forget_leader(self, partition: TopicPartition) -> None:
        """Look the leader up again, on another server, before the next request to it."""
        if self._leaders.pop(partition, None) is not None:
            self._connections.rotate()

    async def extents(self, topics: Sequence[str]) -> dict[TopicPartition, Extent]:
        """Every partition that the topics have now, in order. A topic that does not exist has none."""
        led_by = defaultdict(list)
        for _, topic, _, partitions in await self._metadata(topics):
            for _, number, leader, *_ in partitions:
                if leader < 0:
                    raise LeaderNotAvailableError(f"topic {topic} partition {number}")
                led_by[leader].append(TopicPartition(topic, number))
        extents: dict[TopicPartition, Extent] = {}
        for leader, led in led_by.items():
            starts = await self._offsets(leader, led, _EARLIEST, _UNCOMMITTED)
            ends = await self._offsets(leader, led, _LATEST, _COMMITTED)
            marks = await self._offsets(leader, led, _LATEST, _UNCOMMITTED)
            extents |= {
                each: Extent(starts[each], max(starts[each], ends[each]), marks[each]) for each in led
            }
        return dict(sorted(extents.items()))

    async def ids(self, topics: Sequence[str]) -> dict[str, object]:
        """What tells each existing topic from any other of its name. Brokers before 2.8 have nothing."""
        wanted: list[Any] = [(internals.NO_ID, topic, {}) for topic in topics]
        try:
            metadata = await self.send(internals.TopicIdsRequest(wanted, False, False, False))
        except UnsupportedError:
            return {}
        return {topic: identity for _, topic, identity, *_ in metadata.topics if identity != internals.NO_ID}

    async def ensure(self, topic: str, partitions: int | None, settings: Mapping[str, str]) -> list[Extent]:
        """What each partition holds, of a topic that is created like this if there is none."""
        if extents := await self.extents([topic]):
            return list(extents.values())
        await self._create(topic, partitions, settings)
        raise LeaderNotAvailableError(topic)  # so look again in a moment

    async def leader(self, topic: str) -> int | None:
        """The broker that leads partition 0, or None if there is no such topic."""
        [(code, _, _, partitions)] = await self._metadata([topic])
        if code == UnknownTopicOrPartitionError.errno:
            return None
        for _, number, leader, *_ in partitions:
            if number == 0 and leader >= 0:
                return leader
        raise LeaderNotAvailableError(topic)

    async def settings(self, topic: str) -> dict[str, str]:
        """The topic's configuration, or nothing if we may not see it."""
        response = await self.send(
            internals.DescribeConfigsRequest([(internals.ConfigResourceType.TOPIC, topic, None)])
        )
        return {name: value for *_, entries in response.resources for name, value, *_ in entries}

    async def _create(self, topic: str, partitions: int | None, settings: Mapping[str, str]) -> None:
        """Create a topic unless it exists. Brokers learn of it a moment later."""
        new: tuple[Any, ...] = (
            topic,
            partitions or _BROKER_DEFAULT,
            _BROKER_DEFAULT,
            [],
            [*settings.items()],
        )
        response = await self.send(internals.CreateTopicsRequest([new], timeout=30_000, validate_only=False))
        _, code, reason = response.topic_errors[0]
        if for_code(code).retriable:
            _raise_for(code, topic)
        if code not in (0, TopicAlreadyExistsError.errno):
            cause = reason or for_code(code).__name__
            raise MatchstreamError(f"cannot create topic {topic} on Kafka at {self.clients.name}: {cause}")

    async def close(self) -> None:
        """Drop the connections."""
        await self._connections.close()

    async def _metadata(self, topics: Sequence[str], but: str | None = None) -> list[Any]:
        """Learn the brokers, and the leaders of these topics alone."""
        request = internals.MetadataRequest(list(topics), allow_auto_topic_creation=False)
        metadata = await self._connections.ask_any(request, but)
        self.id = getattr(metadata, "cluster_id", None)
        self._brokers = {number: f"{host}:{port}" for number, host, port, *_ in metadata.brokers}
        self._connections.learn(self._brokers.values())
        for code, topic, _, partitions in metadata.topics:
            if code != UnknownTopicOrPartitionError.errno:
                _raise_for(code, topic)
            self._leaders |= {TopicPartition(topic, number): leader for _, number, leader, *_ in partitions}
        return metadata.topics

    async def _offsets(
        self, leader: int, partitions: list[TopicPartition], which: int, isolation: int
    ) -> dict[TopicPartition, int]:
        wanted: dict[str, list[tuple[int, int]]] = defaultdict(list)
        for topic, number in partitions:
            wanted[topic].append((number, which))
        response = await self.send(internals.OffsetRequest(-1, isolation, list(wanted.items())), leader)
        offsets = {}
        for topic, answers in response.topics:
            for number, code, _, offset in answers:
                _raise_for(code, f"topic {topic} partition {number}")
                offsets[TopicPartition(topic, number)] = offset
        return offsets

    async def send(self, request: Any, broker: int | None = None) -> Any:
        """The answer of one broker, or of any."""
        if broker is None:
            return await self._connections.ask_any(request)
        if broker not in self._brokers:
            await self._metadata([])
        if (server := self._brokers.get(broker)) is None:
            raise NodeNotReadyError(f"broker {broker}")
        try:
            async with asyncio.timeout(None) as wait:
                watch = asyncio.create_task(self._end_when_gone(broker, server, wait))
                try:
                    return await self._connections.ask(server, request)
                finally:
                    watch.cancel()
        except KafkaConnectionError as error:
            raise NodeNotReadyError(server) from error

    async def _end_when_gone(self, broker: int, server: str, wait: asyncio.Timeout) -> None:
        """Cut the wait for a broker short once the others have dropped it, however long its deadline is."""
        while self._brokers.get(broker) == server:
            await asyncio.sleep(_WATCH_SECONDS)
            with suppress(*FAILURES, MatchstreamError):
                await self._metadata([], but=server)
        self._connections.give_up(server)
        wait.reschedule(0)


def _raise_for(code: int, place: str) -> None:
    if code:
        raise for_code(code)(place)
