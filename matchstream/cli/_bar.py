"""The progress bar. Only a terminal needs it, and Rich is slow to import."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from matchstream.cli._reporter import Reporter


class Bar(Reporter):
    """For a terminal: lines scroll above a bar, which disappears at the end."""

    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console

    def write(self, line: str, style: str = "") -> None:
        with suppress(OSError):
            self._console.print(Text(line, style), soft_wrap=True)

    @contextmanager
    def shown(self) -> Iterator[None]:
        with Live(console=self._console, get_renderable=self._row, transient=True, redirect_stdout=False):
            self._console.show_cursor()  # a killed run could not bring it back
            yield

    def _row(self) -> RenderableType:
        total = 1.0 if self.status.phase == "scanning" else None  # None makes the bar pulse
        row = Table.grid(padding=(0, 1))
        row.add_row(ProgressBar(total, self.status.progress, width=24), Text(self.activity(), no_wrap=True))
        return row


def bar_if_interactive() -> Bar | None:
    """A bar on stderr, unless the terminal cannot redraw a line."""
    console = Console(stderr=True)
    return Bar(console) if console.is_interactive else None
