"""One file that is being appended to: how far it holds whole records, and how `solve` would read those.

`solve` judges a layout from the bytes of its span alone. So the layout here is judged anew for as long as a
longer file could be judged otherwise, which as a rule is until it has the lines that its reader samples.
"""

import hashlib
import re
import zlib
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from consumers.batch import Batch
from consumers.decode.events import Reading
from consumers.decode.options import ReadOptions
from consumers.errors import InputError, ReopenError
from consumers.files import detect
from consumers.files.formats.delimited import DelimitedReader
from consumers.files.formats.json_text import JsonReader
from consumers.files.lakes.hive import Partition
from consumers.files.reader import printable, version
from consumers.files.text import TextFile
from consumers.ids import Ids
from consumers.limits import MAX_RECORD_BYTES

STRETCH_BYTES = 2**21  # give one batch; any size gives the same records
ONLY_TEXT = "serve follows only JSON Lines and delimited text, uncompressed"
_SEAL_BYTES = 4096
_SETTLED_LINES, _SETTLED_BYTES = 1000, 2**22  # either holds all the times that a survey goes by
_LINE_END = re.compile(rb"\r\n|\r|\n")
_FORMATS = {"mtx": "Matrix Market", "dimacs": "DIMACS", "konect": "KONECT", "snap": "SNAP"}


class Cut(NamedTuple):
    """A place between two records."""

    position: int = 0
    line: int = 1  # the number of the next
    counted: int = 0  # what a reader of delimited text has counted up to here
    seal: int = 0  # a checksum of the file's first bytes, and of the last ones before the cut


class Layout(NamedTuple):
    """A reader, with the text that it was judged from."""

    text: TextFile
    reader: DelimitedReader | JsonReader


class _TooLittle(Exception):
    """The layout cannot be judged before more is written. It says what is awaited."""


