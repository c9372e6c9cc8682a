"""Chooses the features of a table, and puts those of two tables in one order."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from consumers.decode import cells
from consumers.decode.cells import shown
from consumers.decode.columns import find_column, fold
from consumers.errors import InputError
from consumers.points.numbers import Floats, Numbers, complaint, unusable
from consumers.points.table import Column, Table

_LISTED = 12
_ROW_LABELS = re.compile(r"Unnamed: 0(?:\.\d+)?|__index_level_\d+__|\.\.\.1|row\.?_?names")
_LIKE_AN_ID = re.compile(r"(?i:(?:.*[ _.])?(?:id|idx|index|key|uuid)|row(?:[ _]?n\w*)?|level_0)|.*[a-z]I[dD]")
_LEAST_COUNTED = 5  # rows; fewer may count up by chance
_ELEMENT = re.compile(r"(.+)\[(\d{1,9})\]")


@dataclass(frozen=True)
class Features:
    """Those of one table."""

    table: Table
    values: Floats  # by row and feature
    names: list[str]  # for a column without a name, its position from 1
    labels: list[str]  # as messages name them
    named: bool  # whether the table named any of them
    report: str = ""

    def in_order(self, order: Sequence[int]) -> "Features":
        """The same, with the features at these positions."""
        if list(order) == list(range(len(self.names))):
            return self
        names, labels = ([some[at] for at in order] for some in (self.names, self.labels))
        return replace(self, values=self.values[:, order], names=names, labels=labels)


def listed(words: Sequence[str]) -> str:
    """Some words, without the middle of a long list."""
    if len(words) <= _LISTED:
        return ", ".join(words)
    return f"{', '.join(words[: _LISTED - 2])}, ..., {words[-1]} ({len(words):,} in all)"


def brief(label: str) -> str:
    """A column's label within a list, where a name stands alone."""
    return label if label[-1].isdigit() else label.removeprefix("column ")


def column_named(table: Table, wanted: str, flag: str) -> Column:
    """By its name, or its position from 1."""
    return table.columns[find_column(table.names, wanted, table.name, flag)]


def _named_features(table: Table, wanted: Sequence[str]) -> list[tuple[Column, int | None]]:
    """Each with the index of an element, for a name such as `vector[0]`."""
    chosen: list[tuple[Column, int | None]] = []
    folded = set(map(fold, table.names))
    for name in wanted:
        element = None if fold(name) in folded else _ELEMENT.fullmatch(name)
        if element and fold(element[1]) in folded:
            chosen.append((column_named(table, element[1], "--features"), int(element[2])))
        else:
            chosen.append((column_named(table, name, "--features"), None))
        if chosen[-1] in chosen[:-1]:
            raise InputError(f"--features names {table.label(chosen[-1][0])} twice")
    return chosen


def _from_matrix(table: Table, columns: list[Column]) -> Features:
    assert table.matrix is not None
    positions = {column: at for at, column in enumerate(table.columns)}
    chosen = [positions[column] for column in columns]
    with np.errstate(over="ignore"):
        whole = chosen == list(range(len(positions)))
        values = np.asarray(table.matrix if whole else table.matrix[:, chosen], np.float64)
    if (bad := unusable(values)).any():
        row, at = divmod(int(bad.argmax()), len(chosen))
        cause = complaint(values[row, at], values[row, at])
        raise InputError(f"{table.place(row)}, {table.label(columns[at])}: {cause}")
    names = [str(at + 1) for at in chosen]
    return Features(table, values, names, [f"column {name}" for name in names], False)


def _from_columns(
    table: Table, chosen: list[tuple[Column, int | None]], numbers: Numbers, remedy: str
) -> Features:
    blocks, names, labels = [], [], []
    for column, element in chosen:
        block = numbers.block(column, remedy)
        if not cells.is_list(column.values.type) and element is None:
            names.append(table.title(column))
            labels.append(table.label(column))
        else:
            if element is not None and element >= block.shape[1]:
                raise InputError(f"{table.name}: {table.label(column)} has no value at index {element}")
            elements = range(block.shape[1]) if element is None else [element]
            block = block if element is None else block[:, elements]
            names += [f"{table.title(column)}[{at}]" for at in elements]
            labels += [f"column {shown(name)}" for name in names[len(labels) :]]
        blocks.append(block)
    values = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)
    return Features(table, values, names, labels, any(column.name for column, _ in chosen))


