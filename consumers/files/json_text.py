"""Reads JSON Lines, and a JSON array of objects."""

import codecs
import json
import re
from collections.abc import Generator, Iterable, Iterator
from itertools import islice

from consumers.batch import Batch
from consumers.cells import shown
from consumers.columns import choose_fields, describe, is_removal
from consumers.errors import InputError
from consumers.events import Reading
from consumers.files.text import TextFile, count_lines
from consumers.json_rows import JsonDecoder, sample_objects
from consumers.limits import MAX_RECORD_BYTES
from consumers.log import Traits
from consumers.options import ReadOptions
from consumers.tables import label

_SAMPLE_RECORDS = 100
_SAMPLE_REMOVALS = 10_000  # that are passed over on the way to those
_ARRAY_BATCH = 8192
_SPACE = re.compile(r"[ \t\n\ufeff]*")


class _Cursor:
    """A place in a JSON text, of which at most a record and a chunk are held."""

    def __init__(self, file: TextFile) -> None:
        self.line, self.position = 1, 0
        self._file, self._chunks = file, file.chunks()
        self._decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
        self._parser = json.JSONDecoder()
        self._text, self._at = "", 0

    def _read_more(self) -> bool:
        chunk = next(self._chunks, None)
        if chunk is not None:
            self._text, self._at = self._text[self._at :] + self._decoder.decode(chunk.data), 0
            self.position = chunk.position
        return chunk is not None

    def _move(self, to: int) -> None:
        self.line += self._text.count("\n", self._at, to)
        self._at = to

    def peek(self) -> str:
        """The next character that is not white space, or "" at the end."""
        while True:
            if space := _SPACE.match(self._text, self._at):
                self._move(space.end())
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def take(self, mark: str) -> bool:
        """Step over the mark if it is next."""
        found = self.peek() == mark
        self._at += found
        return found

    def value(self) -> object:
        """Step over the value that `peek` found."""
        while True:
            try:
                value, end = self._parser.raw_decode(self._text, self._at)
            except (ValueError, RecursionError):
                if len(self._text) - self._at > MAX_RECORD_BYTES or not self._read_more():
                    raise self.broken() from None
                continue
            number_may_go_on = isinstance(value, int | float) and len(self._text) - end < 3
            if not (number_may_go_on and self._read_more()):
                self._move(end)
                return value

    def broken(self) -> InputError:
        """The error for text that is not JSON here. Within an array there is no next record to go on with."""
        found = shown(self._text[self._at : self._at + 80]) if self._at < len(self._text) else "the end"
        return InputError(
            f"{self._file.place(self.line)}: the JSON array is cut short or not valid at {found}; "
            "correct it, or write one object on each line"
        )


def _elements(file: TextFile) -> Iterator[tuple[object, int, int]]:
    """Each element of an array, with its line and the stored bytes read."""
    cursor = _Cursor(file)
    more = cursor.take("[") and cursor.peek() != "]"
    while more:
        cursor.peek()
        line = cursor.line
        yield cursor.value(), line, cursor.position
        more = cursor.take(",")
    if not cursor.take("]") or cursor.peek():
        raise cursor.broken()


def _sample(records: Iterable[object]) -> list[object]:
    sample, edges = [], 0
    for record in islice(records, _SAMPLE_RECORDS + _SAMPLE_REMOVALS):
        sample.append(record)
        edges += not is_removal(record)
        if edges == _SAMPLE_RECORDS:
            break
    return sample


class JsonReader:
    """The fields are chosen from the first records."""

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        self.end, self._file = file.size, file
        self._array = _Cursor(file).peek() == "["
        if self._array:
            sample = _sample(value for value, _, _ in _elements(file))
        else:
            if next((line.strip() for _, line in file.lines() if line.strip()), None) == b"{":
                raise InputError(
                    f"{file.name} holds an object that spans several lines; "
                    "write one edge's object on each line, or an array of them"
                )
            sample = _sample(next(iter(sample_objects([x])), None) for _, x in file.lines() if x.strip())
        self.empty = not sample
        fields = choose_fields(sample, options, file.name, by_order=True)
        self._decoder = JsonDecoder(fields, options)
        form = file.describe("JSON array" if self._array else "JSON Lines")
        detected = f"{form}; {describe(fields.map(label))}"
        self.traits = Traits(
            False, fields.weight is not None, (detected,), file.warnings, fields.time is not None
        )

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        if self._array:
            elements, seen = _elements(self._file), 0
            while run := list(islice(elements, _ARRAY_BATCH)):
                yield self._decode_elements(run, reading.numbered(range(seen, seen + len(run))))
                seen += len(run)
        else:
            for block in self._file.blocks():
                yield self._decode_lines(*block, reading)

    def _decode_lines(self, lines: bytes, first_line: int, position: int, reading: Reading) -> Batch:
        if reading.stamped:
            reading = reading.numbered(range(first_line, first_line + count_lines(lines)))
        return self._decoder.decode_lines(
            lines, position, lambda row: self._file.place(first_line + row), reading
        )

    def _decode_elements(self, run: list[tuple[object, int, int]], reading: Reading) -> Batch:
        values, lines, positions = zip(*run, strict=True)
        others = (row for row, value in enumerate(values) if not isinstance(value, dict))
        broken = dict.fromkeys(others, "an element of the array is not a JSON object")
        return self._decoder.decode_objects(
            values, positions[-1], lambda row: self._file.place(lines[row]), broken, reading
        )
