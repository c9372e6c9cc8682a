"""Keeps each skipped record once, although every restart reads the whole log again.

A letter's id comes from its record's place and bytes. The ids already kept are read back from the file
or topic into a temporary index on disk, so neither a kill nor a recreated topic loses or doubles one.
"""

import asyncio
import base64
import hashlib
import json
import re
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import aclosing, contextmanager, suppress
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any

from consumers.batch import BadRecord, Batch
from consumers.errors import InputError, MatchstreamError
from consumers.kafka.address import Address
from consumers.kafka.options import ClientOptions
from pipeline.service.publish.dead_letter_stores import LETTER_START, FileStore, TopicStore

_LETTER = re.compile(re.escape(LETTER_START) + rb'([0-9a-f]{32})"')
_TEXT_BYTES = 65_536  # JSON may spell a byte in six, so a longer record is kept in Base64


class DeadLetters:
    """Call `open`, then `write` one batch at a time; and always `close`."""

    def __init__(
        self, target: str, client: ClientOptions, warn: Callable[[str], None] = lambda _: None
    ) -> None:
        self._target = target
        self._store = (
            TopicStore(Address.parse(target), client, warn) if "://" in target else FileStore(Path(target))
        )
        self._kept = sqlite3.connect("", check_same_thread=False)  # spills to a nameless temporary file

    async def open(self) -> None:
        """Create the file or topic if needed, and learn what it holds."""
        with self._index():
            self._kept.execute("CREATE TABLE kept (id BLOB PRIMARY KEY) WITHOUT ROWID")
        await self._catch_up()

    async def write(self, part: str, batch: Batch) -> int:
        """Keep the batch's bad records durably, and return how many were new. Safe to repeat."""
        if not await asyncio.to_thread(self._new_letters, part, batch.bad):
            return 0
        await self._catch_up()  # with what a failed write, or another instance, has left
        letters = await asyncio.to_thread(self._new_letters, part, batch.bad)
        await self._store.append(letters)
        await asyncio.to_thread(self._remember, letters)
        return len(letters)

    async def close(self) -> None:
        """Release the file or the connections."""
        await self._store.close()

    async def _catch_up(self) -> None:
        async with aclosing(self._store.unread()) as pages:
            async for letters in pages:
                await asyncio.to_thread(self._remember, letters)

    def _remember(self, letters: list[bytes]) -> None:
        found = [_LETTER.match(letter) for letter in letters]
        if not all(found):
            raise InputError(
                f"{self._target} holds something other than dead letters in format 1. "
                "Give --dead-letter a new file or topic"
            )
        with self._index():
            self._kept.executemany(
                "INSERT OR IGNORE INTO kept VALUES (?)", [(each[1],) for each in found if each]
            )

    def _new_letters(self, part: str, bad: tuple[BadRecord, ...]) -> list[bytes]:
        letters = []
        with self._index():
            for offset, group in groupby(sorted(bad, key=attrgetter("offset")), attrgetter("offset")):
                faults = list(group)
                record = faults[0].record
                digest = None if record is None else hashlib.sha256(record).hexdigest()
                for index, fault in enumerate(faults):
                    origin = json.dumps([part, offset, index, digest]).encode()
                    identity = hashlib.sha256(origin).hexdigest()[:32]
                    if self._kept.execute("SELECT 1 FROM kept WHERE id = ?", (identity.encode(),)).fetchone():
                        continue
                    letter = {"format": 1, "id": identity, "part": part, "offset": offset, "index": index}
                    letter |= {"place": fault.place, "cause": fault.cause}
                    letter |= {} if index else self._spelled(record)
                    letters.append(json.dumps(letter, separators=(",", ":")).encode())
        return letters

    def _spelled(self, record: bytes | None) -> dict[str, Any]:
        if record is None:
            return {"record": None}
        if len(record) <= _TEXT_BYTES:
            with suppress(UnicodeDecodeError):
                return {"record": record.decode()}
        kept = record[: self._store.record_bytes]
        return {"record_base64": base64.b64encode(kept).decode(), "record_size": len(record)}

    @contextmanager
    def _index(self) -> Iterator[None]:
        try:
            with self._kept:
                yield
        except sqlite3.OperationalError as error:
            raise MatchstreamError(
                f"cannot index the dead letters: {error}. Point TMPDIR at a writable folder with free space"
            ) from error
