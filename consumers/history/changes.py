"""What a history reports to a solver that follows it."""

from typing import NamedTuple

from consumers.batch import Batch, Stamps
from consumers.ids import Ids


class RemovedVertices(NamedTuple):
    """Each vertex's records are dead, up to its stamp."""

    side: int  # 1 for the right side of a bipartite graph, else 0
    ids: Ids
    stamps: Stamps


class Changes(NamedTuple):
    """From the live edges at one moment to those at a later one. Apply the fields in order.

    Sequences here, and in a stamped read of a view, order records across all parts.
    """

    removed: list[RemovedVertices]
    cutoff: int | None  # records from before this time are dead; None without a window
    # Stamped, and live after the two above. Under `max`: the new records, which may repeat a pair.
    # Under `latest` and `sum`: one row for each pair whose value may have changed, with its value now, or
    # with weight 0 if it has none. The row replaces all that was known of the pair. Its stamp is that of
    # the pair's last live record.
    edges: list[Batch]
    replace: bool  # True under `latest` and `sum`
