"""Checks the proof of each claim of a summary: the bound, the most pairs, or that nothing is feasible."""

import math
from fractions import Fraction

import numpy as np

from consumers.errors import VerificationError
from pipeline.problem import MIN_COST
from pipeline.results import Certificate
from pipeline.results.answer import Summary
from pipeline.verify.allowed import Allowed
from pipeline.verify.cover import Claim, CoverCheck
from pipeline.verify.exact import total
from pipeline.verify.matching import MatchingCheck
from pipeline.verify.pairs import Records
from pipeline.verify.unit import Unit
from state.proof import Proof

_ROUNDING = Fraction(1, 2**53)  # the share of a float by which the decimal that rounds to it can differ


def is_unsettled(summary: Summary) -> bool:
    """Whether it claims nothing of the optimum, nor that its matching meets the minimums."""
    return summary.problem.signed and (summary.lower_bound, summary.upper_bound) == (-math.inf, math.inf)


class Claims:
    """Make one, let it `see` every residual edge, then `finish`. Each step raises VerificationError."""

    def __init__(
        self, summary: Summary, certificate: Certificate, allowed: Allowed, matching: MatchingCheck
    ) -> None:
        self._allowed, self._matching = allowed, matching
        self.covers: list[CoverCheck] = []
        self.unit = Unit()
        self._gap: Fraction | None = None  # from the matching's value to the proof's, if there is a bound
        self._margin = Fraction(0)  # what the rounding of decimal gains can add to the gap
        if summary.infeasible:
            self._claim_infeasible(certificate.further.witness)
            return
        matching.require_fixed_pairs()
        if is_unsettled(summary):
            return
        matching.require_minimums()
        uses = matching.uses - total(allowed.fixed.uses)
        if summary.problem.most_pairs:
            self._claim_most_pairs(certificate.further.limit, uses)
        self._claim_bound(summary, certificate, uses)

    def see(self, records: Records, part: str) -> None:
        """Require every proof to cover these records."""
        for cover in self.covers:
            cover.see(records, part)
        if self._gap is not None and self._gap > 0 and self.unit.exceeds(self._gap):  # a unit only shrinks
            self.unit.see(records.gain)

    def finish(self) -> None:
        """Check what needed the whole log."""
        self.see(self._allowed.residual_of_fixed(), "the log")
        for cover in self.covers:
            cover.finish()

    @property
    def optimal(self) -> bool:
        """After `finish`: whether the gap is too small to hold a better matching."""
        if self._gap is None:
            return False
        return self._gap <= 0 or self.unit.exceeds(self._gap + self._margin * self.unit.rounded)

    @property
    def spare(self) -> Fraction:
        """By how much the gap could grow and stay within the unit of the gains seen so far."""
        if self._gap is None:
            return Fraction(0)
        return max(self.unit.size - self._gap - self._margin * self.unit.rounded, Fraction(0))

    @property
    def gap(self) -> Fraction | None:
        """How much better than the matching the certificate leaves room for; None without a bound."""
        return self._gap

    def _cover(self, proof: Proof, claim: Claim, more: Proof | None = None) -> CoverCheck:
        self.covers.append(CoverCheck([proof, more] if more else [proof], claim, self._allowed))
        return self.covers[-1]

    def _claim_infeasible(self, witness: Proof | None) -> None:
        if self._allowed.overbooked.any():
            return
        if witness is None:
            raise VerificationError(
                "the summary says that the requirements cannot be met, but the certificate has no witness, "
                "and no vertex needs more than its capacity"
            )
        claim = Claim("the witness", "the witness", level=0.0, signed=True)
        if self._cover(witness, claim).value() >= 0:
            raise VerificationError(
                "the witness's value is not negative, so it does not show that the requirements cannot be met"
            )

    def _claim_most_pairs(self, limit: Proof | None, uses: int) -> None:
        if limit is None:
            raise VerificationError("the certificate has no proof that the number of pairs is the most")
        claim = Claim("the limit on the number of pairs", "the limit on the number of pairs", level=1.0)
        if (more := math.floor(self._cover(limit, claim).value()) - uses) > 0:
            raise VerificationError(
                f"the matching has {self._matching.uses} pairs, but the certificate proves only that "
                f"none has more than {self._matching.uses + more}"
            )

    def _claim_bound(self, summary: Summary, certificate: Certificate, uses: int) -> None:
        problem, matching, cost = summary.problem, self._matching, self._allowed.unmatched_cost
        per_pair = certificate.further.pair_price
        if not math.isfinite(per_pair) or (per_pair and not problem.most_pairs):
            wanted = "a finite number" if problem.most_pairs else "0, although the number of pairs is free"
            raise VerificationError(f"the certificate gives every pair the price {per_pair}, not {wanted}")
        if problem.objective == MIN_COST:
            name, stated, bound, wrong = "the lower bound", summary.lower_bound, -summary.lower_bound, "above"
        else:
            name, stated, bound, wrong = "the upper bound", summary.upper_bound, summary.upper_bound, "below"
        if problem.signed and bound == math.inf:
            return
        claim = Claim(name, signed=problem.signed, unmatched_cost=cost, pair_price=per_pair, uses=uses)
        cover = self._cover(certificate.proof, claim, certificate.further.more)
        value = cover.value() + matching.fixed_gain
        if not bound >= value:  # Python compares a float with a Fraction exactly
            raise VerificationError(f"{name} {stated} is {wrong} the value of the certificate's prices")
        self._gap = value - matching.value
        self._margin = _ROUNDING * (cover.magnitude() + matching.magnitude)
        self.unit.see(np.array([2 * cost]))  # one more pair leaves two units fewer unmatched
