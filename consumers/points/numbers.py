"""Tells which columns hold numbers, and turns them into floats or names the first cell that is none."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.decode import cells
from consumers.decode.cells import Fault, Mask, shown
from consumers.points.points import MAX_FEATURE
from consumers.points.table import Column, Table

Floats = NDArray[np.float64]

MISSING = r"(?i:n/?a|<na>|nan|null|none|-+|\.|\?|#[a-z/0]+[!?]?|\\N|)"  # as programs spell it
_SAMPLE_ROWS = 200
# With a currency or a unit, or several in brackets; but no date.
_LIKE_NUMBERS = re.compile(r"(?!\d{4}-\d\d)[-+$€£\[( ]*+[.,]?\d[-+\d.,'eE\s]*+[^\s\d]{0,3}".encode())


def sample_of(text: pa.Array) -> list[tuple[int, bytes]]:
    """Cells that are not empty, with their rows: the first, and some from all through the column."""
    rows = {*range(min(len(text), _SAMPLE_ROWS)), *range(0, len(text), len(text) // _SAMPLE_ROWS + 1)}
    ordered = np.array(sorted(rows), np.int64)
    found = text.view(pa.binary()).take(cells.from_numpy(ordered)).to_pylist()
    return [(row, cell) for row, cell in zip(ordered.tolist(), found, strict=True) if cell]


def _matching(text: pa.Array, pattern: str) -> Mask:
    return cells.to_mask(pc.match_substring_regex(text.view(pa.binary()), rf"^\s*(?:{pattern})\s*$"))


def missing(values: pa.Array) -> Mask:
    """The cells of a plain column that hold nothing, or a word for that."""
    absent = cells.absent(values)
    return absent | _matching(values, MISSING) if values.type == pa.string() else absent


def parsed(values: pa.Array, decimal: str | None = None) -> Floats:
    """A plain column's numbers, with true as 1 and false as 0. NaN for any other cell."""
    numbers = cells.to_numbers(values, decimal)
    if values.null_count:
        numbers = np.where(cells.to_mask(values.is_null()), np.nan, numbers)
    if values.type == pa.string() and len(others := np.flatnonzero(np.isnan(numbers))):
        words, numbers = values.take(cells.from_numpy(others)), numbers.copy()
        numbers[others[_matching(words, "(?i:true)")]] = 1
        numbers[others[_matching(words, "(?i:false)")]] = 0
    return numbers


def has_number_type(kind: pa.DataType) -> bool:
    """Whether it is a type of numbers or booleans. That of categories is not, whatever they are."""
    types = pa.types
    if types.is_run_end_encoded(kind):
        return has_number_type(kind.value_type)
    return any(
        test(kind) for test in (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)
    )


def complaint(number: float, cell: object) -> str:
    """Why a cell that was read as this number is no feature."""
    if np.isfinite(number):
        return f"{shown(cell)} is beyond the limit of {MAX_FEATURE:g} for a feature"
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    if re.fullmatch(MISSING, text.strip()):
        return "the feature is missing" + (f" ({shown(cell)})" if isinstance(cell, bytes) and cell else "")
    marked = re.fullmatch(r"[-+]?[0-9]+(?:[.,][0-9]+)+", text.strip())
    remedy = "; in delimited text, --decimal sets the decimal mark" * bool(marked)
    return f"{shown(cell)} is not a finite number{remedy}"


def unusable(numbers: Floats) -> Mask:
    """Where numbers are NaN, infinite or too large."""
    return ~(np.abs(numbers) <= MAX_FEATURE)


class Numbers:
    """The numbers in the columns of one table. Each column is parsed once."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self._table, self.decimal = table, decimal
        self._parsed: dict[Column, Floats] = {}

    def _of(self, column: Column, values: pa.Array) -> Floats:
        if column not in self._parsed:
            self._parsed[column] = parsed(values, self.decimal if column.spelled else None)
        return self._parsed[column]

    def has_only_words(self, column: Column) -> bool:
        """Whether it is a column of text, none of which is a number."""
        kind = column.values.type
        if has_number_type(kind) or cells.is_list(kind) or pa.types.is_temporal(kind):
            return False
        return (text := column.plain) is not None and bool(np.isnan(self._of(column, text)).all())

    def is_numeric(self, column: Column) -> bool:
        """Whether it is a feature by default. Mostly numbers will do, so that a bad cell is refused."""
        kind = column.values.type
        if cells.is_list(kind):
            column = Column(column.name, column.values.flatten())
            kind = column.values.type
        if has_number_type(kind):
            return True
        if pa.types.is_temporal(kind) or (text := column.plain) is None:
            return False
        are_numbers = ~np.isnan(self._of(column, text))
        count, numeric = int(are_numbers.sum()), False
        if count and not pa.types.is_dictionary(kind):
            all_text = count == len(text) and np.all(column.quoted)
            numeric = not all_text and (count == len(text) or 2 * count >= (~missing(text)).sum())
        if not numeric and (doubt := self._doubt(text, are_numbers)):
            table = self._table
            table.warnings.append(
                f"{table.name}: {table.label(column)} is no feature, since {doubt}; --features names them"
            )
        return numeric

    @staticmethod
    def _doubt(text: pa.Array, are_numbers: Mask) -> str | None:
        """Why a column that may have been meant as a feature is none."""
        if are_numbers.all():
            return "its numbers are stored as text or as categories"
        if text.type != pa.string() or not (sample := sample_of(text)):
            return "it has no values" if text.type == pa.string() and not are_numbers.any() else None
        like = [cell for _, cell in sample if _LIKE_NUMBERS.fullmatch(cell)]
        if 10 * len(like) >= len(sample):
            return f"it has values such as {shown(like[0])}, but most cannot be read as numbers"
        return None

    def block(self, column: Column, remedy: str = "") -> Floats:
        """By row, a column's one number or those of its vectors. Raises InputError for a bad one."""
        table, values, width = self._table, column.values, 1
        if cells.is_list(values.type):
            lengths = cells.view(pc.list_value_length(values).cast(pa.int64()), np.int64)
            table.refuse(column, *cells.missing(values, "vector"))
            width = int(np.bincount(lengths).argmax())
            table.refuse(
                column,
                Fault(lengths != width, lambda row: f"the vector has {lengths[row]} values, not {width}"),
            )
            inner = Column(column.name, values.flatten())
        else:
            inner = column
        plain = table.single(inner, "a feature")
        numbers = self._of(inner, plain)
        if (bad := unusable(numbers)).any():

            def cause(row: int) -> str:
                at = row * width + int(bad.reshape(-1, width)[row].argmax())
                within = f"at index {at % width} of the vector, " * (inner is not column)
                return within + complaint(numbers[at], cells.value_at(plain, at)) + remedy

            table.refuse(column, Fault(np.asarray(bad.reshape(-1, width).any(axis=1)), cause))
        return numbers.reshape(table.height, width)
