"""Finds the wanted fields of JSON and msgpack records. It gives up at whatever is not plainly valid."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from state.kernels import kernel

Bytes = NDArray[np.uint8]
Table = NDArray[np.int64]

# The columns of a table of nodes, which are the steps of the wanted paths. Node 0 is the whole record.
PARENT, NAME, NAME_SIZE, SLOT, HOLDS = range(5)
CELL, FIELDS, NOTHING = range(3)  # what a node may hold
# What is found for each node and record. NUMBER is an INTEGER's value, or a FLOAT's bits.
KIND, NUMBER, START, SIZE = range(4)
# The kinds. DECIMAL is a number that is left as text, and OTHER is what only a full parser reads.
ABSENT, NULL, INTEGER, DECIMAL, FLOAT, FLOAT32, TEXT, OTHER, _INVALID, _MAP, _ARRAY = range(11)

MAX_DEPTH = 32  # the rows of a stack
_MAX_NUMBER_BYTES = 100  # Python refuses an integer of thousands of digits
_MAX_MEMBERS = 4096  # as for a single msgpack record
_UNWANTED, _IN_LIST = -1, -2
_QUOTE, _BACKSLASH, _COMMA, _COLON, _OPEN, _OPEN_LIST, _MINUS, _PLUS, _POINT = b'"\\,:{[-+.'
_ZERO, _NINE, _A, _E, _F, _U = b"09aefu"
_CLOSING = 2  # from an opening bracket to its closing one
_SMALL = 0x20  # the bit of small letters
_NULL, _TRUE, _ALSE = (int.from_bytes(word) for word in (b"null", b"true", b"alse"))
_ESCAPES = np.isin(np.arange(256), list(b'"\\/bfnrt'))
_BLANKS = np.isin(np.arange(256), list(b" \t\r\n"))


@kernel(allocates=False)
def _byte(data: Bytes, at: int, stop: int) -> Any:
    """Zero past the end, which is valid nowhere in JSON."""
    return np.int64(data[np.uint64(at)]) if at < stop else 0


@kernel(allocates=False, inline=True)
def _past_blanks(data: Bytes, at: int, stop: int) -> int:
    while _BLANKS[np.uint8(_byte(data, at, stop))]:
        at += 1
    return at


@kernel(allocates=False)
def _past_digits(data: Bytes, at: int, stop: int) -> int:
    while _ZERO <= _byte(data, at, stop) <= _NINE:
        at += 1
    return at


@kernel(allocates=False)
def _big_endian(data: Bytes, at: int, size: int, stop: int) -> Any:
    number = 0
    for each in range(at, at + size):
        number = number << 8 | _byte(data, each, stop)
    return number


@kernel(allocates=False, inline=True)
def _string(data: Bytes, at: int, stop: int) -> tuple[int, int]:
    """From after a JSON string's opening quote: its kind, and where its closing quote is."""
    kind = TEXT
    while True:
        byte = _byte(data, at, stop)
        if byte == _QUOTE:
            return kind, at
        if byte < 32:
            return _INVALID, at
        at += 1
        if byte == _BACKSLASH:
            kind, byte, at = OTHER, _byte(data, at, stop), at + 1
            if byte == _U:
                for each in range(at, at + 4):
                    byte = _byte(data, each, stop)
                    if not (_ZERO <= byte <= _NINE or _A <= byte | _SMALL <= _F):
                        return _INVALID, at
            elif not _ESCAPES[byte]:
                return _INVALID, at


@kernel(allocates=False, inline=True)
def _number(data: Bytes, start: int, stop: int) -> tuple[int, int, int]:
    """A JSON number's kind, its value if that is INTEGER, and the byte after it."""
    negative = _byte(data, start, stop) == _MINUS
    at = first = start + negative
    number, kind = 0, INTEGER
    while _ZERO <= _byte(data, at, stop) <= _NINE:
        number, at = 10 * number + _byte(data, at, stop) - _ZERO, at + 1
    if at == first or (at > first + 1 and data[first] == _ZERO):
        return _INVALID, 0, at
    if at - first > 19 or (at - first == 19 and data[first] == _NINE):  # it may not fit
        kind = OTHER
    if _byte(data, at, stop) == _POINT:
        first, at, kind = at + 1, _past_digits(data, at + 1, stop), DECIMAL
    if at > first and _byte(data, at, stop) | _SMALL == _E:
        first = at + 1 + (_byte(data, at + 1, stop) in (_MINUS, _PLUS))
        at, kind = _past_digits(data, first, stop), DECIMAL
    if at == first or at - start > _MAX_NUMBER_BYTES:
        return _INVALID, 0, at
    return kind, -number if negative else number, at


