"""Files, directories, objects and pipes as one log, with a span for each file or Delta table."""

import asyncio
import os
import select
import socket
import sys
from collections.abc import AsyncGenerator, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event

from consumers.batch import Batch
from consumers.decode.events import Reading
from consumers.decode.options import REPEATS, ReadOptions
from consumers.decode.times import Survey, TimeRules
from consumers.errors import InputError, LogChangedError, MatchstreamError
from consumers.files import detect
from consumers.files.folders import Entry, Walk
from consumers.files.lakes.hive import UNPARTITIONED, Partition
from consumers.files.lakes.stores import Place, place_of
from consumers.files.lakes.tables import TableVersion, refuse_within_table
from consumers.files.reader import Reader, changed, check_wanted, printable, unreadable, version
from consumers.files.versions import Versions
from consumers.log import Log, Sharing, Slice, Span, Traits
from consumers.threads import in_thread
from state.scratch import File, Scratch

_MAX_WARNINGS = 10
_DESCRIPTORS = (Path("/dev/fd"), Path("/proc/self/fd"))
STANDARD_INPUT = Path("/dev/stdin")

_WAIT_MILLISECONDS = 100


def is_pipe(path: File) -> bool:
    """Whether a source that the user named must be copied to disk, since it can be read only once."""
    return path == STANDARD_INPUT or (isinstance(path, Path) and path.is_fifo())


def copy_of(path: Path, closed: Event) -> Scratch:
    """All that a pipe gives until its writer is done. Setting `closed` ends the wait."""
    if path == STANDARD_INPUT:
        if sys.__stdin__ is None or os.isatty(0):
            raise InputError("nothing is piped to standard input: pipe the edges in, or name a file")
        return Scratch("standard input", _pipe_chunks(0, closed))
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # a plain open would wait for the writer
    try:
        return Scratch(printable(path), _pipe_chunks(descriptor, closed))
    finally:
        os.close(descriptor)


def _pipe_chunks(descriptor: int, closed: Event) -> Iterator[bytes]:
    waiting = select.poll()
    waiting.register(descriptor, select.POLLIN)
    while True:
        check_wanted(closed)
        if waiting.poll(_WAIT_MILLISECONDS):
            if not (chunk := os.read(descriptor, 2**20)):
                return
            yield chunk


def _is_descriptor(path: Place) -> bool:
    """Whether the path, once resolved, would name this process."""
    return isinstance(path, Path) and path.parent in _DESCRIPTORS


def absolute(path: Place) -> str:
    """Links are followed up to the file's folder, so that a link to a file names the same part when moved."""
    if not isinstance(path, Path) or _is_descriptor(path):
        return str(path)
    return str(path.resolve() if path.is_dir() else path.parent.resolve() / path.name)


def _remade(places: list[str], options: ReadOptions, bipartite: bool) -> Log:
    paths = list(map(place_of, places))
    for path in paths:
        if isinstance(path, Path) and not path.exists():
            raise InputError(
                f"the Ray node {socket.gethostname()} has no {printable(path)}; "
                "every node needs the files at the same path"
            )
    return FileLog(paths, options, bipartite=bipartite)


