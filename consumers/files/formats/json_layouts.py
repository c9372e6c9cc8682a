"""Tells where a JSON document keeps its records: in an array, in one of pandas' orients, or in a wrapper."""

import json
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from consumers.decode.cells import shown
from consumers.decode.matrix import NO_VALUE
from consumers.decode.options import ReadOptions
from consumers.decode.vocabulary import Meaning, end_of, meaning
from consumers.errors import InputError
from consumers.files.formats.json_stream import Cursor, Member, Run, outline, runs_of, side_by_side
from consumers.files.text import TextFile

Members = Mapping[str, Member]

ARRAY, OBJECTS = "JSON array", "JSON objects"
INDEX = "index"  # names a table's row labels in --columns
ENTRY = ("key", "subkey", "value")  # name the parts of an entry of a container of containers
AS_ENTRIES = f"--columns {','.join(ENTRY)}"

_EDGE_KEYS = ("edges", "links")
_ABOUT_THE_DOCUMENT = re.compile(
    r"(?i).*(?:count|total|version|status|success|message|page|next|previous|offset|limit|cursor|generated"
    r"|exported|title|description|schema|directed|multigraph).*|ok|kind|type|object|has_more"
)
_NUMBER = re.compile(rf"[-+]?[\d.,]+(?:[eE][-+]?\d+)?|(?i:[-+]?inf(?:inity)?)|{NO_VALUE}")


@dataclass(frozen=True)
class Layout:
    """Where the records of a document are."""

    name: str
    runs: Callable[[Collection[str]], Iterator[Run]]  # given the keys that are needed of each record
    options: ReadOptions  # with names as the records have them
    sample: Sequence[object] | None = None  # the first records, if `runs` would not give all their keys
    names: Sequence[str] | None = None  # of the cells, if each record is an array
    labels: Sequence[object] = ()  # of the first rows, if the runs have them as keys
    hidden: Collection[str] = ()  # keys that are never chosen by default
    entries: bool = False  # each record is a container, whose members are the edges
    warnings: tuple[str, ...] = ()


def names_ids(names: Collection[object]) -> bool:
    """Whether just two of some names are usual ones for an edge's ids."""
    return sum(bool(end_of(name)) or meaning(name) is Meaning.PARTY for name in map(str, names)) == 2


def is_text(value: object) -> bool:
    """Whether a value is a string that a matrix could not hold."""
    return isinstance(value, str) and not _NUMBER.fullmatch(value.strip())


def is_value(cell: object) -> bool:
    """Whether a cell of a matrix holds anything."""
    if isinstance(cell, str):
        return not re.fullmatch(NO_VALUE, cell.strip())
    return cell is not None and cell == cell


def are_row_numbers(labels: Collection[object]) -> bool:
    """Whether labels are distinct whole numbers."""
    spelled = set(map(str, labels))
    return len(spelled) == len(labels) and all(label.isdigit() for label in spelled)


def _is_asked(options: ReadOptions, keys: Collection[str]) -> bool:
    """Whether --columns names one of the keys, or a field within one."""
    starts = tuple(f"{key.strip().casefold()}." for key in keys if not key.isdigit())
    return any(f"{name.strip().casefold()}.".startswith(starts) for name in options.columns or ())


def wants_matrix(options: ReadOptions) -> bool:
    """Whether the outer keys are to be read against the inner ones."""
    return (options.input_format or "").lower() == "matrix"


def _wants_entries(options: ReadOptions, keys: Collection[str]) -> bool:
    asked = {name.strip().casefold().split(".")[0] for name in options.columns or ()}
    return ENTRY[0] in asked and asked <= {*ENTRY} and ENTRY[0] not in keys


def _whole(file: TextFile, member: Member | None = None) -> Callable[[Collection[str]], Iterator[Run]]:
    return lambda _: runs_of(file, member)


def _objects(file: TextFile, options: ReadOptions) -> Layout:
    return Layout(OBJECTS, lambda _: Cursor(file).sequence(), options)


def _is_one_change(members: Members) -> bool:
    """Whether an object is Kafka Connect's wrapper or Debezium's envelope, and so one record."""
    if members.keys() == {"schema", "payload"}:
        return members["payload"].opening == b"{" and "type" in members["schema"].keys
    return members.keys() >= {"before", "after", "op"} and not members["op"].opening


