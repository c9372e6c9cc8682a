"""The loops that respell JSON as a line for each record. Of the syntax, they know strings and brackets."""

import numpy as np
from numpy.typing import NDArray

from state.kernels import kernel

MORE, CLOSED, BROKEN, TOO_LONG = range(4)
NO_BRACKET = 0  # as the closing bracket of containers that merely follow each other

_LF, _SPACE, _TAB, _QUOTE, _BACKSLASH, _COMMA, _COLON = b'\n \t"\\,:'
_OPEN, _CLOSE = b"{}"
_SQUARE = 0x20  # the bit that `[` and `]` lack


@kernel(allocates=False)
def split_members(
    data: NDArray[np.uint8], closing: int, limit: int, out: NDArray[np.uint8], lines: NDArray[np.int32]
) -> tuple[int, int, int, int]:
    """Write each whole member at the start of `data` as a line without blanks; a key gets a line of its own.

    `lines` receives the number of line ends before each member. Returns why it stopped, the bytes of `data`
    and of `out` that whole members take, and their number.
    """
    size, keyed = len(data), closing == _CLOSE
    at = start = taken = written = kept = count = line = depth = 0
    key_end = value_start = -1
    in_word = spaced = False
    while at < size:
        byte = data[at]
        at += 1
        if byte in (_SPACE, _LF, _TAB):
            line += byte == _LF
            spaced = True
            continue
        if written == kept:
            start, lines[count] = at - 1, line
        ends, was_in_word, in_word = False, in_word, False
        if byte == _QUOTE:
            is_key = written == kept
            out[written] = byte
            written += 1
            escaped = closed = False
            while at < size and not closed:
                byte = data[at]
                if byte < _SPACE:
                    return TOO_LONG if at - start > limit else BROKEN, taken, kept, count
                out[written] = byte
                at += 1
                written += 1
                closed = byte == _QUOTE and not escaped
                escaped = byte == _BACKSLASH and not escaped
            key_end = written if is_key else key_end
            broken = depth == 0 and closing == NO_BRACKET
        elif depth == 0 and closing != NO_BRACKET and byte in (_COMMA, closing):
            ends = True
            broken = written == kept or (keyed and not kept < value_start < written)
        elif depth == 0 and byte == _COLON:
            broken = not keyed or written != key_end
            out[written] = _LF
            written += 1
            value_start = written
        else:
            if byte | _SQUARE == _OPEN:
                depth += 1
            elif byte | _SQUARE == _CLOSE:
                depth -= 1
                ends = depth == 0 and closing == NO_BRACKET
            elif byte not in (_COMMA, _COLON):
                in_word = True
                if was_in_word and spaced:  # `1 2` must not become `12`
                    out[written] = _SPACE
                    written += 1
            out[written] = byte
            written += 1
            broken = depth < 0 or (depth == 0 and closing == NO_BRACKET and not ends)
        spaced = False
        if broken or ends:
            if at - start > limit:
                return TOO_LONG, taken, kept, count
            if broken:
                return BROKEN, taken, kept, count
            out[written] = _LF
            written += 1
            taken, kept, count = at, written, count + 1
            if byte == closing:
                return CLOSED, taken, kept, count
    return TOO_LONG if written > kept and at - start > limit else MORE, taken, kept, count


@kernel(allocates=False)
def name_cells(
    data: NDArray[np.uint8], keys: NDArray[np.uint8], offsets: NDArray[np.int64], out: NDArray[np.uint8]
) -> int:
    """Respell lines that are arrays as objects, with `keys[offsets[i]:offsets[i + 1]]` before cell i.

    Returns the bytes written, or -1 if a line is no array, has too many cells, or does not fit.
    """
    written = depth = cell = 0
    quoted = escaped = False
    for byte in data:
        if written == len(out):
            return -1
        out[written] = byte
        written += 1
        starts_cell = False
        if byte == _LF:
            if quoted or depth:
                return -1
        elif quoted:
            quoted, escaped = escaped or byte != _QUOTE, byte == _BACKSLASH and not escaped
        elif depth == 0:
            if byte != _OPEN - _SQUARE:
                return -1
            out[written - 1], depth, cell, starts_cell = _OPEN, 1, 0, True
        elif byte == _QUOTE:
            quoted = True
        elif byte | _SQUARE == _OPEN:
            depth += 1
        elif byte | _SQUARE == _CLOSE:
            depth -= 1
            if depth == 0:
                out[written - 1] = byte ^ _SQUARE  # a wrong bracket stays wrong
        else:
            starts_cell = byte == _COMMA and depth == 1
        if starts_cell:
            if cell + 1 == len(offsets) or written + offsets[cell + 1] - offsets[cell] > len(out):
                return -1
            for at in range(offsets[cell], offsets[cell + 1]):
                out[written] = keys[at]
                written += 1
            cell += 1
    return written
