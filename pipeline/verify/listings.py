"""Checks the result's lists for people against what has been verified. A user's own file is passed over."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumers.decode.formulas import unguard
from consumers.errors import VerificationError
from consumers.ids import canonical_id
from pipeline.reading.capacities import Vertex, VertexCapacities
from pipeline.results.columns import strings, to_arrow, to_numpy
from pipeline.results.layout import UNMATCHED, WITNESS, locate
from pipeline.results.ownership import foreign_listings
from pipeline.verify.allowed import Allowed
from pipeline.verify.index import Rows
from pipeline.verify.pairs import repeated_rows
from pipeline.verify.vertices import Vertices, show
from state.proof import Proof

Amounts = NDArray[np.int64]

_BLOCK_BYTES = 2**24  # a row must fit in one block


class _Listing(NamedTuple):
    path: Path
    ids: pa.LargeStringArray
    side: Rows
    vertex: Rows  # -1 for an id that the certificate lacks
    amounts: dict[str, Amounts]  # by column


def check_unmatched(folder: Path, allowed: Allowed, load: Amounts, capacities: VertexCapacities) -> None:
    """It lists the capacity that each vertex has left, and may list ids that only the capacities name."""
    if (listing := _read(folder, UNMATCHED, allowed.vertices, "unused")) is None:
        return
    _require_column(listing, "unused", allowed.capacity - load, allowed.vertices)
    by_side, listed = (allowed.problem.capacity_left, allowed.problem.capacity_right), allowed.listed
    idle = {each: listed.get(each, by_side[each[0]]) for each in capacities.absent(allowed.vertices.names)}
    for row in np.flatnonzero(listing.vertex < 0).tolist():
        stranger: Vertex = int(listing.side[row]), canonical_id(listing.ids[row].as_py())
        if idle.pop(stranger, None) != listing.amounts["unused"][row]:
            raise _unknown(listing, row)


def check_witness(folder: Path, allowed: Allowed, witness: Proof | None) -> None:
    """It lists the vertices that need more than their capacity, or else those that the witness prices."""
    if (listing := _read(folder, WITNESS, allowed.vertices, "needs", "gives")) is None:
        return
    for row in np.flatnonzero(listing.vertex < 0)[:1]:
        raise _unknown(listing, row)
    if witness is None or allowed.overbooked.any():
        needs, gives = allowed.needed * allowed.overbooked, allowed.capacity * allowed.overbooked
    else:
        prices, _, pairs = witness
        needs, gives = allowed.residual_minimum * (prices < 0), allowed.residual_capacity * (prices > 0)
        for end, other in ((pairs.u, pairs.v), (pairs.v, pairs.u)):  # limited by its pairs, not by itself
            np.add.at(gives, end, pairs.capacity * ((prices[end] <= 0) & (prices[other] < 0)))
    _require_column(listing, "needs", needs, allowed.vertices)
    _require_column(listing, "gives", gives, allowed.vertices)


def _read(folder: Path, name: str, vertices: Vertices, *columns: str) -> _Listing | None:
    from pyarrow import csv

    path = locate(folder, name)
    types = {"id": pa.large_string(), "side": pa.large_string()} | dict.fromkeys(columns, pa.int64())
    try:
        if not path.exists() or name in foreign_listings(path.parent):
            return None
        table = csv.read_csv(
            pa.BufferReader(path.read_bytes()),
            csv.ReadOptions(block_size=_BLOCK_BYTES, use_threads=False),
            csv.ParseOptions(newlines_in_values=True),
            csv.ConvertOptions(column_types=types, null_values=[]),
        )
    except (OSError, pa.ArrowException) as error:
        raise VerificationError(f"{path} cannot be read: {str(error)!r:.200}") from error
    cells = {key: pa.concat_arrays([pa.nulls(0, kind), *table[key].chunks]) for key, kind in types.items()}
    sides = pc.index_in(cells["side"], strings(["left", "right"] if vertices.bipartite else [""]))
    if sides.null_count:
        raise VerificationError(f"{path} has a side that this graph does not")
    ids, side = unguard(cells["id"]), to_numpy(sides, np.intp)
    vertex = np.empty(len(ids), np.intp)
    for column in (0, 1):
        rows = np.flatnonzero(side == column)
        vertex[rows] = vertices.find_spelled(ids.take(to_arrow(rows)), column)
    known = vertex[vertex >= 0]
    for row in repeated_rows(known)[:1]:
        raise VerificationError(f"{path} lists {vertices.show(known[row])} twice")
    return _Listing(path, ids, side, vertex, {key: to_numpy(cells[key], np.int64) for key in columns})


def _require_column(listing: _Listing, column: str, expected: Amounts, vertices: Vertices) -> None:
    stated, known = np.zeros_like(expected), listing.vertex >= 0
    stated[listing.vertex[known]] = listing.amounts[column][known]
    for vertex in np.flatnonzero(stated != expected)[:1]:
        raise VerificationError(
            f"{listing.path} gives {column} as {stated[vertex]} for {vertices.show(vertex)}, "
            f"but it is {expected[vertex]}"
        )


def _unknown(listing: _Listing, row: int) -> VerificationError:
    return VerificationError(
        f"row {row + 1} of {listing.path}, for {show(listing.ids[int(row)].as_py())}, "
        "agrees with neither the log nor the capacities"
    )
