"""The audit of a log, given the edges of some tables that matter to it: those matched, fixed or in doubt."""

from collections.abc import Generator
from fractions import Fraction

import numpy as np

from consumers.errors import VerificationError
from consumers.points.options import FUNCTION, METRICS
from consumers.points.points import Points
from pipeline.problem import MIN_COST, Problem
from pipeline.reading.capacities import VertexCapacities
from pipeline.reading.pair_lists import PairLists
from pipeline.results import Certificate, StoredMatching
from pipeline.results.answer import Summary
from pipeline.verify.audit import Audit
from pipeline.verify.exact import Floats, dot, total
from pipeline.verify.index import Rows
from pipeline.verify.pairs import Records
from pipeline.verify.points.distances import FORMULAS, HAVERSINE, MANHATTAN, SQUARED, of_pairs
from pipeline.verify.points.prices import Prices
from pipeline.verify.points.screen import Screen, count_pairs, rows_by_side
from pipeline.verify.points.textbook import by_textbook

# The most by which a bound that passes may be wrong, as a share of the matched pairs' absolute costs.
METRIC_ALLOWANCE = Fraction(1, 10**10)  # lets a tree pass over a node whose pairs are all tight
FUNCTION_ALLOWANCE = Fraction(1, 10**9)  # a function's last bits may depend on the shape of its block

_LAST_BITS = 2.0**-50  # a few ulps
_CALLED_AT_ONCE = 64  # single pairs, as the diagonal of a block
_TABLES = "the tables"


def metric_of(problem: Problem) -> str:
    """Raises VerificationError unless it is a problem that `pair` can pose."""
    if problem.points is None or problem.points.metric not in (*METRICS, FUNCTION):
        raise VerificationError("the summary gives a metric that is not one")
    if problem.objective != MIN_COST or problem.mutual or problem.edge_capacity == "column":
        raise VerificationError("the summary pairs points, but gives an option that only a log can have")
    return problem.points.metric


