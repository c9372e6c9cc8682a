"""Finds chosen fields in Avro and Protobuf records. Every length is checked before it is followed.

Each walk returns False at anything unusual, and the library then judges the records.
"""

import numpy as np
from numpy.typing import NDArray

from consumers.limits import MAX_COLUMNS
from state.kernels import kernel

Bytes = NDArray[np.uint8]
Table = NDArray[np.int64]

# What is found for each column and record. LEAF numbers the value's type from 1, and is 0 for no value.
# NUMBER is the value's bits, or else its start, with its SIZE. SECOND is a scale or nanoseconds.
LEAF, NUMBER, SIZE, SECOND = range(4)

# The steps of an Avro program. Each row is a step, its argument, a column or -1, and a leaf.
VARINT = 0  # below the argument, if that is positive
BITS = 1  # of as many bytes as the argument says
FIXED = 2  # likewise, but found as a start and a size
SIZED = 3
UNION = 4  # of so many branches; a JUMP to each follows
JUMP = 5
ITEM = 6  # goes on to the next item of an array or map, or else jumps to the argument
REFUSE = 7

# The columns of a table of Protobuf fields, in which those of each message are adjacent and sorted by KEY.
KEY = 0  # the field's number
WIRE = 1  # its wire type
PACKABLE = 2
CHILD = 3  # its message, or -1
COLUMN, SLOT, OWN_LEAF = 4, 5, 6  # where its value goes; COLUMN is -1 for nowhere
IMPLICIT = 7  # whether it has a value as soon as its message has
ONCE = 8  # a number that it shares with the fields that would replace it or merge with it, or -1
WIRE_VARINT, WIRE_64, WIRE_SIZED, WIRE_32 = 0, 1, 2, 5
MAX_DEPTH = 32
FIELDS_PER_BYTE = 16  # that a record's messages may have together, beyond MAX_COLUMNS


@kernel(allocates=False)
def _varint(data: Bytes, at: int, stop: int) -> tuple[int, int]:
    """Its 64 bits and its end. The end is past `stop` if there is none."""
    value = shift = 0
    while at < stop and shift < 64:
        byte = np.int64(data[at])
        value |= int(byte & 127) << shift
        at += 1
        if byte < 128:
            return value, at if shift < 63 or byte < 2 else stop + 1
        shift += 7
    return 0, stop + 1


@kernel(allocates=False)
def _zigzag(data: Bytes, at: int, stop: int) -> tuple[int, int]:
    value, at = _varint(data, at, stop)
    return ((value >> 1) & (2**63 - 1)) ^ -(value & 1), at


@kernel(allocates=False)
def _bits(data: Bytes, at: int, size: int, stop: int) -> tuple[int, int]:
    value = 0
    for byte in range(min(size, stop - at)):
        value |= int(np.int64(data[at + byte])) << 8 * byte
    return value, at + size


@kernel(allocates=False)
def walk_avro(data: Bytes, spans: Table, program: Table, items_left: Table, found: Table) -> bool:
    """Each span is a row, and the start and stop of its record. `items_left` is a zero for each step."""
    for span in range(len(spans)):
        row, at, stop = spans[span, 0], spans[span, 1], spans[span, 2]
        step = 0
        while step < len(program):
            action, argument, column = program[step, 0], program[step, 1], program[step, 2]
            value, size, following = 0, 0, step + 1
            if action == VARINT:
                value, at = _zigzag(data, at, stop)
                if argument > 0 and not 0 <= value < argument:
                    return False
            elif action == BITS:
                value, at = _bits(data, at, argument, stop)
            elif action in (FIXED, SIZED):
                size, at = _zigzag(data, at, stop) if action == SIZED else (argument, at)
                if not 0 <= size <= stop - at:
                    return False
                value, at = at, at + size
            elif action == UNION:
                value, at = _zigzag(data, at, stop)
                if not 0 <= value < argument:
                    return False
                following = program[following + value, 1]
            elif action == JUMP:
                following = argument
            elif action == ITEM:
                if items_left[step] == 0:
                    items_left[step], at = _zigzag(data, at, stop)
                if not 0 <= items_left[step] <= stop - at:
                    return False
                if items_left[step] == 0:
                    following = argument
                else:
                    items_left[step] -= 1
            else:
                return False
            if at > stop:
                return False
            if column >= 0:
                found[column, LEAF, row] = program[step, 3]
                found[column, NUMBER, row], found[column, SIZE, row] = value, size
            step = following
        if at != stop:
            return False
    return True


