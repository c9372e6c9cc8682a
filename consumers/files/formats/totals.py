"""Recognises the row of totals that a spreadsheet or a report puts last."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.decode import cells
from consumers.decode.columns import Columns
from consumers.files.formats.rows import Rows

_TOTAL = rb"(?:grand[ _]?|sub-?)?totals?|total (?:general|result)|gesamt(?:ergebnis|summe)?|summe"
_LABEL = re.compile(rb"\(?(?:%s|sum|all)\)? ?:?" % _TOTAL, re.IGNORECASE)
_PLAIN_LABEL = re.compile(rb"(?:%s) ?:?" % _TOTAL, re.IGNORECASE)


def is_label(value: bytes) -> bool:
    """Whether a value is one that marks totals."""
    return _LABEL.fullmatch(value) is not None


def is_plain_label(value: bytes) -> bool:
    """Whether it is also unlikely to be an id, as `all` and `sum` may be."""
    return _PLAIN_LABEL.fullmatch(value) is not None


def are_sums(totals: NDArray[np.float64], sums: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Where a written total is a sum, but for the rounding of floating-point numbers or to cents."""
    with np.errstate(invalid="ignore", over="ignore"):
        rounded = (np.abs(totals - sums) <= 0.005) & (np.abs(sums) >= 1)
        return np.isfinite(sums) & (rounded | (np.abs(totals - sums) <= 1e-6 * np.abs(sums)))


class LastRow(NamedTuple):
    """The last record of a table, which has a label of totals."""

    line: int
    label: bytes
    is_total: bool  # one of its values is the sum of those above it


def judge_last_row(blocks: Iterable[Rows], columns: Columns[int], decimal: str | None) -> LastRow | None:
    """Reads all the records. None if the last has no such label."""
    sums: dict[int, float] = {}
    last: dict[int, float] = {}
    line, fields, count = 0, {}, 0
    for rows in blocks:
        if not rows.lines:
            continue
        line, fields, count = rows.lines[-1], rows.record(-1), count + len(rows.lines)
        for at in rows.fields.keys() - {columns.u, columns.v}:
            values = cells.to_numbers(rows.fields[at], decimal)
            above = np.append(values[:-1], last.get(at, 0.0))
            with np.errstate(over="ignore", invalid="ignore"):
                sums[at], last[at] = sums.get(at, 0.0) + float(np.nansum(above)), float(values[-1])
    label = next(filter(is_label, fields.values()), None)
    if label is None:
        return None
    if columns.weight is not None and not fields[columns.weight]:  # between blanks, the sum moves left
        moved = cells.to_numbers(cells.from_bytes([fields[columns.v]]), decimal)
        last[columns.weight] = float(moved[0])
    ids = [fields[columns.u], fields[columns.v]]
    could_be_edge = all(ids) and not any(map(is_label, ids))
    # The sum of one row is only a repeated weight, and one of zeros or of text is no evidence.
    enough = count > (1 if is_plain_label(label) else 2)
    checked = [columns.weight] if columns.weight in sums and all(ids) else [at for at in sums if sums[at]]
    matches = are_sums(np.array([last[at] for at in checked]), np.array([sums[at] for at in checked]))
    is_total = enough and bool(matches.any()) and (not could_be_edge or is_plain_label(label))
    return None if could_be_edge and not is_total else LastRow(line, label, is_total)
