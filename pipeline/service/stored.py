"""What a snapshot of the service holds."""

from typing import Any, NamedTuple

from consumers.log import Span, Tally
from pipeline.passes.checkpoint import pack_range, unpack_range
from pipeline.reading.rules import Rules
from pipeline.service.current import Current
from pipeline.service.live_intake import LiveIntake
from pipeline.solver.method import Task
from state.arrays import Arrays, require_form

HISTORY = "history"  # the key of its values, and the prefix of its arrays


class Stored(NamedTuple):
    """A solver and a history that have both taken in exactly one range."""

    current: Current
    spans: list[Span]
    tallies: dict[str, Tally]
    records: int
    marks: Any  # by which the log knows itself again
    history: tuple[dict[str, Any], Arrays] | None  # None in a snapshot of the first release

    @classmethod
    def restore(cls, task: Task, rules: Rules, values: dict[str, Any], arrays: Arrays) -> "Stored":
        """From what `export` gave."""
        require_form(values["records"], 0, "records")
        current = Current.restore(LiveIntake(rules), task, values["intake"], arrays)
        own = {
            name.partition(".")[2]: array for name, array in arrays.items() if name.startswith(f"{HISTORY}.")
        }
        history = (values[HISTORY], own) if HISTORY in values else None
        return cls(current, *unpack_range(values["range"]), values["records"], values.get("marks"), history)

    def export(self) -> tuple[dict[str, Any], Arrays]:
        """The contents of a snapshot."""
        assert self.history is not None
        (intake, arrays), (history, own) = self.current.export(), self.history
        values = {"range": pack_range(self.spans, self.tallies), "records": self.records, "intake": intake}
        values |= {"marks": self.marks, HISTORY: history}
        return values, arrays | {f"{HISTORY}.{name}": array for name, array in own.items()}