class GrowingFile:
    """Its methods block, and raise ReopenError once the file no longer begins as it did."""

    def __init__(self, path: Path, options: ReadOptions, partition: Partition) -> None:
        self.path, self._options, self._partition = path, options, partition
        self._name, self._inode = printable(path), path.stat().st_ino
        self.layout: Layout | None = None  # None until it has a record
        self.awaited = "its first record"  # until then
        self.end = Cut()
        self.size = 0  # when it was last looked at
        self.taken = 0  # the furthest that it has been read
        self._cuts = {0: Cut()}  # by position: those from which a read is likely to go on
        self._version: object = None

    def advance(self, most: int | None = None) -> None:
        """Move `end` past the whole records that have been appended, within the first `most` bytes."""
        now = version(self.path)
        if now == self._version:
            return
        self._require_same(self.end)
        self.size = now[0]
        size = self.size if most is None else min(most, self.size)
        if not self._extend(size):
            try:
                self._judge(size)
            except _TooLittle as awaited:
                self.layout, self.end, self.awaited = None, Cut(), str(awaited)
        self._version = now if size == self.size else None

    def marks(self) -> dict[str, Any]:
        """What `resume` needs, at any position that the latest read has reached."""
        return {"inode": self._inode, "cuts": [list(cut) for cut in self._cuts.copy().values()]}

    def resume(self, marks: dict[str, Any], position: int) -> None:
        """Become as the file of those marks was, when it had been read this far."""
        self._inode, cuts = marks["inode"], {cut[0]: Cut(*cut) for cut in marks["cuts"]}
        self._require_same(cut := cuts[position])
        if position:
            try:
                self.layout = self._layout_of(position)
            except _TooLittle:
                raise self._changed("was rewritten") from None
        self.end = self._cuts[position] = cut
        self.taken = position

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        """The records between two cuts. Each batch's position is a cut too."""
        assert self.layout is not None
        layout, known = self.layout, self._cuts[max(at for at in self._cuts if at <= start)]
        for _, cut in self._stretches(layout, known, start):
            known = cut
        self._cuts = {0: Cut(), start: known}
        for text, cut in self._stretches(layout, known, end):
            batches = _decoded(layout, text, reading)
            self._require_same(self.end)  # or these could be the records of its successor
            self._cuts[cut.position], self.taken, known = cut, max(self.taken, cut.position), cut
            yield from batches
        if known.position != end:
            raise self._changed("was rewritten")

    def replay(self, layout: Layout, end: int, reading: Reading) -> Iterator[Batch]:
        """The records up to a cut, in the given layout."""
        for text, _ in self._stretches(layout, Cut(), end):
            yield from _decoded(layout, text, reading)

    def digest(self, layout: Layout, reading: Reading) -> bytes:
        """Of all that the records read so far say in a layout."""
        digest = hashlib.sha256()
        for batch in self.replay(layout, self.taken, reading):
            digest.update(repr((batch.position, len(batch), batch.skipped, batch.digest)).encode())
            for column in (batch.stamps, *(batch.removals or ())):
                if column is not None and not isinstance(column, str):
                    digest.update(np.asarray(column.keys if isinstance(column, Ids) else column).tobytes())
        return digest.digest()

    def _extend(self, size: int) -> bool:
        """Go on in the present layout. False if the longer file could be judged otherwise."""
        layout, start = self.layout, self.end
        if layout is None or not layout.reader.settled:
            return False
        if start.line <= _SETTLED_LINES and start.position <= _SETTLED_BYTES:
            return False
        last, end = self._last_stretch(layout, start, size)
        if last is None:
            return True
        if isinstance(layout.reader, DelimitedReader) and not layout.reader.suits(last, end.counted):
            return False
        if not layout.text.keeps_encoding(start.position, end.position):
            return False
        self.end = end
        return True

    def _judge(self, size: int) -> None:
        """Where the last whole record ends depends on the layout, and the layout on where the text ends."""
        if form := detect.binary_format(self.path, self._options):
            raise self._refused(form)
        head = TextFile(self.path, size, self._options.text_encoding)
        if head.shifting_encoding:
            raise self._refused(f"in {head.shifting_encoding}", ", in an encoding such as UTF-8")
        if re.match(rb"\s*\[\s*\{", self._bytes(0, _SEAL_BYTES)):
            raise self._refused("a JSON document")
        start = max(size - MAX_RECORD_BYTES - 2, self.end.position)
        whole = self._whole_lines(start, size - start)
        if not whole and start > self.end.position:
            raise head.too_long(self.end.line)
        end = Cut(start + len(whole))
        while end.position != self.end.position or not end.position:
            if not end.position:
                raise _TooLittle("the end of its first record" if size else "its first record")
            layout = self._layout_of(end.position)
            _, end = self._last_stretch(layout, Cut(), end.position)
            if end.position == layout.text.size:
                self.layout, self.end = layout, end

    def _layout_of(self, size: int) -> Layout:
        text, options = TextFile(self.path, size, self._options.text_encoding), self._options
        if (form := detect.text_format(text, options)) in _FORMATS:
            raise self._refused(f"in the {_FORMATS[form]} format")
        alone = len(list(islice((line for _, line in text.lines() if line.strip()), 2))) < 2
        try:
            reader = (
                JsonReader(text, options, self._partition)
                if form == "jsonl"
                else DelimitedReader(text, form, options, self._partition)
            )
            if isinstance(reader, JsonReader) and reader.is_document:
                raise self._refused("a JSON document")
        except InputError as error:
            if alone:  # it may be a title, or a record that looks like a document
                raise _TooLittle(f"a second line, since by the first alone {error}") from None
            raise
        if reader.empty:
            raise _TooLittle("its first record")
        if alone and reader.traits.warnings:
            raise _TooLittle(f"a second line, since by the first alone {reader.traits.warnings[0]}")
        return Layout(text, reader)

    def _last_stretch(self, layout: Layout, cut: Cut, size: int) -> tuple[TextFile | None, Cut]:
        last: tuple[TextFile | None, Cut] = None, cut
        for stretch in self._stretches(layout, cut, size):
            last = stretch
        return last

    def _stretches(self, layout: Layout, cut: Cut, size: int) -> Iterator[tuple[TextFile, Cut]]:
        """The whole records from a cut up to `size`, some at a time, each time with the cut after them."""
        delimited = layout.reader if isinstance(layout.reader, DelimitedReader) else None
        wanted = STRETCH_BYTES
        while left := size - cut.position:
            data = self._whole_lines(cut.position, min(wanted, left))
            text = layout.text.stretch(cut.position, cut.position + len(data), cut.line)
            if delimited and b'"' in data and (line := delimited.unfinished(text)):
                ends = [found.end() for found in islice(_LINE_END.finditer(data), line - cut.line)]
                data = data[: ends[-1] if ends else 0]
                text = layout.text.stretch(cut.position, cut.position + len(data), cut.line)
            if not data:
                if min(wanted, left) > MAX_RECORD_BYTES + 2:
                    raise text.too_long(cut.line)
                if wanted >= left:
                    return
                wanted *= 2
                continue
            lines = data.count(b"\n") + (data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0)
            counted = delimited.counted(text, cut.counted) if delimited else 0
            cut, wanted = Cut(text.size, cut.line + lines, counted, self._seal(text.size)), STRETCH_BYTES
            yield text, cut

    def _whole_lines(self, start: int, length: int) -> bytes:
        """A CR ends a line only once it is known that no LF follows it."""
        data = self._bytes(start, length + 1)
        if len(data) < length:
            raise self._changed("was truncated")
        lone = data.rfind(b"\r", 0, len(data) - 1)
        lone = -1 if data[lone + 1 : lone + 2] == b"\n" else lone
        return data[: max(data.rfind(b"\n", 0, length), lone) + 1]

    def _bytes(self, start: int, length: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(length)

    def _seal(self, position: int) -> int:
        length = min(position, _SEAL_BYTES)
        return zlib.crc32(self._bytes(0, length) + self._bytes(position - length, length))

    def _require_same(self, cut: Cut) -> None:
        size, _, inode = version(self.path)
        if inode != self._inode:
            raise self._changed("was replaced")
        if size < cut.position:
            raise self._changed("was truncated")
        if self._seal(cut.position) != cut.seal:
            raise self._changed("was rewritten")

    def _changed(self, how: str) -> ReopenError:
        return ReopenError(f"{self._name} {how}, so its earlier records no longer count")

    def _refused(self, what: str, more: str = "") -> InputError:
        return InputError(f"{self._name} is {what}, and {ONLY_TEXT}{more}: convert it, or use solve")


def _decoded(layout: Layout, text: TextFile, reading: Reading) -> list[Batch]:
    """At most one batch. In a stamped read, every bad record comes with the line on which it begins."""
    lines: list[bytes] = []

    def line_at(number: int) -> bytes:
        if not lines:
            lines.extend(line for _, line in text.lines())
        return lines[number - text.from_line]

    return list(
        layout.reader.batches_of(text, replace(reading, value_at=line_at if reading.stamped else None))
    )
