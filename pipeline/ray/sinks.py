"""What the workers of a solve feed."""

from dataclasses import dataclass
from typing import NamedTuple

from consumers.batch import Batch
from pipeline.reading.intake import Intake, SeenVertices
from pipeline.reading.old_spool import refuse_bad
from pipeline.solver.method import EdgeSink, PassSummary


class Scanned(NamedTuple):
    """A summary of some records, by vertex."""

    seen: SeenVertices | None  # in a first pass, when each worker numbers the vertices in its own way
    crop: PassSummary


@dataclass(frozen=True)
class Scanner:
    """One pass of `reprice`."""

    intake: Intake
    harvest: EdgeSink
    skip_bad: bool

    def see(self, batch: Batch, part: str) -> None:
        if not self.skip_bad:
            refuse_bad(batch)
        edges = self.intake.edges_in(part, batch)
        self.harvest.take(self.intake.vertices, edges)

    def findings(self) -> Scanned:
        return Scanned(self.intake.seen(), self.harvest.summary(self.intake.vertices))

    def absorb(self, findings: Scanned) -> None:
        numbers = self.intake.absorb(findings.seen)
        self.harvest.absorb(self.intake.vertices, findings.crop, numbers)


class Nothing:
    """For a reading that is made for its tallies alone."""

    def see(self, batch: Batch, part: str) -> None:
        pass

    def findings(self) -> None:
        pass

    def absorb(self, findings: None) -> None:
        pass