@kernel(allocates=False)
def _field_with(fields: Table, low: int, end: int, number: int) -> int:
    high = end
    while low < high:
        middle = (low + high) // 2
        if fields[middle, KEY] < number:
            low = middle + 1
        else:
            high = middle
    return low if low < end and fields[low, KEY] == number else -1


@kernel(allocates=False)
def _is_packed(data: Bytes, at: int, stop: int, wire: int) -> bool:
    if wire != WIRE_VARINT:
        return (stop - at) % (8 if wire == WIRE_64 else 4) == 0
    while at < stop:
        at = _varint(data, at, stop)[1]
    return at == stop


@kernel(allocates=False)
def walk_protobuf(
    data: Bytes, spans: Table, fields: Table, messages: Table, stack: Table, seen_in: Table, found: Table
) -> bool:
    """Records are message 0. Each row of `messages` bounds its fields, and says whether any is IMPLICIT.

    `stack` has MAX_DEPTH rows of two. `seen_in` is -1 for each ONCE.
    """
    for span in range(len(spans)):
        row, at, stop = spans[span, 0], spans[span, 1], spans[span, 2]
        message, depth, entered, allowance = 0, 0, True, MAX_COLUMNS + FIELDS_PER_BYTE * (stop - at)
        while True:
            first, end = messages[message, 0], messages[message, 1]
            if entered:
                entered, allowance = False, allowance - (end - first)
                if allowance < 0:
                    return False
                for own in range(first, end if messages[message, 2] else first):
                    if fields[own, IMPLICIT]:
                        found[fields[own, COLUMN], LEAF, row] = fields[own, OWN_LEAF]
            if at == stop:
                if depth == 0:
                    break
                depth -= 1
                message, stop = stack[depth, 0], stack[depth, 1]
                continue
            tag, start = _varint(data, at, stop)
            if start > min(stop, at + 5) or not 8 <= tag < 2**32:
                return False
            wire, size = tag & 7, 0
            if wire == WIRE_VARINT:
                value, at = _varint(data, start, stop)
            elif wire in (WIRE_64, WIRE_32):
                value, at = _bits(data, start, 8 if wire == WIRE_64 else 4, stop)
            elif wire == WIRE_SIZED:
                size, value = _varint(data, start, stop)
                if value > start + 5 or not 0 <= size <= stop - value:
                    return False
                at = value + size
            else:
                return False
            if at > stop:
                return False
            field = _field_with(fields, first, end, tag >> 3)
            if field < 0:
                continue
            if wire != fields[field, WIRE]:
                packs = wire == WIRE_SIZED and fields[field, PACKABLE] != 0
                if packs and _is_packed(data, value, at, fields[field, WIRE]):
                    continue
                return False
            once, column = fields[field, ONCE], fields[field, COLUMN]
            if once >= 0:
                if seen_in[once] == row:
                    return False
                seen_in[once] = row
            if fields[field, CHILD] >= 0:
                if depth == MAX_DEPTH:
                    return False
                stack[depth, 0], stack[depth, 1] = message, stop
                message, depth, entered, at, stop = fields[field, CHILD], depth + 1, True, value, at
            elif column >= 0:
                found[column, LEAF, row] = fields[field, OWN_LEAF]
                found[column, fields[field, SLOT], row] = value
                if wire == WIRE_SIZED:
                    found[column, SIZE, row] = size
    return True


@kernel(allocates=False)
def read_unscaled(data: Bytes, starts: Table, sizes: Table, numbers: Table) -> bool:
    """Big-endian integers in two's complement. False unless floats hold them all."""
    for row in range(len(starts)):
        number = -1 if sizes[row] and data[starts[row]] >= 128 else 0
        for at in range(starts[row], starts[row] + sizes[row]):
            number = 256 * number + int(np.int64(data[at]))
            if abs(number) >= 2**53 or sizes[row] > 32:
                return False
        numbers[row] = number
    return True
