"""Everything that is checked about one result, fed a batch at a time. It knows no log and no event loop."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.errors import VerificationError
from consumers.history.overrides import Overrides
from consumers.ids import Ids
from consumers.log import Tally
from pipeline.reading.capacities import VertexCapacities
from pipeline.reading.feed import Sink
from pipeline.reading.pair_lists import PairLists
from pipeline.results import Certificate, StoredMatching
from pipeline.results.answer import Summary
from pipeline.results.summary import VERSION_KEY, summary_dict
from pipeline.verify.allowed import Allowed
from pipeline.verify.claims import Claims
from pipeline.verify.figures import check_figures, require_stated
from pipeline.verify.index import Rows
from pipeline.verify.listings import check_unmatched, check_witness
from pipeline.verify.matching import MatchingCheck
from pipeline.verify.pairs import Heaviest, HeaviestRecords
from pipeline.verify.unit import Unit
from pipeline.verify.vertices import Vertices, show


class Findings(NamedTuple):
    """What a copy of an audit has learnt from its share of the log."""

    fault: VerificationError | None
    heaviest: list[Heaviest]
    in_log: NDArray[np.bool_]
    unit: Unit


class Audit(Sink):
    """Make one, let it take every batch, then `finish`. The first and last step raise VerificationError.

    A batch's fault is held back until then, since a later record may remove the edge at fault.
    """

    ordered = True  # so that the same fault is always the first

    def __init__(
        self,
        summary: Summary,
        certificate: Certificate,
        matching: StoredMatching,
        capacities: VertexCapacities,
        lists: PairLists,
        overrides: Overrides | None = None,
    ) -> None:
        if not 0 < summary.epsilon < 1:
            raise VerificationError(f"the summary gives epsilon as {summary.epsilon}, not between 0 and 1")
        self._summary, self._capacities, self._witness = summary, capacities, certificate.further.witness
        self._vertices = Vertices(certificate.names, summary.problem.bipartite)
        self._allowed = Allowed(
            summary.problem, self._vertices, capacities, lists, overrides or Overrides(), certificate
        )
        self._vertices.require_capacities(certificate.capacity, self._allowed.capacity)
        self._matching = MatchingCheck(matching, self._allowed)
        self._claims = Claims(summary, certificate, self._allowed, self._matching)
        self._in_log = np.zeros(certificate.names.size, np.bool_)
        self._in_log[self._allowed.fixed.u[self._allowed.fixed.locked]] = True
        self._in_log[self._allowed.fixed.v[self._allowed.fixed.locked]] = True
        self._fault: VerificationError | None = None

    def take(self, part: str, batch: Batch) -> None:
        if len(batch) and self._fault is None:
            try:
                self._see(batch, repr(part))
            except VerificationError as fault:
                self._fault = fault

    def findings(self) -> Findings:
        heaviest = [watched.heaviest for watched in self._watched()]
        return Findings(self._fault, heaviest, self._in_log, self._claims.unit)

    def absorb(self, findings: Findings) -> None:
        self._fault = self._fault or findings.fault
        for watched, heaviest in zip(self._watched(), findings.heaviest, strict=True):
            watched.absorb(heaviest)
        self._in_log |= findings.in_log
        self._claims.unit.absorb(findings.unit)

    def finish(self, found: dict[str, Tally]) -> Summary:
        """Check what needed the whole range. `found` has the tally of each of its spans, in order."""
        if self._fault:
            raise self._fault
        for (part, tally), (_, solved) in zip(found.items(), self._summary.range, strict=True):
            _require_solved(part, tally, solved)
        return self.conclude()

    def conclude(self) -> Summary:
        """Once every edge is accounted for: the summary that holds. Version 1 has `optimal` filled in."""
        summary = self._summary
        if summary.problem.signed:  # only then can a vertex without an edge change the answer
            self._vertices.require_exactly(self._in_log, self._capacities)
        self._claims.finish()
        self._matching.finish()
        check_figures(summary, self._matching, self._claims.optimal, self._claims.gap)
        require_stated(
            summary,
            locked=int(self._allowed.fixed.locked.sum()),
            held=int(np.count_nonzero(self._allowed.fixed.held)),
            refused_locks=self._allowed.refused_locks,
            vertices=self._vertices.names.size,
            edges=self._count_edges(),
            skipped=sum(tally.skipped for _, tally in summary.range),
        )
        stores_optimal = summary_dict(summary)[VERSION_KEY] > 1
        return summary if stores_optimal else replace(summary, optimal=self._claims.optimal)

    def check_listing(self, folder: Path) -> None:
        """After `finish`: check unmatched.csv or witness.csv, if the result has it."""
        if self._summary.infeasible:
            check_witness(folder, self._allowed, self._witness)
        else:
            check_unmatched(folder, self._allowed, self._matching.load, self._capacities)

    def _count_edges(self) -> int:
        return sum(tally.edges for _, tally in self._summary.range)

    def _watched(self) -> list[HeaviestRecords]:
        priced = (watched for cover in self._claims.covers for watched in cover.watched)
        return [self._matching.watched, self._allowed.fixed.watched, *priced]

    def _see(self, batch: Batch, part: str) -> None:
        u, v = self._find(batch.u, 0, part), self._find(batch.v, 1, part)
        if self._summary.problem.signed:
            self._in_log[u] = self._in_log[v] = True
        edges = self._allowed.edges(u, v, batch.weight, batch.capacity, part)
        self._claims.see(self._allowed.residual(edges), part)
        self._matching.see(edges)

    def _find(self, ids: Ids, column: int, part: str) -> Rows:
        vertices = self._vertices.find(ids, column)
        for row in np.flatnonzero(vertices < 0)[:1]:
            missing = int(ids.keys[row]) if ids.text is None else ids.text[int(row)].as_py()
            raise VerificationError(
                f"{part} has the id {show(missing)}, which the certificate does not; "
                "is this the log that was solved?"
            )
        return vertices


def _require_solved(part: str, tally: Tally, solved: Tally) -> None:
    if tally != solved:
        difference = (
            "their values differ"
            if (tally.edges, tally.skipped) == (solved.edges, solved.skipped)
            else f"it has {tally.edges} edges and {tally.skipped} bad records, "
            f"not {solved.edges} and {solved.skipped}"
        )
        raise VerificationError(f"{part!r} does not hold the records that were solved: {difference}")
