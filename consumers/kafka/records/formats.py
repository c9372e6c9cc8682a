"""Tells a record's format from its first bytes, and parses single records. Knows nothing of columns."""

from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumers.decode.json_rows import parse_record
from consumers.kafka.records.packed import MAGIC, parse_msgpack
from consumers.kafka.records.schemas.framing import NO_SCHEMA, PREFIX_BYTES, SchemaId, is_framed, unframed
from consumers.limits import MAX_RECORD_BYTES

Parser = Callable[[bytes], dict[str, Any]]  # of what follows Schema Registry's prefix
Parsers = Mapping[SchemaId, Parser]

JSON, MAP, ARRAY, PACKED = range(4)
FORMAT_NAMES = ("JSON objects", "msgpack maps", "msgpack arrays", "packed records")

_BY_FIRST_BYTE = np.full(256, JSON, np.uint8)  # what is nothing else is judged as JSON
_BY_FIRST_BYTE[[*range(0x80, 0x90), 0xDE, 0xDF]] = MAP
_BY_FIRST_BYTE[[*range(0x90, 0xA0), 0xDC, 0xDD]] = ARRAY
_BY_FIRST_BYTE[MAGIC[0]] = PACKED


def formats_of(values: Sequence[Any]) -> NDArray[np.uint8]:
    """The format of each value, which is bytes or None."""
    try:
        firsts = bytes(map(itemgetter(0), values))
    except (TypeError, IndexError):
        firsts = bytes(value[0] if value else 0 for value in values)
    return _BY_FIRST_BYTE[np.frombuffer(firsts, np.uint8)]


def json_texts(values: list[Any], parsers: Parsers | None) -> list[bytes] | None:
    """Values of the format JSON as bare text, if none is empty, and all or none are framed JSON."""
    if not all(values):
        return None
    first = min(values)[0]
    if first >= len(PREFIX_BYTES):
        return values
    for opening in set(map(itemgetter(slice(PREFIX_BYTES[first] + 1)), values)):
        if not (opening[0] == first and is_framed(opening) and opening.endswith(b"{")):
            return None
        if parsers is not None and parsers.get(unframed(opening)[0]) is not parse_record:
            return None
    return list(map(itemgetter(slice(PREFIX_BYTES[first], None)), values))


def parse_single(value: bytes | None, parsers: Parsers | None = None) -> Any:
    """The dict or list of a record that is not packed. ValueError with the cause if it holds neither.

    `parsers` is None without a registry.
    """
    if not value:
        null = "null, and its key names no pair to remove"
        raise ValueError(f"the record's value is {null if value is None else 'empty'}")
    if is_framed(value):
        return _parse_framed(*unframed(value), parsers)
    return parse_record(value) if _BY_FIRST_BYTE[value[0]] == JSON else parse_msgpack(value)


def _parse_framed(schema: SchemaId, body: bytes, parsers: Parsers | None) -> dict[str, Any]:
    if len(body) > MAX_RECORD_BYTES:
        raise ValueError(f"the record is longer than {MAX_RECORD_BYTES:,} bytes")
    if schema == NO_SCHEMA:
        raise ValueError("the record's header for its schema holds no valid id")
    try:
        return parse_record(body) if parsers is None else parsers[schema](body)
    except ValueError as error:
        if parsers is not None:
            raise ValueError(f"schema {schema}: {error}") from None
        raise ValueError(
            f"the record has Schema Registry framing (schema {schema}), and is not JSON; "
            "for Avro or Protobuf, pass --schema-registry URL"
        ) from None
