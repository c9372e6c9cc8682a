"""What a command shows on stderr while it works: a bar on a terminal, log lines anywhere else."""

import logging
import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from matchstream._wording import pass_line, worth_a_line
from matchstream.cli._logs import LogFormat, json_line, write_line
from matchstream.cli._reporter import Reporter
from pipeline.monitoring.status import Observer, Status
from state.kernels import on_first_compile

HEARTBEAT_SECONDS = 10.0
_COMPILING = "compiling for this machine; later runs reuse the result and start faster"


class LogLines(Reporter):
    """For a file or a pipe: timestamped lines, and a sign of life during a long pass."""

    def write(self, line: str, style: str = "") -> None:
        write_line(f"{time.strftime('%Y-%m-%dT%H:%M:%S%z')} {line}")

    @contextmanager
    def shown(self) -> Iterator[None]:
        ended = threading.Event()

        def beat() -> None:
            while not ended.wait(HEARTBEAT_SECONDS):
                self.write(self.activity())

        (thread := threading.Thread(target=beat, daemon=True)).start()
        try:
            yield
        finally:
            ended.set()
            thread.join()  # so that no sign of life comes after the run's last line


class JsonLines(LogLines):
    """For a log collector: the same events, each as an object."""

    def write(self, line: str, style: str = "") -> None:
        write_line(json_line("info", line))

    def note(self, message: str) -> None:
        self.write(message)

    def warn(self, message: str) -> None:
        write_line(json_line("warning", message))

    def pass_ended(self, status: Status) -> None:
        if worth_a_line(status):
            names = ["passes", "weight", "upper_bound", "edges_held"]
            names += [] if status.cost is None else ["cost", "lower_bound"]
            figures = {name: getattr(status, name) for name in names}
            finite = {name: value if math.isfinite(value) else None for name, value in figures.items()}
            write_line(json_line("info", pass_line(status), **finite))


class _LibraryLogs(logging.Handler):
    """Gives what libraries log, where no handler takes it, the form of our own warnings."""

    def __init__(self, observer: Observer) -> None:
        super().__init__(logging.WARNING)
        self._observer = observer

    def emit(self, record: logging.LogRecord) -> None:
        cause = f": {record.exc_info[1]!r}" if record.exc_info else ""
        self._observer.warn(f"{record.name}: {record.getMessage()}{cause}")

    @contextmanager
    def installed(self) -> Iterator[None]:
        earlier, logging.lastResort = logging.lastResort, self
        try:
            yield
        finally:
            logging.lastResort = earlier


@contextmanager
def progress(
    log_format: LogFormat = "text", *, endless: bool = False, points: bool = False
) -> Iterator[Observer]:
    """An observer that shows a job on stderr. An endless job has no bar, and gives no signs of life."""
    reporter: Reporter = JsonLines() if log_format == "json" else LogLines()
    if log_format == "text" and not endless and sys.stderr.isatty():
        from matchstream.cli._bar import bar_if_interactive

        reporter = bar_if_interactive() or reporter
    reporter.points = points
    with (
        nullcontext() if endless else reporter.shown(),
        on_first_compile(lambda: reporter.note(_COMPILING)),
        _LibraryLogs(reporter).installed(),
    ):
        yield reporter