class FileLog:
    """With `bipartite`, a symmetric matrix yields each entry off its diagonal in both directions.

    `solved` gives the parts of an earlier result, whose versions of Delta tables are to be read.
    """

    readers = 1

    def __init__(
        self,
        paths: Sequence[Place],
        options: ReadOptions,
        *,
        bipartite: bool = False,
        copies: dict[str, Scratch] | None = None,
        solved: Sequence[str] = (),
    ) -> None:
        self._paths, self._options, self._bipartite = list(paths), options, bipartite
        self.name = ", ".join(map(absolute, self._paths))
        self._spelled: dict[str, File] = {}  # each part's path as the user gave it, for messages
        self._partitions: dict[File, Partition] = {}
        self._versions = Versions(options, solved)
        self._copies = {} if copies is None else copies  # of the parts that are pipes; logs may share them
        self._closed = Event()
        self._known: dict[File, tuple[object, Reader]] = {}  # each with what it was judged from
        self._example: tuple[File, Traits] | None = None  # the first file with records, which all must suit
        self._times = Survey(self._replay)

    async def open(self) -> Traits:
        detect.check_options(self._options)
        return self._joined(list((await asyncio.to_thread(self._survey)).values()))

    def _joined(self, readers: list[Reader]) -> Traits:
        filled = [reader.traits for reader in readers if not reader.empty]
        found = filled or [reader.traits for reader in readers] or [Traits(detected=("no files",))]
        warnings = [warning for traits in found for warning in traits.warnings]
        empty = (copy for copy in self._copies.values() if not copy.stat().st_size)
        warnings += [f"{copy} was empty; check the command that writes to it" for copy in empty]
        if len(filled) > 1 and detect.is_matrix(self._options):
            warnings.insert(
                0, "rows or columns of several matrices that share a label or a number are one vertex"
            )
        if len(warnings) > _MAX_WARNINGS:
            warnings[_MAX_WARNINGS:] = [f"there are {len(warnings) - _MAX_WARNINGS:,} more such warnings"]
        strictest = min(found, key=lambda traits: sum(map(traits.allows, REPEATS)) - bool(traits.repeats))
        return Traits(
            any(traits.bipartite for traits in found),
            found[0].weighted,
            tuple(dict.fromkeys(line for traits in found for line in traits.detected)),
            tuple(warnings),
            found[0].time_column,
            strictest.repeats,
            one_set=any(traits.one_set for traits in found),
            other_repeats=strictest.other_repeats,
        )

    async def pin(self) -> list[Span]:
        return [Span(part, 0, reader.end) for part, reader in (await asyncio.to_thread(self._survey)).items()]

    def read(self, span: Span, stamped: bool = False) -> AsyncGenerator[Batch, None]:
        return in_thread(self.batches(span, stamped))

    def sharing(self) -> Sharing:
        for own in (*self._copies.values(), *filter(_is_descriptor, self._paths)):
            raise InputError(f"Ray workers cannot read {own}, which only this process has open: name a file")
        remake = partial(_remade, list(map(absolute, self._paths)), self._options, self._bipartite)
        return Sharing(remake, self._boundary, self._version)

    async def close(self) -> None:
        """Stop any copying, and free the copies of pipes and sheets. No other file is open between reads."""
        self._closed.set()
        self._partitions = {}
        self._spelled, self._copies, self._known, self._example = {}, {}, {}, None

    def batches(self, span: Span, stamped: bool = False) -> Generator[Batch, None, None]:
        """`read`, in the caller's thread."""
        with self._reader_of(span.whole if isinstance(span, Slice) else span) as reader:
            yield from reader.batches(
                span.start, span.end, Reading.under(self._options, stamped, self._times)
            )

    def _replay(self, times: TimeRules) -> Generator[Batch, None, None]:
        reading = replace(Reading.under(self._options), times=times)
        for part, path in self._entries(self._paths):
            with self._file_of(Span(part, 0, 0)):
                if part in self._versions.tables:
                    reader = self._versions.in_use(part)
                else:
                    reader = self._known[path][1] if path in self._known else self._reader(path, None)
                yield from reader.batches(0, reader.end, reading)

    def _boundary(self, span: Span, position: int) -> int:
        with self._reader_of(span) as reader:
            return min(reader.boundary(position), span.end)

    def _version(self, span: Span) -> object:
        if table := self._table_of(span):
            return table
        with self._file_of(span) as path:
            return version(path)

    def _table_of(self, span: Span) -> TableVersion | None:
        """The version that a span is of, if it is of a Delta table."""
        if not self._partitions:  # a worker's log is read without being opened
            list(self._entries([path for path in self._paths if path.is_dir()]))
        return self._versions.named_by(span.part)

    @contextmanager
    def _reader_of(self, span: Span) -> Iterator[Reader]:
        table = self._table_of(span)
        with self._file_of(Span(table.folder, 0, 0) if table else span) as path:
            yield self._versions.reader(table) if table else self._reader(path, span)

    @contextmanager
    def _file_of(self, span: Span) -> Iterator[File]:
        path = self._spelled.get(span.part)
        if path is None:  # perhaps one that only an earlier run was given
            path = place_of(span.part)
            if self._versions.tables:
                refuse_within_table(path)
        if is_pipe(path):
            raise changed(path, "was left out")
        try:
            yield path
        except FileNotFoundError:
            raise changed(path, "was removed") from None
        except OSError as error:
            raise MatchstreamError(str(unreadable(path, error))) from None

    def _survey(self) -> dict[str, Reader]:
        readers = {}
        for part, path in self._entries(self._paths):
            try:
                part, reader = (
                    self._versions.pin(part)
                    if part in self._versions.tables
                    else (part, self._reader(path, None))
                )
            except OSError as error:
                raise unreadable(path, error) from None
            if not reader.empty:
                self._check_alike(path, reader.traits)
            readers[part] = reader
        return readers

    def _entries(self, paths: Sequence[Place]) -> Iterator[tuple[str, File]]:
        """Each file or table with its absolute path. A pipe is copied when it is first met."""
        walk = Walk(files_only=self._options.by_position)
        for given in paths:
            part = absolute(given)
            try:
                if part not in self._copies and isinstance(given, Path) and is_pipe(given):
                    self._copies[part] = copy_of(given, self._closed)
            except OSError as error:
                raise unreadable(given, error) from None
            if part in self._copies:
                self._spelled[part] = self._copies[part]
                yield part, self._copies[part]
            else:
                yield from map(self._note, walk.entries(given))

    def _note(self, entry: Entry) -> tuple[str, File]:
        part, self._partitions[entry.path] = absolute(entry.path), entry.partition
        if entry.is_table:
            self._versions.tables[part] = entry
        self._spelled[part] = entry.path
        return part, entry.path

    def _reader(self, path: File, span: Span | None) -> Reader:
        """For a span, or for all that the file holds now."""
        now = version(path)
        size = now[0]
        parquet = size > 0 and detect.is_parquet(path, self._options)
        workbook = size > 0 and detect.is_workbook(path, self._options)
        if span is not None and not parquet:
            if size < span.end and isinstance(path, Scratch):
                raise LogChangedError(
                    f"{path} gave {size:,} bytes, and the run that is resumed had {span.end:,}; "
                    "pipe the same data, or use another --state folder"
                )
            if workbook and size != span.end:
                raise changed(path, "was rewritten")
            if size < span.end:
                raise changed(path, "shrank")
            if span.start:
                raise MatchstreamError(f"{printable(path)} is text, which is read only from its start")
            size = span.end
        known = self._known.get(path)
        if known is None or known[0] != (now, size):
            partition = self._partitions.get(path, UNPARTITIONED)
            try:
                if parquet:
                    reader = detect.open_parquet(path, self._options, partition)
                elif workbook:
                    reader = detect.open_sheet(path, self._options, self._closed)
                else:
                    reader = detect.open_text(path, size, self._options, self._bipartite, partition)
            except InputError:
                if span is not None and known is not None:  # it could be read before
                    raise changed(path, "was rewritten") from None
                raise
            known = self._known[path] = (now, size), reader
        return known[1]

    def _check_alike(self, path: File, traits: Traits) -> None:
        self._example = self._example or (path, traits)
        other, expected = self._example

        def mismatch(has: bool, quality: str, remedy: str) -> InputError:
            first, second = map(printable, (path, other) if has else (other, path))
            return InputError(f"{first} {quality} and {second} does not; {remedy}, or solve them apart")

        if traits.weighted != expected.weighted:
            raise mismatch(traits.weighted, "has weights", "pass --unweighted")
        if traits.bipartite != expected.bipartite and not self._bipartite:
            raise mismatch(traits.bipartite, "says that it is bipartite", "pass --bipartite")
        if traits.repeats != expected.repeats and self._options.repeats == "max":
            raise mismatch(bool(traits.repeats), "adds and removes pairs", "pass --repeats latest")
