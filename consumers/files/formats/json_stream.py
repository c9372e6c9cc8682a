"""Streams the members of the containers in a JSON text of any size, as lines. It knows nothing of edges."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.decode.cells import shown
from consumers.errors import InputError
from consumers.files.formats.json_kernel import (
    BROKEN,
    CLOSED,
    NO_BRACKET,
    TOO_LONG,
    name_cells,
    split_members,
)
from consumers.files.text import TextFile
from consumers.limits import MAX_OUTLINED_MEMBERS, MAX_RECORD_BYTES

HEAD_VALUES = 100  # of each container in an outline
_HEAD_BYTES = 2**16  # likewise
_OUTLINE_BYTES = 2**24  # of all heads
_MAX_GROWTH = 8  # of arrays that are respelled as objects
_CLOSING = {b"[": b"]", b"{": b"}"}
_SPACE = re.compile(rb"(?:[ \t\n]++|\xef\xbb\xbf)*+")
_SCALAR = re.compile(rb'"(?:[^"\\\n]++|\\.?)*+"?|[^\s"\[\]{},:]*+')


class Run(NamedTuple):
    """Consecutive members of a container, whose brackets balance. They are not yet known to be valid."""

    text: bytes  # a line for each value
    lines: NDArray[np.int64]  # where each begins in the file
    position: int  # stored bytes read
    keys: Sequence[bytes] | None = None  # as JSON

    def values(self) -> list[bytes]:
        """The text of each value."""
        return self.text.split(b"\n")[:-1]


def broken(file: TextFile, line: int, text: bytes, what: str) -> InputError:
    """The error for text that is not JSON. Within a document there is no next record to go on with."""
    return InputError(
        f"{file.place(line)}: the JSON {what} is cut short or not valid at "
        f"{shown(text[:240]) if text else 'the end'}; correct it, or write one object on each line"
    )


def parse(file: TextFile, texts: Sequence[bytes], lines: Sequence[int] | NDArray[np.int64], what: str) -> Any:
    """The list of what Python's parser makes of each member's text."""
    with suppress(ValueError, RecursionError):
        return json.loads((b"[%s]" % b",".join(texts)).decode(errors="surrogateescape"))
    values = []
    for text, line in zip(texts, lines, strict=False):
        try:
            values.append(json.loads(text.decode(errors="surrogateescape")))
        except RecursionError:
            raise InputError(f"{file.place(line)}: the record is nested too deeply; flatten it") from None
        except ValueError:
            raise broken(file, line, text, what) from None
    return values


def as_objects(lines: bytes, names: Sequence[str]) -> bytes | None:
    """Lines of arrays as lines of objects, which are valid only if the arrays were. None if that fails."""
    keys = [f"{json.dumps(name)}:".encode() for name in names]
    offsets, out = np.cumsum([0, *map(len, keys)]), np.empty(_MAX_GROWTH * len(lines), np.uint8)
    written = name_cells(
        np.frombuffer(lines, np.uint8), np.frombuffer(b"".join(keys), np.uint8), offsets, out
    )
    return None if written < 0 else out[:written].tobytes()


class Cursor:
    """A place in a JSON text, of which at most a member and a chunk are held."""

    def __init__(self, file: TextFile) -> None:
        self.line, self._position = 1, 0
        self._file, self._chunks = file, file.chunks()
        self._data, self._at = b"", 0
        self.what = "array" if self.peek() == b"[" else "document"

    def _read_more(self) -> bool:
        chunk = next(self._chunks, None)
        if chunk is not None:
            self._data, self._at, self._position = self._data[self._at :] + chunk.data, 0, chunk.position
        return chunk is not None

    def _move(self, to: int) -> None:
        self.line += self._data.count(b"\n", self._at, to)
        self._at = to

    def peek(self) -> bytes:
        """The next byte that is not white space, or none at the end."""
        while True:
            if space := _SPACE.match(self._data, self._at):
                self._move(space.end())
            if len(self._data) - self._at >= 3 or not self._read_more():  # a byte-order mark has three
                return self._data[self._at : self._at + 1]

    def _take(self, mark: bytes) -> bool:
        found = self.peek() == mark
        self._at += found
        return found

    def _expect(self, mark: bytes) -> None:
        if not self._take(mark):
            raise self._broken()

    def _broken(self) -> InputError:
        self.peek()
        return broken(self._file, self.line, self._data[self._at :], self.what)

    def expect_end(self) -> None:
        """Refuse any further text."""
        if self.peek():
            raise self._broken()

    def pass_over_rest(self) -> None:
        """Reading to the end shows whether the file is damaged, or was rewritten meanwhile."""
        for _ in self._chunks:
            pass

    def scalar(self) -> Any:
        """Step over a string, a number or a constant."""
        self.peek()
        while True:
            found = _SCALAR.match(self._data, self._at)
            assert found is not None
            if found.end() - self._at > MAX_RECORD_BYTES:
                raise self._file.too_long(self.line)
            if found.end() < len(self._data) or not self._read_more():
                break
        if not found[0]:
            raise self._broken()
        self._at += len(found[0])
        return parse(self._file, [found[0]], [self.line], self.what)[0]

    def keys(self) -> Iterator[str]:
        """Enter an object. After each key, the caller steps over its value."""
        self._expect(b"{")
        more = self.peek() != b"}"
        while more:
            if self.peek() != b'"':
                raise self._broken()
            key = self.scalar()
            self._expect(b":")
            yield key
            more = self._take(b",")
        self._expect(b"}")

    def members(self) -> Iterator[Run]:
        """Step over an array or an object."""
        opening = self.peek()
        if opening not in _CLOSING:
            raise self._broken()
        self._at += 1
        if not self._take(_CLOSING[opening]):
            yield from self._runs(ord(_CLOSING[opening]))

    def sequence(self) -> Iterator[Run]:
        """Step over containers that follow each other up to the end."""
        return self._runs(NO_BRACKET)

    def _runs(self, closing: int) -> Iterator[Run]:
        while self.peek() or closing != NO_BRACKET:
            data = np.frombuffer(self._data, np.uint8, offset=self._at)
            out, lines = np.empty(2 * len(data), np.uint8), np.empty(len(data) // 2 + 1, np.int32)
            stop, taken, written, count = split_members(data, closing, MAX_RECORD_BYTES, out, lines)
            run = Run(out[:written].tobytes(), lines[:count].astype(np.int64) + self.line, self._position)
            del out, lines
            self._move(self._at + taken)
            if count and closing == ord("}"):
                parts = run.values()
                yield run._replace(text=b"\n".join([*parts[1::2], b""]), keys=parts[::2])
            elif count:
                yield run
            if stop == CLOSED:
                return
            if stop == TOO_LONG:
                self.peek()
                raise self._file.too_long(self.line)
            if stop == BROKEN or not (count or self._read_more()):
                raise self._broken()


class Member(NamedTuple):
    """What an outline knows of one member of the outermost object."""

    at: int
    opening: bytes  # its bracket; none for a scalar
    size: int
    keys: list[str]  # the first of an object's
    values: list[Any]  # the first of a container's, or the scalar


def outline(file: TextFile) -> tuple[dict[str, Member], bool]:
    """The first members of the object that a file starts with, and whether text is seen to follow it."""
    cursor, held = Cursor(file), 0
    members: dict[str, Member] = {}
    for at, key in enumerate(cursor.keys()):
        if at == MAX_OUTLINED_MEMBERS or held > _OUTLINE_BYTES:
            return members, False
        opening, size = cursor.peek(), 0
        if opening not in _CLOSING:
            members[key] = Member(at, b"", 1, [], [cursor.scalar()])
            held += len(key) + len(str(members[key].values[0]))
            continue
        keys, limit = [], held + _HEAD_BYTES
        values: list[Any] = []
        for run in cursor.members():
            size += len(run.lines)
            wanted = min(HEAD_VALUES - len(values), len(run.lines))
            for row, text in enumerate(run.text.split(b"\n", wanted)[:wanted] if wanted else ()):
                if held <= limit:
                    label = [] if run.keys is None else [run.keys[row]]
                    *name, value = parse(file, [*label, text], [run.lines[row]] * 2, cursor.what)
                    keys += name
                    values.append(value)
                    held += sum(map(len, [*label, text]))
        members[key] = Member(at, opening, size, keys, values)
        held += len(key)
    return members, bool(cursor.peek())


def runs_of(file: TextFile, member: Member | None = None) -> Iterator[Run]:
    """The members of the file's one container, or of a container that the outline found in it."""
    cursor = Cursor(file)
    if member is None:
        yield from cursor.members()
        cursor.expect_end()
        return
    for at, _ in enumerate(cursor.keys()):
        if at == member.at:
            yield from cursor.members()
            break
        if cursor.peek() in _CLOSING:
            for _ in cursor.members():
                pass
        else:
            cursor.scalar()
    cursor.pass_over_rest()


def side_by_side(file: TextFile, members: Sequence[Member]) -> Iterator[tuple[list[list[bytes]], Run]]:
    """The values of containers with the same keys, in step; and the first one's lines and keys.

    Each is read by a cursor of its own, so that none need be held or copied.
    """
    streams = [runs_of(file, member) for member in members]
    values: list[list[bytes]] = [[] for _ in members]
    runs = [Run(b"", np.empty(0, np.int64), 0)] * len(members)
    while True:
        for at, stream in enumerate(streams):
            if not values[at] and (run := next(stream, None)):
                values[at], runs[at] = run.values(), run
        count = min(map(len, values))
        if not any(values):
            return
        heads = [Run(b"", run.lines[:count], run.position, run.keys and run.keys[:count]) for run in runs]
        if not count or any(head.keys != heads[0].keys for head in heads):
            raise InputError(
                f"{file.name}: the columns do not have the same rows in the same order; "
                "save the table as records, or write one object on each line"
            )
        yield [column[:count] for column in values], heads[0]
        values = [column[count:] for column in values]
        runs = [Run(b"", run.lines[count:], run.position, run.keys and run.keys[count:]) for run in runs]
