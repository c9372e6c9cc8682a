"""Decodes a chunk at once if its records are all sound rows of JSON, or all of msgpack."""

import numpy as np
import pyarrow as pa

from consumers.batch import Batch
from consumers.decode.columns import Columns, FieldPath
from consumers.decode.conversion import to_batch
from consumers.decode.events import Reading
from consumers.decode.json_rows import parse_record
from consumers.kafka.client.chunk import Chunk, bytes_of
from consumers.kafka.records.fields import Path, read_fields
from consumers.kafka.records.formats import ARRAY, JSON, PACKED, Parsers, formats_of
from consumers.kafka.records.layout import WEIGHT_SLOT, Layout
from consumers.kafka.records.schemas.framing import PREFIX_BYTES, rows_by_schema

_MARKS = ("__deleted", "__op")  # of a change stream's flattened rows


def decode_in_bulk(
    chunk: Chunk,
    layout: Layout,
    fields: Columns[FieldPath],
    partition: str,
    reading: Reading,
    parsers: Parsers | None,
) -> Batch | None:
    """The batch that the records give one by one. None if any needs a closer look, as a bad one does."""
    data, bounds = bytes_of(chunk.values)
    if not np.diff(bounds).all():
        return None
    opening = data[bounds[0] : bounds[0] + 1].tobytes()
    kind, skip = formats_of([opening])[0], 0
    if kind == PACKED:
        return None
    if opening[0] < len(PREFIX_BYTES):
        skip = PREFIX_BYTES[opening[0]]
        if (data[bounds[:-1]] != opening[0]).any() or not _holds_json(chunk.values, parsers):
            return None
    paths: Columns[Path]
    strays: list[Path]
    if kind == ARRAY:
        paths, strays = layout.slots.map(lambda slot: (slot,)), [(WEIGHT_SLOT,)] * layout.refuses_weight
    else:
        paths, strays = (
            fields.map(tuple),
            [(name,) for name in (*_MARKS, *["weight"] * layout.refuses_weight)],
        )
    columns = read_fields(chunk.values, paths.distinct(), kind == JSON, skip, strays)
    if columns is None:
        return None

    def place(row: int) -> str:
        return f"{partition} offset {chunk.offsets[row]}"

    batch = to_batch(paths.map(columns.__getitem__), chunk.position, place, reading=reading)
    return None if batch.skipped else batch


def _holds_json(framed: pa.Array, parsers: Parsers | None) -> bool:
    return parsers is None or all(parsers.get(schema) is parse_record for schema in rows_by_schema(framed))
