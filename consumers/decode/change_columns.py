"""Reads a change stream's records in bulk, where they are so regular that no row needs a judgement."""

import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.decode import cells, connect
from consumers.decode.columns import Columns, FieldPath
from consumers.decode.conversion import column_at
from consumers.decode.deletes import DELETED, DELETES, KEEPS, MARKS
from consumers.decode.envelopes import Stream, is_envelope
from consumers.decode.events import OP, among, folded
from consumers.decode.json_rows import lookup, parse_record, read_typed
from consumers.limits import MAX_RECORD_BYTES

Records = NDArray[np.intp]  # the record that each row comes from
# Gives the column of each role's path, from records that have a schema. None if it cannot, or if they may
# have one of the other paths.
TypedReader = Callable[[list[tuple[str, FieldPath]], list[FieldPath]], Mapping[FieldPath, pa.Array] | None]

_SCHEMA = re.compile(r'\{ *"schema" *: *')
_PAYLOAD = re.compile(r' *, *"payload" *: *')
_SIDES = (("before",), ("after",))


class _IrregularError(ValueError):
    """The lines must be read one by one."""


def read_columns(
    lines: bytes, stream: Stream, fields: Columns[FieldPath]
) -> tuple[Columns[pa.Array], Records] | None:
    """The rows that `ChangeRows` would give, or None. A delete's ids are yet to be checked."""
    with suppress(ValueError, RecursionError):
        schema, lines = _without_schemas(lines)
        first = parse_record(lines[: lines.index(b"\n")])
        if stream.changes and is_envelope(first):
            return _envelopes(lines, first, schema, stream, fields)
        if not stream.enveloped:
            return _flat(lines, first, schema, stream, fields)
    return None


def typed_columns(
    read: TypedReader, stream: Stream, fields: Columns[FieldPath]
) -> tuple[Columns[pa.Array], Records] | None:
    """Likewise for envelopes or flattened rows in Avro or Protobuf."""
    roles = replace(fields, deleted=None).items()
    strays: list[FieldPath] = [("weight",)] * (fields.weight is None)
    if stream.enveloped:
        roles = [(OP, (OP,)), *((role, whole) for role, path in roles for whole in _sides(stream, path))]
        strays = [whole for path in strays for whole in _sides(stream, path)]
    else:
        roles += [(DELETED, path) for path in _marks(fields)]
        strays += [*_SIDES, ("payload",)]
    if stream.changes and (columns := read(roles, strays)) is not None:
        with suppress(ValueError):
            if stream.enveloped:
                return _envelope_rows(columns.__getitem__, stream, fields)
            return _flat_rows(columns.__getitem__, fields)
    return None


def _marks(fields: Columns[FieldPath]) -> set[FieldPath]:
    return {(name,) for name in MARKS} | {fields.deleted} if fields.deleted else set()


def _sides(stream: Stream, path: FieldPath) -> list[FieldPath]:
    """Where an envelope has a column of its old row and of its new one."""
    return [path if path[0] in stream.outer else side + path for side in _SIDES]


def _without_schemas(lines: bytes) -> tuple[object, bytes]:
    """The schema that all the lines begin with, if they are wrapped, and their payloads."""
    first = lines[: lines.index(b"\n")].decode()
    if not (opening := _SCHEMA.match(first)):
        return None, lines
    schema, end = json.JSONDecoder().raw_decode(first, opening.end())
    payload = _PAYLOAD.match(first, end)
    if not (payload and connect.is_wrapped(parse_record(first.encode())) and lines.endswith(b"}\n")):
        raise _IrregularError
    prefix = first[: payload.end()].encode()
    payloads = lines[len(prefix) : -2].split(b"}\n" + prefix)
    joined = b"\n".join([*payloads, b""])
    if joined.count(b"\n") != len(payloads) or len(prefix) + max(map(len, payloads)) >= MAX_RECORD_BYTES:
        raise _IrregularError
    return schema, joined


