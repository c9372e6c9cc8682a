"""Finds the schema that a key or value names: by a prefix, or by the same bytes in a record's header.

The prefix is the byte 0 and an id of 4 bytes, or the byte 1 and a GUID of 16.
"""

from dataclasses import replace
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.decode.cells import from_numpy, to_mask, view
from consumers.errors import InputError
from consumers.kafka.client.chunk import Chunk, binary_of, bytes_of

SchemaId = int | UUID
NO_SCHEMA = UUID(int=0)  # stands for a header that holds no id
PREFIX_BYTES = (5, 17)  # by the first of them

_KEY_HEADER, _VALUE_HEADER = "__key_schema_id", "__value_schema_id"


def is_framed(value: bytes | None) -> bool:
    """Whether a value has the prefix, and something after it."""
    return bool(value and value[0] < len(PREFIX_BYTES) and len(value) > PREFIX_BYTES[value[0]])


def unframed(value: bytes) -> tuple[SchemaId, bytes]:
    """The schema of a framed value, and what follows the prefix."""
    end = PREFIX_BYTES[value[0]]
    return UUID(bytes=value[1:end]) if value[0] else int.from_bytes(value[1:end]), value[end:]


def _prefix_lengths(cells: pa.Array, after: int) -> NDArray[np.int64]:
    """The length of each cell's prefix, if it has one and `after` more bytes. Otherwise 0."""
    data, bounds = bytes_of(cells)
    if not len(data):
        return np.zeros(len(cells), np.int64)
    lengths = np.array([*PREFIX_BYTES, 0]).take(data.take(bounds[:-1], mode="clip"), mode="clip")
    return np.where(np.diff(bounds) >= lengths + after, lengths, 0)


def rows_by_schema(cells: pa.Array) -> dict[SchemaId, NDArray[np.intp]]:
    """The rows of a binary array that name each schema."""
    lengths = _prefix_lengths(cells, 1)
    found: dict[SchemaId, NDArray[np.intp]] = {}
    for length in PREFIX_BYTES:
        if len(rows := np.flatnonzero(lengths == length)):
            prefixes = pc.binary_slice(cells, 0, length).take(from_numpy(rows)).dictionary_encode()
            codes = view(prefixes.indices, np.int32)
            groups = np.split(rows[codes.argsort(kind="stable")], np.bincount(codes).cumsum()[:-1])
            ids = (unframed(prefix)[0] for prefix in prefixes.dictionary.to_pylist())
            found.update(zip(ids, groups, strict=True))
    return found


def prefixed(chunk: Chunk) -> Chunk:
    """The chunk in which each schema id that a header holds is put before its key or value."""
    return replace(
        chunk,
        keys=_prefixed(chunk.keys, chunk.header(_KEY_HEADER)),
        values=_prefixed(chunk.values, chunk.header(_VALUE_HEADER)),
    )


def _prefixed(cells: pa.Array, ids: pa.Array | None) -> pa.Array:
    if ids is None:
        return cells
    nothing, invalid = binary_of([b"", b"\1" + NO_SCHEMA.bytes + b"\0"])
    ids = pc.if_else(
        from_numpy(_prefix_lengths(ids, 0) > 0), ids, pc.if_else(ids.is_valid(), invalid, nothing)
    )
    return pc.binary_join_element_wise(ids, cells, nothing)


def require_no_registry(chunk: Chunk, partition: str) -> None:
    """Raise for a value that is not JSON and whose header names a schema: it might pass for msgpack."""
    if (ids := chunk.header(_VALUE_HEADER)) is None:
        return
    is_json = to_mask(pc.match_substring_regex(chunk.values, r"(?s)^\s*\{.*\}\s*$"))
    if (unknown := to_mask(ids.is_valid()) & to_mask(chunk.values.is_valid()) & ~is_json).any():
        raise InputError(
            f"{partition} offset {chunk.offsets[unknown.argmax()]}: the header {_VALUE_HEADER} names the "
            "record's schema; pass --schema-registry URL"
        )