@kernel(allocates=False, inline=True)
def _child(data: Bytes, start: int, size: int, parent: int, nodes: Table, names: Bytes) -> int:
    for node in range(parent + 1, len(nodes)):
        if nodes[node, NAME_SIZE] == size and nodes[node, PARENT] == parent:
            same = 0
            while same < size and data[start + same] == names[nodes[node, NAME] + same]:
                same += 1
            if same == size:
                return node
    return _UNWANTED


@kernel(allocates=False)
def _fits(kind: int, node: int, nodes: Table) -> bool:
    """Whether a wanted node may hold a value of this kind."""
    if nodes[node, HOLDS] == CELL:
        return kind < OTHER
    return nodes[node, HOLDS] == FIELDS and (kind == _MAP or (kind == NULL and node > 0))


@kernel(allocates=False)
def _json(data: Bytes, at: int, stop: int, nodes: Table, names: Bytes, stack: Table, found: Table) -> bool:
    depth = node = 0
    while True:
        start = at = _past_blanks(data, at, stop)
        byte, number, size, opened = _byte(data, at, stop), 0, 0, False
        if byte == _QUOTE:
            kind, at = _string(data, at + 1, stop)
            start, size, at = start + 1, at - start - 1, at + 1
        elif byte <= _NINE:
            kind, number, at = _number(data, at, stop)
            size = at - start
        elif byte in (_OPEN, _OPEN_LIST) and depth < MAX_DEPTH:
            kind, at = _MAP if byte == _OPEN else _ARRAY, _past_blanks(data, at + 1, stop)
            opened = _byte(data, at, stop) != byte + _CLOSING
            stack[depth, 0] = node if byte == _OPEN else _IN_LIST
            depth, at = depth + opened, at + (not opened)
        else:
            word = _big_endian(data, at + (byte == _F), 4, stop)
            at += 4 + (byte == _F)
            if byte == _F:
                kind = OTHER if word == _ALSE else _INVALID
            else:
                kind = NULL if word == _NULL else OTHER if word == _TRUE else _INVALID
        if kind == _INVALID:
            return False
        if node >= 0:
            if found[node, KIND] != ABSENT or not _fits(kind, node, nodes):
                return False
            found[node, KIND], found[node, NUMBER] = kind, number
            found[node, START], found[node, SIZE] = start, size
        while not opened:
            at = _past_blanks(data, at, stop)
            if depth == 0:
                return at == stop
            byte, at = _byte(data, at, stop), at + 1
            if byte == _COMMA:
                break
            depth -= 1
            if byte != (_OPEN_LIST if stack[depth, 0] == _IN_LIST else _OPEN) + _CLOSING:
                return False
        parent, node = stack[depth - 1, 0], _UNWANTED
        if parent != _IN_LIST:
            start = _past_blanks(data, at, stop) + 1
            kind, at = _string(data, start, stop)
            if _byte(data, start - 1, stop) != _QUOTE or kind == _INVALID or (kind != TEXT and parent >= 0):
                return False
            if parent >= 0:
                node = _child(data, start, at - start, parent, nodes, names)
            at = _past_blanks(data, at + 1, stop) + 1
            if _byte(data, at - 1, stop) != _COLON:
                return False


