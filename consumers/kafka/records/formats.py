"""Tells a record's format from its first bytes, and parses single records. Knows nothing of columns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumers.decode.json_rows import parse_record
from consumers.kafka.records.packed import MAGIC, parse_msgpack
from consumers.limits import MAX_RECORD_BYTES

Parser = Callable[[bytes], dict[str, Any]]  # of what follows Schema Registry's header
Parsers = Mapping[int, Parser]  # by schema id

JSON, MAP, ARRAY, PACKED = range(4)
FORMAT_NAMES = ("JSON objects", "msgpack maps", "msgpack arrays", "packed records")

_BY_FIRST_BYTE = np.full(256, JSON, np.uint8)  # what is nothing else is judged as JSON
_BY_FIRST_BYTE[[*range(0x80, 0x90), 0xDE, 0xDF]] = MAP
_BY_FIRST_BYTE[[*range(0x90, 0xA0), 0xDC, 0xDD]] = ARRAY
_BY_FIRST_BYTE[MAGIC[0]] = PACKED
_REGISTRY_HEADER_BYTES = 5  # Schema Registry: byte 0, then the schema's id


def formats_of(values: Sequence[Any]) -> NDArray[np.uint8]:
    """The format of each value, which is bytes or None."""
    try:
        firsts = bytes(map(itemgetter(0), values))
    except (TypeError, IndexError):
        firsts = bytes(value[0] if value else 0 for value in values)
    return _BY_FIRST_BYTE[np.frombuffer(firsts, np.uint8)]


def is_framed(value: bytes | None) -> bool:
    """Whether a value has Schema Registry's header, and something after it."""
    return value is not None and len(value) > _REGISTRY_HEADER_BYTES and value[0] == 0


def _openings(values: Iterable[bytes | None]) -> set[bytes]:
    return set(map(itemgetter(slice(_REGISTRY_HEADER_BYTES + 1)), filter(None, values)))


def _schema_id(value: bytes) -> int:
    return int.from_bytes(value[1:_REGISTRY_HEADER_BYTES])


def schema_ids(values: Iterable[bytes | None]) -> set[int]:
    """The schemas that these values name."""
    return set(map(_schema_id, filter(is_framed, _openings(values))))


def json_texts(values: list[Any], parsers: Parsers | None) -> list[bytes] | None:
    """Values of the format JSON as bare text, if none is empty, and all or none are framed JSON."""
    if not all(values):
        return None
    if min(values)[0] != 0:
        return values
    for opening in _openings(values):
        if not (is_framed(opening) and opening.endswith(b"{")):
            return None
        if parsers is not None and parsers[_schema_id(opening)] is not parse_record:
            return None
    return list(map(itemgetter(slice(_REGISTRY_HEADER_BYTES, None)), values))


def parse_single(value: bytes | None, parsers: Parsers | None = None) -> Any:
    """The dict or list of a record that is not packed. ValueError with the cause if it holds neither.

    `parsers` is None without a registry.
    """
    if not value:
        null = "null, and its key names no pair to remove"
        raise ValueError(f"the record's value is {null if value is None else 'empty'}")
    if is_framed(value):
        return _parse_framed(_schema_id(value), value[_REGISTRY_HEADER_BYTES:], parsers)
    return parse_record(value) if _BY_FIRST_BYTE[value[0]] == JSON else parse_msgpack(value)


def _parse_framed(schema: int, body: bytes, parsers: Parsers | None) -> dict[str, Any]:
    if len(body) > MAX_RECORD_BYTES:
        raise ValueError(f"the record is longer than {MAX_RECORD_BYTES:,} bytes")
    try:
        return parse_record(body) if parsers is None else parsers[schema](body)
    except ValueError as error:
        if parsers is not None:
            raise ValueError(f"schema {schema}: {error}") from None
        raise ValueError(
            f"the record has Schema Registry framing (schema {schema}), and is not JSON; "
            "for Avro, pass --schema-registry URL"
        ) from None
