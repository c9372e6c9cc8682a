"""Why a stored result matched a vertex as it did: its partners, its price and its alternatives."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from consumers.errors import InputError
from consumers.ids import Ids
from pipeline.problem import MIN_COST, Problem
from pipeline.results import Certificate, StoredMatching, read_certificate, read_matching, read_summary
from pipeline.results.columns import to_numpy
from pipeline.results.layout import SUMMARY
from pipeline.solver.odd_sets import index_sets, shared_price
from state.vertices import VertexTable

_ALTERNATIVES = 10


@dataclass(frozen=True)
class Partner:
    """A pair of the matching, seen from one end."""

    id: int | str
    weight: float
    count: int


@dataclass(frozen=True)
class Alternative:
    """A retained edge that the matching does not use."""

    id: int | str
    weight: float
    price: float  # of its far end
    shortfall: float  # how much better it would have to be to pay the prices of its ends and their sets
    taken_by: tuple[int | str, ...]  # the far end's partners


@dataclass(frozen=True)
class Explanation:
    """One vertex of a result."""

    id: int | str
    side: str | None  # "left" or "right" in a bipartite problem
    capacity: int
    price: float
    set_price: float  # the total of the odd sets that hold it
    objective: str  # under min-cost, each weight below is a cost
    partners: tuple[Partner, ...]
    alternatives: tuple[Alternative, ...]  # the least shortfall first


def explain(folder: Path, vertex_id: str) -> list[Explanation]:
    """One explanation, or two where both sides of a bipartite problem have the id."""
    problem = read_summary(folder / SUMMARY).problem
    result = _Result(read_certificate(folder), read_matching(folder), problem)
    vertices = [result.number(vertex_id, side) for side in range(1 + problem.bipartite)]
    if max(vertices) < 0:
        raise InputError(f"no vertex of the result in {folder} has the id {vertex_id!r}")
    return [result.explanation(vertex) for vertex in vertices if vertex >= 0]


class _Result:
    def __init__(self, certificate: Certificate, matching: StoredMatching, problem: Problem) -> None:
        self._names, self._proof, self._capacity, self._retained, further = certificate[:5]
        self._matching, self._bipartite, self._objective = matching, problem.bipartite, problem.objective
        self._pair_price = further.pair_price
        self._table, self._sets = VertexTable(self._names), index_sets(self._proof.sets)

    def number(self, vertex_id: str, side: int) -> int:
        return int(self._table.number(Ids.of([vertex_id]).column, side, add=False)[0])

    def explanation(self, vertex: int) -> Explanation:
        partners = self._partners(vertex)
        u, v, gains, _ = self._retained.take((self._retained.u == vertex) | (self._retained.v == vertex))
        prices, taken = self._proof.prices, {partner.id for partner in partners}
        unused = sorted(
            (
                float(
                    prices[vertex]
                    + prices[other]
                    + self._pair_price
                    + shared_price(*self._sets, vertex, other)
                    - gain
                ),
                other,
                0.0 - gain if self._objective == MIN_COST else gain,
            )
            for other, gain in zip(np.where(u == vertex, v, u).tolist(), gains.tolist(), strict=True)
            if self._names.id_of(other) not in taken
        )
        return Explanation(
            id=self._names.id_of(vertex),
            side=("left", "right")[self._names.side[vertex]] if self._bipartite else None,
            capacity=int(self._capacity[vertex]),
            price=float(prices[vertex]) + 0.0,
            set_price=shared_price(*self._sets, vertex, vertex),
            objective=self._objective,
            partners=partners,
            alternatives=tuple(
                Alternative(
                    self._names.id_of(other),
                    weight,
                    float(prices[other]) + 0.0,
                    shortfall,
                    tuple(partner.id for partner in self._partners(other)),
                )
                for shortfall, other, weight in unused[:_ALTERNATIVES]
            ),
        )

    def _partners(self, vertex: int) -> tuple[Partner, ...]:
        _, us, vs, weights, counts = self._matching
        side, spelled = int(self._names.side[vertex]), str(self._names.id_of(vertex))
        ways = [(us, vs), (vs, us)]
        return tuple(
            Partner(
                self._names.id_of(self.number(far[row].as_py(), self._bipartite * (1 - side))),
                float(weights[row]),
                int(counts[row]),
            )
            for near, far in ([ways[side]] if self._bipartite else ways)
            for row in np.flatnonzero(to_numpy(pc.equal(near, spelled).cast(pa.uint8()), np.uint8)).tolist()
        )
