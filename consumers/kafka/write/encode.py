"""Turns a batch into the values of Kafka records, keeping every id and weight exactly."""

import json
from collections.abc import Callable
from itertools import repeat
from typing import Any

import msgpack
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from consumers.batch import (
    CAPACITY_U,
    CAPACITY_V,
    LOCK,
    NO_AMOUNT,
    REMOVE_PAIR,
    REMOVE_U,
    REMOVE_V,
    UNLOCK,
    Batch,
    Removals,
)
from consumers.decode.cells import from_bytes, from_numpy
from consumers.ids import Ids
from consumers.kafka.records.packed import pack
from state.names import INTEGER

_OPS = {
    REMOVE_PAIR: ("remove", "uv"),
    REMOVE_U: ("remove", "u"),
    REMOVE_V: ("remove", "v"),
    LOCK: ("lock", "uv"),
    UNLOCK: ("unlock", "uv"),
    CAPACITY_U: ("capacity", "u"),
    CAPACITY_V: ("capacity", "v"),
}


def _numbers(batch: Batch, weighted: bool) -> dict[str, Any]:
    columns = {"weight": batch.weight if weighted else None, "capacity": batch.capacity}
    return {name: column for name, column in columns.items() if column is not None}


def _joined(*pieces: pa.Array | str) -> pa.Array:
    """Row by row; a str stands in every row."""
    constant = (
        from_bytes([piece.encode()])[0] if isinstance(piece, str) else piece for piece in (*pieces, "")
    )
    return pc.binary_join_element_wise(*constant)


def _json_ids(ids: Ids) -> pa.Array:
    if ids.kinds is None:
        return from_numpy(ids.keys).cast(pa.string())
    text = pc.replace_substring(pc.replace_substring(ids.text, "\\", "\\\\"), '"', '\\"')
    if pc.match_substring_regex(text, r"[\x00-\x1f]").true_count:
        for code in range(0x20):
            text = pc.replace_substring(text, chr(code), f"\\u{code:04x}")
    return pc.if_else(from_numpy(ids.kinds == INTEGER), text, _joined('"', text, '"'))


def _as_json(batch: Batch, weighted: bool) -> list[bytes]:
    pieces = ['{"u":', _json_ids(batch.u), ',"v":', _json_ids(batch.v)]
    for name, column in _numbers(batch, weighted).items():
        # Arrow spells a float with the fewest digits that read back as the same float.
        text = from_numpy(column).cast(pa.string())
        if (infinite := np.isinf(column)).any():  # JSON has no number for these
            text = pc.if_else(from_numpy(infinite), _joined('"', text, '"'), text)
        pieces += [f',"{name}":', text]
    return _joined(*pieces, "}").view(pa.binary()).to_pylist()


def _as_msgpack(batch: Batch, weighted: bool) -> list[bytes]:
    columns = {"u": batch.u.to_list(), "v": batch.v.to_list()}
    columns |= {name: column.tolist() for name, column in _numbers(batch, weighted).items()}
    rows = zip(*columns.values(), strict=True)
    return list(map(msgpack.Packer().pack, map(dict, map(zip, repeat(tuple(columns)), rows))))


def _as_packed(batch: Batch, weighted: bool) -> list[bytes]:
    return list(pack(batch, weighted))


def encode_removals(removals: Removals, encoding: str) -> list[bytes]:
    """Records that are no edges, as json or msgpack. A packed record cannot hold them."""
    kinds, values = removals.kind.tolist(), []
    amounts = [NO_AMOUNT] * len(kinds) if removals.amount is None else removals.amount.tolist()
    for kind, u, v, amount in zip(kinds, removals.u.to_list(), removals.v.to_list(), amounts, strict=True):
        op, ends = _OPS[kind]
        record: dict[str, object] = {"op": op, **{end: u if end == "u" else v for end in ends}}
        if op == "capacity":
            record["capacity"] = None if amount == NO_AMOUNT else amount
        text = json.dumps(record, separators=(",", ":")).encode() if encoding == "json" else None
        values.append(text or msgpack.packb(record))
    return values


ENCODERS: dict[str, Callable[[Batch, bool], list[bytes]]] = {
    "packed": _as_packed,
    "json": _as_json,
    "msgpack": _as_msgpack,
}
