"""Recognises the records of a change stream, and settles from the first ones how a log of them is read."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from consumers.decode.columns import Columns, FieldPath
from consumers.decode.connect import is_wrapped, unwrapped, with_decimals
from consumers.decode.deletes import DELETES, MARKS, as_changes, may_be_base64
from consumers.decode.json_rows import sample_objects
from consumers.decode.options import REPEATS, ReadOptions
from consumers.decode.vocabulary import Meaning, meaning
from consumers.errors import UnexpectedChangeError
from consumers.log import Traits

KEY = "key"
OPS = ("c", "r", "u", "d", "t", "m")
UNSEEN_MOVES = (
    "a flattened update does not say which pair the row had. If updates may change a row's ids, "
    "read Debezium's envelope"
)

_ENVELOPE_FIELDS = ("source", "transaction", "ts_ms", "ts_us", "ts_ns")
_SIGNS = frozenset(("op", "payload", *MARKS))
_SHORT_DECIMAL = 12  # characters of Base64, which hold 8 bytes


@dataclass(frozen=True)
class Stream:
    """What surrounds the rows of a log. It is true if anything does."""

    wrapped: bool = False  # in Connect's schema and payload
    enveloped: bool = False  # in Debezium's before and after
    flattened: bool = False  # marked by __deleted or __op
    keyed: bool = False  # a column is in the record's key
    has_deletes: bool = False  # a delete is a record of its own, so a tombstone only repeats it
    outer: tuple[str, ...] = ()  # the envelope's own fields that options name

    def __bool__(self) -> bool:
        return self.wrapped or self.changes or self.keyed

    @property
    def changes(self) -> bool:
        """Whether the records are a table's inserts, updates and deletes."""
        return self.enveloped or self.flattened

    def describe(self) -> str:
        """What to add to the name of the records' format."""
        names = ["Kafka Connect's wrapper"] * self.wrapped + ["Debezium's envelope"] * self.enveloped
        names += ["Debezium's flattened rows"] * self.flattened
        return f" with {' and '.join(names)}" if names else ""

    def marked(self, fields: Columns[FieldPath]) -> Columns[FieldPath]:
        """The fields with one for the mark, which every row of a change is given."""
        return replace(fields, deleted=fields.deleted or MARKS[:1]) if self.changes else fields

    def shown(self, fields: Columns[FieldPath]) -> Columns[FieldPath]:
        """The fields that the user's own rows have."""
        return fields if self.flattened else replace(fields, deleted=None)

    def told(self, traits: Traits, fields: Columns[FieldPath]) -> Traits:
        """The traits, with the rule for repeats that such records imply."""
        traits = replace(traits, repeats="latest", other_repeats=REPEATS) if self.wrapped else traits
        return as_changes(traits, fields.deleted)


def is_envelope(record: object) -> bool:
    """Whether an unwrapped record is a change event of Debezium's."""
    if not isinstance(record, dict) or record.get("op") not in OPS:
        return False
    return "after" in record or "before" in record or isinstance(record.get("source"), dict)


def is_flattened(record: object, options: ReadOptions) -> bool:
    """Whether an unwrapped record has a mark that the options have not taken over."""
    return isinstance(record, dict) and options.op_column not in MARKS and any(x in record for x in MARKS)


def has_surroundings(record: object) -> bool:
    """Whether a JSON object is one record, though it may look like a document that holds several."""
    return is_wrapped(record) or is_envelope(record)


