"""Reads JSON Lines of objects or arrays, and JSON documents."""

import io
import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

from consumers.batch import Batch
from consumers.decode.columns import describe, is_removal, label
from consumers.decode.envelopes import has_surroundings, refuse_changes_in
from consumers.decode.events import Reading
from consumers.decode.json_rows import JsonDecoder, parse_value
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.formats.json_layouts import ARRAY, OBJECTS, Layout, find_layout, wants_matrix
from consumers.files.formats.json_records import Records
from consumers.files.formats.json_stream import Cursor, Run, parse, runs_of
from consumers.files.lakes.hive import UNPARTITIONED, Partition
from consumers.files.text import Block, TextFile, count_lines
from consumers.limits import MAX_RECORD_BYTES
from consumers.log import Traits

_SAMPLE_RECORDS = 100
_SAMPLE_REMOVALS = 10_000  # that are passed over on the way to those
_SAMPLE_BYTES = 2**22
_PARSED_RECORDS = 8192  # that are held as Python's objects at once


def _sample(records: Iterable[tuple[object, int]], options: ReadOptions) -> list[object]:
    """The first of some records, each given with its length."""
    sample, edges, held = [], 0, 0
    for record, length in islice(records, _SAMPLE_RECORDS + _SAMPLE_REMOVALS):
        sample.append(record)
        edges += not is_removal(record, options)
        held += length
        if edges == _SAMPLE_RECORDS or held > _SAMPLE_BYTES:
            break
    return sample


def _value(line: bytes) -> object:
    with suppress(ValueError):
        return parse_value(line)
    return None


def _is_row(value: object) -> bool:
    return isinstance(value, list) and bool(value) and not isinstance(value[0], dict | list)


def _first_lines(file: TextFile) -> list[bytes]:
    """The first that are not blank. The last may be cut short."""
    head = bytearray()
    for chunk in file.chunks():
        head += chunk.data
        if len(head) > MAX_RECORD_BYTES + 2 or (b"\n" in chunk.data and head.count(b"\n") > _SAMPLE_RECORDS):
            break
    lines = bytes(head).removeprefix(b"\xef\xbb\xbf").lstrip().split(b"\n", 2 * _SAMPLE_RECORDS)
    return [line for line in lines if line.strip()]


def _layout_of(file: TextFile, options: ReadOptions) -> Layout | None:
    """None for JSON Lines, which may have broken lines even at the start."""
    first, *others = _first_lines(file) or [b""]
    if options.by_position:
        return Layout(ARRAY, lambda _: runs_of(file), options) if first.startswith(b"[") else None
    if not first.startswith((b"[", b"{")):
        return None
    value = _value(first)
    if has_surroundings(value):
        return None
    if wants_matrix(options) and (_is_row(value) or (value is not None and others)):
        return Layout("JSON entries", lambda _: Cursor(file).sequence(), options, entries=True)
    if isinstance(value, list):
        return None if _is_row(value) else find_layout(file, options)
    opens = first.rstrip().endswith((b"[", b"{", b":")) or first.startswith(b"[")
    whole_lines = (line for line in others if line.startswith(b"{") and _value(line) is not None)
    if others and (value is not None or (not opens and any(whole_lines))):
        return None
    try:
        layout = find_layout(file, options)
    except InputError:
        if value is None and not others and re.fullmatch(rb"\{[^[{]+", first):
            return None  # one broken record
        raise
    is_one_record = value is not None and layout.name == OBJECTS and not layout.warnings
    return None if is_one_record else layout


