"""How to turn a source's records into edges. Light to import: the command line needs it at start."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from consumers.decode.redated import Redated
from consumers.decode.time_format import check_time_format
from consumers.errors import InputError

REPEATS = ("max", "latest", "sum")
# Marks a field that a summary holds only when it is set, since the first release refuses unknown keys.
WHEN_SET = {"when set": True}

_UNIT_MILLISECONDS = {"ms": 1, "s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}
_DURATION = re.compile(r"([0-9]{1,20}(?:\.[0-9]{1,20})?)(ms|s|m|h|d)")
_MAX_WINDOW_MILLISECONDS = 2**60  # any record's time minus this fits 64 bits
MAX_AS_OF = 253_402_300_800  # Unix seconds at the end of the year 9999
_OFFSET = re.compile(r"(?:((?:[A-Za-z0-9._-]+/)?[0-9]{1,10}):)?([0-9]{1,19})")


@dataclass(frozen=True)
class Bound:
    """One end of a range, from --from or --to. With neither a time nor offsets, that end is open."""

    flag: str
    time: int | None = None  # Unix milliseconds
    offsets: dict[str, int] = field(default_factory=dict)  # by "TOPIC/PARTITION", "PARTITION", or "" for all

    @classmethod
    def parse(cls, flag: str, typed: str | None) -> "Bound":
        """The bound that a user typed."""
        if typed is None:
            return cls(flag)
        entries = [_OFFSET.fullmatch(entry.strip()) for entry in typed.split(",")]
        if all(entries):
            offsets = {entry[1] or "": int(entry[2]) for entry in filter(None, entries)}
            if len(offsets) < len(entries):
                raise InputError(f"{flag} gives two offsets for one partition: {typed!r:.80}")
            return cls(flag, offsets=offsets)
        from consumers.decode.times import iso_time

        time = iso_time(typed)
        if time is None:
            raise InputError(
                f"{flag} takes a time such as 2026-03-01T09:30:00Z, or offsets such as 500, 0:500,1:480 "
                f"or TOPIC/0:500; not {typed!r:.80}"
            )
        return cls(flag, time)

    def offset_in(self, part: str) -> int | None:
        """The offset for a partition, by the entry that names it most closely."""
        return next((self.offsets[name] for name in _names_of(part) if name in self.offsets), None)

    def require_known(self, parts: Sequence[str]) -> None:
        """Refuse an offset for a partition that the log does not have."""
        if unknown := self.offsets.keys() - {name for part in parts for name in _names_of(part)}:
            raise InputError(
                f"{self.flag} names partition {min(unknown)}, which the source does not have; "
                "partitions count from 0, and a time needs its date"
            )


def _names_of(part: str) -> tuple[str, str, str]:
    return part, part.rpartition("/")[2], ""


@dataclass(frozen=True)
class ReadOptions:
    """What decides which edges a log yields. Stored with states and results, so every value is plain JSON."""

    columns: tuple[str, ...] | None = None  # U, V and perhaps W: names, or positions from 1
    unweighted: bool = False  # give every edge weight 1, and read no weight column
    capacity_column: str | None = None  # name or position of each pair's capacity

    window: str | None = None  # a duration as typed, such as 90s: older records are dead
    repeats: str = "max"  # what a repeated pair means: one of REPEATS
    time_column: str | None = None  # name or position of each record's time
    start: str | None = None  # --from as typed, inclusive: a time or offsets
    end: str | None = None  # --to as typed, exclusive

    # These follow from the problem, and are set only for a reader, so no state or result holds them.
    costs: bool = field(default=False, metadata=WHEN_SET)  # inf forbids a pair, and not -inf
    signed: bool = field(default=False, metadata=WHEN_SET)  # zeros, and vertices without edges, matter
    arcs: bool = field(default=False, metadata=WHEN_SET)  # a record's direction matters
    general: bool = field(default=False, metadata=WHEN_SET)  # a capacity record may not say more than 1

    # For files only. None means: find out from the file, and report what was found.
    # The format of the files: csv (any delimited text), jsonl, parquet, xlsx, mtx, snap, konect, dimacs
    # or npy; or matrix, for rows against columns in delimited text, a workbook, Parquet or npy.
    input_format: str | None = None
    # Whether the first row of delimited text names the columns.
    header: bool | None = None
    # What separates the fields of delimited text: one character, "tab", or "space" for any run of blanks.
    delimiter: str | None = None
    # The decimal mark of numbers in delimited text, "." or ",". The other one may then group thousands.
    decimal: str | None = None
    # The encoding of text files, such as cp1252 or shift_jis. UTF-8 and UTF-16 are recognised without it.
    text_encoding: str | None = None
    # The sheet of a workbook: a name, or a position from 1. Without it, the first that is not hidden.
    sheet: str | None = None

    # How text spells a time, in strptime's terms. None: find out from the data.
    time_format: str | None = field(default=None, metadata=WHEN_SET)
    # Choose columns and headers as the first release did, mostly by position, to verify one of its results.
    by_position: bool = field(default=False, metadata=WHEN_SET)
    # The rows and columns of a matrix are one set of vertices, since --no-bipartite was given.
    one_set: bool = field(default=False, metadata=WHEN_SET)
    # The name or position of the column that marks removals. None: the column named op, if there is one.
    op_column: str | None = field(default=None, metadata=WHEN_SET)
    # The values of that column that are removals; any other is an edge. None: add, update and remove.
    remove_when: tuple[str, ...] | None = field(default=None, metadata=WHEN_SET)
    # Where the window ends, in Unix seconds. None: at the newest record, or with `redated`, nowhere yet.
    as_of: float | None = field(default=None, metadata=WHEN_SET)
    # The records that a service found dated ahead of its clock. No option sets this.
    redated: tuple[Redated, ...] = field(default=(), metadata=WHEN_SET)

    def __post_init__(self) -> None:
        """A stored summary supplies these values too, so they are not taken on trust."""
        if self.repeats not in REPEATS:
            raise InputError(f"--repeats must be one of {', '.join(REPEATS)}, not {self.repeats!r}")
        if self.window is not None:
            milliseconds(self.window)
        if self.as_of is not None and not abs(self.as_of) <= MAX_AS_OF:
            raise InputError(f"--as-of must be a time before the year 10000, in seconds, not {self.as_of!r}")
        if self.time_format is not None:
            check_time_format(self.time_format)
        if self.op_column is not None and self.op_column.strip().casefold() != "op" and not self.remove_when:
            raise InputError("--op-column needs --remove-when, with the values that mark a removal")
        self.bounds()

    def bounds(self) -> tuple[Bound, Bound]:
        """--from and --to."""
        return Bound.parse("--from", self.start), Bound.parse("--to", self.end)

    def require_square(self, height: int, width: int, matrix: str) -> None:
        """Refuse a matrix whose rows and columns cannot be the one set that they are asked to be."""
        if self.one_set and height != width:
            raise InputError(
                f"{matrix} has {height:,} rows and {width:,} columns, so they cannot be one set of vertices: "
                "leave out --no-bipartite"
            )

    def refuse_undirected(self, source: str) -> None:
        """For a source that says that its edges have no direction."""
        if self.arcs:
            raise InputError(f"{source} is an undirected graph, so it has no arcs: leave out --mutual")

    @property
    def forbidding(self) -> float:
        """The infinity that forbids a pair. The other one is no weight."""
        return math.inf if self.costs else -math.inf

    @property
    def asked_op(self) -> str | None:
        """The column that marks removals, if the options say that there is one."""
        return self.op_column or ("op" if self.remove_when else None)

    @property
    def named_columns(self) -> list[str]:
        """Every column that an option names."""
        names = (*(self.columns or ()), self.capacity_column, self.time_column, self.asked_op)
        return [name for name in names if name]

    @property
    def needs_times(self) -> bool:
        """Whether a source without times cannot be read."""
        return (self.window, self.start, self.end) != (None, None, None)

    @property
    def history_flag(self) -> str | None:
        """The option, if there is one, under which a record's fate depends on other records."""
        if self.window is not None:
            return "--window"
        return None if self.repeats == "max" else f"--repeats {self.repeats}"

    @property
    def window_ms(self) -> int | None:
        """The window in milliseconds."""
        return None if self.window is None else milliseconds(self.window)


def milliseconds(window: str, flag: str = "--window") -> int:
    """The length of a duration as typed."""
    found = _DURATION.fullmatch(window) if isinstance(window, str) else None
    length = int(Fraction(found[1]) * _UNIT_MILLISECONDS[found[2]]) if found else 0
    if not 1 <= length <= _MAX_WINDOW_MILLISECONDS:
        raise InputError(f"{flag} must be a duration such as 500ms, 90s, 15m, 2h or 7d, not {window!r}")
    return length
