"""Presents a text file, whatever its compression, encoding and line ends, as UTF-8 with LF line ends."""

import codecs
import io
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from consumers.decode.cells import shown
from consumers.errors import InputError
from consumers.files.reader import printable
from consumers.files.stored import compression_of, read_chunks
from consumers.limits import MAX_RECORD_BYTES
from state.scratch import File

CHUNK_BYTES = 2**21  # read at once; any size gives the same edges
_SAMPLE_BYTES = 2**20  # decide the encoding
_SCANNED_BYTES = 2**25  # of text that cannot be entered midway, read only to see how it ends
_FALLBACK = "matchstream-cp1252"
_MARKS = {  # UTF-32 first, since one of its marks begins with one of UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook, which is not read compressed again or as text; unpack it",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Office document; save the sheet as plain .xlsx or CSV",
    b"PAR1\x15": "Parquet, which is read only as it is: not compressed again, nor as another format",
    b"ARROW1\0": "an Arrow or Feather file; save it as Parquet",
    b"\x93NUMPY": "a NumPy file, which is read only as it is: not compressed, nor as another format",
}


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_FALLBACK, _as_cp1252)


class Block(NamedTuple):
    """Whole lines, each ending with LF."""

    data: bytes
    line: int  # the number of the first, from 1
    position: int  # stored bytes read so far


def count_lines(data: bytes) -> int:
    """The number of line ends."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def _known_encoding(name: str) -> str:
    try:
        io.TextIOWrapper(io.BytesIO(), name)
    except (LookupError, ValueError):
        raise InputError(f"--text-encoding {shown(name)} is unknown; try utf-8, cp1252 or utf-16") from None
    return codecs.lookup(name).name


def _marked_encoding(head: bytes) -> str | None:
    """What a byte-order mark says, or the zero bytes of mostly Latin text in UTF-16."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:1024:2], head[1:1024:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and not letters.count(0):
            return encoding
    return None


