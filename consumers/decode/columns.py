"""Decides which columns, or which fields of keyed records, hold an edge. All sources use it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Generic, TypeVar

from consumers.decode.cells import shown
from consumers.decode.deletes import MARKS
from consumers.decode.events import AMOUNT, CAPACITY, NOT_EDGES, OP, says_remove
from consumers.decode.evidence import Evidence, by_names_alone, flag, listed
from consumers.decode.options import ReadOptions
from consumers.decode.profiles import Profile
from consumers.decode.vocabulary import Meaning, end_of, meaning
from consumers.errors import InputError
from consumers.limits import MAX_NESTING

T = TypeVar("T")
R = TypeVar("R")
FieldPath = tuple[str, ...]  # the keys that lead to a nested field

Sample = Sequence[Sequence[object]]  # the first values of each column; untyped text is bytes

SAMPLE_ROWS = 1000
_JUDGED_COLUMNS = 256  # of a wider table, later ones count only if they have familiar names
_LISTED_NAMES = 12
_TIME_NAMES = ("time", "timestamp")


@dataclass(frozen=True)
class Columns(Generic[T]):
    """One thing for each role in an edge: a position, a path, or the column itself."""

    u: T
    v: T
    weight: T | None = None  # None: every edge weighs 1
    capacity: T | None = None
    time: T | None = None
    op: T | None = None
    deleted: T | None = None  # in a change stream: what marks a row as deleted
    amount: T | None = None  # in a table with an op column: the number of a capacity record

    def items(self) -> list[tuple[str, T]]:
        """The roles in use, each with its thing."""
        pairs = ((field.name, getattr(self, field.name)) for field in fields(self))
        return [(role, thing) for role, thing in pairs if thing is not None]

    def distinct(self) -> list[T]:
        """Each thing once; one column may be both weight and capacity."""
        return list(dict.fromkeys(thing for _, thing in self.items()))

    def map(self, convert: Callable[[T], R]) -> "Columns[R]":
        """The same roles, with each thing converted."""
        return Columns(**{role: convert(thing) for role, thing in self.items()})


@dataclass(frozen=True)
class Choice(Generic[T]):
    """The chosen columns, and what the user should be told about the choice."""

    columns: Columns[T]
    warnings: tuple[str, ...] = ()

    def map(self, convert: Callable[[T], R]) -> "Choice[R]":
        """The same choice, with each column converted."""
        return Choice(self.columns.map(convert), self.warnings)


def describe(labels: Columns[str]) -> str:
    """The choice of columns, for the report of what was detected."""
    roles = ", ".join(f"{role} = {label}" for role, label in labels.items() if role != AMOUNT)
    return roles if labels.weight is not None else f"{roles}, every weight 1"


def fold(name: str) -> str:
    """A column's name without its case or padding."""
    return name.strip().casefold()


def is_position(wanted: str) -> bool:
    """Whether an entry of --columns can be read as a position."""
    return wanted.isascii() and wanted.strip().isdigit() and len(wanted) < 10


def requested(options: ReadOptions) -> Columns[str] | None:
    """What --columns asks for, or None for the defaults."""
    if options.columns is None:
        return None
    if len(options.columns) not in (2, 3):
        raise InputError(f"--columns takes U,V or U,V,W, not {shown(','.join(options.columns))}")
    u, v, *weight = options.columns
    return Columns(u, v, weight[0] if weight and not options.unweighted else None, options.capacity_column)


def _named(names: Sequence[str], wanted: str, source: str, option: str = "--columns") -> int | None:
    for spell in (str, fold):
        found = [at for at, name in enumerate(names) if spell(name) == spell(wanted)]
        if len(found) > 1:
            raise InputError(
                f"{source}: {len(found)} columns are named {shown(wanted)}; give positions with {option}"
            )
        if found:
            return found[0]
    return None


def find_column(names: Sequence[str], wanted: str, source: str, option: str = "--columns") -> int:
    """The column that an option gives by name, or by position from 1."""
    if wanted.strip() and (found := _named(names, wanted, source, option)) is not None:
        return found
    if is_position(wanted) and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    some = ", ".join(map(shown, names[:_LISTED_NAMES])) + (", ..." if len(names) > _LISTED_NAMES else "")
    has = f"its columns are {some}" if any(names) else f"it has {len(names)} columns without names"
    raise InputError(f"{source} has no column {shown(wanted)}: {has}. Give names, or positions from 1")


def _time(
    names: Sequence[str], options: ReadOptions, source: str, free: Sequence[Profile] = ()
) -> int | None:
    """The time column, if one is needed. Failing the two plain names, it is the only such one of `free`."""
    if options.time_column is not None:
        return find_column(names, options.time_column, source)
    if not options.needs_times:
        return None
    for name in _TIME_NAMES:
        if (found := _named(names, name, source)) is not None:
            return found
    times = [column for column in free if column.is_time]
    times = times or [column for column in free if column.may_be_time and (column.name or column.at > 1)]
    if len(times) == 1:
        return times[0].at
    needs = "--window needs" if options.window else "--from and --to need"
    has = f"times in {listed(times)}" if times else "no column named time or timestamp"
    raise InputError(f"{source} has {has}, and {needs} one: name it with --time-column")


