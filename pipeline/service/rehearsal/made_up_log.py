"""A log in memory, of seeded records of every kind, that a service can follow."""

import json
import random
import time
from collections.abc import AsyncGenerator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from consumers.batch import Batch, Stamps
from consumers.decode.events import Reading
from consumers.decode.json_rows import JsonDecoder
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.kafka.records.layout import choose_layout
from consumers.log import Sharing, Span, Traits

VERTICES = 40  # in use at a time
PART = "rehearsal/0"
_OFFERS = 400  # in a round
_BATCH_RECORDS = 100
_ROUND_MILLISECONDS = 60_000


class MadeUpLog:
    """It grows by a round of records at a time, each a minute after the last, and among later vertices."""

    name, readers = "rehearsal", 1

    def __init__(self, options: ReadOptions, bipartite: bool) -> None:
        self.held_back: dict[str, int] = {}
        self._options, self._bipartite, self._random = options, bipartite, random.Random(0)
        self._records: list[bytes] = []
        self._times: list[int] = []
        self._rounds, self._began = 0, int(time.time() - 3600) * 1000
        self.grow()
        layout, self._traits = choose_layout(self._records[:_BATCH_RECORDS], options, self.name)
        self._decoder = JsonDecoder(layout.fields, options)

    def __len__(self) -> int:
        return len(self._records)

    def grow(self) -> None:
        """Add a round. Every other one has ids that are text."""
        first = self._rounds * VERTICES // 2
        ids = [f"v{each}" if self._rounds % 2 else each for each in range(first, first + VERTICES)]
        pairs = [dict(zip("uv", self._random.sample(ids, 2), strict=True)) for _ in range(_OFFERS)]
        records: list[dict[str, Any]] = [
            pair | {"weight": self._random.uniform(1, 10), "most": self._random.randint(1, 2)}
            for pair in pairs
        ]
        records += [{"op": "remove", "u": ids[0]}, {"op": "remove", "v": ids[1]}]
        if self._options.repeats != "max":
            records.append({"op": "remove", **pairs[0]})
        if self._rounds:
            records += [{"op": "lock", **pair} for pair in pairs[1:4]] + [{"op": "unlock", **pairs[1]}]
            records.append({"op": "capacity", "u": ids[2], "capacity": 0})
        if self._rounds > 1:
            records.append({"op": "capacity", "u": ids[3], "capacity": 3 if self._bipartite else 1})
        self._records += [json.dumps(record).encode() for record in records]
        self._times += [self._began + self._rounds * _ROUND_MILLISECONDS] * len(records)
        self._rounds += 1

    async def open(self) -> Traits:
        return self._traits

    async def pin(self) -> list[Span]:
        return [Span(PART, 0, len(self))]

    async def read(self, span: Span, stamped: bool = False) -> AsyncGenerator[Batch, None]:
        for start in range(span.start, span.end, _BATCH_RECORDS):
            end = min(start + _BATCH_RECORDS, span.end)
            stamps = Stamps(np.array(self._times[start:end], np.int64), np.arange(start, end))
            reading = replace(Reading.under(self._options), stamped=True, stamps=stamps)
            yield self._decoder.decode_records(self._records[start:end], end, str, reading)

    def marks(self) -> None:
        return None

    async def resume(self, marks: Any, spans: Sequence[Span]) -> bool:
        return True

    def sharing(self) -> Sharing:
        raise InputError("a rehearsal's log is for one process")

    async def close(self) -> None:
        pass