class PointsAudit(Audit):
    """Make one, run through `steps`, then `conclude`. Each raises VerificationError at a fault."""

    def __init__(
        self,
        summary: Summary,
        certificate: Certificate,
        matching: StoredMatching,
        capacities: VertexCapacities,
        lists: PairLists,
        points: Points,
    ) -> None:
        self._metric = metric_of(summary.problem)
        if points.bipartite != summary.problem.bipartite:
            raise VerificationError("the summary and the tables disagree on whether there are two sides")
        super().__init__(summary, certificate, matching, capacities, lists)
        self._points, self._formula, self._stored = points, FORMULAS.get(self._metric), matching
        self._vertex = np.concatenate(
            [self._find(ids, side, "a table") for side, ids in enumerate(points.ids)]
        )
        self._row = np.full(certificate.names.size, -1, np.intp)
        self._row[self._vertex] = np.arange(len(self._vertex))
        self._in_log[self._vertex] = True

    def steps(self) -> Generator[float, None, None]:
        """Does the work a little at a time, and yields the share that is done."""
        claims, allowed = self._claims, self._allowed
        self._settle_unit()
        allowance = self._allowance()
        self._see_matched(allowance)
        _, u, v = self._rows_of(allowed.fixed.u, allowed.fixed.v)
        self._edges(u, v, self._costs(u, v))
        has_room = (allowed.residual_capacity[self._vertex] > 0) & (allowed.problem.edge_capacity != 0)
        for done, cover in enumerate(claims.covers):
            is_bound = cover.claim.level is None
            cover.allowance = allowance if is_bound else 0.0
            prices = Prices.of(cover, self._vertex, allowed.problem.max_cost)
            needs_unit = (
                is_bound and self._formula is None and self._summary.optimal and (claims.gap or 0) > 0
            )
            screen = Screen(self._points, self._formula, prices, has_room)
            for u, v, costs, progress in screen.doubts(claims.unit.see if needs_unit else None):
                if len(u):
                    cover.see(allowed.residual(self._edges(u, v, costs)), _TABLES)
                yield (done + progress) / len(claims.covers)

    def _count_edges(self) -> int:
        group = self._points.group
        groups = int(group.max(initial=-1)) + 1
        return count_pairs(
            [np.bincount(group[rows], minlength=groups) for rows in rows_by_side(self._points)]
        )

    def _settle_unit(self) -> None:
        """Most distances are never computed, so only their formula can show that they share a unit."""
        coordinates = self._points.coordinates
        if self._formula in (MANHATTAN, SQUARED) and (coordinates == np.rint(coordinates)).all():
            self._claims.unit.see(np.ones(1))
        elif self._formula is not None:
            self._claims.unit.rule_out()

    def _allowance(self) -> float:
        """By how much each pair's cover may fall short. No price has a say in it.

        It is spread over the most pairs that a rival matching can have. Under a claim of `optimal` it is too
        small to hide a better one.
        """
        allowed, stored = self._allowed, self._stored
        share = FUNCTION_ALLOWANCE if self._formula is None else METRIC_ALLOWANCE
        in_all = share * dot(stored.count, np.abs(stored.weight))
        if self._summary.optimal:
            in_all = Fraction(0) if self._formula is None else min(in_all, self._claims.spare / 2)
        room = [total(allowed.capacity[self._vertex[rows]]) for rows in rows_by_side(self._points)]
        most = min(room) if self._points.bipartite else room[0] // 2
        return float(in_all / max(self._matching.uses if allowed.problem.most_pairs else most, 1))

    def _see_matched(self, allowance: float) -> None:
        matching, weight, features = self._matching, self._stored.weight, self._points.features
        is_pair, u, v = self._rows_of(matching.u, matching.v)
        for row in np.setdiff1d(np.arange(len(weight)), is_pair, assume_unique=True)[:1]:
            in_tables = min(self._row[matching.u[row]], self._row[matching.v[row]]) >= 0
            raise matching.fault(row, "joins two groups" if in_tables else "has an id that no table has")
        costs = self._costs(u, v)
        if self._formula is None:
            for row in np.flatnonzero(~(np.abs(weight - costs) <= allowance + _LAST_BITS * np.abs(weight)))[
                :1
            ]:
                raise matching.fault(row, f"has the cost {weight[row]}, but the function gives {costs[row]}")
        else:
            exact = costs, _LAST_BITS * costs * (self._formula == HAVERSINE)
            checks = {
                "its rows are": exact,
                "its rows' features are": by_textbook(self._metric, features, u, v),
            }
            for words, (found, tolerance) in checks.items():
                for row in np.flatnonzero(~(np.abs(weight - found) <= tolerance))[:1]:
                    raise matching.fault(
                        row, f"has the distance {weight[row]}, but {words} {found[row]} apart"
                    )
        edges = self._edges(u, v, weight)
        matching.see(edges)
        self._claims.unit.see(edges.gain)

    def _rows_of(self, first: Rows, second: Rows) -> tuple[Rows, Rows, Rows]:
        """Which pairs of vertices are rows of one group, and of those the earlier and the later row."""
        u, v = (
            np.minimum(self._row[first], self._row[second]),
            np.maximum(self._row[first], self._row[second]),
        )
        kept = np.flatnonzero(u >= 0)
        kept = kept[self._points.group[u[kept]] == self._points.group[v[kept]]]
        return kept, u[kept], v[kept]

    def _costs(self, u: Rows, v: Rows) -> Floats:
        points = self._points
        if self._formula is not None:
            return of_pairs(self._formula, points.coordinates, u, v)
        assert points.costs is not None
        costs, order = np.empty(len(u)), np.argsort(points.group[u], kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(points.group[u[order]])) + 1):
            for start in range(0, len(group), _CALLED_AT_ONCE):
                some = group[start : start + _CALLED_AT_ONCE]
                costs[some] = points.costs(u[some], v[some]).diagonal()
        return costs

    def _edges(self, u: Rows, v: Rows, costs: Floats) -> Records:
        return self._allowed.edges(self._vertex[u], self._vertex[v], costs, None, _TABLES)