def _defaults(
    names: Sequence[str], taken: set[int | None], options: ReadOptions, source: str, table: Sequence[Profile]
) -> Choice[int]:
    """By the evidence in `table`. Without it, by the names u, v and weight, and otherwise by position."""
    capacity = (
        None if options.capacity_column is None else find_column(names, options.capacity_column, source)
    )
    u, v, weight = (_named(names, name, source) for name in ("u", "v", "weight"))
    spare = [at for at in range(len(names)) if at not in {weight, capacity} and at not in taken]
    if len(spare) < 2 and (u is None or v is None):
        raise InputError(f"{source} has too few columns: an edge needs two ids. Name them with --columns")
    if table:
        spare = (
            spare[:_JUDGED_COLUMNS]
            + [at for at in spare[_JUDGED_COLUMNS:] if _is_familiar(names[at])][:_JUDGED_COLUMNS]
        )
        named_weight = None if weight is None else table[weight]
        evidence = Evidence([table[at] for at in spare], named_weight, source, options.unweighted)
        verdict = evidence.verdict(None if u is None or v is None else (table[u], table[v]))
        found, doubt = verdict[:3], verdict.doubt
        chosen = Columns(*found).map(lambda column: column.at)
        warning = f"{source} is read as {flag(*found)}, but {doubt}. Pass --columns to confirm or change that"
        return Choice(replace(chosen, capacity=capacity), (warning,) if doubt else ())
    if len(spare) > 2 and not names[0] and all(names[1:]):  # the row numbers that pandas and R write
        spare = [at for at in spare if at]
    if u is None or v is None:
        u, v = spare[:2]
    if weight is None:
        weight = next((at for at in spare if at > max(u, v)), None)
    return Choice(Columns(u, v, None if options.unweighted else weight, capacity))


def choose_columns(
    names: Sequence[str],
    options: ReadOptions,
    source: str,
    sample: Sample = (),
    index: int | None = None,
    margin: int = 0,
) -> Choice[int]:
    """Positions from 0 among a table's columns. A nameless one has the name "".

    A format that fixes the order of its columns gives no sample. `index` is known to hold row labels,
    and the first `margin` columns to lie outside the table.
    """
    wanted = requested(options)
    asked = None if wanted is None else wanted.map(lambda name: find_column(names, name, source))
    judged = () if options.by_position else zip(names, sample, strict=False)
    table = [Profile(at, name, values, at == index) for at, (name, values) in enumerate(judged)]
    op, deleted = _marks(names, options, source)
    if options.asked_op:
        op = find_column(names, options.asked_op, source)
    added = _added(names, options)
    amount = _amount(names, options) if op is not None else None
    if amount is not None and op is not None and _sets_capacities(sample[op] if op < len(sample) else ()):
        added.add(amount)
    free = [x for x in table if x.at not in added and (not asked or x.at not in asked.distinct())]
    time = _time(names, options, source, free)
    empty = (at for at, values in enumerate(sample) if not names[at] and all(map(_is_blank, values)))
    taken = {time, op, *added, *range(margin), *(empty if any(names) else ())}
    choice = Choice(asked) if asked else _defaults(names, taken, options, source, table)
    chosen, warnings = choice.columns, choice.warnings
    if chosen.u == chosen.v:
        raise InputError(f"{source}: --columns gives the same column for both ids; name two columns")
    if op is not None and op in (*chosen.distinct(), time):
        name = options.op_column or OP
        raise InputError(f"{source}: column {op + 1} is {name}, which marks removals; choose columns by name")
    if table and time is not None and options.time_column is None and not table[time].is_time:
        warnings += (f"{source}: {table[time]} is read as Unix times; if it is not, pass --time-column",)
    return Choice(replace(chosen, time=time, op=op, deleted=deleted, amount=amount), warnings)


def _amount(names: Sequence[str], options: ReadOptions) -> int | None:
    found = [at for at, name in enumerate(names) if fold(name) == CAPACITY]
    return found[0] if len(found) == 1 and not (options.remove_when or options.by_position) else None


def _sets_capacities(ops: Sequence[object]) -> bool:
    return any(isinstance(op, str | bytes) and op in (CAPACITY, CAPACITY.encode()) for op in ops)


def _marks(names: Sequence[str], options: ReadOptions, source: str) -> tuple[int | None, int | None]:
    """The columns op and deleted, by their usual names. In a table's own rows, op is ordinary data."""
    looked_for = () if options.by_position or options.op_column in MARKS else MARKS
    deleted = next((at for name in looked_for if (at := _named(names, name, source)) is not None), None)
    return None if names_op(options) or deleted is not None else _named(names, OP, source), deleted


