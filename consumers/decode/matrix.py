"""Turns rows of a dense matrix into edges, and tells a matrix from an edge list. All sources use it."""

import re
from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.batch import MAX_WEIGHT, NAMED_BAD_RECORDS, BadRecord, Batch
from consumers.decode import cells
from consumers.decode.cells import Fault, Mask, shown
from consumers.decode.columns import Sample
from consumers.decode.conversion import Place
from consumers.decode.events import UNSTAMPED, Reading
from consumers.ids import Ids

Floats = NDArray[np.float64]

NO_VALUE = r"(?i:|n/?a|<na>|nan|null|none|-|#n/a)"  # the spellings of a cell that holds no edge

_JUDGED_COLUMNS = 32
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

    NaN and -inf are no edge, and any other value that is no weight is a bad record, which is quoted by
    its `spelling`. A zero is a record, and stays zero when `unweighted`. A faulty row is one bad record.
    """
    values = np.asarray(values, np.float64)
    broken = np.logical_or.reduce([np.zeros(len(values), np.bool_), *(fault.rows for fault in faults)])
    present = (values > -np.inf) & ~broken[:, None]
    refused = present & (values > MAX_WEIGHT)
    edges = present & ~refused
    rows, columns = np.nonzero(edges)
    weight = values[edges] + 0.0  # -0.0 becomes 0.0, so that its spelling does not reach the digest

    def bad_record(row: int, column: int) -> BadRecord:
        if broken[row]:
            return BadRecord(place(row), next(fault.cause(row) for fault in faults if fault.rows[row]))
        value = values[row, column]
        cell = shown(spelling(row, column) if spelling else value)
        name = shown(column_ids.take(np.array([column])).to_list()[0])
        complaint = f"above the limit of {MAX_WEIGHT:g}" if np.isfinite(value) else "not a finite number"
        return BadRecord(place(row), f"the weight {cell} in column {name} is {complaint}")

    refused[:, :1] |= broken[:, None]
    bad = np.flatnonzero(refused)
    return Batch(
        row_ids.take(rows),
        column_ids.take(columns),
        (weight != 0).astype(np.float64) if unweighted else weight,
        position,
        skipped=len(bad),
        bad=tuple(bad_record(*divmod(at, values.shape[1])) for at in bad[:NAMED_BAD_RECORDS].tolist()),
        stamps=reading.of(rows).stamps,
    )


def cell_values(column: pa.Array, decimal: str | None = None) -> tuple[Floats, Mask]:
    """A plain column's numbers, with NaN where it has none; and which of those cells hold other text."""
    values = cells.to_numbers(column, decimal)
    if column.null_count:
        values = np.where(cells.to_mask(column.is_null()), np.nan, values)
    other = np.zeros(len(values), np.bool_)
    if column.type == pa.string() and (unread := np.isnan(values) & ~cells.absent(column)).any():
        text = column.filter(cells.from_numpy(unread)).view(pa.binary())
        other[unread] = ~cells.to_mask(pc.match_substring_regex(text, rf"^\s*{NO_VALUE}\s*$"))
    return values, other


def _number(value: object) -> float | None:
    """NaN for a cell without a value, and None for one that holds no number with either decimal mark."""
    if isinstance(value, bytes | str):
        text = (value.decode(errors="replace") if isinstance(value, bytes) else value).strip()
        if re.fullmatch(NO_VALUE, text):
            return np.nan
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
        if (number := _number(value)) is None:
            return None
        numbers.append(number)
    return numbers


def _are_alike(block: Floats) -> bool:
    """Whether columns could hold one quantity: none holds times, or fractions, beside two of ids."""
    finite = np.where(np.isfinite(block), np.abs(block), 0)
    return bool(finite.max() <= 1000 * max(finite[:, :2].max(), 1) and not (finite[:, 2:] % 1).any())


def looks_like_matrix(names: Sequence[str], sample: Sample) -> bool:
    """Whether a table may well be rows against columns, and not a list of edges."""
    height = min(map(len, sample), default=0)
    if len(sample) < 2 or not height:
        return False
    if any(_EDGE_LIST_NAME.fullmatch(name.strip().casefold()) for name in names[1:_JUDGED_COLUMNS]):
        return False
    first, *others = (_numbers(column[:height]) for column in sample[:_JUDGED_COLUMNS])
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
        return distinct and (width > 2 or no_ids[:, 0].mean() > 0.2)
    # A few bad records do not make an edge list a matrix.
    if width > 4 or (no_ids.any() and width > 3) or (no_ids.any(axis=0).all() and no_ids.mean() > 0.2):
        return True
    square = height == width and (width > 2 or has_corner)
    return (width == 4 or square) and _are_alike(block)
