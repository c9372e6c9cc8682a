"""What a history tells the solver that follows it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from consumers.batch import Batch, Stamps
from consumers.history.directory import Vertices
from consumers.history.rows import NUMBER, Rows
from consumers.ids import Ids


class RemovedVertices(NamedTuple):
    """Each vertex's records are dead, up to its stamp."""

    side: int  # 1 for the right side of a bipartite graph, else 0
    ids: Ids
    stamps: Stamps


class Changes(NamedTuple):
    """From the live edges at one moment to those at a later one, for a solver. Apply the fields in order.

    Sequences here, and in a stamped read of a view, order records across all parts.
    """

    removed: list[RemovedVertices]
    cutoff: int | None  # records from before this time are dead; None without a window
    # Stamped, and live after the two above. Under `max`: the new records, which may repeat a pair.
    # Under `latest` and `sum`: one row for each pair whose value may have changed, with its value now, or
    # with weight 0, or a cost of inf, if it has none. The row replaces all that was known of the pair. Its
    # stamp is that of the pair's last live record.
    edges: list[Batch]
    replace: bool  # True under `latest` and `sum`


@dataclass
class Unreported:
    """What has happened since the last report."""

    cutoff: int  # as it was then
    rows: list[Rows] = field(default_factory=list)
    removals: list[Rows] = field(default_factory=list)  # of vertices, each in `u`


def removed_vertices(removals: Rows, vertices: Vertices) -> Iterator[RemovedVertices]:
    """Each of these vertices once, with its last removal."""
    numbers = np.unique(removals["u"] & NUMBER)
    sides = vertices.names.side[vertices.places_of(numbers)]
    for side in (0, 1):
        if len(own := numbers[sides == side]):
            yield RemovedVertices(side, vertices.ids(own), vertices.removed.take(own))