def _warn_of_ids(features: Features) -> None:
    values = features.values
    steps = np.arange(len(values))
    for at in range(values.shape[1]) if values.shape[1] > 1 else ():
        starts = len(values) >= _LEAST_COUNTED and values[-1, at] - values[0, at] == steps[-1]
        counts = starts and (values[:, at] == values[0, at] + steps).all()
        if counts or _LIKE_AN_ID.fullmatch(features.names[at]):
            looks = "counts the rows" if counts else "is named like an id"
            features.table.warnings.append(
                f"{features.table.name}: {features.labels[at]} is a feature, though it {looks}; "
                "if it is none, pass --id or --features"
            )


def read_features(table: Table, wanted: Sequence[str] | None, taken: Sequence[Column | None]) -> Features:
    """The wanted ones, or else the numeric columns that are not `taken` for another role."""
    if wanted is None:
        free = [column for column in table.columns if column not in taken]
        indexed = table.columns[:1] if any(table.names) and not table.names[0] else []  # by pandas or R
        columns = [x for x in free if not (x.labels or x in indexed or _ROW_LABELS.fullmatch(x.name))]
    else:
        chosen = _named_features(table, wanted)
        columns = free = [column for column, _ in chosen]
    numbers = Numbers(table, table.find_decimal(table, columns))
    if wanted is None:
        columns = columns if table.matrix is not None else list(filter(numbers.is_numeric, columns))
        chosen = [(column, None) for column in columns]
    if table.matrix is not None and columns:
        features = _from_matrix(table, columns)
    elif columns:
        remedy = "; if this column is no feature, pass --features" * (wanted is None)
        remedy += "; to pair only rows that agree in a column, pass it as --group" * any(
            wanted is not None and numbers.has_only_words(column) for column in columns
        )
        remedy += ", and if the first row names the columns, --header" * (
            wanted is None and columns[0].spelled and not any(table.names)
        )
        features = _from_columns(table, chosen, numbers, remedy)
    if not columns or not features.names:
        has = listed([shown(table.title(column)) for column in table.columns])
        raise InputError(
            f"{table.name} has no numeric column to be a feature: its columns are {has or 'none'}. "
            "If one holds numbers as text, name it with --features"
        )
    if wanted is None:
        _warn_of_ids(features)
    used = set(columns)
    left_out = [brief(table.label(column)) for column in free if column not in used]
    notes = [f"left out: {listed(left_out)}" * bool(left_out), "decimal comma" * (numbers.decimal == ",")]
    return replace(features, report="; ".join(filter(None, notes)))


def aligned(left: Features, right: Features) -> Features:
    """The right table's features in the order of the left's: by name, unless either has no names."""
    if left.named and right.named:
        for spell in (str, fold):
            ours, theirs = (list(map(spell, side.names)) for side in (left, right))
            if ours == theirs:
                return right
            if sorted(ours) == sorted(theirs) and len(set(ours)) == len(ours):
                positions = {name: at for at, name in enumerate(theirs)}
                return right.in_order([positions[name] for name in ours])
    elif len(left.names) == len(right.names):
        if (left.named or right.named) and len(left.names) > 1:
            named, other = (left, right) if left.named else (right, left)
            other.table.warnings.append(
                f"{other.table.name} has no names, so its features are taken in order for "
                f"{listed(list(map(shown, named.names)))}"
            )
        return right
    for one, other in ((left, right), (right, left)):
        theirs = list(map(fold, other.names))
        if one.named and other.named and (extra := [x for x in one.names if fold(x) not in theirs]):
            raise InputError(
                f"{one.table.name} has the features {listed(list(map(shown, extra)))}, which "
                f"{other.table.name} lacks: its features are {listed(list(map(shown, other.names)))}. "
                "Rename the columns, or choose with --features"
            )
    raise InputError(
        f"the features of {left.table.name} are {listed(left.labels)}, but those of {right.table.name} are "
        f"{listed(right.labels)}; choose with --features"
    )
