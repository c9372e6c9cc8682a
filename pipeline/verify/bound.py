"""Checks the upper bound: the prices cover every record, and the bound is at least their value."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from consumers.errors import VerificationError
from pipeline.results import Certificate
from pipeline.results.answer import Summary
from pipeline.verify.exact import Floats, dot, sum_down
from pipeline.verify.forest import Forest
from pipeline.verify.index import Rows
from pipeline.verify.pairs import HeaviestRecords, Records, pair_keys, repeated_rows
from pipeline.verify.vertices import Vertices


class BoundCheck:
    """Make one, let it `see` every record, then `finish`. Each step raises VerificationError at a fault."""

    def __init__(self, certificate: Certificate, vertices: Vertices, summary: Summary) -> None:
        prices, sets, pairs = certificate.proof
        for kind, values in (("vertex", prices), ("odd set", sets.price), ("pair", pairs.price)):
            for value in values[~(np.isfinite(values) & (values >= 0))][:1]:
                raise VerificationError(f"the certificate has the {kind} price {value}, not a number >= 0")
        if len(sets.price) and (summary.problem.capacitated or (certificate.capacity > 1).any()):
            raise VerificationError("the certificate has odd sets, which prove nothing with capacities")
        if len(sets.price) and len(pairs.price):
            raise VerificationError("the certificate has both odd sets and pair prices")
        self._vertices = vertices
        self._prices = prices
        self._pairs = pairs
        self._forest = Forest(sets) if len(sets.price) else None
        self.watched = self._watch_priced_pairs(summary.problem.edge_capacity)

        value = dot(certificate.capacity, prices) + dot(pairs.capacity, pairs.price)
        if self._forest:
            value += self._forest.value
        if not summary.upper_bound >= value:  # Python compares a float with a Fraction exactly
            raise VerificationError(
                f"the upper bound {summary.upper_bound} is below the value of the certificate's prices"
            )

    def see(self, records: Records, part: str) -> None:
        """Require every record to be covered."""
        if len(self._pairs.price):
            self.watched.see(records)
        ends = sum_down(self._prices.take(records.u), self._prices.take(records.v))
        short = np.flatnonzero(ends < records.weight)
        more = self._further_prices(records, short)
        # Only a record within rounding error of its cover, or one with none, is left for exact arithmetic.
        for row in short[sum_down(ends[short], more) < records.weight[short]]:
            if self._exact_cover(records, row) < float(records.weight[row]):
                pair = self._vertices.show(records.u[row], records.v[row])
                raise VerificationError(
                    f"the prices do not cover the record {pair} "
                    f"of weight {records.weight[row]} in {part}, so the upper bound is not proven"
                )

    def finish(self) -> None:
        """Require each priced pair to have been charged for as often as the log lets it be used."""
        self._require_pair_capacities(self.watched.heaviest.capacity)

    def _watch_priced_pairs(self, edge_capacity: int | str) -> HeaviestRecords:
        pairs = self._pairs
        if len(pairs.price) and edge_capacity == "unlimited":
            raise VerificationError("the certificate prices pairs, although their capacity is unlimited")
        keys = pair_keys(pairs.u, pairs.v)
        for row in repeated_rows(keys)[:1]:
            pair = self._vertices.show(pairs.u[row], pairs.v[row])
            raise VerificationError(f"the certificate prices the pair {pair} twice")
        self._require_pair_capacities(
            np.full(len(keys), edge_capacity if isinstance(edge_capacity, int) else 0)
        )
        return HeaviestRecords(keys)

    def _require_pair_capacities(self, least: NDArray[np.int64]) -> None:
        pairs = self._pairs
        for row in np.flatnonzero(pairs.capacity < least)[:1]:
            raise VerificationError(
                f"the certificate gives the pair {self._vertices.show(pairs.u[row], pairs.v[row])} "
                f"the capacity {pairs.capacity[row]}, but it may be used {least[row]} times"
            )

    def _further_prices(self, records: Records, rows: Rows) -> Floats:
        """What odd sets add, rounded down, or what the pair's own price adds, exactly."""
        if self._forest:
            return self._forest.price_at_least(records.u[rows], records.v[rows])
        found = self.watched.index.find(records.pair[rows])
        prices = np.zeros(len(rows))
        prices[found >= 0] = self._pairs.price[found[found >= 0]]
        return prices

    def _exact_cover(self, records: Records, row: int) -> Fraction:
        u, v = records.u[row], records.v[row]
        ends = Fraction(self._prices[u]) + Fraction(self._prices[v])
        if self._forest:
            return ends + self._forest.exact_price(u, v)
        return ends + Fraction(self._further_prices(records, np.array([row]))[0])
