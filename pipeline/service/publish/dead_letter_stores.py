"""The two places where dead letters are kept: a JSON Lines file and a topic.

`unread` yields what a store has gained since it was last read to its end, and must come before `append`.
"""

import asyncio
import fcntl
import os
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import aclosing, contextmanager
from pathlib import Path
from typing import BinaryIO

from aiokafka import TopicPartition

from consumers.errors import InputError, MatchstreamError
from consumers.kafka.address import Address
from consumers.kafka.client.cluster import Cluster, Extent
from consumers.kafka.client.replay import Replayer
from consumers.kafka.options import ClientOptions
from consumers.kafka.write.writer import TopicWriter

LETTER_START = b'{"format":1,"id":"'
_PAGE_BYTES = 1 << 20
_TOPIC_SETTINGS = {"cleanup.policy": "delete", "retention.ms": "-1"}  # an expired letter would come again


class FileStore:
    """Opened anew for each use, so the file may be moved away at any time."""

    record_bytes = None  # no limit

    def __init__(self, path: Path) -> None:
        self._path = path
        self._inode, self._position = -1, 0

    async def unread(self) -> AsyncGenerator[list[bytes], None]:
        """Whole letters. Half of one, left by a crash or a full disk, is cut off."""
        while True:
            letters = await asyncio.to_thread(self._page)
            if not letters:
                return
            yield letters
            self._position += sum(map(len, letters))

    async def append(self, letters: list[bytes]) -> None:
        """Return once they are on disk."""
        await asyncio.to_thread(self._append, letters)

    async def close(self) -> None:
        """Nothing is held between uses."""

    def _page(self) -> list[bytes]:
        with self._locked() as file:
            facts = os.fstat(file.fileno())
            if facts.st_ino != self._inode or facts.st_size < self._position:
                self._inode, self._position = facts.st_ino, 0
            file.seek(self._position)
            lines = file.readlines(_PAGE_BYTES)
            if lines and not lines[-1].endswith(b"\n"):
                if len(lines) > 1:
                    return lines[:-1]  # nothing is cut until the caller has accepted what comes before
                if LETTER_START.startswith(lines[0][: len(LETTER_START)]):
                    file.truncate(self._position)
                    return []
            return lines

    def _append(self, letters: list[bytes]) -> None:
        with self._locked() as file:
            file.writelines(letter + b"\n" for letter in letters)
            file.flush()
            os.fsync(file.fileno())

    @contextmanager
    def _locked(self) -> Iterator[BinaryIO]:
        try:
            if self._path.exists() and not self._path.is_file():
                raise InputError(f"--dead-letter {self._path} is not a regular file: name one, or a topic")
            with self._path.open("a+b") as file:
                fcntl.flock(file, fcntl.LOCK_EX)
                yield file
        except OSError as error:
            kind = InputError if self._inode < 0 else MatchstreamError
            raise kind(f"cannot keep dead letters in {self._path}: {error.strerror}") from error


class TopicStore:
    """A topic with any number of partitions."""

    record_bytes = 700_000  # in Base64, this much fits Kafka's default limit on a record

    def __init__(self, address: Address, client: ClientOptions, warn: Callable[[str], None]) -> None:
        self._address, self._client, self._warn = address, client, warn
        self._cluster = Cluster(address.servers, client, needs=("Read", "Write"))
        self._replayer = Replayer(self._cluster)
        self._writer: TopicWriter | None = None
        self._positions: dict[int, int] = {}

    async def unread(self) -> AsyncGenerator[list[bytes], None]:
        """The values of each partition in turn."""
        topic = self._address.topic

        async def checked_extents() -> list[Extent]:
            extents = await self._cluster.ensure(topic, 1, _TOPIC_SETTINGS)
            settings = {} if self._positions else await self._cluster.settings(topic, self._warn)
            if "compact" in settings.get("cleanup.policy", ""):
                raise InputError(
                    f"topic {topic} is compacted, but dead letters have no keys. Name a new topic"
                )
            return extents

        extents = await self._cluster.clients.retry(f"open topic {topic}", checked_extents)
        for number, (start, end, _) in enumerate(extents):
            position = self._positions.setdefault(number, start)
            start = position if start <= position <= end else start
            async with aclosing(self._replayer.replay(TopicPartition(topic, number), start, end)) as chunks:
                async for chunk in chunks:
                    yield [value or b"" for value in chunk.values.to_pylist()]
                    self._positions[number] = chunk.position

    async def append(self, letters: list[bytes]) -> None:
        """Return once the broker has them."""
        try:
            if self._writer is None:
                self._writer = TopicWriter(self._address, self._client)
                await self._writer.open(1)
            if letters:
                await self._writer.write(letters)
                await self._writer.flush()
        except BaseException:
            await self._drop_writer()  # or it would keep retrying in the background
            raise

    async def close(self) -> None:
        """Drop the connections."""
        await self._drop_writer()
        await self._replayer.close()
        await self._cluster.close()

    async def _drop_writer(self) -> None:
        writer, self._writer = self._writer, None
        if writer is not None:
            await writer.aclose()
