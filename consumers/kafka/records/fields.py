"""Reads the wanted fields of many JSON or msgpack records as columns, with no Python object for each.

Python's parsers define what a record means. This answers only where it must agree with them.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.decode.cells import view
from consumers.kafka.client.chunk import bytes_of, pieces
from consumers.kafka.client.split_kernel import Bytes, Table
from consumers.kafka.records import fields_kernel as scan
from consumers.limits import MAX_RECORD_BYTES

Path = tuple[str, ...] | tuple[int]  # names from a record's top down, or the slot of an array

_EXACT = 2**53  # floats hold every integer below this


def read_fields(
    values: pa.Array, paths: Iterable[Path], is_json: bool, skip: int = 0, strays: Iterable[Path] = ()
) -> dict[Path, pa.Array] | None:
    """For each path a column of int64, float64 or strings, which is null where a record has nothing.

    None unless each value, after `skip` bytes, is plainly valid and lacks the `strays` that are not also
    wanted, and no column mixes text with numbers.
    """
    data, bounds = bytes_of(values)
    leaves = list(dict.fromkeys(paths))
    steps = list(dict.fromkeys(path[:depth] for path in (*leaves, *strays) for depth in range(len(path) + 1)))
    if np.diff(bounds).max() > MAX_RECORD_BYTES or any(step[:-1] in leaves for step in steps):
        return None
    try:
        names = [step[-1].encode() if step and isinstance(step[-1], str) else b"" for step in steps]
    except UnicodeError:
        return None
    nodes = np.full((len(steps), 5), -1, np.int64)
    nodes[1:, scan.PARENT] = [steps.index(step[:-1]) for step in steps[1:]]
    nodes[:, scan.NAME_SIZE] = sizes = list(map(len, names))
    nodes[:, scan.NAME] = np.cumsum(sizes) - sizes
    nodes[1:, scan.SLOT] = [min(step[0], _EXACT) if isinstance(step[0], int) else -1 for step in steps[1:]]
    parents = {step[:-1] for step in steps}
    nodes[:, scan.HOLDS] = [
        scan.CELL if s in leaves else scan.FIELDS if s in parents else scan.NOTHING for s in steps
    ]
    found = np.zeros((max(map(steps.index, leaves)) + 1, 4, len(values)), np.int64)
    work = np.empty((len(steps) + scan.MAX_DEPTH, 4), np.int64)
    starts, stops = bounds[:-1].astype(np.int64) + skip, bounds[1:].astype(np.int64)
    find = scan.find_in_json if is_json else scan.find_in_msgpack
    if not find(data, starts, stops, nodes, np.frombuffer(b"".join(names), np.uint8), work, found):
        return None
    try:
        return {path: _column(data, found[steps.index(path)]) for path in leaves}
    except ValueError:  # Arrow's refusals too
        return None


def _column(data: Bytes, found: Table) -> pa.Array:
    kinds, numbers = found[scan.KIND], found[scan.NUMBER]
    valid = kinds != scan.ABSENT
    present = {kind for kind, count in enumerate(np.bincount(kinds)) if count} - {scan.ABSENT}
    if present == {scan.INTEGER}:
        return _numbers(numbers.copy(), valid)
    if present <= {scan.TEXT}:
        text = _text(data, found, valid)
        text.validate(full=True)
        return text
    whole = numbers[kinds == scan.INTEGER]
    if scan.TEXT in present or whole.max(initial=0) >= _EXACT or whole.min(initial=0) <= -_EXACT:
        raise ValueError("no one type holds the column")
    if scan.DECIMAL in present:
        return _numbers(view(_text(data, found, valid).cast(pa.float64()), np.float64), valid)
    floats = np.where(kinds == scan.FLOAT, numbers.view(np.float64), numbers)
    if scan.FLOAT32 in present:
        narrow = kinds == scan.FLOAT32
        with np.errstate(invalid="ignore"):
            floats[narrow] = numbers[narrow].astype(np.uint32).view(np.float32)
    return _numbers(floats, valid)


def _numbers(values: NDArray[np.int64] | NDArray[np.float64], valid: NDArray[np.bool_]) -> pa.Array:
    bitmap = None if valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))
    return pa.Array.from_buffers(
        pa.from_numpy_dtype(values.dtype), len(values), [bitmap, pa.py_buffer(values)]
    )


def _text(data: Bytes, found: Table, valid: NDArray[np.bool_]) -> pa.Array:
    return pieces(data, found[scan.START], np.where(valid, found[scan.SIZE], -1)).view(pa.string())
