"""Growing files and folders of JSON Lines or delimited text, as a log that a service follows.

The log is always what the files hold now, so that `solve` and `verify` find the same records in a span of it.
Any change other than an appended record, or a new file after the others, raises ReopenError.
"""

import asyncio
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from consumers.batch import Batch
from consumers.decode.cells import shown
from consumers.decode.events import Reading
from consumers.decode.options import ReadOptions
from consumers.decode.times import Survey, TimeRules
from consumers.errors import InputError, LogChangedError, MatchstreamError, ReopenError
from consumers.files import detect
from consumers.files.folders import Entry, Walk
from consumers.files.growing import ONLY_TEXT, GrowingFile
from consumers.files.log import FileLog, absolute
from consumers.files.reader import Reader, printable, unreadable
from consumers.log import Span, Traits

_POLL_SECONDS = 0.1
_OPENING_BYTES = 2**20  # of each file; a restart may never need the rest
_WALKS = 3  # a file may vanish between being listed and being looked at


class FollowedFiles(FileLog):
    """`waiting` is told why `open` has not returned, whenever that changes, and then None."""

    def __init__(
        self,
        paths: Sequence[Path],
        options: ReadOptions,
        bipartite: bool = False,
        waiting: Callable[[str | None], None] = lambda _: None,
    ) -> None:
        detect.check_options(options)
        if detect.asked_format(options) not in (None, "csv", "jsonl"):
            raise InputError(f"--input-format {options.input_format} cannot be followed: {ONLY_TEXT}")
        if options.sheet is not None:
            raise InputError(f"--sheet {shown(options.sheet)} is for a workbook, and {ONLY_TEXT}")
        super().__init__(paths, options, bipartite=bipartite)
        self._given, self._waiting = list(paths), waiting
        self._files: dict[str, GrowingFile] = {}  # by part, in the log's order
        self._pinned: list[str] = []
        self._opened = Traits()
        self.held_back: dict[str, int] = {}  # the bytes of an unfinished record

    async def open(self) -> Traits:
        """Forget all that was read, and wait until some file has a record."""
        self._files, self._pinned, told = {}, [], None
        while True:
            self._example, self._times = None, Survey(self._replay)
            await asyncio.to_thread(self._look, _OPENING_BYTES)
            if self._filled():
                break
            if told != (reason := self._awaited()):
                self._waiting(told := reason)
            await asyncio.sleep(_POLL_SECONDS)
        self._waiting(None)
        self._opened = self._joined(list(self._survey().values()))
        return self._opened

    async def pin(self) -> list[Span]:
        """Each file that has a record, up to the end of its last whole one."""
        await asyncio.to_thread(self._look)
        files = self._filled()
        if lost := [part for part in self._pinned if part not in files]:
            raise ReopenError(f"{printable(Path(lost[0]))} is gone, so its records no longer count")
        if new := [part for part, known in zip(files, self._pinned, strict=False) if part != known]:
            raise ReopenError(f"{printable(Path(new[0]))} is new, and comes before files that have been read")
        if not files:
            raise ReopenError(f"{self.name} no longer has a record")
        self._example = None
        if _essence(self._joined(list(self._survey().values()))) != _essence(self._opened):
            raise ReopenError(f"the later records of {self.name} change how it is read")
        self._pinned = list(files)
        self.held_back = {part: max(file.size - file.end.position, 0) for part, file in files.items()}
        return [Span(part, 0, file.end.position) for part, file in files.items()]

    def batches(self, span: Span, stamped: bool = False) -> Generator[Batch, None, None]:
        """From the start of a pinned span, or from the position of any batch of it."""
        file = self._files[span.part]
        with _looking_at(file.path):
            yield from file.batches(span.start, span.end, self._reading(stamped))

    def marks(self) -> dict[str, Any]:
        """Each file's inode, and checksums of its bytes where it may have been read to."""
        return {part: file.marks() for part, file in self._filled().items()}

    async def resume(self, marks: Any, spans: Sequence[Span]) -> bool:
        """False if a file was replaced, truncated or removed, or a new one comes before the others."""
        return await asyncio.to_thread(self._resume, marks, spans)

    def _resume(self, marks: Any, spans: Sequence[Span]) -> bool:
        parts, entries, files = [span.part for span in spans], self._listed(), {}
        if list(self._filled())[: len(parts)] != parts:
            return False
        try:
            for span in spans:
                path = self._files[span.part].path
                with _looking_at(path):
                    files[span.part] = GrowingFile(path, self._options, entries[span.part].partition)
                    files[span.part].resume(marks[span.part], span.end)
        except (ReopenError, InputError, KeyError, TypeError):
            return False
        self._files, self._pinned = self._files | files, parts
        return True

    def _filled(self) -> dict[str, GrowingFile]:
        return {part: file for part, file in self._files.items() if file.layout}

    def _awaited(self) -> str:
        for file in self._files.values():
            return f"waiting for {printable(file.path)} to have {file.awaited}"
        path = self._given[0]
        return f"waiting for {printable(path)} to {'have a file' if path.is_dir() else 'exist'}"

    def _reading(self, stamped: bool) -> Reading:
        return Reading.under(self._options, stamped, self._times)

    def _look(self, most: int | None = None) -> None:
        files = {}
        for part, entry in self._listed().items():
            path, known = Path(str(entry.path)), self._files.get(part)
            with suppress(ReopenError), _looking_at(path):  # one that has vanished is left out
                files[part] = (
                    known if known and known.layout else GrowingFile(path, self._options, entry.partition)
                )
        self._files = files
        for part, file in list(files.items()):
            try:
                with _looking_at(file.path):
                    self._advance(file, most)
            except ReopenError:
                if part in self._pinned:
                    raise
                del files[part]  # nothing of it has been read, so the next look may start afresh

    def _advance(self, file: GrowingFile, most: int | None) -> None:
        before = file.layout
        file.advance(most)
        if file.layout is None and most is not None and file.size > most:
            file.advance()
        if before is None or file.layout is before or not file.taken:
            return
        earlier, self._times = file.digest(before, self._reading(True)), Survey(self._replay)
        if file.layout is None or file.digest(file.layout, self._reading(True)) != earlier:
            raise ReopenError(f"the later lines of {printable(file.path)} change how its first ones are read")

    def _listed(self) -> dict[str, Entry]:
        attempt = 0
        while True:
            try:
                return {absolute(entry.path): entry for entry in self._walked()}
            except InputError as error:
                attempt += 1
                if attempt == _WALKS or not isinstance(error.__context__, FileNotFoundError):
                    raise

    def _walked(self) -> Iterator[Entry]:
        walk = Walk(files_only=False)
        for given in self._given:
            if given.is_fifo():
                raise InputError(f"serve cannot follow the pipe {printable(given)}: append it to a file")
            for entry in walk.entries(given) if _exists(given) else ():
                if entry.is_table:
                    raise InputError(f"{printable(entry.path)} is a Delta table, and {ONLY_TEXT}: use solve")
                yield entry

    def _survey(self) -> dict[str, Reader]:
        readers: dict[str, Reader] = {}
        for part, file in self._files.items():
            if file.layout:
                self._check_alike(file.path, file.layout.reader.traits)
                readers[part] = file.layout.reader
        return readers

    def _replay(self, times: TimeRules) -> Generator[Batch, None, None]:
        for file in list(self._files.values()):
            if file.layout:
                yield from file.replay(
                    file.layout, file.end.position, replace(self._reading(False), times=times)
                )


def _essence(traits: Traits) -> object:
    """What the service has been set up by."""
    return traits.weighted, traits.time_column, traits.repeats


def _exists(path: Path) -> bool:
    try:
        path.stat()
    except FileNotFoundError:
        return False
    except OSError as error:
        raise unreadable(path, error) from None
    return True


@contextmanager
def _looking_at(path: Path) -> Iterator[None]:
    try:
        yield
    except ReopenError:
        raise
    except (FileNotFoundError, LogChangedError):
        raise ReopenError(
            f"{printable(path)} is gone or has changed, so its records no longer count"
        ) from None
    except PermissionError as error:
        raise unreadable(path, error) from None
    except OSError as error:  # the service tries again
        raise MatchstreamError(str(unreadable(path, error))) from None
