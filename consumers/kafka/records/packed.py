"""The packed record: many edges as little-endian columns in msgpack. docs/kafka.md specifies it."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import msgpack
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.decode.cells import Mask, from_numpy, shown
from consumers.ids import Ids, text_buffers
from consumers.limits import MAX_RECORD_BYTES
from state.names import INTEGER

MAGIC = b"\xd4M"  # a msgpack extension of type 77, whose one byte is the version
VERSION = 1
NAMES = ("u", "v", "weight", "capacity")
RECORD_BYTES = 256_000  # what `pack` aims for; one more row keeps it far below Kafka's 1 MiB

_NUMBERS = {"int32": "<i4", "int64": "<i8", "float32": "<f4", "float64": "<f8"}
_MAX_MEMBERS = 4096  # of an array or map: msgpack reserves memory for whatever length is claimed

unpack_one = partial(msgpack.unpackb, max_array_len=_MAX_MEMBERS, max_map_len=_MAX_MEMBERS)


class Column(NamedTuple):
    """One column of a record. Its lengths are checked; its values, UTF-8 included, are not."""

    values: pa.Array
    quoted: Mask  # the rows that the writer typed as strings


def parse_msgpack(record: bytes | memoryview) -> Any:
    """Exactly one msgpack value. ValueError, with the cause in a user's words, for anything else."""
    if len(record) > MAX_RECORD_BYTES:
        raise ValueError(f"the record is longer than {MAX_RECORD_BYTES:,} bytes")
    try:
        return unpack_one(record)
    except ValueError as error:
        raise ValueError(
            f"the record is not valid msgpack ({shown(str(error) or 'bad structure')})"
        ) from None


def unpack(record: bytes) -> list[Column | None]:
    """A record's columns in the order of NAMES, of one length. ValueError with the cause if it is broken."""
    if not record.startswith(MAGIC) or len(record) == len(MAGIC):
        raise ValueError(f"{shown(record)} does not start as a packed record does")
    if record[len(MAGIC)] != VERSION:
        raise ValueError(
            f"the packed record has version {record[len(MAGIC)]}; upgrade matchstream to read it"
        )
    body = parse_msgpack(memoryview(record)[len(MAGIC) + 1 :])
    if not isinstance(body, dict) or not {"count", "u", "v"} <= body.keys() <= {"count", *NAMES}:
        raise ValueError("the packed record is not a map of count, u, v and perhaps weight and capacity")
    if type(body["count"]) is not int or body["count"] < 0:
        raise ValueError("the packed record's count is not a whole number")
    return [_unpack_column(body[name], name, body["count"]) if name in body else None for name in NAMES]


def _unpack_column(parts: object, name: str, count: int) -> Column:
    if not isinstance(parts, dict) or not all(isinstance(part, bytes) for part in parts.values()):
        raise ValueError(f"the packed column {name} is not a map of binary values")

    def numbers(key: str, dtype: str) -> NDArray[Any]:
        if len(parts[key]) != count * np.dtype(dtype).itemsize:
            raise ValueError(
                f"{key} of the packed column {name} has {len(parts[key])} bytes for {count} rows"
            )
        return np.frombuffer(parts[key], dtype)

    if len(parts) == 1 and (kind := next(iter(parts))) in _NUMBERS:
        return Column(from_numpy(numbers(kind, _NUMBERS[kind])), np.zeros(count, np.bool_))
    if parts.keys() - {"quoted"} != {"text", "lengths"}:
        raise ValueError(f"the packed column {name} holds neither {', '.join(_NUMBERS)} nor text and lengths")
    lengths = numbers("lengths", "<u4")
    if lengths.sum(dtype=np.uint64) != len(parts["text"]):
        raise ValueError(f"the lengths of the packed column {name} do not add up to its text")
    offsets = np.zeros(count + 1, np.int32)
    offsets[1:] = lengths.cumsum()
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(parts["text"])]
    quoted = numbers("quoted", "u1") != 0 if "quoted" in parts else np.ones(count, np.bool_)
    return Column(pa.Array.from_buffers(pa.string(), count, buffers), quoted)


def pack(batch: Batch, weighted: bool) -> Iterator[bytes]:
    """The batch's edges as records."""
    columns: dict[str, Ids | NDArray[Any]] = {"u": _narrowed(batch.u), "v": _narrowed(batch.v)}
    if weighted:
        columns["weight"] = batch.weight
    if batch.capacity is not None:
        columns["capacity"] = batch.capacity
    filled = np.cumsum(sum(_row_bytes(column) for column in columns.values()))
    start = 0
    while start < len(batch):
        end = int(np.searchsorted(filled, filled[start] + RECORD_BYTES))
        body = {name: _pack_column(column, start, end) for name, column in columns.items()}
        yield MAGIC + bytes([VERSION]) + msgpack.packb({"count": end - start, **body})
        start = end


def _narrowed(ids: Ids) -> Ids | NDArray[Any]:
    """Integer ids as the narrowest numbers that hold them."""
    if ids.text is not None:
        return ids
    narrow = ids.keys.astype(np.int32)
    return narrow if np.array_equal(narrow, ids.keys) else ids.keys


def _row_bytes(column: Ids | NDArray[Any]) -> NDArray[np.int64]:
    if isinstance(column, Ids):
        return np.diff(text_buffers(column.text)[0]).astype(np.int64) + 5
    return np.full(len(column), column.itemsize)


def _pack_column(column: Ids | NDArray[Any], start: int, end: int) -> dict[str, bytes]:
    if not isinstance(column, Ids):
        return {column.dtype.name: column[start:end].astype(_NUMBERS[column.dtype.name]).tobytes()}
    assert column.kinds is not None
    offsets, text = text_buffers(column.text)
    parts = {
        "text": text[offsets[start] : offsets[end]].tobytes(),
        "lengths": np.diff(offsets[start : end + 1]).astype("<u4").tobytes(),
    }
    quoted = column.kinds[start:end] != INTEGER
    return parts if quoted.all() else parts | {"quoted": quoted.tobytes()}
