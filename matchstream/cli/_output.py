"""Where the answer of `solve`, `pair` or `replay` goes: its summary, and its pairs."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, BinaryIO, cast

from consumers.errors import InputError
from matchstream import _preview
from matchstream._wording import printable
from matchstream.cli import _reports
from matchstream.cli._exits import STOPPED_EARLY, show, writing_stdout
from matchstream.cli._logs import LogFormat, json_line, write_line
from pipeline.requests import SolveRequest

if TYPE_CHECKING:
    from pipeline.results.answer import Answer

STDOUT = "-"  # as the value of --out


@dataclass(frozen=True)
class Output:
    """Make it before the run, since it refuses what could not be written afterwards."""

    given: Mapping[str, Any]
    as_json: bool
    log_format: LogFormat

    def __post_init__(self) -> None:
        if not self._streams:
            return
        if self.as_json:
            raise InputError(
                "--out - and --json both write to standard output: leave one out, or name a folder"
            )
        if self.given.get("estimate"):
            raise InputError("--estimate finds no matching to write: leave out --estimate or --out")
        if self._format == "parquet" and sys.stdout.isatty():
            raise InputError(
                "Parquet is not text: redirect standard output to a file, or choose another --format"
            )

    @property
    def options(self) -> Mapping[str, Any]:
        """Those of the job. To stream its pairs it needs no folder, and must not replay an estimate."""
        if not self._streams:
            return self.given
        return {**self.given, "out": None} | ({"estimate": False} if "estimate" in self.given else {})

    def report(self, answer: "Answer") -> None:
        """Write the answer, and end the command unless it is certified."""
        from matchstream._calls import require_feasible

        summary = answer.summary
        if self._streams:
            self._stream(answer)
        elif self.as_json:
            show(_reports.solved_json(summary))
        else:
            previewed = summary.pairs and not self.given["out"] and sys.stdout.isatty()
            table = f"\n\n{_first_pairs(answer)}\n" if previewed else ""
            show(_reports.solved(summary) + table + _reports.pairs_place(summary, self.given))
        require_feasible(summary)
        if not summary.certified:
            raise SystemExit(STOPPED_EARLY)

    @property
    def _streams(self) -> bool:
        return self.given["out"] == STDOUT

    @property
    def _format(self) -> str:
        return self.given["format"] or SolveRequest.format

    def _stream(self, answer: "Answer") -> None:
        from pipeline.results.matching_writer import write_matching

        text = _reports.solved(answer.summary)
        if answer.summary.infeasible:
            text += _reports.pairs_place(answer.summary, self.options)
        else:
            text += _reports.plot_place(self.given)
            file = cast(BinaryIO, _Terminal()) if sys.stdout.isatty() else sys.stdout.buffer
            with writing_stdout():
                write_matching(file, answer.names, answer.matching, self._format)
        write_line(json_line("info", text) if self.log_format == "json" else text)


class _Terminal:
    """Takes whole lines of UTF-8, and spells out what a terminal could act on."""

    def write(self, lines: bytes) -> None:
        sys.stdout.write("\n".join(map(printable, bytes(lines).decode().split("\n"))))


def _first_pairs(answer: "Answer") -> str:
    from pipeline.results import matching_table
    from state.edges import Matching

    (edges, count), rows = answer.matching, slice(_preview.ROWS)
    first = matching_table(answer.names, Matching(edges.take(rows), count[rows]))
    return _preview.as_text(first, answer.summary.pairs, costs=answer.summary.cost is not None)
