"""Why a result matched a vertex as it did: its partners, its price and its alternatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from consumers.errors import InputError
from consumers.ids import Ids
from pipeline.problem import MIN_COST
from pipeline.results import Certificate, StoredMatching, read_certificate, read_matching, read_summary
from pipeline.results.certificate import Uses
from pipeline.results.columns import to_numpy
from pipeline.results.kept import ALTERNATIVES, unpack
from pipeline.results.layout import SUMMARY
from pipeline.solver.odd_sets import index_sets, shared_price
from state.arrays import Arrays
from state.edges import Matching
from state.names import Names
from state.vertices import VertexTable

PairRows = list[tuple[int, float, int]]  # of a vertex: each partner, with the weight and the count


@dataclass(frozen=True)
class Partner:
    """A pair of the matching, seen from one end."""

    id: int | str
    weight: float
    count: int
    locked: bool = False  # whether a use of it is
    held: bool = False


@dataclass(frozen=True)
class Alternative:
    """A retained edge that the matching does not use."""

    id: int | str
    weight: float
    price: float  # of its far end
    shortfall: float  # how much better it would have to be to pay the prices of its ends and their sets
    taken_by: tuple[int | str, ...]  # the far end's partners
    blocked: bool = False  # locked and held pairs fill one of its ends, so the prices say nothing of it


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


@dataclass(frozen=True)
class PointExplanation(Explanation):
    """One row of a result of `pair`."""

    metric: str  # unless it is FUNCTION, each weight is a distance


def explain(folder: Path, vertex_id: str) -> list[Explanation]:
    """One explanation, or two where both sides of a bipartite problem have the id."""
    problem, certificate = read_summary(folder / SUMMARY).problem, read_certificate(folder)
    pairs = _StoredPairs(certificate.names, read_matching(folder), problem.bipartite)
    explainer = Explainer(certificate, pairs.of, problem.bipartite, problem.objective)
    metric = problem.points.metric if problem.points else None
    if not (found := explainer.named(vertex_id, metric)):
        raise InputError(f"no vertex of the result in {folder} has the id {vertex_id!r}")
    return found


def explain_kept(
    kept: Arrays, vertex_id: str, bipartite: bool, objective: str, metric: str | None
) -> list[Explanation]:
    """As `explain`, of a result in memory. `metric` is that of a result of `pair`."""
    certificate, matching = unpack(kept)
    explainer = Explainer(certificate, partial(_pairs_of, matching), bipartite, objective)
    if not (found := explainer.named(vertex_id, metric)):
        raise InputError(f"no vertex of the result has the id {vertex_id!r}")
    return found


class Explainer:
    """Explains the vertices of a result, stored or served. Of a pair's retained records, the best counts."""

    def __init__(
        self, certificate: Certificate, pairs_of: Callable[[int], PairRows], bipartite: bool, objective: str
    ) -> None:
        self._certificate, self._names, self._pairs_of = certificate, certificate.names, pairs_of
        self._bipartite, self._objective = bipartite, objective
        proofs = filter(None, (certificate.proof, certificate.further.more))
        self._proofs = [(proof.prices, index_sets(proof.sets)) for proof in proofs]

    def named(self, vertex_id: str, metric: str | None) -> list[Explanation]:
        """Of each vertex that has the id, the left one first."""
        alike = np.flatnonzero(self._names.key == Ids.of([vertex_id]).keys[0]).tolist()
        found = [self.explanation(each) for each in alike if str(self._names.id_of(each)) == vertex_id]
        return found if metric is None else [PointExplanation(**vars(each), metric=metric) for each in found]

    def explanation(self, vertex: int) -> Explanation:
        """Of a vertex, by its number in the certificate."""
        certificate, pairs = self._certificate, self._pairs_of(vertex)
        locked, held = (_uses_at(uses, vertex) for uses in (certificate.locked, certificate.held))
        return Explanation(
            id=self._names.id_of(vertex),
            side=("left", "right")[self._names.side[vertex]] if self._bipartite else None,
            capacity=int(certificate.capacity[vertex]),
            price=self._price(vertex),
            set_price=self._set_price(vertex, vertex),
            objective=self._objective,
            partners=tuple(
                Partner(self._names.id_of(other), weight, count, other in locked, other in held)
                for other, weight, count in pairs
            ),
            alternatives=self._alternatives(vertex, {other for other, _, _ in pairs}),
        )

    def _alternatives(self, vertex: int, partners: set[int]) -> tuple[Alternative, ...]:
        retained, pair_price = self._certificate.retained, self._certificate.further.pair_price
        u, v, gains, _ = retained.take((retained.u == vertex) | (retained.v == vertex))
        best = dict(sorted(zip(np.where(u == vertex, v, u).tolist(), gains.tolist(), strict=True)))
        own, filled = self._price(vertex), self._is_filled(vertex)
        unused = sorted(
            (own + self._price(other) + pair_price + self._set_price(vertex, other) - gain, other)
            for other, gain in best.items()
            if other not in partners
        )
        return tuple(
            Alternative(
                self._names.id_of(other),
                0.0 - best[other] if self._objective == MIN_COST else best[other],
                self._price(other),
                shortfall,
                tuple(self._names.id_of(partner) for partner, _, _ in self._pairs_of(other)),
                filled or self._is_filled(other),
            )
            for shortfall, other in unused[:ALTERNATIVES]
        )

    def _price(self, vertex: int) -> float:
        return sum(float(prices[vertex]) for prices, _ in self._proofs)

    def _set_price(self, vertex: int, other: int) -> float:
        return sum((shared_price(*sets, vertex, other) for _, sets in self._proofs if len(sets.sets)), 0.0)

    def _is_filled(self, vertex: int) -> bool:
        """Whether locked and held pairs leave it no room."""
        certificate = self._certificate
        fixed = sum(sum(_uses_at(uses, vertex).values()) for uses in (certificate.locked, certificate.held))
        return fixed > 0 and fixed >= int(certificate.capacity[vertex])


