"""Tells a record's format from its first bytes, and parses single records. Knows nothing of columns."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumers.json_rows import parse_record
from consumers.kafka.packed import MAGIC, parse_msgpack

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


def parse_single(value: bytes | None) -> Any:
    """The dict or list of a record that is not packed. ValueError with the cause if it holds neither."""
    if not value:
        null = "null, and its key names no pair to remove"
        raise ValueError(f"the record's value is {null if value is None else 'empty'}")
    if _BY_FIRST_BYTE[value[0]] != JSON:
        return parse_msgpack(value)
    if value[0] != 0 or len(value) <= _REGISTRY_HEADER_BYTES:
        return parse_record(value)
    try:
        return parse_record(value[_REGISTRY_HEADER_BYTES:])
    except ValueError:
        schema = int.from_bytes(value[1:_REGISTRY_HEADER_BYTES])
        raise ValueError(
            f"the record has Schema Registry framing (schema {schema}), and is not JSON"
        ) from None
