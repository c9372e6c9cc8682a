"""A table of points in JSON Lines, or in a JSON document: records, one of pandas' orients, or a wrapper."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from consumers.decode.cells import shown
from consumers.decode.columns import fold
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files.formats.json_layouts import are_row_numbers, is_text
from consumers.files.formats.json_stream import Cursor, Run, parse
from consumers.files.text import TextFile
from consumers.points.held import columns_of
from consumers.points.table import Column, Table


def _values(file: TextFile, runs: Iterator[Run]) -> tuple[list[Any], list[Any], list[int]]:
    """The members of a container, their keys if it is an object, and their lines."""
    values, keys, lines = list[Any](), list[Any](), list[int]()
    for run in runs:
        values += parse(file, run.values(), run.lines, "table")
        keys += parse(file, run.keys or [], run.lines, "table")
        lines += run.lines.tolist()
    return values, keys, lines


def _object(file: TextFile, cursor: Cursor) -> dict[str, Any]:
    """Step over an object. Its members are read one by one, since each may be long."""
    members: dict[str, Any] = {}
    for key in cursor.keys():  # noqa: SIM118 (it is no dict)
        if (opening := cursor.peek()) in (b"[", b"{"):
            values, keys, _ = _values(file, cursor.members())
            members[key] = values if opening == b"[" else dict(zip(keys, values, strict=True))
        else:
            members[key] = cursor.scalar()
    return members


def json_table(file: TextFile, options: ReadOptions, wanted: Sequence[str]) -> Table:
    """`wanted` has the columns that options name."""
    cursor = Cursor(file)
    if cursor.peek() == b"{":
        members = _object(file, cursor)
        if not cursor.peek():
            return _from_document(file, members, options, wanted)
    else:
        form, (rows, _, lines) = "JSON array", _values(file, cursor.members())
    if cursor.peek():  # more follows the first value
        form, (rows, _, lines) = "JSON Lines", _values(file, Cursor(file).sequence())

    def place(row: int) -> str:
        return file.place(lines[row]) + f" record {row + 1}" * (form != "JSON Lines")

    return _from_rows(file, form, rows, place, options)


def _from_rows(
    file: TextFile, form: str, rows: list[Any], place: Callable[[int], str], options: ReadOptions
) -> Table:
    """A first array of text, above arrays, names the columns."""
    columns = columns_of(rows, place)
    listed = bool(rows) and isinstance(rows[0], list)
    if listed and (all(map(is_text, rows[0])) if options.header is None else options.header):
        columns = [Column(str(column.held[0]), column.held[1:]) for column in columns]
        described = f"{file.describe(form)}; header in the first record"
        return Table(file.name, described, columns, len(rows) - 1, lambda row: place(row + 1))
    return Table(file.name, file.describe(form), columns, len(rows), place, warnings=list(file.warnings))


def _from_document(
    file: TextFile, members: dict[str, Any], options: ReadOptions, wanted: Sequence[str]
) -> Table:
    def place(row: int) -> str:
        return f"{file.name} record {row + 1}"

    def table(form: str, rows: list[Any]) -> Table:
        return _from_rows(file, form, rows, place, options)

    arrays = {key: value for key, value in members.items() if isinstance(value, list)}
    if arrays.keys() >= {"columns", "data"} and all(isinstance(row, list) for row in arrays["data"]):
        columns = columns_of([arrays["columns"], *arrays["data"]], lambda row: place(row - 1))
        columns = [Column(str(column.held[0]), column.held[1:]) for column in columns]
        return Table(file.name, file.describe("JSON table, split"), columns, len(arrays["data"]), place)
    tables = [key for key, rows in arrays.items() if rows and all(isinstance(x, dict | list) for x in rows)]
    by_column = len(arrays) == len(members) > 1 and len(set(map(len, arrays.values()))) == 1
    if by_column and not any(isinstance(arrays[key][0], dict) for key in tables):
        if len(tables) == len(arrays) and not wanted:  # two sets of points look just like two columns
            raise _no_table(file, members)
        rows = zip(*arrays.values(), strict=True)
        return table("JSON table, by column", [dict(zip(arrays, row, strict=True)) for row in rows])
    if len(tables) == 1 and (len(arrays) == 1 or isinstance(arrays[tables[0]][0], dict)):
        found = table(f"JSON array under {shown(tables[0])}", arrays[tables[0]])
        labels = members["schema"].get("primaryKey") if isinstance(members.get("schema"), dict) else None
        for column in found.columns:
            column.labels = isinstance(labels, list) and column.name in labels
        return found
    if members and all(isinstance(value, dict) for value in members.values()):
        inner = list(dict.fromkeys(key for value in members.values() for key in value))
        asked = {"id", *map(fold, wanted)}
        outer_names, inner_names = (bool(asked & set(map(fold, keys))) for keys in (members, inner))
        if outer_names == inner_names:
            outer_names, inner_names = are_row_numbers(inner), are_row_numbers(members)
        if outer_names != inner_names:
            records = [{name: x.get(key) for name, x in members.items()} for key in inner if outer_names]
            form = "JSON table, by column" if outer_names else "JSON table, by row"
            found = table(form, records or list(members.values()))
            found.ids = Column("", inner if outer_names else list(members), spelled=True, labels=True)
            return found
    elif not tables and len(arrays) < len(members):
        return table("JSON Lines", [members])
    elif len(members) == 1 and arrays:
        return table("JSON table, by column", [dict.fromkeys(arrays, x) for x in next(iter(arrays.values()))])
    raise _no_table(file, members)


def _no_table(file: TextFile, members: dict[str, Any]) -> InputError:
    return InputError(
        f"{file.name} has the keys {shown(', '.join(members))}, and nothing tells where its rows are; "
        "name the columns with --features, or write one object for each row"
    )