class JsonReader:
    """The fields are chosen from the first records."""

    def __init__(self, file: TextFile, options: ReadOptions, partition: Partition = UNPARTITIONED) -> None:
        self.end, self._file = file.size, file
        self._layout = _layout_of(file, options)
        layout = self._layout or Layout("JSON Lines", lambda _: iter(()), options)
        self._what = "array" if layout.name == ARRAY else "document"
        sample = _sample(self._first_records(), options) if layout.sample is None else layout.sample
        self._records = records = Records(layout, sample, file.name, partition)
        self.empty, fields = records.empty, records.fields
        self.is_document = self._layout is not None
        self.settled = sum(not is_removal(record, options) for record in sample) >= _SAMPLE_RECORDS
        self.settled |= len(sample) == _SAMPLE_RECORDS + _SAMPLE_REMOVALS or file.size > 2 * _SAMPLE_BYTES
        self._first_line = 1
        if records.has_header and self._layout is None:
            self._first_line += next(at for at, line in file.lines() if isinstance(_value(line), list))
        header = "; header in the first record" * records.has_header
        stream = records.stream
        columns = describe(stream.shown(fields).map(label))
        traits = Traits(
            records.matrix,
            fields.weight is not None,
            (f"{file.describe(layout.name)}{stream.describe()}{header}; {columns}",),
            (*file.warnings, *records.warnings),
            fields.time is not None,
        )
        self.traits = stream.told(traits, fields)

    def _first_records(self) -> Iterator[tuple[object, int]]:
        if self._layout is None:
            yield from ((_value(line), len(line)) for _, line in self._file.lines() if line.strip())
            return
        for run in self._layout.runs(()):
            for text, line in zip(run.values(), run.lines, strict=True):
                yield parse(self._file, [text], [line], self._what)[0], len(text)

    def boundary(self, position: int) -> int:
        return self._file.boundary(position, self._first_line) if self._layout is None else self.end

    def batches_of(self, text: TextFile, reading: Reading) -> Generator[Batch, None, None]:
        """The records of a slice or a stretch of JSON Lines."""
        for block in text.blocks(self._first_line if text.numbered else 1):
            yield self._decode_lines(text, block, reading)

    def batches(self, start: int, end: int, reading: Reading) -> Generator[Batch, None, None]:
        if self._layout is None:
            yield from self.batches_of(self._file.between(start, end), reading)
            return
        reading = replace(reading, lists=reading.lists or self._layout.entries)
        seen = 0
        for run in self._layout.runs(self._records.needed):
            yield from self._decode_run(run, seen, reading)
            seen += len(run.lines)

    def _decode_lines(self, file: TextFile, block: Block, reading: Reading) -> Batch:
        lines, first_line, position = block
        decoder = self._records.decoder
        if reading.stamped:
            reading = reading.numbered(range(first_line, first_line + count_lines(lines)))

        def place(row: int) -> str:
            return file.place(first_line + row)

        if self._records.are_objects and isinstance(decoder, JsonDecoder):
            plain = decoder.decode_lines(lines, position, place, reading)
            refuse_changes_in(lines, io.BytesIO(lines), plain.skipped, self._records.options, place)
            return plain
        if (batch := self._records.in_bulk(lines, position, place, reading)) is not None:
            return batch
        filled, values, invalid = [], [], {}
        for at, line in enumerate(lines.split(b"\n")):
            if line.strip():
                try:
                    values.append(parse_value(line))
                except ValueError as error:
                    invalid[len(values)] = str(error)
                    values.append(None)
                filled.append(at)
        objects, broken = self._records.objects(values, ())
        return self._records.decode(
            objects,
            position,
            lambda row: place(filled[row]),
            broken | invalid,
            reading.of(filled),
        )

    def _decode_run(self, run: Run, seen: int, reading: Reading) -> Iterator[Batch]:
        """`seen` counts the records before the run."""
        file, records, count = self._file, self._records, len(run.lines)
        reading = reading.numbered(range(seen, seen + count))

        def place(row: int, first: int = 0) -> str:
            return f"{file.place(int(run.lines[first + row]))} record {seen + first + row + 1}"

        skipped = int(records.has_header and not seen)
        batch = None if skipped else records.in_bulk(run.text, run.position, place, reading)
        if batch is not None:
            yield batch
            return
        texts = run.values()
        for first in range(skipped, count, _PARSED_RECORDS):
            rows = slice(first, first + _PARSED_RECORDS)
            labels: Sequence[object] = range(seen + first, seen + count)
            if records.reads_labels and run.keys is not None:
                labels = parse(file, run.keys[rows], run.lines[rows], self._what)
            objects, broken = records.objects(parse(file, texts[rows], run.lines[rows], self._what), labels)
            yield records.decode(objects, run.position, partial(place, first=first), broken, reading.of(rows))
