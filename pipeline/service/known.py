"""The vertices that an unmatched cost is charged for: those named by a live edge, a lock or the file."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.history import History
from pipeline.reading.rules import Rules
from pipeline.service.fixing import NumberedOverrides
from state.vertices import VertexTable


class Known(NamedTuple):
    """The known vertices at one moment, as `solve` would find them in the same range."""

    named: NDArray[np.bool_]  # by vertex of the intake: whether a live record names it, allowed or not
    listed: int  # how many more are only in the capacities
    units: int  # the capacity of them all


class Census:
    """Counts the known vertices."""

    def __init__(self, rules: Rules) -> None:
        self._listed = listed = rules.absent(VertexTable().names)
        self._capacity = rules.limits(listed).capacity
        self._turned = listed._replace(side=1 - listed.side)
        sideless = rules.capacities.sideless() if rules.problem.bipartite else set()
        self._sideless = np.array([str(listed.id_of(at)) in sideless for at in range(listed.size)], np.bool_)

    def count(
        self,
        table: VertexTable,
        capacity: NDArray[np.int64],
        certain: list[NDArray[np.int32]],
        history: History,
        overrides: NumberedOverrides,
    ) -> Known:
        """The table has the ends of every live record. `certain` are vertices that need no asking after."""
        named = np.zeros(table.size + 1, np.bool_)  # the last is for a vertex that the table lacks
        for vertices in certain:
            named[vertices] = True
        others = np.flatnonzero(~named[:-1])
        named[others] = history.names_live(table.names, others)
        absent = ~(named[table.find(self._listed)] | (self._sideless & named[table.find(self._turned)]))
        capacities = capacity[named[:-1]], overrides.capacities(self._listed, self._capacity)[absent]
        return Known(named[:-1], int(absent.sum()), sum(np.concatenate(capacities).tolist()))