def find_layout(file: TextFile, options: ReadOptions) -> Layout:
    """For a text that starts with an array or an object."""
    entries = Layout("JSON entries", _whole(file), options, entries=True)
    if Cursor(file).peek() == b"[":
        first = next(runs_of(file), None)
        nested = first is not None and first.text.startswith(b"[")
        if wants_matrix(options) or (nested and _wants_entries(options, ())):
            return entries
        return Layout(ARRAY, _whole(file), options)
    members, followed = outline(file)
    objects = _objects(file, options)
    if followed or not members or _is_one_change(members):
        return objects
    inner = [key for member in members.values() for key in member.keys]
    openings = {member.opening for member in members.values()}
    if wants_matrix(options) or _wants_entries(options, [*members, *inner]):
        split = _split(file, members, options)
        return replace(split, entries=True) if split else entries
    if layout := _split(file, members, options) or _wrapped(file, members, options):
        return layout
    if openings == {b"{"}:
        return _dict_of_dicts(file, members, options)
    if openings == {b"["}:
        return _dict_of_lists(file, members, options)
    if len(openings) > 1 and options.columns is None and not names_ids(members):
        warning = f"{file.name} holds one object, which is read as one edge; if it is not, see --columns"
        return replace(objects, warnings=(warning,))
    return objects


def _split(file: TextFile, members: Members, options: ReadOptions) -> Layout | None:
    """pandas' orient split."""
    columns, data, index = map(members.get, ("columns", "data", INDEX))
    if not (columns and data and columns.opening == data.opening == b"["):
        return None
    if not all(isinstance(row, list) for row in data.values):
        return None
    if len(columns.values) < columns.size:
        raise InputError(f"{file.name} has {columns.size:,} columns; save it as CSV, and see --input-format")
    names = [str(name.get("name") if isinstance(name, dict) else name) for name in columns.values]
    layout = Layout("JSON table, split", _whole(file, data), options, names=names)
    if index is None or index.opening != b"[":
        return layout

    def runs(needed: Collection[str]) -> Iterator[Run]:
        if INDEX not in needed:
            return runs_of(file, data)
        both = side_by_side(file, [data, index])
        return (run._replace(text=b"\n".join([*rows, b""]), keys=labels) for (rows, labels), run in both)

    return replace(layout, runs=runs, labels=index.values)


def _wrapped(file: TextFile, members: Members, options: ReadOptions) -> Layout | None:
    """An array of records under one key. None if the object itself is the record, or holds columns."""
    arrays = {key: member for key, member in members.items() if member.opening == b"["}
    tables = [key for key, x in arrays.items() if all(isinstance(row, dict | list) for row in x.values)]
    scalars = [key for key, member in members.items() if not member.opening]
    filled = [key for key in tables if arrays[key].size]
    if not tables or (not filled and not {*tables} & {*_EDGE_KEYS, "data"}):
        return None
    if options.columns is not None:
        for key in tables:
            if all(name.casefold().startswith(f"{key.casefold()}.") for name in options.columns):
                return _within(file, members, key, _without_prefix(options, f"{key}."))
        if _is_asked(options, members):
            inner = [name for key in filled for row in arrays[key].values[:1] for name in map(str, row)]
            if not all(_is_asked(replace(options, columns=(name,)), inner) for name in options.columns):
                return None
    elif names_ids(scalars) or (len(arrays) == len(members) and names_ids(members)):
        return None
    found = [key for key in tables if key.casefold() in _EDGE_KEYS]
    if not found:
        found = [key for key in filled or tables if key.casefold() not in ("nodes", "vertices")]
        # Beside a field such as "rider", a list is one record's candidates.
        if options.columns is None and not all(map(_ABOUT_THE_DOCUMENT.fullmatch, scalars)):
            found = [key for key in found if any(map(names_ids, arrays[key].values[:1]))]
        found = [] if {"nodes", "adjacency"} <= members.keys() else found
    if len(found) != 1:
        example = shown(f"{(found or tables)[0]}.NAME")
        raise InputError(
            f"{file.name} has lists under {', '.join(map(shown, tables[:4]))}, and nothing tells where its "
            f"edges are; name their fields with --columns, each as {example} if it is in a list"
        )
    return _within(file, members, found[0], options)


def _without_prefix(options: ReadOptions, prefix: str) -> ReadOptions:
    def short(name: str) -> str:
        return name[len(prefix) :] if name.casefold().startswith(prefix.casefold()) else name

    time, capacity = (name and short(name) for name in (options.time_column, options.capacity_column))
    columns = tuple(map(short, options.columns or ()))
    return replace(options, columns=columns, time_column=time, capacity_column=capacity)


