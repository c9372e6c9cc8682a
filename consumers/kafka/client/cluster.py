"""Asks a cluster about its topics: partitions, offsets and settings. Only `ensure` ever creates one."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from aiokafka.errors import (
    KafkaConnectionError,
    LeaderNotAvailableError,
    NodeNotReadyError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    UnknownTopicOrPartitionError,
    for_code,
)

from consumers.errors import MatchstreamError
from consumers.kafka.client import internals
from consumers.kafka.client.clients import FAILURES, Clients, DeniedError
from consumers.kafka.client.connections import UnsupportedError
from consumers.kafka.options import ClientOptions

_EARLIEST, _LATEST = -2, -1  # in place of a timestamp
_UNCOMMITTED, _COMMITTED = 0, 1
_BROKER_DEFAULT = -1
_WATCH_SECONDS = 1.0  # between looks at whether a silent broker is still in the cluster
_OPERATION_BITS = {"Read": 1 << 3, "Write": 1 << 4, "Describe": 1 << 8}

# The error codes of a cluster that is electing, loading or catching up. aiokafka knows only some as such.
PASSING_CODES = frozenset({2, 3, 5, 6, 7, 8, 9, 13, 14, 15, 16, 19, 20, 41, 51, 56, 72, 74, 75, 78, 89})


class Extent(NamedTuple):
    """The offsets that a partition holds."""

    start: int
    end: int  # the last stable offset, exclusive: the first record of the oldest open transaction
    high_water: int  # where `end` will be once every transaction has ended


class Cluster:
    """Each method makes one attempt, for `Clients.retry`. The caller `needs` these permissions on topics."""

    def __init__(
        self, servers: tuple[str, ...], options: ClientOptions, needs: Sequence[str] = ("Read",)
    ) -> None:
        self.clients = Clients(servers, options)
        self.id: str | None = None  # known after any look at a topic, if the cluster has one
        self._connections = self.clients.connections
        self._needs = needs
        self._controller: int | None = None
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
        found = await self._described(topics, permissions=False)
        return {topic: identity for _, topic, identity, *_ in found if identity != internals.NO_ID}

    async def require_permissions(self, topics: Sequence[str]) -> None:
        """Raise now for a permission that only a later request would miss. Brokers before 2.8 cannot say."""
        for code, topic, _, _, _, allowed, _ in await self._described(topics, permissions=True):
            if not code and allowed & _OPERATION_BITS["Describe"]:  # or else the broker does not tell
                lacking = [each for each in self._needs if not allowed & _OPERATION_BITS[each]]
                if lacking:
                    raise _denied(lacking, topic)

    async def ensure(self, topic: str, partitions: int | None, settings: Mapping[str, str]) -> list[Extent]:
        """What each partition holds, of a topic that is created like this if there is none."""
        if extents := await self.extents([topic]):
            await self.require_permissions([topic])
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

    async def settings(self, topic: str, warn: Callable[[str], None]) -> dict[str, str]:
        """The topic's configuration. If the cluster does not show it, nothing, and a warning."""
        request = internals.DescribeConfigsRequest([(internals.ConfigResourceType.TOPIC, topic, None)])
        try:
            [(code, *_, entries)] = (await self.send(request)).resources
        except UnsupportedError as error:
            cause = str(error)
        else:
            if not code:
                return {name: value for name, value, *_ in entries if value is not None}
            if code in PASSING_CODES:
                _raise_for(code, topic)
            cause = f"DescribeConfigs fails with error code {code}"
            if code == TopicAuthorizationFailedError.errno:
                cause = f"the cluster's ACLs do not allow DescribeConfigs on topic {topic}"
        warn(f"the cleanup policy and retention of topic {topic} were not checked: {cause}")
        return {}

    async def _create(self, topic: str, partitions: int | None, settings: Mapping[str, str]) -> None:
        """Create a topic unless it exists. Brokers learn of it a moment later."""
        new: tuple[Any, ...] = (
            topic,
            partitions or _BROKER_DEFAULT,
            _BROKER_DEFAULT,
            [],
            [*settings.items()],
        )
        request = internals.CreateTopicsRequest([new], timeout=30_000, validate_only=False)
        _, code, reason = (await self.send(request, self._controller)).topic_errors[0]
        if code == TopicAuthorizationFailedError.errno:
            raise DeniedError(f"Create on topic {topic}, which does not exist")
        if code in PASSING_CODES:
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
        self._controller = metadata.controller_id if metadata.controller_id in self._brokers else None
        for code, topic, _, partitions in metadata.topics:
            if code == TopicAuthorizationFailedError.errno:  # each of these implies Describe
                raise _denied(self._needs, topic)
            if code != UnknownTopicOrPartitionError.errno:
                _raise_for(code, topic)
            self._leaders |= {TopicPartition(topic, number): leader for _, number, leader, *_ in partitions}
        return metadata.topics

    async def _described(self, topics: Sequence[str], *, permissions: bool) -> list[Any]:
        wanted: list[Any] = [(internals.NO_ID, topic, {}) for topic in topics]
        try:
            return (await self.send(internals.TopicIdsRequest(wanted, False, False, permissions))).topics
        except UnsupportedError:
            return []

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


def _denied(operations: Sequence[str], topic: str) -> DeniedError:
    return DeniedError(f"{' and '.join(operations)} on topic {topic}")


def _raise_for(code: int, place: str) -> None:
    if code:
        raise for_code(code)(place)
