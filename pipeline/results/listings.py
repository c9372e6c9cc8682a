"""The result's lists for people: unmatched.csv, and witness.csv when the requirements cannot be met."""

from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from pipeline.results.answer import Answer
from pipeline.results.columns import strings, to_arrow
from pipeline.results.layout import UNMATCHED, WITNESS
from pipeline.results.matching_writer import csv_ids, decimal, joined, slices, write_lines
from state.names import Names

HEADERS = {UNMATCHED: b"id,side,unused\n", WITNESS: b"id,side,needs,gives\n"}


def write_unmatched(file: BinaryIO, answer: Answer) -> None:
    """Each vertex that has capacity left, and how much."""
    unused = answer.capacity.copy()
    for ends in answer.matching.edges[:2]:
        np.subtract.at(unused, ends, answer.matching.count)
    file.write(HEADERS[UNMATCHED])
    for names, amounts in filter(None, [(answer.names, unused), answer.absent]):
        _write(file, names, answer.summary.problem.bipartite, amounts)


def write_witness(file: BinaryIO, answer: Answer) -> None:
    """The vertices that need more pairs than they can get, and the neighbours that give what they get."""
    assert answer.shortage is not None
    file.write(HEADERS[WITNESS])
    _write(file, answer.names, answer.summary.problem.bipartite, answer.shortage.needs, answer.shortage.gives)


def _write(file: BinaryIO, names: Names, bipartite: bool, *amounts: NDArray[np.int64]) -> None:
    listed = np.flatnonzero(sum(amounts))
    sides = strings(["left", "right"] if bipartite else [""])
    for rows in slices(len(listed)):
        vertices = listed[rows]
        cells = [part for amount in amounts for part in (",", decimal(amount[vertices]))]
        side = sides.take(to_arrow(names.side[vertices]))
        write_lines(file, joined(csv_ids(names, vertices.astype(np.int32)), ",", side, *cells, "\n"))
