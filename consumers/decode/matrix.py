"""Turns rows of a dense matrix into edges, and tells a matrix from an edge list. All sources use it."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.batch import BATCH_EDGES, NAMED_BAD_RECORDS, BadRecord, Batch, Stamps
from consumers.decode import cells
from consumers.decode.cells import Fault, Mask, shown
from consumers.decode.columns import Columns, Sample
from consumers.decode.conversion import Place
from consumers.decode.events import UNSTAMPED, Reading
from consumers.decode.options import ReadOptions
from consumers.decode.typed_tables import first_values, row_labels
from consumers.errors import InputError
from consumers.ids import Ids, text_buffers

Floats = NDArray[np.float64]

NO_VALUE = r"(?i:|n/?a|<na>|nan|null|none|-|#n/a)"  # the spellings of a cell that holds no edge

_JUDGED_COLUMNS = 32
_GROUPED = re.compile(r"[+-]?\d{1,3}([,.' \u00a0\u202f])\d{3}(?:\1\d{3})*(?!\1)(?:[.,]\d+)?")
_EDGE_LIST_NAME = re.compile(
    r"[uvw]|op|(?:.*[ _.])?(?:id|weight|score|value|cost|price|rating|capacity|amount|count|distance|time)"
    r"|timestamp|date|source|target|src|dst|from|to|(?:user|item|node|movie|product)(?:id)?"
)


def matrix_batch(
    values: Floats,
    row_ids: Ids,
    column_ids: Ids,
    position: int,
    place: Place,
    *,
    reading: Reading = UNSTAMPED,
    unweighted: bool = False,
    faults: Sequence[Fault] = (),
    spelling: Callable[[int, int], object] | None = None,
) -> Batch:
    """The edges in a block of whole rows, row by row. `place`, `reading` and `faults` count its rows.

    NaN and the forbidding infinity are no edge. A signed reading has a record for them all the same, so that
    their row and column are known. Any other value that is no weight is a bad record, which is quoted by its
    `spelling`. A zero is a record, and is never matched when `unweighted`. A faulty row is one bad record.
    """
    values = np.asarray(values, np.float64)
    broken = np.logical_or.reduce([np.zeros(len(values), np.bool_), *(fault.rows for fault in faults)])
    rules = reading.weights
    forbidding = rules.forbidding or -np.inf
    allowed = (values != forbidding) & ~np.isnan(values)
    refused = allowed & ~broken[:, None] & rules.refuse(values)
    edges = (allowed | rules.signed) & ~broken[:, None] & ~refused
    rows, columns = np.nonzero(edges)
    weight = values[edges] + 0.0  # -0.0 becomes 0.0, so that its spelling does not reach the digest
    if rules.signed:
        usable = allowed[edges] & ((weight != 0) | (not unweighted))
        weight = np.where(usable, 1.0 if unweighted else weight, forbidding)
    elif unweighted:
        weight = (weight != 0).astype(np.float64)

    def bad_record(row: int, column: int) -> BadRecord:
        if broken[row]:
            return BadRecord(place(row), next(fault.cause(row) for fault in faults if fault.rows[row]))
        value = values[row, column]
        cell = shown(spelling(row, column) if spelling else value)
        name = shown(column_ids.take(np.array([column])).to_list()[0])
        return BadRecord(place(row), f"the weight {cell} in column {name} is {rules.complaint(value)}")

    refused[:, :1] |= broken[:, None]
    bad = np.flatnonzero(refused)
    return Batch(
        row_ids.take(rows),
        column_ids.take(columns),
        weight,
        position,
        skipped=len(bad),
        bad=tuple(bad_record(*divmod(at, values.shape[1])) for at in bad[:NAMED_BAD_RECORDS].tolist()),
        stamps=reading.of(rows).stamps,
    )


def empty_lines(
    filled: tuple[Mask, Mask], first: int, chosen: Columns[int], position: int, reading: Reading
) -> Iterator[Batch]:
    """For a sparse matrix: a forbidden cell in each row and column that has no entry, so that it is known.

    Ids count from `first`. `chosen` says whether the row, 0, or the column, 1, is each end of an edge.
    """
    if {chosen.u, chosen.v} != {0, 1} or not all(map(len, filled)):
        return
    for axis, lines in enumerate(filled):
        for start in range(0, len(lines), BATCH_EDGES):
            own = np.flatnonzero(~lines[start : start + BATCH_EDGES]) + start + first
            ends = {axis: own, 1 - axis: np.full(len(own), first)}
            zeros = np.zeros(len(own), np.int64)
            if len(own):
                yield Batch(
                    Ids.from_integers(ends[chosen.u]),
                    Ids.from_integers(ends[chosen.v]),
                    np.full(len(own), reading.weights.forbidding),
                    position,
                    None if chosen.capacity is None else zeros,
                    stamps=Stamps(zeros, zeros) if reading.stamped else None,
                )


def cell_values(column: pa.Array, decimal: str | None = None, unreadable: float = np.inf) -> Floats:
    """A plain column's numbers. A cell without a value is NaN, and one with other text is `unreadable`."""
    if column.type != pa.string():
        values = cells.to_numbers(column)
        return np.where(cells.to_mask(column.is_null()), np.nan, values) if column.null_count else values
    offsets, data = text_buffers(column)
    filled = ~cells.absent(column)
    values = np.full(len(column), np.nan)
    if not filled.any():
        return values
    # Text that does not end with a digit is nearly always NA, so each such spelling is read only once.
    usual = filled & (data[offsets[1:] - 1] - np.uint8(ord("0")) < 10)
    numbers = cells.to_numbers(column if usual.all() else column.filter(cells.from_numpy(usual)), decimal)
    values[usual] = np.where(np.isnan(numbers), unreadable, numbers)
    if (others := filled & ~usual).any():
        coded = column.filter(cells.from_numpy(others)).dictionary_encode()
        numbers = cells.to_numbers(coded.dictionary, decimal)
        blank = pc.match_substring_regex(coded.dictionary.view(pa.binary()), rf"^\s*{NO_VALUE}\s*$")
        numbers = np.where(np.isnan(numbers) & ~cells.to_mask(blank), unreadable, numbers)
        values[others] = numbers[cells.view(coded.indices, np.int32)]
    return values


