"""From one or two tables to `Points`."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumers.decode.columns import fold
from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.ids import Ids
from consumers.log import Span, Tally
from consumers.points import digest
from consumers.points.coordinates import check_rows, coordinates_of, latitude_first
from consumers.points.costs import Blocks, Costs
from consumers.points.features import Features, aligned, brief, column_named, listed, read_features
from consumers.points.held import held_table
from consumers.points.options import FUNCTION, METRICS, PointOptions
from consumers.points.points import Points
from consumers.points.roles import read_groups, read_ids, read_sides
from consumers.points.table import Column, Rows, Table


@dataclass(frozen=True)
class _Roles:
    """One table, with the columns that are no features."""

    table: Table
    id: Column | None
    split: Column | None
    group: Column | None
    sides: list[Rows] | None  # under a split
    ids: list[Ids]  # for each of its sides


def read_points(
    left: object,
    right: object | None,
    options: PointOptions,
    read: ReadOptions,
    cost: Callable[[Any, Any], Any] | None = None,
) -> Points:
    """Blocks while it reads. Raises InputError, which names the row and column of a bad cell.

    A table is a path or a URL of a store, a list of those, or data in memory. Of `read`, only these apply,
    and only to files: input_format (csv, jsonl, parquet, xlsx or npy), header, delimiter, decimal,
    text_encoding and sheet. Under the metric FUNCTION without a `cost`, the points have no `costs`.
    """
    _check(options, right is not None, cost is not None)
    given = {"the table": left} if right is None else {"the left table": left, "the right table": right}
    tables = [_roles(_open(source, name, options, read), options) for name, source in given.items()]
    features = _features(tables, options)
    grouped = [(each.table, each.group) for each in tables if each.group]
    groups = read_groups(grouped) or [np.zeros(each.table.height, np.int32) for each in tables]
    values, group = _in_order([each.values for each in features], tables), _in_order(groups, tables)
    values += 0.0  # -0.0 becomes 0.0, so that equal rows have equal bits
    coordinates = coordinates_of(values, options.metric, features[0].labels)
    ids, names = tuple(side for each in tables for side in each.ids), tuple(features[0].names)
    blocks = [_blocks(each.table, options) for each in tables if options.metric == FUNCTION]
    if len(ids) == 2 and grouped and not np.isin(group[: len(ids[0])], group[len(ids[0]) :]).any():
        tables[0].table.warnings.append("no value of --group is on both sides, so no rows can be paired")

    ranges, start = [], 0
    for at, each in enumerate(tables):
        rows = slice(start, start := start + each.table.height)
        pieces = [values[rows], group[rows], *(piece for side in each.ids for piece in digest.of_ids(side))]
        pieces += (
            [piece for column in blocks[at].columns for piece in digest.of_cells(column)] if blocks else []
        )
        tally = Tally(each.table.height, 0, digest.digest_of(names, pieces))
        ranges.append((Span(each.table.source, 0, each.table.height), tally))
    return Points(
        ids,
        values,
        names,
        coordinates,
        group,
        tuple(each.table.source for each in tables),
        tuple(ranges),
        tuple(_described(each, found, options) for each, found in zip(tables, features, strict=True)),
        tuple(dict.fromkeys(warning for each in tables for warning in each.table.warnings)),
        None if cost is None else _costs(cost, tables, blocks),
    )


def _check(options: PointOptions, two_tables: bool, has_cost: bool) -> None:
    if options.metric not in (*METRICS, FUNCTION):
        raise InputError(f"--metric takes one of {', '.join(METRICS)}, not {options.metric!r:.80}")
    if has_cost and options.metric != FUNCTION:
        raise InputError("a cost function takes the place of --metric; give only one of them")
    if options.split is not None and two_tables:
        raise InputError("--split makes two sides of one table, but two tables were given; leave one out")
    if options.features is not None and not options.features:
        raise InputError("--features needs the name of at least one column")


def _open(source: object, name: str, options: PointOptions, read: ReadOptions) -> Table:
    paths: Sequence[Any] = source if isinstance(source, list | tuple) and source else [source]
    # Under a cost function a list of strings may be the rows themselves.
    as_rows = options.metric == FUNCTION and paths is source and isinstance(paths[0], str)
    if not as_rows and all(isinstance(path, str | os.PathLike) for path in paths):
        from consumers.points.files import file_table

        table = file_table(paths, options, read)
    else:
        table = held_table(source, name)
    if not table.height:
        raise InputError(f"{table.name} has no rows, so there is nothing to pair")
    return table


def _roles(table: Table, options: PointOptions) -> _Roles:
    asked = {"--id": options.id, "--split": options.split, "--group": options.group}
    id_, split, group = (None if x is None else column_named(table, x, flag) for flag, x in asked.items())
    if id_ is None and "id" in map(fold, table.names):
        id_ = column_named(table, "id", "--id")
        id_ = None if id_ in (split, group) else id_
    id_ = id_ or table.ids
    sides = read_sides(table, split) if split else None
    return _Roles(table, id_, split, group, sides, read_ids(table, id_, sides))


def _features(tables: Sequence[_Roles], options: PointOptions) -> list[Features]:
    def read() -> list[Features]:
        found = [read_features(x.table, options.features, (x.id, x.split, x.group)) for x in tables]
        if options.metric == "haversine":
            found = [latitude_first(each, chosen=options.features is not None) for each in found]
        found[1:] = [aligned(found[0], each) for each in found[1:]]
        for each in found:
            check_rows(each, options.metric)
        return found

    if options.metric != FUNCTION:
        return read()
    if options.features is not None:
        with suppress(InputError):  # a function's columns need not be numbers
            return read()
    return [Features(each.table, np.empty((each.table.height, 0)), [], [], False) for each in tables]


def _in_order(arrays: Sequence[NDArray[Any]], tables: Sequence[_Roles]) -> NDArray[Any]:
    """A new array with the rows of the left side, and then those of the right."""
    sides = tables[0].sides
    return np.ascontiguousarray(arrays[0][np.concatenate(sides)] if sides else np.concatenate(arrays))


def _blocks(table: Table, options: PointOptions) -> Blocks:
    wanted = options.features
    return Blocks(table, None if wanted is None else [column_named(table, x, "--features") for x in wanted])


def _costs(cost: Callable[[Any, Any], Any], tables: Sequence[_Roles], blocks: Sequence[Blocks]) -> Costs:
    sides = [
        (take, rows, ids)
        for each, take in zip(tables, blocks, strict=True)
        for rows, ids in zip(each.sides or [np.arange(each.table.height)], each.ids, strict=True)
    ]
    return Costs(cost, sides)


def _described(roles: _Roles, features: Features, options: PointOptions) -> str:
    table = roles.table
    parts = [f"id = {brief(table.label(roles.id)) if roles.id else 'the number of the row, from 0'}"]
    if roles.split and roles.sides:
        left, right = map(len, roles.sides)
        parts.append(f"split = {brief(table.label(roles.split))} ({left:,} left, {right:,} right)")
    if roles.group:
        parts.append(f"group = {brief(table.label(roles.group))}")
    if options.metric == FUNCTION:
        given = [brief(table.label(column)) for column in _blocks(table, options).columns]
        parts.append(f"the cost function gets {listed(given)}")
    else:
        parts.append(f"features = {listed(list(map(brief, features.labels)))}")
    hint = "to name the rows by a column, pass --id" * (not roles.id and "left out" in features.report)
    return "; ".join(filter(None, [table.described, f"{table.height:,} rows", *parts, features.report, hint]))