def _type_of(role: str, value: object, schema: dict[str, Any]) -> pa.DataType:
    is_number = role in ("weight", "capacity")
    if connect.is_time(schema) or (schema.get("name") == connect.DECIMAL and not is_number):
        raise _IrregularError
    if isinstance(value, str) or (value is None and role in (OP, DELETED)):
        return pa.string()
    if isinstance(value, bool) and role in (OP, DELETED):
        return pa.bool_()
    if role in (OP, DELETED):
        raise _IrregularError
    return pa.float64() if is_number else pa.int64()


def _table(lines: bytes, types: dict[FieldPath, pa.DataType]) -> pa.Table:
    if (table := read_typed(lines, types)) is None:
        raise _IrregularError
    return table


def _column(table: pa.Table, path: FieldPath, schema: object) -> pa.Array:
    column, own = column_at(table, path).combine_chunks(), connect.schema_at(schema, path)
    if pa.types.is_struct(column.type):
        raise _IrregularError
    if own.get("name") != connect.DECIMAL or column.type != pa.string():
        return column
    coded, scale = column.dictionary_encode(), connect.scale_of(own)
    numbers = (connect.to_decimal(text, scale) for text in coded.dictionary.to_pylist())
    return cells.from_bytes([b"" if x is None else str(x).encode() for x in numbers]).take(coded.indices)


def _flat(
    lines: bytes, first: dict[str, Any], schema: object, stream: Stream, fields: Columns[FieldPath]
) -> tuple[Columns[pa.Array], Records]:
    marks, own = _marks(fields), replace(fields, deleted=None)
    roles = [*((DELETED, path) for path in marks), *reversed(own.items())]
    types = {
        path: _type_of(role, lookup(first, path), connect.schema_at(schema, path)) for role, path in roles
    }
    unexpected = [b'"after"', b'"before"', b'"remove"' if marks else b'"__', *([b'"payload"'] * (not schema))]
    if any(sign in lines for sign in unexpected) or (schema and not (stream.wrapped or stream.changes)):
        raise _IrregularError
    table = _table(lines, types)
    return _flat_rows(lambda path: _column(table, path, None if path in marks else schema), fields)


def _flat_rows(
    column: Callable[[FieldPath], pa.Array], fields: Columns[FieldPath]
) -> tuple[Columns[pa.Array], Records]:
    marks, columns = _marks(fields), replace(fields, deleted=None).map(column)
    deletes = np.zeros(len(columns.u), np.bool_)
    for path in marks:
        words = folded(column(path))
        if not (among(words, DELETES + KEEPS) | cells.absent(words)).all():
            raise _IrregularError
        deletes |= among(words, DELETES)
    return replace(columns, deleted=cells.from_numpy(deletes) if marks else None), np.arange(len(deletes))


def _envelopes(
    lines: bytes, first: dict[str, Any], schema: object, stream: Stream, fields: Columns[FieldPath]
) -> tuple[Columns[pa.Array], Records]:
    own, paths = replace(fields, deleted=None), partial(_sides, stream)
    types: dict[FieldPath, pa.DataType] = {}
    for role, path in reversed(own.items()):
        value = lookup(first, paths(path)[first["op"] != "d"])
        types |= {whole: _type_of(role, value, connect.schema_at(schema, whole)) for whole in paths(path)}
    table = _table(lines, types | {(OP,): pa.string()})
    return _envelope_rows(lambda path: _column(table, path, schema), stream, fields)


def _envelope_rows(
    column: Callable[[FieldPath], pa.Array], stream: Stream, fields: Columns[FieldPath]
) -> tuple[Columns[pa.Array], Records]:
    ops = column((OP,))
    if ops.type != pa.string():
        raise _IrregularError
    old, new = among(ops, ["u", "d"]), among(ops, ["c", "r", "u"])
    if not (old | new).all():
        raise _IrregularError
    records, is_new = np.nonzero(np.stack([old, new], axis=1))
    rows = cells.from_numpy(records + len(ops) * is_new)

    def joined(path: FieldPath) -> pa.Array:
        before, after = map(column, _sides(stream, path))
        kind = (after if before.null_count == len(ops) else before).type  # a column of nulls may have any
        sides = [pa.nulls(len(ops), kind) if x.null_count == len(ops) else x for x in (before, after)]
        return pa.concat_arrays(sides).take(rows)

    return replace(replace(fields, deleted=None).map(joined), deleted=cells.from_numpy(is_new == 0)), records
