"""Says, in vertices and numbers that a person can check, why the requirements cannot be met."""

import numpy as np
from numpy.typing import NDArray

from consumers.decode.cells import shown
from pipeline.reading.intake import Intake
from pipeline.results.answer import Shortage
from pipeline.solver import odd_sets
from state.names import Names
from state.proof import Proof

_NAMED = 5


def shortage_of(intake: Intake, witness: Proof | None) -> Shortage | None:
    """From vertices that need more than their own capacity, or else from a method's witness."""
    names, (capacity, minimum, required) = intake.table.names, intake.limits
    if (overbooked := intake.overbooked).any():
        needs, gives = np.maximum(minimum, required) * overbooked, capacity * overbooked
        whose = "its" if overbooked.sum() == 1 else "their"
        advice = ": a minimum does not raise the capacity, which is 1 by default" * bool(
            (minimum > capacity)[capacity == 1].any()
        )
        return Shortage(
            needs, gives, f"{_need(names, needs)}, but {whose} capacity is {_total(gives)}{advice}"
        )
    if witness is None:
        return None
    vertices, (prices, sets, pairs) = intake.vertices, witness
    needs, gives = vertices.least * (prices < 0), vertices.capacity * (prices > 0)
    for short, giver in ((pairs.u, pairs.v), (pairs.v, pairs.u)):  # a pair that is used as often as it may be
        limited = (prices[short] < 0) & (prices[giver] <= 0)
        np.add.at(gives, giver[limited], pairs.capacity[limited])
    within = int((odd_sets.sizes(sets)[sets.parent < 0] // 2).sum())
    supply = (
        f"only {_total(gives)} can come from {_named(names, gives)}"
        if gives.any()
        else "no other vertex can give any"
    )
    among = f", and at most {2 * within:,} from each other" * (within > 0)
    further = " besides the required ones" * bool(required[needs + gives > 0].any())
    return Shortage(needs, gives, f"{_need(names, needs)}{further}, but {supply}{among}")


def _need(names: Names, needs: NDArray[np.int64]) -> str:
    verb, noun = "needs" if np.count_nonzero(needs) == 1 else "need", "pair" if needs.sum() == 1 else "pairs"
    return f"{_named(names, needs)} {verb} {_total(needs)} {noun}"


def _named(names: Names, amounts: NDArray[np.int64]) -> str:
    vertices = np.flatnonzero(amounts)
    more = f" and {len(vertices) - _NAMED:,} more" * (len(vertices) > _NAMED)
    return ", ".join(shown(names.id_of(vertex)) for vertex in vertices[:_NAMED].tolist()) + more


def _total(amounts: NDArray[np.int64]) -> str:
    return f"{sum(amounts.tolist()):,}"