def recognise(
    sample: Sequence[object], options: ReadOptions, keys: Sequence[object] | None = None
) -> tuple[Stream, list[object], ReadOptions]:
    """The stream, the rows to choose its columns from, and the options as they apply to a row.

    `keys` are those of a topic's sampled records, parsed. A file has none.
    """
    if options.by_position:
        return Stream(), list(sample), options
    records = list(map(unwrapped, sample))
    enveloped = any(map(is_envelope, records))
    rows = [_row_of(record) for record in records]
    own = {str(name).casefold() for row in rows if isinstance(row, dict) for name in row}
    flattened = [row for row in rows if is_flattened(row, options)]
    wrapped = any(map(is_wrapped, sample))
    if enveloped and keys is None and options.needs_times and options.time_column is None:
        options = replace(options, time_column="ts_ms")  # a file's counterpart of Kafka's timestamp
    for prefix, applies in (("payload", wrapped), ("after", enveloped)):
        if applies and prefix not in own:
            options = _without_prefix(options, f"{prefix}.")
    named = {name.strip().casefold().split(".")[0] for name in options.named_columns} - own
    stream = Stream(
        wrapped,
        enveloped,
        bool(flattened),
        keys is not None and KEY in named,
        enveloped or any(MARKS[0] in row or row[MARKS[1]] == "d" for row in flattened),
        tuple(name for name in _ENVELOPE_FIELDS if enveloped and name in named),
    )
    if not stream:
        return stream, list(sample), options
    live: list[object] = []
    deleted: list[object] = []  # these may hold placeholders
    for at, (record, row) in enumerate(zip(records, rows, strict=True)):
        if isinstance(row, dict):
            row = _as_judged(row, options) if stream.changes else with_decimals(row)
            row |= {name: record.get(name) for name in stream.outer}
            row |= {KEY: keys[at]} if keys and stream.keyed else {}
            (deleted if _is_delete(record) else live).append(row)
    return stream, live or deleted, options


def refuse_changes(records: Iterable[object], options: ReadOptions, place: Callable[[int], str]) -> None:
    """Stop at a record of a change stream, in a log that did not begin as one."""
    for at, record in enumerate(() if options.by_position else records):
        if not isinstance(record, dict) or _SIGNS.isdisjoint(record):
            continue
        if has_surroundings(record) or is_flattened(record, options):
            raise unexpected(place(at))


def refuse_changes_in(
    text: bytes, records: Iterable[bytes], skipped: int, options: ReadOptions, place: Callable[[int], str]
) -> None:
    """Likewise for JSON `records`, which are gone through only if their joined `text` has a sign of one.

    Only a flattened row can pass for an edge. The others are among the `skipped` bad records.
    """
    marks = MARKS if options.op_column not in MARKS and b'"__' in text else ()
    names = (*marks, *(("payload", "after", "before", "source") if skipped else ()))
    if signs := [sign for name in names if (sign := f'"{name}"'.encode()) in text]:
        suspects = ([record] if any(sign in record for sign in signs) else [] for record in records)
        refuse_changes((next(iter(sample_objects(own)), None) for own in suspects), options, place)


def unexpected(place: str) -> UnexpectedChangeError:
    """The error for a change that the log's first records gave no sign of."""
    return UnexpectedChangeError(
        f"{place} is a record of a change stream, unlike the log's first records. Run again if the log was "
        "empty, and otherwise keep the two kinds apart. Flattened rows may follow plain ones under "
        "--op-column __deleted --remove-when true"
    )


def _row_of(record: Any) -> Any:
    if not is_envelope(record):
        return record
    return record.get("before" if record["op"] == "d" else "after")


def _is_delete(record: dict[str, Any]) -> bool:
    marks = [record["op"]] if is_envelope(record) else [record.get(name) for name in MARKS]
    return any(str(mark).lower() in DELETES for mark in marks)


def _without_prefix(options: ReadOptions, prefix: str) -> ReadOptions:
    def bare(name: Any) -> Any:
        return name.strip()[len(prefix) :] if name and name.strip().casefold().startswith(prefix) else name

    return replace(
        options,
        columns=options.columns and tuple(map(bare, options.columns)),
        capacity_column=bare(options.capacity_column),
        time_column=bare(options.time_column),
        op_column=bare(options.op_column),
    )


def _as_judged(row: dict[str, Any], options: ReadOptions) -> dict[str, Any]:
    """With a mark, and with a number for a decimal in Base64, so that it is refused and not passed over."""
    row = with_decimals(row)
    for name, cell in row.items():
        if isinstance(cell, str) and cell.isascii() and may_be_base64(cell.encode()):
            kind = meaning(str(name))
            short = cell.endswith("=") and len(cell) <= _SHORT_DECIMAL
            row[name] = 0.5 if kind is Meaning.WEIGHT or (short and kind is Meaning.UNKNOWN) else cell
    return row if is_flattened(row, options) else row | {MARKS[0]: "false"}
