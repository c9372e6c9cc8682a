"""Everything that is checked about one result, fed a batch at a time. It knows no log and no event loop."""

from pathlib import Path

import numpy as np

from consumers.batch import Batch
from consumers.errors import InputError, VerificationError
from consumers.ids import Ids
from pipeline.results import read_certificate, read_matching
from pipeline.results.answer import Summary
from pipeline.verify.bound import BoundCheck
from pipeline.verify.index import Rows
from pipeline.verify.matching import MatchingCheck, require_stated
from pipeline.verify.pairs import HeaviestRecords, Records, pair_keys
from pipeline.verify.vertices import Capacities, Vertices, show

_UNLIMITED = 2**63 - 1


class Audit:
    """Make one, let it `see` every batch, then `finish`. Each step raises VerificationError at a fault."""

    def __init__(self, folder: Path, summary: Summary, capacities: Capacities | None) -> None:
        problem = summary.problem
        if problem.capacities is not None and capacities is None:
            raise InputError(
                f"the result in {folder} used a capacities file, and verifying it needs that file"
            )
        if not 0 < summary.epsilon < 1:
            raise VerificationError(f"the summary gives epsilon as {summary.epsilon}, not between 0 and 1")
        self._summary = summary
        self._edge_capacity = _fixed_edge_capacity(problem.edge_capacity)
        certificate = read_certificate(folder)
        self._vertices = Vertices(certificate.names, problem.bipartite)
        self._vertices.check_capacities(certificate.capacity, problem, capacities)
        self._included = certificate.capacity > 0
        self._matching = MatchingCheck(read_matching(folder), self._vertices, certificate.capacity)
        self._bound = BoundCheck(certificate, self._vertices, summary)

    @property
    def watched(self) -> tuple[HeaviestRecords, ...]:
        """All that `see` changes."""
        return self._bound.watched, self._matching.watched

    def see(self, batch: Batch, part: str) -> None:
        """Check one batch. `part` says in messages where it is from."""
        if len(batch):
            records = self._usable_records(batch, part)
            self._bound.see(records, part)
            self._matching.see(records)

    def finish(self) -> None:
        """Check what needed the whole range."""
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
