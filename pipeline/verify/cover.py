"""Checks that one proof's prices cover every residual edge, and finds their value."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.errors import VerificationError
from pipeline.verify.allowed import Allowed
from pipeline.verify.exact import Floats, dot, sum_down, total
from pipeline.verify.forest import Forest
from pipeline.verify.index import Rows
from pipeline.verify.pairs import HeaviestRecords, Records, pair_keys, repeated_rows
from state.proof import Proof


class Claim(NamedTuple):
    """What a proof is for. The defaults are those of a bound on the weight alone."""

    proves: str
    owner: str = "the certificate"
    level: float | None = None  # what it covers on each edge, in place of the gain
    signed: bool = False  # whether a vertex's price may be negative
    unmatched_cost: float = 0.0  # C
    pair_price: float = 0.0  # s
    uses: int = 0  # K


class CoverCheck:
    """Make one, let it `see` every record, then `finish`. Each step raises VerificationError at a fault.

    The prices of one or two proofs are added up, without rounding.
    """

    def __init__(self, proofs: Sequence[Proof], claim: Claim, allowed: Allowed) -> None:
        self.claim, self._allowed, self._vertices = claim, allowed, allowed.vertices
        self._shared = [_SharedPrices(proof, claim, allowed) for proof in proofs]
        self._prices = [proof.prices for proof in proofs]
        self.price = reduce(sum_down, self._prices)  # it reaches a float iff the exact sum does
        self.watched = [each.watched for each in self._shared]
        self.forests = [each.forest for each in self._shared if each.forest]
        self.allowance = 0.0  # by how much a record's cover may fall short; only computed costs have any
        self._sets_and_pairs = sum(each.value for each in self._shared)

    def value(self) -> Fraction:
        """What no residual matching exceeds, if the cover holds.

        A vertex in `load` pairs adds `price * load - C * (capacity - load)`, which is greatest at one end of
        the range from its minimum to its capacity.
        """
        claim = self.claim
        load = self._load(-claim.unmatched_cost)
        unused = total(self._allowed.residual_capacity - load)
        vertices = sum(dot(load, prices) for prices in self._prices) - Fraction(claim.unmatched_cost) * unused
        return vertices + Fraction(claim.pair_price) * claim.uses + self._sets_and_pairs

    def magnitude(self) -> Fraction:
        """If each gain and C moves by a small share, the bound rises by at most that share of this."""
        claim, cost = self.claim, abs(self.claim.unmatched_cost)
        vertices = sum(dot(self._load(-2 * cost), np.abs(prices)) for prices in self._prices)
        unmatched = Fraction(cost) * total(self._allowed.residual_capacity)
        return vertices + unmatched + abs(Fraction(claim.pair_price)) * claim.uses + self._sets_and_pairs

    def see(self, records: Records, part: str) -> None:
        """Require every record to be covered."""
        claim = self.claim
        for each in self._shared:
            each.see(records)
        needed = records.gain if claim.level is None else np.full(len(records.gain), claim.level)
        paid = sum_down(self.price.take(records.u), self.price.take(records.v))
        if claim.pair_price:
            paid = sum_down(paid, np.array([claim.pair_price]))
        if self.allowance:
            paid = sum_down(paid, np.array([self.allowance]))
        short = np.flatnonzero(paid < needed)
        more = reduce(sum_down, (each.at_least(records, short) for each in self._shared))
        # Only a record within rounding error of its cover, or one with none, is left for exact arithmetic.
        for row in short[sum_down(paid[short], more) < needed[short]]:
            if self._exact_cover(records, row) + Fraction(self.allowance) < float(needed[row]):
                pair = self._vertices.show(records.u[row], records.v[row])
                raise VerificationError(
                    f"the prices do not cover the record {pair} of {self._allowed.column} "
                    f"{self._allowed.gain(records.gain)[row]} in {part}, so {claim.proves} is not proven"
                )

    def finish(self) -> None:
        """Require each priced pair to have been charged for as often as the log lets it be used."""
        for each in self._shared:
            each.require_pair_capacities(each.watched.heaviest.capacity)

    def _load(self, full_from: float) -> NDArray[np.int64]:
        allowed = self._allowed
        return np.where(self.price >= full_from, allowed.residual_capacity, allowed.residual_minimum)

    def _exact_cover(self, records: Records, row: int) -> Fraction:
        ends = (Fraction(prices[end[row]]) for prices in self._prices for end in (records.u, records.v))
        return sum(ends, Fraction(self.claim.pair_price)) + sum(
            each.exact(records, row) for each in self._shared
        )


class _SharedPrices:
    """What one proof's odd sets, or its priced pairs, add to a cover."""

    def __init__(self, proof: Proof, claim: Claim, allowed: Allowed) -> None:
        _, sets, pairs = proof
        _require_prices(proof, claim)
        if len(sets.price) and (allowed.problem.capacitated or (allowed.capacity > 1).any()):
            raise VerificationError(f"{claim.owner} has odd sets, which prove nothing with capacities")
        if len(sets.price) and len(pairs.price):
            raise VerificationError(f"{claim.owner} has both odd sets and pair prices")
        self._claim, self._allowed, self._vertices, self._pairs = claim, allowed, allowed.vertices, pairs
        self.forest = Forest(sets) if len(sets.price) else None
        self.watched = self._watch_priced_pairs()
        self.value = dot(pairs.capacity, pairs.price) + (self.forest.value if self.forest else 0)

    def see(self, records: Records) -> None:
        """Look for the priced pairs among these records."""
        if len(self._pairs.price):
            self.watched.see(records)

    def _watch_priced_pairs(self) -> HeaviestRecords:
        pairs, owner, edge_capacity = self._pairs, self._claim.owner, self._allowed.problem.edge_capacity
        if len(pairs.price) and edge_capacity == "unlimited":
            raise VerificationError(f"{owner} prices pairs, although their capacity is unlimited")
        keys = pair_keys(pairs.u, pairs.v)
        for row in repeated_rows(keys)[:1]:
            pair = self._vertices.show(pairs.u[row], pairs.v[row])
            raise VerificationError(f"{owner} prices the pair {pair} twice")
        stated = np.full(len(keys), edge_capacity if isinstance(edge_capacity, int) else 0)
        self.require_pair_capacities(np.maximum(stated - self._allowed.fixed.uses_of(keys), 0))
        return HeaviestRecords(keys)

    def require_pair_capacities(self, least: NDArray[np.int64]) -> None:
        """Require each priced pair to be charged for at least so often."""
        pairs = self._pairs
        for row in np.flatnonzero(pairs.capacity < least)[:1]:
            raise VerificationError(
                f"{self._claim.owner} gives the pair {self._vertices.show(pairs.u[row], pairs.v[row])} "
                f"the capacity {pairs.capacity[row]}, but it may be used {least[row]} times"
            )

    def at_least(self, records: Records, rows: Rows) -> Floats:
        """What odd sets add, rounded down, or what the pair's own price adds, exactly."""
        if self.forest:
            return self.forest.price_at_least(records.u[rows], records.v[rows])
        found = self.watched.index.find(records.pair[rows])
        prices = np.zeros(len(rows))
        prices[found >= 0] = self._pairs.price[found[found >= 0]]
        return prices

    def exact(self, records: Records, row: int) -> Fraction:
        """What they add for one record."""
        if self.forest:
            return self.forest.exact_price(records.u[row], records.v[row])
        return Fraction(self.at_least(records, np.array([row]))[0])


def _require_prices(proof: Proof, claim: Claim) -> None:
    for kind, values, signed in (
        ("vertex", proof.prices, claim.signed),
        ("odd set", proof.sets.price, False),
        ("pair", proof.pairs.price, False),
    ):
        for value in values[~(np.isfinite(values) & (signed | (values >= 0)))][:1]:
            wanted = "finite number" if signed else "number >= 0"
            raise VerificationError(f"{claim.owner} has the {kind} price {value}, not a {wanted}")
