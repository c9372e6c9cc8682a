"""An Audit as the workers of a cluster feed it."""

from consumers.batch import Batch
from consumers.errors import VerificationError
from pipeline.verify.audit import Audit
from pipeline.verify.pairs import Heaviest

Findings = tuple[VerificationError | None, list[Heaviest]]


class SharedAudit:
    """Holds a fault back until the whole range is read, since a later record may remove the edge at fault."""

    def __init__(self, audit: Audit) -> None:
        self._audit = audit
        self.fault: VerificationError | None = None  # the first

    def see(self, batch: Batch, part: str) -> None:
        if self.fault is None:
            try:
                self._audit.see(batch, repr(part))
            except VerificationError as fault:
                self.fault = fault

    def findings(self) -> Findings:
        return self.fault, [records.heaviest for records in self._audit.watched]

    def absorb(self, findings: Findings) -> None:
        self.fault = self.fault or findings[0]
        for records, heaviest in zip(self._audit.watched, findings[1], strict=True):
            records.absorb(heaviest)
