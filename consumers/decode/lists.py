"""Spreads records that hold lists, such as a rider with candidates, into a row for each element.

The lists of one record are read side by side, and its other values are repeated for each element.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.decode import cells
from consumers.decode.cells import Mask, is_list
from consumers.decode.columns import Columns
from consumers.decode.events import OP, removal_rows, says_remove
from consumers.ids import text_buffers
from consumers.limits import MAX_FREE_REPEATS, MAX_REPEATED_BYTES

Counts = NDArray[np.int64]

_NO_LIST = -1  # as a length


class Spread(NamedTuple):
    """Where each row comes from."""

    records: Counts
    elements: Counts  # counted from 0; negative where the row stands for its whole record
    broken: dict[int, str]  # by row

    def places(self, place: Callable[[int], str]) -> Callable[[int], str]:
        """The places of rows, given those of records."""

        def of_row(row: int) -> str:
            element = self.elements[row]
            return place(int(self.records[row])) + (f" element {element + 1}" if element >= 0 else "")

        return of_row


def _plan(lengths: Columns[Counts], longest: Counts, removes: Mask, broken: Mapping[int, str]) -> Spread:
    """`longest` is the size of each record's longest text outside its lists."""
    table = np.array([column for _, column in lengths.items()])
    count = table.max(axis=0)
    whole = (count == _NO_LIST) | ((count == 0) & removes)  # such a removal still names a vertex
    listed_u, listed_v = lengths.u != _NO_LIST, lengths.v != _NO_LIST
    one_weight = lengths.weight is not None and (lengths.weight == _NO_LIST) & ~removes
    problems = {
        f"it repeats a value of over {MAX_REPEATED_BYTES} bytes for more than {MAX_FREE_REPEATS} elements": (
            (longest > MAX_REPEATED_BYTES) & (count > MAX_FREE_REPEATS)
        ),
        "both ids are lists, but the weight is not; an id must be text or a number": (
            listed_u & listed_v & one_weight
        ),
        "its lists differ in length": ((table != _NO_LIST) & (table != count)).any(axis=0),
        "it has a list, but neither id is in one; see --columns": ~listed_u & ~listed_v,
    }
    causes = {
        row: cause for cause, rows in problems.items() for row in np.flatnonzero(rows & ~whole).tolist()
    }
    causes |= broken
    whole[list(causes)] = True
    count = np.where(whole, 1, count)
    starts, records = np.cumsum(count) - count, np.repeat(np.arange(len(count)), count)
    elements = np.where(whole[records], -1, np.arange(len(records)) - starts[records])
    return Spread(records, elements, {int(starts[row]): cause for row, cause in causes.items()})


def _joined(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _lengths(column: pa.Array) -> Counts:
    if not is_list(column.type):
        return np.full(len(column), _NO_LIST)
    lengths = cells.view(pc.list_value_length(column).cast(pa.int64()), np.int64)
    return np.where(cells.to_mask(column.is_valid()), lengths, _NO_LIST)


def field_of(column: pa.Array | pa.ChunkedArray, key: str) -> pa.Array | pa.ChunkedArray:
    """A field of a column of structs. Of a column of lists of structs, it is a column of lists."""
    if not is_list(column.type):
        return column.flatten()[column.type.get_field_index(key)]
    column = _joined(column)
    offsets = cells.from_numpy(np.concatenate(([0], np.cumsum(_lengths(column).clip(0)))))
    return pa.LargeListArray.from_arrays(offsets, field_of(column.flatten(), key), mask=column.is_null())


def spread_columns(
    columns: Columns[pa.Array | pa.ChunkedArray], broken: Mapping[int, str], remove_when: Sequence[str] | None
) -> tuple[Columns[pa.Array], Spread]:
    """For Arrow columns with lists. `broken` gives the cause for each record that is known to be bad."""
    arrays = columns.map(_joined)
    longest, removes = np.zeros(len(arrays.u), np.int64), np.zeros(len(arrays.u), np.bool_)
    for role, column in arrays.items():
        if not is_list(column.type):
            plain = cells.plain(column, "id" if role in ("u", "v") else role)
            if plain.type == pa.string():
                longest = np.maximum(longest, np.diff(text_buffers(plain)[0]))
            removes = removal_rows(column, remove_when)[0] if role == OP else removes
    spread = _plan(arrays.map(_lengths), longest, removes, broken)

    def rows_of(column: pa.Array) -> pa.Array:
        if not is_list(column.type):
            viewed = column.type in (pa.string_view(), pa.binary_view())  # these cannot be taken from
            return (cells.plain(column, "id") if viewed else column).take(cells.from_numpy(spread.records))
        lengths, values = _lengths(column).clip(0), column.flatten()
        values = cells.plain(values, "id") if values.type in (pa.string_view(), pa.binary_view()) else values
        places = cells.from_numpy((np.cumsum(lengths) - lengths)[spread.records] + spread.elements)
        present = cells.from_numpy((spread.elements >= 0) & (lengths[spread.records] > 0))
        return values.take(pc.if_else(present, places, pa.nulls(len(places), places.type)))

    return arrays.map(rows_of), spread


def has_lists(columns: Columns[Sequence[object]]) -> bool:
    """Whether any Python value is a list."""
    return any(list in set(map(type, values)) for _, values in columns.items())


def spread_values(
    columns: Columns[Sequence[object]], broken: Mapping[int, str], remove_when: Sequence[str] | None
) -> tuple[Columns[Sequence[object]], Spread]:
    """Likewise, for Python values."""
    lengths = columns.map(lambda values: np.array([len(x) if type(x) is list else _NO_LIST for x in values]))
    sizes = [[len(x) if isinstance(x, str | bytes) else 0 for x in values] for _, values in columns.items()]
    ops = [None] * len(columns.u) if columns.op is None else columns.op
    removes = np.array([says_remove(op, remove_when) for op in ops], np.bool_)
    spread = _plan(lengths, np.max(sizes, axis=0), removes, broken)
    records, elements = spread.records.tolist(), spread.elements.tolist()

    def rows_of(values: Sequence[object]) -> Sequence[object]:
        pairs = zip(map(values.__getitem__, records), elements, strict=True)
        return [x if type(x) is not list else x[at] if at >= 0 else None for x, at in pairs]

    return columns.map(rows_of), spread
