"""Turns a fuzzer's bytes into edits of a snapshot or certificate, most of them behind good checksums."""

import copy
import io
import math
import struct
import zlib

import numpy as np

from state.container import read_container, write_container

EDIT_BYTES = 4  # an operation, and three bytes that say where and what
_PLAIN = [None, True, -1, 2**70, 1.5, math.nan, "", "x", [], {}, [[]], [None], {"x": 1}]
_FLOATS = [0.0, -1.0, 0.5, 1e-320, 1e308, math.inf, -math.inf, math.nan]
_INTEGERS = [0, 1, 2, -1, -2, 20, 21, 41, 42, 255, 2**31 - 1, -(2**31), 2**62, -(2**63)]
_TYPES = ["?", "u1", "i4", "i8", "f4", "f8", "c16"]
_PREAMBLE_BYTES, _CHECKSUM_BYTES = 30, 5


def _pick(choices, number):
    return choices[number % len(choices)]


def _edited_array(array, operation, at, value):
    array = array.copy()
    flat = array.reshape(-1)
    if operation == 0:
        return np.resize(array, (_pick([0, 1, len(array) + 1, max(len(array) - 1, 0)], at), *array.shape[1:]))
    if operation == 1:
        return np.zeros(array.shape, _pick(_TYPES, at))
    if operation == 2:
        return _pick([flat, flat[:, None], np.zeros((len(array), value % 4), array.dtype), array[::-1]], at)
    if flat.size and operation == 3:
        flat[at % flat.size] = np.array(
            _pick(_FLOATS if array.dtype.kind == "f" else _INTEGERS, value)
        ).astype(array.dtype)
    elif flat.size and operation == 4:
        flat[at % flat.size] = flat[value % flat.size]
    elif flat.size and array.dtype == np.float64:
        rows = slice(None) if at > 200 else at % flat.size
        flat[rows] = np.nextafter(flat[rows], 0) if value > 200 else flat[rows] * (value / 100)
    return array


def _places(value):
    """Each container within plain values, with each of its keys."""
    keys = list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for key in keys:
        yield value, key
        if key != "identity":
            yield from _places(value[key])


def _with_checksums(data):
    """The bytes with each checksum put right, wherever the preamble says that they are."""
    header_end = (
        _PREAMBLE_BYTES + _CHECKSUM_BYTES + int.from_bytes(data[_PREAMBLE_BYTES - 8 : _PREAMBLE_BYTES])
    )
    for at in (_PREAMBLE_BYTES, header_end, len(data) - _CHECKSUM_BYTES):
        if 0 <= at <= len(data) - _CHECKSUM_BYTES:
            data[at : at + _CHECKSUM_BYTES] = struct.pack(">BI", 0xCE, zlib.crc32(data[:at]))
    return data


def edited(path, kind, script):
    """The file's bytes after the script's edits: first those of its contents, then those of its bytes."""
    meta, arrays = read_container(path, kind)
    edits = [script[at : at + EDIT_BYTES] for at in range(0, len(script) - EDIT_BYTES + 1, EDIT_BYTES)]
    edits = [(operation % 12, *rest) for operation, *rest in edits]
    for operation, which, at, value in edits:
        name, places = _pick(sorted(arrays), which), list(_places(meta))
        if operation < 6:
            with np.errstate(all="ignore"):
                arrays[name] = _edited_array(arrays[name], operation, at, value)
        elif operation == 6:
            del arrays[name]
        elif operation == 7 and places:
            holder, key = _pick(places, which)
            del holder[key]
        elif operation == 8 and places:
            holder, key = _pick(places, which)
            holder[key] = copy.deepcopy(_pick(_PLAIN, at))
    file = io.BytesIO()
    write_container(file, kind, meta, arrays)
    data = bytearray(file.getvalue())
    for operation, high, low, value in edits:
        at = (256 * high + low) % max(len(data), 1)
        if operation == 11:
            del data[at:]
        elif operation >= 9 and data:
            data[at] ^= value
            data = _with_checksums(data) if operation == 9 else data
    return bytes(data)
