"""Expands a producer's batch in any of Kafka's codecs, up to a limit."""

from collections.abc import Callable
from typing import Any

import cramjam

from consumers.errors import InputError

MAX_BATCH_BYTES = 32 * 2**20  # of one producer's batch of records, decompressed
_SNAPPY_BLOCKS = b"\x82SNAPPY\0"  # starts the framing of Java's producer
_SNAPPY_HEADER_BYTES = 16


def _snappy(data: bytes, max_output_size: int) -> Any:
    if not data.startswith(_SNAPPY_BLOCKS):
        return cramjam.snappy.decompress_raw(data, max_output_size=max_output_size)
    expanded, at = bytearray(), _SNAPPY_HEADER_BYTES
    while at < len(data):
        start = at + 4
        at = start + int.from_bytes(data[at:start])
        room = max_output_size - len(expanded)
        expanded += memoryview(cramjam.snappy.decompress_raw(data[start:at], max_output_size=room))
    return expanded


_CODECS: dict[int, tuple[str, Callable[..., Any]]] = {
    1: ("gzip", cramjam.gzip.decompress),
    2: ("snappy", _snappy),
    3: ("lz4", cramjam.lz4.decompress),
    4: ("zstd", cramjam.zstd.decompress),
}


def unreadable(place: str, last_offset: int, fault: str, kind: str = "batch") -> InputError:
    """The error for a batch whose records cannot be known."""
    return InputError(
        f"{place}: the {kind} that ends with offset {last_offset} {fault}, "
        "and read around this one with --from or --to"
    )


def expand(codec: int, data: bytes, place: str, last_offset: int) -> bytes:
    """The records of a batch, from the number of its codec. InputError if they are too large or damaged."""
    if not codec:
        return data
    if codec not in _CODECS:
        fault = f"has the unknown codec {codec}. Have its producer use gzip, snappy, lz4 or zstd"
        raise unreadable(place, last_offset, fault)
    name, decompress = _CODECS[codec]
    try:
        return bytes(decompress(data, max_output_size=MAX_BATCH_BYTES))
    except cramjam.DecompressionError:
        fault = (
            f"expands to more than {MAX_BATCH_BYTES >> 20} MiB, or is damaged. "
            "Have its producer write smaller batches"
        )
        raise unreadable(place, last_offset, fault, f"{name} batch") from None
