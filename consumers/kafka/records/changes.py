"""Decodes a run of a topic's records that are changes, are wrapped, or have columns in their keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from consumers.batch import Batch
from consumers.decode.cells import to_mask
from consumers.decode.change_decoder import ChangeDecoder
from consumers.decode.conversion import Place
from consumers.decode.events import Reading
from consumers.kafka.client.chunk import Chunk
from consumers.kafka.records.formats import JSON, Parsers, formats_of, json_texts, parse_single
from consumers.kafka.records.keys import parse_key
from consumers.kafka.records.schemas.columns import read_framed


def timestamp_of(chunk: Chunk, at: int) -> str:
    """A record's timestamp in ISO 8601, which is read under any --time-format."""
    return str(np.datetime64(max(int(chunk.timestamps[at]), 0), "ms"))


def decode_typed_changes(
    decoder: ChangeDecoder, chunk: Chunk, partition: str, reading: Reading, parsers: Parsers
) -> Batch | None:
    """A whole chunk of Avro or Protobuf, or None if any record needs a closer look."""
    rows, values = np.flatnonzero(to_mask(chunk.values.is_valid())), chunk.values.drop_null()
    if not len(rows) or (len(rows) < len(chunk) and not decoder.rows.ignores_tombstones):
        return None
    return decoder.typed_in_bulk(
        lambda roles, strays: read_framed(values, roles, parsers, strays),
        chunk.position,
        lambda row: f"{partition} offset {chunk.offsets[rows[row]]}",
        reading.of(rows),
    )


def decode_changes(
    decoder: ChangeDecoder,
    chunk: Chunk,
    start: int,
    values: Sequence[Any],
    position: int,
    place: Place,
    reading: Reading,
    parsers: Parsers | None,
) -> Batch:
    """`values` are the chunk's from the index `start`, with None for a tombstone."""

    def key(at: int) -> object:
        return parse_key(chunk.keys[start + at].as_py(), parsers)

    filled = [at for at, value in enumerate(values) if value is not None]
    present = [values[at] for at in filled]
    if present and (len(present) == len(values) or decoder.rows.ignores_tombstones):
        texts = json_texts(present, parsers) if (formats_of(present) == JSON).all() else None
        if texts and (lines := b"\n".join([*texts, b""])).count(b"\n") == len(texts):
            batch = decoder.in_bulk(lines, position, lambda row: place(filled[row]), reading.of(filled))
            if batch is not None:
                return batch
    objects: list[object] = [None] * len(values)
    broken = {}
    for at in filled:
        try:
            objects[at] = parse_single(values[at], parsers)
        except ValueError as error:
            broken[at] = str(error)
    return decoder.decode_objects(
        objects, position, place, broken, reading, key, lambda at: timestamp_of(chunk, start + at)
    )