class TextFile:
    """The first `size` stored bytes of a text file, or a slice of those, whose lines count from its start."""

    _start = 0  # of a slice, in stored bytes
    cut_short = False  # whether it is a slice that another follows
    from_line = 0  # in a `stretch`: the number of its first line in the whole file

    def __init__(self, path: File, size: int, encoding: str | None) -> None:
        self.path, self.size, self.name = path, size, printable(path)
        self.warnings: tuple[str, ...] = ()
        with closing(read_chunks(path, size, _SAMPLE_BYTES)) as chunks:
            head, _ = next(chunks)
        self._encoding = _known_encoding(encoding) if encoding else _marked_encoding(head) or "utf-8"
        self._errors, self._detected = "strict", not encoding
        notes = [compression_of(path, size), None if self._encoding == "utf-8" else self._encoding]
        if not self._encoding.startswith(("utf-16", "utf-32")):
            self._refuse_binary(head)
        if self._encoding == "utf-8" and not encoding:
            try:
                codecs.getincrementaldecoder("utf-8")().decode(head)
            except UnicodeDecodeError as error:
                self._errors = _FALLBACK
                notes.append("cp1252")
                line = len(head[: error.start + 1].splitlines())
                self.warnings = (
                    f"{self.place(line)} is not UTF-8, so such bytes are read as Windows-1252; "
                    "if ids look wrong, name the encoding with --text-encoding",
                )
        self._notes = ", ".join(filter(None, notes))

    def _refuse_binary(self, head: bytes) -> None:
        for magic, what in _NOT_TEXT.items():
            if head.startswith(magic):
                raise InputError(f"{self.name} is {what}")
        controls = len(re.findall(rb"[\x00-\x08\x0e-\x19]", head[:4096]))
        if controls > 8 and controls > len(head[:4096]) / 16 and head[:4096].count(0):
            raise InputError(
                f"{self.name} is neither text nor Parquet; unpack it if it is an archive, "
                "or name its encoding with --text-encoding"
            )

    def describe(self, form: str) -> str:
        """A format's name, followed by the compression and encoding where there is something to say."""
        return f"{form} ({self._notes})" if self._notes else form

    def place(self, line: int) -> str:
        """The words that locate a line."""
        return f"{self.name} line {line + (0 if self.numbered else self._lines_before)}"

    @property
    def numbered(self) -> bool:
        """Whether its lines have the numbers that they have in the whole file."""
        return bool(self.from_line) or not self._start

    @property
    def shifting_encoding(self) -> str | None:
        """Its encoding, if in that a line cannot be found and decoded without those before it."""
        shifts = self._encoding.startswith(("utf-16", "utf-32", "utf-7", "iso2022", "hz"))
        return self._encoding if shifts else None

    def keeps_encoding(self, start: int, end: int) -> bool:
        """Whether the same encoding is detected once these whole lines have been appended."""
        if start >= _SAMPLE_BYTES or not self._detected or self._errors != "strict":
            return True
        head = b"".join(data for data, _ in read_chunks(self.path, min(end, _SAMPLE_BYTES), end, start))
        try:
            codecs.getincrementaldecoder("utf-8")().decode(head)
        except UnicodeDecodeError:
            return False
        return True

    @cached_property
    def _lines_before(self) -> int:
        """Costs a reading of all that comes before a slice, so it is left until a message needs it."""
        before = copy(self)
        before._start, before.size = 0, self._start
        return sum(count_lines(chunk.data) for chunk in before.chunks())

    def boundary(self, position: int, first_line: int = 1) -> int:
        """A line's start, from `position` on and past `first_line`. Only plain UTF-8 can be cut."""
        if self._encoding != "utf-8" or compression_of(self.path, self.size):
            return self.size
        with self.path.open("rb") as file:
            for _ in range(first_line - 1):
                file.readline(2 * MAX_RECORD_BYTES)
            file.seek(max(position - 1, file.tell()))
            rest = file.readline(MAX_RECORD_BYTES)
            return file.tell() if rest.endswith(b"\n") else self.size

    def tail(self, size: int) -> bytes:
        """The whole lines within the last so many bytes; none if they are far into compressed text."""
        plain = self._encoding == "utf-8" and not compression_of(self.path, self.size)
        if not plain and self.size > _SCANNED_BYTES // 4:
            return b""
        piece, text, seen = self.between(max(self.size - size, 0), self.size) if plain else self, b"", 0
        with closing(piece.chunks()) as chunks:
            for chunk in chunks:
                text, seen = (text + chunk.data)[-size:], seen + len(chunk.data)
                if seen > _SCANNED_BYTES:
                    return b""
        return text.removesuffix(b"\x1a").partition(b"\n")[2] + b"\n"

    def between(self, start: int, end: int) -> "TextFile":
        """The slice from one boundary to another."""
        piece = copy(self)
        piece._start, piece.size, piece.cut_short = start, end, end < self.size
        return piece

    def stretch(self, start: int, end: int, line: int) -> "TextFile":
        """Whole lines, perhaps appended since, which are read as one block. The first has this number."""
        piece = copy(self)
        piece._start, piece.size, piece.from_line = start, end, line
        return piece

    def too_long(self, line: int) -> InputError:
        """The error for a record past the limit."""
        return InputError(
            f"{self.place(line)}: the record is longer than {MAX_RECORD_BYTES:,} bytes; "
            "check the file's line ends and quotes, and --input-format"
        )

    def chunks(self) -> Generator[Block, None, None]:
        """The text in arbitrary pieces, which unlike other blocks may begin and end within a line."""
        recoded = (self._encoding, self._errors) != ("utf-8", "strict")
        decoder = codecs.getincrementaldecoder(self._encoding)(self._errors)
        line, after_cr, at_once = self.from_line or 1, False, self.size if self.from_line else CHUNK_BYTES
        with closing(read_chunks(self.path, self.size, at_once, self._start)) as chunks:
            for chunk, position in chunks:
                try:
                    data = decoder.decode(chunk, final=not chunk).encode() if recoded else chunk
                except UnicodeError:
                    raise InputError(
                        f"{self.name} is not valid {self._encoding}, at line {line} or later; "
                        "name its encoding with --text-encoding"
                    ) from None
                if data:
                    data, after_cr = data.removeprefix(b"\n") if after_cr else data, data.endswith(b"\r")
                if b"\r" in data:
                    data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
                yield Block(data, line, position)
                line += count_lines(data)

    def blocks(self, first_line: int = 1) -> Generator[Block, None, None]:
        """The lines from the given one on."""
        pending, line = b"", 1
        with closing(self.chunks()) as chunks:
            for data, line, position in chunks:
                first_end = data.find(b"\n")
                if len(pending) + (len(data) if first_end < 0 else first_end) > MAX_RECORD_BYTES:
                    raise self.too_long(line)
                if first_end < 0:
                    pending += data
                    continue
                cut = data.rfind(b"\n") + 1
                lines, pending = b"".join((pending, memoryview(data)[:cut])), data[cut:]
                if line < first_line:
                    lines, line = lines.split(b"\n", first_line - line)[-1], first_line
                if lines:
                    yield Block(_without_marks(lines), line, position)
        pending = pending.removesuffix(b"\x1a")  # the end-of-file mark of DOS
        if pending and line >= first_line:
            yield Block(_without_marks(pending + b"\n"), line, self.size)

    def lines(self) -> Iterator[tuple[int, bytes]]:
        """Each line with its number and without its end. For the head of a file only: it is slow."""
        for block in self.blocks():
            for number, line in enumerate(io.BytesIO(block.data), block.line):
                yield number, line[:-1]


def _without_marks(lines: bytes) -> bytes:
    """Byte-order marks stand at the start of a file, and so also where files were joined."""
    marked = b"\xef" in lines and codecs.BOM_UTF8 in lines
    return re.sub(rb"(?m)^(?:\xef\xbb\xbf)+", b"", lines) if marked else lines
