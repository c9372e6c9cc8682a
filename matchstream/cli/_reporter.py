"""The words for a run's events, which the bar and the log lines share."""

from contextlib import AbstractContextManager

from matchstream._wording import count, pass_line, printable, worth_a_line
from pipeline.monitoring.status import Observer, Status


class Reporter(Observer):
    """Words a run's events. A subclass puts the lines on stderr."""

    def __init__(self) -> None:
        self.status = Status()
        self.points = False  # whether a pass searches pairs of points, and reads no log

    def started(self, status: Status) -> None:
        self.status = status

    def note(self, message: str) -> None:
        self.write(printable(message))

    def warn(self, message: str) -> None:
        self.write(f"warning: {printable(message)}", "yellow")

    def pass_ended(self, status: Status) -> None:
        if worth_a_line(status):
            self.write(pass_line(status))

    def write(self, line: str, style: str = "") -> None:
        """Show one line of safe text. A closed stderr must not cost the run."""
        raise NotImplementedError

    def shown(self) -> AbstractContextManager[None]:
        """Within this, show that the run is alive."""
        raise NotImplementedError

    def activity(self) -> str:
        """What the run is doing now."""
        status = self.status
        if status.phase == "scanning":
            verb, noun = ("searched", "pair") if self.points else ("read", "edge")
            done = count(status.edges_read, noun)
            return f"pass {status.pass_number}: {int(100 * status.progress)}% {verb}, {done} so far"
        return f"pass {status.pass_number}: {status.phase}" if status.pass_number else status.phase