@kernel(allocates=False)
def _item(data: Bytes, at: int, stop: int) -> tuple[int, int, int]:
    """A msgpack value's kind, its number or length, and the byte after those, which may be past `stop`."""
    tag, at = _byte(data, at, stop), at + 1
    if tag < 0x80 or tag >= 0xE0:
        return INTEGER, tag if tag < 0x80 else tag - 256, at
    if tag < 0xA0:
        return _MAP if tag < 0x90 else _ARRAY, tag & 15, at
    if tag < 0xC0:
        return TEXT, tag & 31, at
    if tag in (0xC0, 0xC2, 0xC3):
        return NULL if tag == 0xC0 else OTHER, 0, at
    if tag in (0xCA, 0xCB):
        kind, size = (FLOAT32, 4) if tag == 0xCA else (FLOAT, 8)
    elif 0xCC <= tag <= 0xD3:
        kind, size = INTEGER, 1 << (tag & 3)
    elif 0xD9 <= tag <= 0xDB:
        kind, size = TEXT, 1 << (tag - 0xD9)
    elif tag >= 0xDC:
        kind, size = _ARRAY if tag < 0xDE else _MAP, 2 << (tag & 1)
    else:
        return _INVALID, 0, at
    number = _big_endian(data, at, size, stop)
    if 0xD0 <= tag <= 0xD3:
        number = number << (64 - 8 * size) >> (64 - 8 * size)
    return OTHER if tag == 0xCF and number < 0 else kind, number, at + size


@kernel(allocates=False)
def _is_ascii(data: Bytes, start: int, stop: int) -> bool:
    bits = 0
    for at in range(start, stop):
        bits |= data[at]
    return bits < 128


@kernel(allocates=False)
def _msgpack(data: Bytes, at: int, stop: int, nodes: Table, names: Bytes, stack: Table, found: Table) -> bool:
    """Each row of the stack has a container's node, its kind, its length, and its members so far."""
    depth = node = 0
    while True:
        kind, number, start = _item(data, at, stop)
        at = start + (number if kind == TEXT else 0)
        if kind == _INVALID or at > stop:
            return False
        if node > 0:
            if found[node, KIND] != ABSENT or not _fits(kind, node, nodes):
                return False
            found[node, KIND], found[node, NUMBER] = kind, number
            found[node, START], found[node, SIZE] = start, at - start
        if node == 0 and kind != (_ARRAY if nodes[1, SLOT] >= 0 else _MAP):
            return False
        if node < 0 and kind == TEXT and not _is_ascii(data, start, at):  # it may not be UTF-8
            return False
        if kind >= _MAP:
            if depth == MAX_DEPTH or number > _MAX_MEMBERS:
                return False
            stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3] = node, kind, number, 0
            depth += 1
        while depth and stack[depth - 1, 3] == stack[depth - 1, 2]:
            depth -= 1
        if depth == 0:
            return at == stop
        parent, slot, node = stack[depth - 1, 0], stack[depth - 1, 3], _UNWANTED
        stack[depth - 1, 3] += 1
        if stack[depth - 1, 1] == _MAP:
            kind, number, start = _item(data, at, stop)
            at = start + number
            if kind != TEXT or at > stop:
                return False
            if parent >= 0:
                node = _child(data, start, number, parent, nodes, names)
            if node < 0 and not _is_ascii(data, start, at):
                return False
        elif parent == 0:
            for each in range(1, len(nodes)):
                node = each if nodes[each, SLOT] == slot else node


@kernel(allocates=False)
def find_in_json(
    data: Bytes, starts: Table, stops: Table, nodes: Table, names: Bytes, work: Table, found: Table
) -> bool:
    """Fill `found` by node, fact and record, or give up. `work` is room for the nodes and a stack."""
    own = work[: len(nodes)]
    for row in range(len(starts)):
        own[:, KIND] = ABSENT
        if not _json(data, starts[row], stops[row], nodes, names, work[len(nodes) :], own):
            return False
        _keep(own, found, row)
    return True


@kernel(allocates=False)
def find_in_msgpack(
    data: Bytes, starts: Table, stops: Table, nodes: Table, names: Bytes, work: Table, found: Table
) -> bool:
    """Likewise, in msgpack maps; or in arrays, if the nodes have slots."""
    own = work[: len(nodes)]
    for row in range(len(starts)):
        own[:, KIND] = ABSENT
        if not _msgpack(data, starts[row], stops[row], nodes, names, work[len(nodes) :], own):
            return False
        _keep(own, found, row)
    return True


@kernel(allocates=False)
def _keep(own: Table, found: Table, row: int) -> None:
    for node in range(1, len(found)):
        if own[node, KIND] > NULL:  # the rest stays zero
            for fact in range(4):
                found[node, fact, row] = own[node, fact]