def number_in(value: object) -> float | None:
    """NaN for a cell without a value, and None for one that holds no number with either decimal mark."""
    if isinstance(value, bytes | str):
        text = (value.decode(errors="replace") if isinstance(value, bytes) else value).strip()
        if re.fullmatch(NO_VALUE, text):
            return np.nan
        if (grouped := _GROUPED.fullmatch(text)) and not re.fullmatch(r"[+-]?\d+[.,]\d+", text):
            text = text.replace(grouped[1], "")
        value = None if "_" in text else text.replace(",", ".").replace("D", "e")
    elif value is None:
        return np.nan
    try:
        return float(value) if isinstance(value, str | int | float | Decimal | np.number) else None
    except (ValueError, OverflowError, TypeError):
        return None


def _numbers(column: Sequence[object]) -> list[float] | None:
    numbers = []
    for value in column:
        if (number := number_in(value)) is None:
            return None
        numbers.append(number)
    return numbers


def _are_alike(block: Floats) -> bool:
    """Whether columns could hold one quantity: none holds times, or fractions, beside two of ids."""
    finite = np.where(np.isfinite(block), np.abs(block), 0)
    timelike = finite.min(axis=0).max() > 1000 * max(finite[:, :2].max(), 1)
    fractions = np.count_nonzero(finite % 1, axis=0)
    return bool(not timelike and (fractions[:2].any() or fractions.max() < 2))


def looks_like_matrix(names: Sequence[str], sample: Sample) -> bool:
    """Whether a table may well be rows against columns, and not a list of edges."""
    margin = next(
        (at for at, values in enumerate(sample) if names[at] or set(map(repr, values)) - {"b''"}), 0
    )
    names, sample = names[margin:][:_JUDGED_COLUMNS], sample[margin:][:_JUDGED_COLUMNS]
    height = min(map(len, sample), default=0)
    if len(sample) < 2 or not height:
        return False
    familiar = sum(_EDGE_LIST_NAME.fullmatch(name.strip().casefold()) is not None for name in names[1:])
    if familiar > (len(names) - 1) // 6:  # a wide matrix may have a column u or v among its letters
        return False
    first, *others = (_numbers(column[:height]) for column in sample)
    if len(others) > 3 and others[-1] is None and all(names[1:]):  # labels or remarks at the end
        others.pop()
    if None in others:
        return False
    has_corner = (not names[0] or names[0] == "Unnamed: 0") and all(names[1:])
    labelled = first is None or has_corner
    block = np.array(others if labelled else [first, *others], np.float64).T
    width = block.shape[1]
    no_ids = ~np.isfinite(block[:, :2]) | (block[:, :2] != np.floor(block[:, :2]))
    if width < 2 or np.isnan(block).all():
        return False
    if first is None:
        if has_corner or (width > 3 and any(names)):
            return True
        distinct = len(set(map(repr, sample[0][:height]))) == height
        return distinct and (width > 2 or bool(no_ids[:, 0].mean() > 0.2) or (height == 2 and all(names)))
    # A few bad records do not make an edge list a matrix.
    if width > 4 or (no_ids.any() and width > 3) or (no_ids.any(axis=0).all() and no_ids.mean() > 0.2):
        return True
    numbered = block[0].tolist() == list(range(width))  # as pandas heads columns
    square = width in (height, height - numbered) and (width > 2 or has_corner)
    return (width == 4 or square) and _are_alike(block)


def judged_columns(table: pa.Table) -> tuple[list[str], Sample]:
    """The names and values by which a typed table is judged. A stored index comes first, without a name."""
    index = [str(name) for name in row_labels(table.schema)[:1] if name in table.schema.names]
    names = [*index, *(name for name in table.schema.names if name not in index)][:_JUDGED_COLUMNS]
    sample = [first_values(table.schema, table, (name,)) for name in names]
    return ["" if name in index else name for name in names], sample


@contextmanager
def matrix_warning(
    source: str, names: Sequence[str], sample: Sample, options: ReadOptions, surely: bool = False
) -> Iterator[list[str]]:
    """Gives the warning for a table that looks like a matrix, and adds it to an error in choosing columns."""
    asked = options.columns or options.capacity_column or options.time_column or options.by_position
    if asked or not (surely or looks_like_matrix(names, sample)):
        yield []
        return
    warning = f"{source} looks like a matrix; to match its rows with its columns, pass --input-format matrix"
    warning += " (--columns confirms one edge in each row)"
    try:
        yield [warning]
    except InputError as error:
        raise InputError(f"{error}. {warning}") from None