def _added(names: Sequence[str], options: ReadOptions) -> set[int]:
    """The columns that Debezium has added to a flattened row."""
    if options.by_position or not any(fold(name) in MARKS for name in names):
        return set()
    return {at for at, name in enumerate(names) if name.strip().startswith("__")}


def _is_blank(value: object) -> bool:
    return isinstance(value, bytes) and not value


def names_op(options: ReadOptions) -> bool:
    """Whether the user gave the column named op another role, so that it marks no removals."""
    named = (*(options.columns or ()), options.capacity_column, options.time_column)
    return any(fold(name).split(".")[0] == OP for name in named if name)


def is_removal(record: object, options: ReadOptions) -> bool:
    """Whether a keyed record is a removal or an override, which says nothing of the fields of edges."""
    if options.remove_when and isinstance(record, dict):
        marks = (path for path in _leaves(record) if fold(".".join(path)) == fold(options.asked_op or ""))
        return any(says_remove(_values([record], path)[0], options.remove_when) for path in marks)
    return isinstance(record, dict) and any(
        isinstance(key, str) and fold(key) == OP and value in NOT_EDGES for key, value in record.items()
    )


def _leaves(record: Mapping[object, object], above: FieldPath = ()) -> Iterator[FieldPath]:
    for key, value in record.items():
        if isinstance(key, str):
            if isinstance(value, dict) and value and len(above) < MAX_NESTING:
                yield from _leaves(value, (*above, key))
            else:
                yield (*above, key)


def _values(records: Sequence[object], path: FieldPath) -> list[object]:
    values = list(records)
    for key in path:
        values = [value.get(key) if isinstance(value, dict) else None for value in values]
    return values


def _is_familiar(name: str) -> bool:
    return meaning(name) in (Meaning.WEIGHT, Meaning.TIME) or end_of(name) is not None


def choose_fields(
    sample: Sequence[object], options: ReadOptions, source: str, *, by_order: bool = False
) -> Choice[FieldPath]:
    """The fields of keyed records (JSON or msgpack), spelled as in a sample of the first ones.

    The defaults are u, v and weight; there is no weight if sampled edges have none. With `by_order`, for
    files, the sample's keys are treated as a table's columns. Otherwise the order of keys means nothing:
    other names count only in the absence of u and v, and a field that the sample lacks is taken at its word.
    """
    removals = [
        path for row in sample if isinstance(row, dict) and is_removal(row, options) for path in _leaves(row)
    ]
    sample = [row for row in sample if not is_removal(row, options)]
    paths = list(dict.fromkeys(path for row in sample if isinstance(row, dict) for path in _leaves(row)))
    folded = {fold(".".join(path)) for path in paths}
    has_edges = bool(paths)
    paths += [path for path in dict.fromkeys(removals) if path not in paths and fold(path[-1]) != CAPACITY]
    names = [".".join(path) for path in paths]
    wanted = requested(options)
    if by_order and has_edges:
        if wanted is None:  # a field that only later records have is chosen by its name, never its place
            first = set(_leaves(next(row for row in sample if isinstance(row, dict) and row)))
            asked = options.named_columns
            named = {"u", "v", "weight", OP, *MARKS, *map(fold, asked), *_TIME_NAMES * options.needs_times}
            if not options.by_position:
                named |= {fold(name) for name in names if _is_familiar(name)}
            paths = [path for path in paths if path in first or fold(".".join(path)) in named]
        records = [row for row in sample if isinstance(row, dict)]
        values = [_values(records, path) for path in paths]
        return choose_columns([".".join(path) for path in paths], options, source, values).map(
            paths.__getitem__
        )
    if wanted is None and not {"u", "v"} & folded and not options.by_position:
        claimed = set(map(fold, [*options.named_columns, *(names[at] for at in _added(names, options))]))
        free = [at for at, name in enumerate(names) if fold(name) in folded - claimed]
        table = [Profile(at, names[at], _values(sample, paths[at])) for at in free]
        if verdict := by_names_alone(table, source, options.unweighted):
            wanted = Columns(*verdict[:3]).map(lambda column: column.name)
            wanted = replace(wanted, capacity=options.capacity_column)
    if wanted is None:
        weighted = not options.unweighted and ("weight" in folded or not {"u", "v"} <= folded)
        wanted = Columns("u", "v", "weight" if weighted else None, options.capacity_column)

    def path_of(name: str) -> FieldPath:
        found = _named(names, name, source)
        return tuple(name.strip().split(".")) if found is None else paths[found]

    time = options.time_column
    if time is None and by_order and options.needs_times:
        at = _time(names, options, source) if names else None
        time = _TIME_NAMES[0] if at is None else names[at]
    op, deleted = (None if at is None else names[at] for at in _marks(names, options, source))
    return Choice(replace(wanted, time=time, op=options.asked_op or op, deleted=deleted).map(path_of))


def label(path: FieldPath) -> str:
    """A column's name, as reports show it."""
    return shown(".".join(path))