def _within(file: TextFile, members: Members, key: str, options: ReadOptions) -> Layout:
    hidden = ["key"] if "multigraph" in members else []  # NetworkX numbers parallel edges so
    if schema := members.get("schema"):  # pandas' orient table
        labels = dict(zip(schema.keys, schema.values, strict=False)).get("primaryKey")
        if isinstance(labels, list) and len(labels) == 1 and meaning(str(labels[0])) is not Meaning.PARTY:
            hidden += [name for name in map(str, labels) if not end_of(name)]
    return Layout(f"JSON array under {shown(key)}", _whole(file, members[key]), options, hidden=hidden)


def _columns(file: TextFile, members: Members, options: ReadOptions) -> Layout:
    """A table with a container for each column."""
    if len({member.size for member in members.values()}) > 1:
        raise _no_table(file, members)
    rows = zip(*(member.values for member in members.values()), strict=False)
    sample = [dict(zip(members, row, strict=True)) for row in rows]
    labels = next(iter(members.values())).keys
    return Layout("JSON table, by column", partial(_rows, file, members), options, sample, labels=labels)


def _rows(file: TextFile, members: Members, needed: Collection[str]) -> Iterator[Run]:
    names = [name for name in members if name in needed] or [*members][:1]
    form = ("{" + ",".join(json.dumps(name).replace("%", "%%") + ":%s" for name in names) + "}\n").encode()
    for columns, run in side_by_side(file, [members[name] for name in names]):
        yield run._replace(text=b"".join(map(form.__mod__, zip(*columns, strict=True))))


def _dict_of_lists(file: TextFile, members: Members, options: ReadOptions) -> Layout:
    layout = _columns(file, members, options)
    if options.columns is not None or names_ids(members):
        return layout
    if len({any(map(is_text, member.values)) for member in members.values()}) == 1:
        raise _no_table(file, members)
    return layout


def _has_text_column(columns: Sequence[Sequence[object]]) -> bool:
    """Whether there is text, in columns that each hold mostly one kind of value."""
    filled = [[is_text(value) for value in column if value is not None] for column in columns]
    shares = [sum(column) / len(column) for column in filled if column]
    return any(share >= 0.8 for share in shares) and not any(0.2 < share < 0.8 for share in shares)


def _dict_of_dicts(file: TextFile, members: Members, options: ReadOptions) -> Layout:
    """pandas' orients columns and index. With numbers alone, either looks just like a matrix."""
    rows: list[dict[str, Any]] = [dict(zip(x.keys, x.values, strict=True)) for x in members.values()]
    inner = list(dict.fromkeys(key for row in rows for key in row))
    by_index = Layout("JSON table, by row", _whole(file), options, labels=list(members))
    if _is_asked(options, members):
        asked = {name.strip().casefold() for name in options.columns or ()}
        if not asked & {key.strip().casefold() for key in members} and not are_row_numbers(inner):
            return _objects(file, options)  # one nested record
        return _columns(file, members, options)
    if _is_asked(options, inner):
        return by_index
    # Whether the outer keys, and whether the inner ones, may be the names of columns.
    outer_text = _has_text_column([member.values for member in members.values()])
    inner_text = _has_text_column([[row.get(key) for row in rows] for key in inner[:100]])
    sides = [(members, inner, outer_text), (inner, members, inner_text)]
    may = [text or (names_ids(names) and are_row_numbers(labels)) for names, labels, text in sides]
    if options.columns is not None and not any(may):
        may = [True, True]
    if all(may):
        may = [names_ids(names) for names, _, _ in sides]
    if all(may) or (not any(may) and ((outer_text and inner_text) or options.columns is not None)):
        may = [are_row_numbers(labels) for _, labels, _ in sides]
    if may[0] == may[1]:
        raise _no_table(file, members)
    return _columns(file, members, options) if may[0] else by_index


def _no_table(file: TextFile, members: Members) -> InputError:
    first = next(iter(members.values()))
    nested = any(isinstance(value, dict) for value in first.values)
    weights = f"{AS_ENTRIES}{'.weight' * nested} if each key has its neighbours' weights"
    return InputError(
        f"{file.name} may be a table, a matrix or a graph's adjacency, with the keys "
        f"{', '.join(map(shown, [*members][:4]))}. Pass --columns with the names of a table's columns, "
        "--input-format matrix for rows against columns, or "
        + (weights if first.opening == b"{" else "--columns key,value if each key has a list of neighbours")
    )
