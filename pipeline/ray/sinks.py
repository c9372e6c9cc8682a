"""What the workers of a solve feed."""

from dataclasses import dataclass
from typing import NamedTuple

from consumers.batch import Batch
from pipeline.reading.intake import Census, Intake
from pipeline.reading.old_spool import refuse_bad
from pipeline.solver.reprice.collector import Crop, Harvest


class Scanned(NamedTuple):
    """A summary of some records, by vertex."""

    census: Census | None  # in a first pass, when each worker numbers the vertices in its own way
    crop: Crop


@dataclass(frozen=True)
class Scanner:
    """One pass of `reprice`."""

    intake: Intake
    harvest: Harvest
    skip_bad: bool

    def see(self, batch: Batch, part: str) -> None:
        if not self.skip_bad:
            refuse_bad(batch)
        edges = self.intake.edges_in(part, batch)
        self.harvest.take(self.intake.vertices, edges)

    def findings(self) -> Scanned:
        return Scanned(self.intake.census(), self.harvest.crop(self.intake.vertices))

    def absorb(self, findings: Scanned) -> None:
        numbers = self.intake.absorb(findings.census)
        self.harvest.absorb(self.intake.vertices, findings.crop, numbers)


class Nothing:
    """For a reading that is made for its tallies alone."""

    def see(self, batch: Batch, part: str) -> None:
        pass

    def findings(self) -> None:
        pass

    def absorb(self, findings: None) -> None:
        pass
