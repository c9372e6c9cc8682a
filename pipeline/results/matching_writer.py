"""A matching with the users' ids, as a table and as a CSV, JSON Lines or Parquet file."""

from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.decode.cells import spellings
from consumers.decode.formulas import guard
from pipeline.results.columns import strings, to_arrow
from pipeline.results.layout import COLUMNS
from state.edges import Matching
from state.names import INTEGER, TEXT, Names

CSV_HEADER = ",".join(COLUMNS).encode() + b"\n"
_ROWS_AT_ONCE = 65_536


def matching_table(names: Names, matching: Matching) -> pa.Table:
    """Columns u, v, weight and count. An id column is int64 if its whole side is integers, else string."""
    edges = matching.edges
    bipartite = bool(names.side.any())

    def ids(vertices: NDArray[np.int32], side: int) -> pa.Array | pa.ChunkedArray:
        if (names.kind[names.side == side] == INTEGER).all():
            return to_arrow(names.key[vertices])
        pieces = [spellings(names, vertices[rows]).cast(pa.string()) for rows in slices(edges.size)]
        return pa.chunked_array(pieces, pa.string())

    columns = [
        ids(edges.u, 0),
        ids(edges.v, int(bipartite)),
        to_arrow(edges.weight),
        to_arrow(matching.count),
    ]
    return pa.Table.from_arrays(columns, names=COLUMNS)


def write_matching(file: BinaryIO, names: Names, matching: Matching, format: str) -> None:
    """Write the pairs in the matching's own order."""
    if format == "parquet":
        import pyarrow.parquet as pq  # slow to import, and seldom needed

        pq.write_table(matching_table(names, matching), file)
        return
    if format == "csv":
        file.write(CSV_HEADER)
    make_lines = {"csv": _csv_lines, "jsonl": _json_lines}[format]
    for rows in slices(matching.edges.size):
        write_lines(file, make_lines(names, Matching(matching.edges.take(rows), matching.count[rows])))


def write_lines(file: BinaryIO, lines: pa.Array) -> None:
    """Write what `joined` gave."""
    _, offsets, data = lines.buffers()
    file.write(data[: np.frombuffer(offsets, np.int64)[len(lines)]])


def slices(rows: int) -> list[slice]:
    """So many rows, a few at a time."""
    return [slice(start, start + _ROWS_AT_ONCE) for start in range(0, rows, _ROWS_AT_ONCE)]


def _csv_lines(names: Names, matching: Matching) -> pa.Array:
    edges = matching.edges
    u, v = csv_ids(names, edges.u), csv_ids(names, edges.v)
    return joined(u, ",", v, ",", decimal(edges.weight), ",", decimal(matching.count), "\n")


def csv_ids(names: Names, vertices: NDArray[np.int32]) -> pa.Array:
    """The ids of some vertices as cells, safe from a spreadsheet."""
    ids, is_text = spellings(names, vertices), names.kind[vertices] == TEXT
    if not is_text.any():
        return ids
    ids = pc.if_else(to_arrow(is_text), guard(ids), ids)
    needs_quotes = pc.match_substring_regex(ids, r'[,"\r\n]')
    if not needs_quotes.true_count:
        return ids
    return pc.if_else(needs_quotes, joined('"', pc.replace_substring(ids, '"', '""'), '"'), ids)


def _json_lines(names: Names, matching: Matching) -> pa.Array:
    edges = matching.edges
    u, v, weight = _json_ids(names, edges.u), _json_ids(names, edges.v), decimal(edges.weight)
    # A reader that infers types must see a float in every row.
    weight = pc.if_else(pc.match_substring_regex(weight, r"^-?\d+$"), joined(weight, ".0"), weight)
    return joined('{"u":', u, ',"v":', v, ',"weight":', weight, ',"count":', decimal(matching.count), "}\n")


def _json_ids(names: Names, vertices: NDArray[np.int32]) -> pa.Array:
    ids, is_string = spellings(names, vertices), names.kind[vertices] != INTEGER
    if not is_string.any():
        return ids
    escaped = pc.replace_substring(pc.replace_substring(ids, "\\", "\\\\"), '"', '\\"')
    if pc.match_substring_regex(escaped, r"[\x00-\x1f]").true_count:
        for code in range(0x20):
            escaped = pc.replace_substring(escaped, chr(code), f"\\u{code:04x}")
    return pc.if_else(to_arrow(is_string), joined('"', escaped, '"'), ids)


def decimal(numbers: NDArray[np.float64] | NDArray[np.int64]) -> pa.Array:
    """Each number in the fewest digits that read back as the same number."""
    return to_arrow(numbers).cast(pa.large_string())


def joined(*parts: str | pa.Array) -> pa.Array:
    """Row by row, the parts one after another."""
    separated_by_nothing = [strings([part])[0] if isinstance(part, str) else part for part in (*parts, "")]
    return pc.binary_join_element_wise(*separated_by_nothing)
