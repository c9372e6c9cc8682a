"""Reads JSON Lines, and a JSON array of objects."""

import codecs
import json
import re
from collections.abc import Generator, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from consumers.batch import Batch
from consumers.decode.cells import shown
from consumers.decode.columns import describe, is_removal, label
from consumers.decode.events import Reading
from consumers.decode.json_rows import JsonDecoder, sample_objects
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.lakes.hive import UNPARTITIONED, Partition
from consumers.files.text import Block, TextFile, count_lines
from consumers.limits import MAX_RECORD_BYTES
from consumers.log import Traits

_SAMPLE_RECORDS = 100
_SAMPLE_REMOVALS = 10_000  # that are passed over on the way to those
_ARRAY_BATCH = 8192
_HELD_BYTES = 2**22  # of the text of the records in a sample or a batch
_SPACE = re.compile(r"[ \t\n\ufeff]*")


class _Cursor:
    """A place in a JSON text, of which at most a record and a chunk are held."""

    def __init__(self, file: TextFile) -> None:
        self.line, self.position = 1, 0
        self.passed = 0  # characters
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
        self.passed += to - self._at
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
            except RecursionError:
                raise InputError(
                    f"{self._file.place(self.line)}: the record is nested too deeply; flatten it"
                ) from None
            except ValueError as error:
                if len(self._text) - self._at > MAX_RECORD_BYTES:
                    stop = getattr(error, "pos", 0)  # an unclosed string is reported at its start
                    unfinished = stop > len(self._text) - 10 or "Unterminated" in str(error)
                    raise (self._file.too_long(self.line) if unfinished else self.broken()) from None
                if not self._read_more():
                    raise self.broken() from None
                continue
            if end - self._at > MAX_RECORD_BYTES:
                raise self._file.too_long(self.line)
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


class _Element(NamedTuple):
    value: object
    line: int
    position: int  # stored bytes read
    length: int  # of its text


def _elements(file: TextFile) -> Iterator[_Element]:
    cursor = _Cursor(file)
    more = cursor.take("[") and cursor.peek() != "]"
    while more:
        cursor.peek()
        line, start = cursor.line, cursor.passed
        yield _Element(cursor.value(), line, cursor.position, cursor.passed - start)
        more = cursor.take(",")
    if not cursor.take("]") or cursor.peek():
        raise cursor.broken()


def _next_run(elements: Iterator[_Element]) -> list[_Element]:
    run, held = [], 0
    for element in islice(elements, _ARRAY_BATCH):
        run.append(element)
        held += element.length
        if held > _HELD_BYTES:
            break
    return run


def _sample(records: Iterable[tuple[object, int]]) -> list[object]:
    """The first of some records, each given with its length."""
    sample, edges, held = [], 0, 0
    for record, length in islice(records, _SAMPLE_RECORDS + _SAMPLE_REMOVALS):
        sample.append(record)
        edges += not is_removal(record)
        held += length
        if edges == _SAMPLE_RECORDS or held > _HELD_BYTES:
            break
    return sample


class JsonReader:
    """The fields are chosen from the first records."""

    def __init__(self, file: TextFile, options: ReadOptions, partition: Partition = UNPARTITIONED) -> None:
        self.end, self._file = file.size, file
        self._array = _Cursor(file).peek() == "["
        if self._array:
            sample = _sample((element.value, element.length) for element in _elements(file))
        else:
            if next((line.strip() for _, line in file.lines() if line.strip()), None) == b"{":
                raise InputError(
                    f"{file.name} holds an object that spans several lines; "
                    "write one edge's object on each line, or an array of them"
                )
            lines = (line for _, line in file.lines() if line.strip())
            sample = _sample((next(iter(sample_objects([line])), None), len(line)) for line in lines)
        self.empty = not sample
        choice, constants = partition.choose_fields(sample, options, file.name)
        fields = choice.columns
        self._decoder = JsonDecoder(fields, options, constants)
        form = file.describe("JSON array" if self._array else "JSON Lines")
        detected = f"{form}; {describe(fields.map(label))}"
        self.traits = Traits(
            False,
            fields.weight is not None,
            (detected,),
            (*file.warnings, *choice.warnings),
            fields.time is not None,
        )

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        if self._array:
            elements, seen = _elements(self._file), 0
            while run := _next_run(elements):
                yield self._decode_elements(run, reading.numbered(range(seen, seen + len(run))))
                seen += len(run)
        else:
            file = self._file.between(start, end)
            for block in file.blocks():
                yield self._decode_lines(file, block, reading)

    def boundary(self, position: int) -> int:
        return self.end if self._array else self._file.boundary(position)

    def _decode_lines(self, file: TextFile, block: Block, reading: Reading) -> Batch:
        lines, first_line, position = block
        if reading.stamped:
            reading = reading.numbered(range(first_line, first_line + count_lines(lines)))
        return self._decoder.decode_lines(lines, position, lambda row: file.place(first_line + row), reading)

    def _decode_elements(self, run: list[_Element], reading: Reading) -> Batch:
        values, lines, positions, _ = zip(*run, strict=True)
        others = (row for row, value in enumerate(values) if not isinstance(value, dict))
        broken = dict.fromkeys(others, "an element of the array is not a JSON object")
        return self._decoder.decode_objects(
            values, positions[-1], lambda row: self._file.place(lines[row]), broken, reading
        )
