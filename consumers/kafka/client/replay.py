"""Replays a range of one partition as undecoded records, through whatever its broker does meanwhile."""

import asyncio
from collections.abc import AsyncGenerator
from functools import partial
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError, UnknownTopicOrPartitionError, for_code

from consumers.errors import LogChangedError
from consumers.kafka.client import internals
from consumers.kafka.client.chunk import Chunk
from consumers.kafka.client.cluster import Cluster
from consumers.kafka.client.split import Fetch, load_kernels

_CHUNK_RECORDS = 65_536  # bounds what one reader holds
_FETCH_BYTES = 2**21  # with half of this, packed records are a fifth slower; twice it costs too much memory
_WAIT_MILLISECONDS = 10  # only pinned records are wanted, and those are there already
_COMMITTED = 1
_NO_REPLICA = -1


def place_of(partition: TopicPartition) -> str:
    """A partition as messages name it."""
    return f"topic {partition.topic} partition {partition.partition}"


class Replayer:
    """Fetches from each partition's leader. Any number of ranges may be read at once."""

    def __init__(self, cluster: Cluster) -> None:
        self._clients, self._cluster = cluster.clients, cluster
        self._fetching: set[asyncio.Task[Fetch]] = set()

    async def replay(
        self, partition: TopicPartition, start: int, end: int, limit: int | None = None
    ) -> AsyncGenerator[Chunk, None]:
        """The range in chunks, with one fetch read ahead. For a sample, `limit` bounds them, and none is."""
        if start >= end:
            return
        await asyncio.to_thread(load_kernels)  # compiling must not count against the broker's time
        position, ahead = start, self._begin(partition, start, end)
        try:
            while position < end:
                fetch = await ahead
                if fetch.position < end and limit is None:
                    ahead = self._begin(partition, fetch.position, end)
                chunks = fetch.chunks(limit or _CHUNK_RECORDS)
                while position < fetch.position:
                    chunk = await asyncio.to_thread(chunks.__next__)
                    position = chunk.position
                    yield chunk
                if position < end and limit is not None:
                    ahead = self._begin(partition, position, end)
        finally:
            ahead.cancel()

    async def first_offset(self, partition: TopicPartition, time: int) -> int | None:
        """The offset of the first record whose timestamp is `time` or later, if there is one."""
        wanted = [(partition.topic, [(partition.partition, time)])]

        async def look_up() -> int | None:
            request = internals.OffsetRequest(_NO_REPLICA, _COMMITTED, wanted)
            *_, offset = self._answer(partition, await self._cluster.ask_leader(partition, request))
            return None if offset < 0 else int(offset)

        return await self._clients.retry(f"look up a time in {place_of(partition)}", look_up)

    async def close(self) -> None:
        """End the fetches that are under way."""
        for task in self._fetching:
            task.cancel()
        await asyncio.gather(*self._fetching, return_exceptions=True)

    def _begin(self, partition: TopicPartition, position: int, end: int) -> asyncio.Task[Fetch]:
        doing = f"read {place_of(partition)} offset {position}"
        task = asyncio.create_task(self._clients.retry(doing, partial(self._fetch, partition, position, end)))
        self._fetching.add(task)
        task.add_done_callback(self._fetching.discard)
        task.add_done_callback(lambda done: done.cancelled() or done.exception())  # nobody may await it
        return task

    async def _fetch(self, partition: TopicPartition, position: int, end: int) -> Fetch:
        """One attempt at a fetch that gets past `position`."""
        wanted = [(partition.topic, [(partition.partition, position, _FETCH_BYTES)])]
        request = internals.FetchRequest(_WAIT_MILLISECONDS, 1, _FETCH_BYTES, _COMMITTED, wanted)
        try:
            response = await self._cluster.ask_leader(partition, request)
            if not response.topics and response.throttle_time_ms:  # over a quota, a broker sends nothing
                await asyncio.sleep(response.throttle_time_ms / 1000)
                raise TimeoutError
            aborted, data = internals.fetched(self._answer(partition, response))
        except (OffsetOutOfRangeError, UnknownTopicOrPartitionError):
            await self._require(partition, position, end)
            raise
        fetch = await asyncio.to_thread(Fetch, data, aborted, position, end, place_of(partition))
        if fetch.position == position:
            await self._require(partition, position, end)
            raise TimeoutError  # as when a new leader has not yet learned how much is committed
        return fetch

    def _answer(self, partition: TopicPartition, response: Any) -> Any:
        """What a response says of its one partition, unless that is an error."""
        answer = next((answer for _, answers in response.topics for answer in answers), None)
        code = getattr(response, "error_code", 0) or (answer[1] if answer else 0)
        if code or answer is None:
            self._cluster.forget_leader(partition)
            raise for_code(code)(place_of(partition)) if code else TimeoutError
        return answer

    async def _require(self, partition: TopicPartition, position: int, end: int) -> None:
        """Tell a range that is gone from a broker that is behind."""
        extent = (await self._cluster.extents([partition.topic])).get(partition)
        if extent is None:
            change = "it no longer exists"
        elif extent.start > position:
            change = f"offsets {position} to {extent.start - 1} were deleted. Raise the topic's retention"
        elif extent.high_water < end:
            change = f"it ends at offset {extent.high_water}, not {end}, so it was recreated or truncated"
        else:
            return
        raise LogChangedError(f"{place_of(partition)} changed after its range was pinned: {change}")