def _pairs_of(matching: Matching, vertex: int) -> PairRows:
    (u, v, weight, _), count = matching
    rows = np.concatenate([np.flatnonzero(u == vertex), np.flatnonzero(v == vertex)])
    others = np.where(u[rows] == vertex, v[rows], u[rows])
    return list(zip(others.tolist(), weight[rows].tolist(), count[rows].tolist(), strict=True))


def _uses_at(uses: Uses, vertex: int) -> dict[int, int]:
    rows = np.flatnonzero((uses.u == vertex) | (uses.v == vertex))
    others = np.where(uses.u[rows] == vertex, uses.v[rows], uses.u[rows])
    return dict(zip(others.tolist(), uses.times[rows].tolist(), strict=True))


class _StoredPairs:
    def __init__(self, names: Names, matching: StoredMatching, bipartite: bool) -> None:
        self._names, self._table, self._matching, self._bipartite = (
            names,
            VertexTable(names),
            matching,
            bipartite,
        )

    def number(self, vertex_id: str, side: int) -> int:
        return int(self._table.number(Ids.of([vertex_id]).column, side, add=False)[0])

    def of(self, vertex: int) -> PairRows:
        _, us, vs, weights, counts = self._matching
        side, spelled = int(self._names.side[vertex]), str(self._names.id_of(vertex))
        ways = [(us, vs), (vs, us)]
        return [
            (
                self.number(far[row].as_py(), self._bipartite * (1 - side)),
                float(weights[row]),
                int(counts[row]),
            )
            for near, far in ([ways[side]] if self._bipartite else ways)
            for row in np.flatnonzero(to_numpy(pc.equal(near, spelled).cast(pa.uint8()), np.uint8)).tolist()
        ]
