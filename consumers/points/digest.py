"""The digest by which a later run knows that a table still holds the same points."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from consumers.decode import cells
from consumers.ids import Ids, text_buffers
from consumers.points.table import Column


def _text(values: pa.Array) -> Iterator[Any]:
    offsets, data = text_buffers(values)
    yield np.diff(offsets)
    yield data[offsets[0] : offsets[-1]]


def of_ids(ids: Ids) -> Iterator[Any]:
    """The pieces that stand for some ids."""
    yield ids.keys
    if ids.kinds is not None:
        yield ids.kinds
        yield from _text(ids.text)


def of_cells(column: Column) -> Iterator[Any]:
    """The pieces that stand for a column of any type. What Arrow stores under a null is arbitrary."""
    yield column.name.encode(errors="surrogatepass")
    yield cells.to_mask(column.values.is_null())
    if cells.is_list(column.values.type):
        lengths = pc.list_value_length(column.values).drop_null()
        yield cells.view(lengths.cast(pa.int64()), np.int64)
        yield from of_cells(Column("", column.values.flatten()))
    elif column.plain is None:
        yield ascii(column.values.to_pylist()).encode()
    elif (values := column.plain.drop_null()).type == pa.string():
        yield from _text(values)
    else:
        yield cells.view(values, np.dtype(f"u{values.type.byte_width}").type)


def digest_of(names: Sequence[str], pieces: Iterable[Any]) -> int:
    """Of the features' names, and of some bytes and arrays."""
    found = hashlib.sha256(ascii(list(names)).encode())
    for piece in pieces:
        data = np.frombuffer(piece, np.uint8) if isinstance(piece, bytes) else np.ascontiguousarray(piece)
        found.update(data.nbytes.to_bytes(8, "little"))
        found.update(data.reshape(-1).view(np.uint8).data)
    return int.from_bytes(found.digest()[:8], "little")
