"""Everything that is checked about one result, fed a batch at a time. It knows no log and no event loop."""

import numpy as np

from consumers.batch import Batch
from consumers.errors import VerificationError
from consumers.ids import Ids
from consumers.log import Tally
from pipeline.reading.feed import Sink
from pipeline.results import Certificate, StoredMatching
from pipeline.results.answer import Summary
from pipeline.verify.bound import BoundCheck
from pipeline.verify.index import Rows
from pipeline.verify.matching import MatchingCheck, require_stated
from pipeline.verify.pairs import Heaviest, Records, pair_keys
from pipeline.verify.vertices import Capacities, Vertices, show

_UNLIMITED = 2**63 - 1


class Audit(Sink):
    """Make one, let it take every batch, then `finish`. The first and last step raise VerificationError.

    A batch's fault is held back until then, since a later record may remove the edge at fault.
    """

    ordered = True  # so that the same fault is always the first

    def __init__(
        self, summary: Summary, certificate: Certificate, matching: StoredMatching, capacities: Capacities
    ) -> None:
        problem = summary.problem
        if not 0 < summary.epsilon < 1:
            raise VerificationError(f"the summary gives epsilon as {summary.epsilon}, not between 0 and 1")
        self._summary = summary
        self._edge_capacity = _fixed_edge_capacity(problem.edge_capacity)
        self._vertices = Vertices(certificate.names, problem.bipartite)
        self._vertices.check_capacities(certificate.capacity, problem, capacities)
        self._included = certificate.capacity > 0
        self._matching = MatchingCheck(matching, self._vertices, certificate.capacity)
        self._bound = BoundCheck(certificate, self._vertices, summary)
        self._fault: VerificationError | None = None

    def take(self, part: str, batch: Batch) -> None:
        if len(batch) and self._fault is None:
            try:
                records = self._usable_records(batch, repr(part))
                self._bound.see(records, repr(part))
                self._matching.see(records)
            except VerificationError as fault:
                self._fault = fault

    def findings(self) -> tuple[VerificationError | None, Heaviest, Heaviest]:
        return self._fault, self._bound.watched.heaviest, self._matching.watched.heaviest

    def absorb(self, findings: tuple[VerificationError | None, Heaviest, Heaviest]) -> None:
        self._fault = self._fault or findings[0]
        self._bound.watched.absorb(findings[1])
        self._matching.watched.absorb(findings[2])

    def finish(self, found: dict[str, Tally]) -> None:
        """Check what needed the whole range. `found` has the tally of each of its spans, in order."""
        if self._fault:
            raise self._fault
        for (part, tally), (_, solved) in zip(found.items(), self._summary.range, strict=True):
            _require_solved(part, tally, solved)
        self._bound.finish()
        self._matching.finish(self._summary)
        require_stated(
            self._summary,
            vertices=self._vertices.names.size,
            edges=sum(tally.edges for _, tally in self._summary.range),
            skipped=sum(tally.skipped for _, tally in self._summary.range),
        )

    def _usable_records(self, batch: Batch, part: str) -> Records:
        u, v = self._find(batch.u, 0, part), self._find(batch.v, 1, part)
        capacity = batch.capacity if self._edge_capacity is None else np.full(len(batch), self._edge_capacity)
        if capacity is None:
            raise VerificationError(f"the summary takes capacities from a column, but {part} gives none")
        # The two sides of a bipartite problem share no vertex number, so there `1 1` is no loop.
        usable = (u != v) & (batch.weight > 0) & (capacity > 0) & self._included[u] & self._included[v]
        rows = slice(None) if usable.all() else np.flatnonzero(usable)
        u, v = u[rows], v[rows]
        return Records(u, v, pair_keys(u, v), batch.weight[rows], capacity[rows])

    def _find(self, ids: Ids, column: int, part: str) -> Rows:
        vertices = self._vertices.find(ids, column)
        for row in np.flatnonzero(vertices < 0)[:1]:
            missing = int(ids.keys[row]) if ids.text is None else ids.text[int(row)].as_py()
            raise VerificationError(
                f"{part} has the id {show(missing)}, which the certificate does not; "
                "is this the log that was solved?"
            )
        return vertices


def _fixed_edge_capacity(edge_capacity: int | str) -> int | None:
    """Every pair's capacity, or None if each record gives its own."""
    if edge_capacity == "column":
        return None
    if edge_capacity == "unlimited":
        return _UNLIMITED
    if isinstance(edge_capacity, str) or not 0 <= edge_capacity <= _UNLIMITED:
        raise VerificationError(
            f"the summary gives the edge capacity {show(edge_capacity)}, which is not one"
        )
    return edge_capacity


def _require_solved(part: str, tally: Tally, solved: Tally) -> None:
    if tally != solved:
        difference = (
            "their values differ"
            if (tally.edges, tally.skipped) == (solved.edges, solved.skipped)
            else f"it has {tally.edges} edges and {tally.skipped} bad records, "
            f"not {solved.edges} and {solved.skipped}"
        )
        raise VerificationError(f"{part!r} does not hold the records that were solved: {difference}")
