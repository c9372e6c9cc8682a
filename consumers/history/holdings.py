"""All that a history holds, and how a snapshot stores it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from consumers.batch import BadRecord
from consumers.decode.options import ReadOptions
from consumers.errors import MatchstreamError
from consumers.history.clock import Clock
from consumers.history.directory import Directory
from consumers.history.files import VERSION, Files
from consumers.history.journal import Journal
from consumers.history.overrides import OverrideLog
from consumers.history.presence import Presence
from consumers.history.rows import HASHED, PLAIN, WITH_CAPACITY, PartOrder
from consumers.history.runs import Runs
from consumers.history.view import Skipped
from state.arrays import Arrays, require
from state.durable import reason
from state.errors import DamagedError, DiskError, NewerVersionError


class Setup(NamedTuple):
    """What a history was made with."""

    options: ReadOptions
    bipartite: bool
    folder: Path | None
    tracked: bool
    costs: bool
    wall_clock: bool
    buffered: int


class Holdings:
    """Under `max` a journal holds the records, and under `latest` runs do.

    `sum` uses runs, and if it is tracked a journal too, to find the pairs that lose only some records.
    """

    def __init__(self, setup: Setup, parts: Sequence[str]) -> None:
        self._setup, options = setup, setup.options
        folding, summing = options.repeats != "max", options.repeats == "sum"
        dtype = HASHED if folding else PLAIN if options.capacity_column is None else WITH_CAPACITY
        self.files = Files(setup.folder, dtype, setup.tracked)
        self.journal = (
            Journal(self.files, setup.buffered) if not folding or (summing and setup.tracked) else None
        )
        self.runs = Runs(self.files, summing, setup.buffered) if folding else None
        self.order, self.directory = PartOrder(parts), Directory()
        self.clock, self.overrides = (
            Clock(options, setup.wall_clock),
            OverrideLog(setup.bipartite, setup.folder),
        )
        self.presence = Presence() if setup.costs else None
        self.skipped: dict[str, Skipped] = {}

    def commit(self, journal_cutoff: int) -> tuple[dict[str, Any], Arrays]:
        """Raises DiskError if the files cannot be stored. The arrays are valid until the next change."""
        try:
            runs, indexes = self.runs.export(self.directory.vertices) if self.runs else ([], {})
            journal, blocks = self.journal.export(journal_cutoff) if self.journal else ([], {})
            files = self.files.sync([*runs, *journal])
        except MatchstreamError as error:
            raise DiskError(str(error)) from error
        except OSError as error:
            raise DiskError(f"cannot store the history in {self.files.folder}: {reason(error)}") from error
        (directory, ids), (overrides, own) = self.directory.export(), self.overrides.export()
        skipped = {
            part: [total, [[bad.place, bad.cause] for bad in first]]
            for part, (total, first) in self.skipped.items()
        }
        values = {"version": VERSION, "parts": self.order.parts, "directory": directory, "skipped": skipped}
        values |= files | {"clock": self.clock.export(), "overrides": overrides}
        return values, indexes | blocks | ids | own | (self.presence.export() if self.presence else {})

    def reopened(self, values: dict[str, Any], arrays: Arrays) -> "Holdings":
        """New holdings, as at that commit."""
        folder = self.files.folder
        try:
            if values["version"] > VERSION:
                raise NewerVersionError(
                    f"the history in {folder} has format version {values['version']}, and this release reads "
                    f"up to version {VERSION}; upgrade matchstream"
                )
            require(folder, "its folder", "is not set")
            new = Holdings(self._setup, values["parts"])
            new._restore(values, arrays)
        except OSError as error:
            raise DamagedError(f"cannot open {error.filename or folder}: {reason(error)}") from error
        except (
            LookupError,
            TypeError,
            ValueError,
            AttributeError,
            ArithmeticError,
            MatchstreamError,
        ) as error:
            fault = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
            raise DamagedError(f"the snapshot's account of {folder} is malformed: {fault:.200}") from error
        return new

    def _restore(self, values: dict[str, Any], arrays: Arrays) -> None:
        self.directory.restore(values["directory"], arrays)
        self.clock.restore(values["clock"])
        self.overrides.restore(values["overrides"], arrays)
        if self.presence:
            self.presence.restore(arrays)
        for part, (total, first) in values["skipped"].items():
            self.skipped[part] = Skipped(int(total), tuple(BadRecord(*bad) for bad in first))
        files = self.files.reopen(values)
        if self.runs:
            self.runs.restore(files, arrays)
        if self.journal:
            self.journal.restore(files, arrays)
