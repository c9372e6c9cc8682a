"""Decodes a chunk at once if it holds only sound rows: of JSON, of msgpack, or of Avro and Protobuf."""

import numpy as np
import pyarrow as pa

from consumers.batch import Batch
from consumers.decode.columns import Columns, FieldPath
from consumers.decode.conversion import to_batch
from consumers.decode.deletes import MARKS
from consumers.decode.events import Reading
from consumers.decode.json_rows import parse_record
from consumers.kafka.client.chunk import Chunk, bytes_of
from consumers.kafka.records.fields import Path, read_fields
from consumers.kafka.records.formats import ARRAY, JSON, PACKED, Parsers, formats_of
from consumers.kafka.records.layout import WEIGHT_SLOT, Layout
from consumers.kafka.records.schemas.columns import read_framed
from consumers.kafka.records.schemas.framing import PREFIX_BYTES, rows_by_schema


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
    if layout.stream or not np.diff(bounds).all():
        return None
    opening = data[bounds[0] : bounds[0] + 1].tobytes()
    kind, skip = formats_of([opening])[0], 0
    if kind == PACKED:
        return None
    has_schemas = False
    if opening[0] < len(PREFIX_BYTES):
        skip, has_schemas = PREFIX_BYTES[opening[0]], not _holds_json(chunk.values, parsers)
        if not has_schemas and (data[bounds[:-1]] != opening[0]).any():
            return None
    paths: Columns[Path]
    strays: list[Path]
    if kind == ARRAY:
        paths, strays = layout.slots.map(lambda slot: (slot,)), [(WEIGHT_SLOT,)] * layout.refuses_weight
    else:
        paths, strays = (
            fields.map(tuple),
            [(name,) for name in (*MARKS, *["weight"] * layout.refuses_weight)],
        )
        strays += [("schema",)] * (fields.u[0] == "payload")  # Connect's wrapper
    if has_schemas:
        columns = read_framed(chunk.values, fields.items(), parsers or {}, strays)
    else:
        columns = read_fields(chunk.values, paths.distinct(), kind == JSON, skip, strays)
    if columns is None:
        return None

    def place(row: int) -> str:
        return f"{partition} offset {chunk.offsets[row]}"

    batch = to_batch(paths.map(columns.__getitem__), chunk.position, place, reading=reading)
    return None if batch.skipped else batch


def _holds_json(framed: pa.Array, parsers: Parsers | None) -> bool:
    return parsers is None or all(parsers.get(schema) is parse_record for schema in rows_by_schema(framed))
