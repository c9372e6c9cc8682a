"""Checks for the formats whose header says how many vertices and records follow."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.decode import cells
from consumers.errors import InputError
from consumers.files.text import TextFile

MAX_CLAIM = 2**53 - 1  # nothing is allocated for a claimed size; this keeps comparisons with it exact


def parse_sizes(words: list[bytes], count: int, place: str, expected: str) -> list[int]:
    """The sizes that a header line claims."""
    if len(words) != count or not all(x.isdigit() and len(x) < 20 and int(x) <= MAX_CLAIM for x in words):
        raise InputError(f"{place}: expected {expected}, not {cells.shown(b' '.join(words))}")
    return list(map(int, words))


def vertex_numbers(text: pa.Array, largest: int, what: str) -> tuple[NDArray[np.int64], cells.Fault]:
    """Numbers from 1 to `largest`, and the rows that hold none."""
    values = cells.to_numbers(text)
    valid = (values >= 1) & (values <= largest) & (values == np.floor(values))

    def cause(row: int) -> str:
        value = cells.shown(text.view(pa.binary())[row].as_py())
        return f"the {what} {value} is not a whole number from 1 to {largest:,}, as the header requires"

    return np.where(valid, values, 0).astype(np.int64), cells.Fault(~valid, cause)


def check_count(file: TextFile, found: int, claimed: int) -> None:
    """Refuse a file that holds another number of records than its header claims."""
    if found != claimed:
        remedy = "get it again if it was cut short" if found < claimed else "correct the header"
        raise InputError(f"{file.name} holds {found:,} entries, but its header says {claimed:,}; {remedy}")
