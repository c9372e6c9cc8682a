"""Reads what --range needs from an earlier summary or manifest. Light to import."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from consumers.bounds import Bound
from consumers.errors import InputError
from consumers.log import Span
from consumers.options import ReadOptions

_REMEDY = "give --range a summary.json, its folder, or a saved /v1/result or manifest"


@dataclass(frozen=True)
class StoredRange:
    """The spans of an earlier result, and the times to which it kept."""

    spans: tuple[Span, ...]
    start: str | None
    end: str | None
    time_column: str | None

    @classmethod
    def read(cls, path: Path) -> Self:
        """From any JSON object with a `range` list, or from a result folder."""
        try:
            if path.is_dir():
                from pipeline.results.layout import SUMMARY, locate

                path = locate(path, SUMMARY)
            stored = json.loads(path.read_bytes())
            spans = tuple(map(_span, _typed(stored["range"], list)))
            read = _typed(stored.get("read", {}), dict)
            start, end, column = (
                _typed(read.get(k), str, type(None)) for k in ("start", "end", "time_column")
            )
            start, end = (None if Bound.parse("", typed).time is None else typed for typed in (start, end))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; {_REMEDY}") from None
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError(f"{path} holds no range of parts with a start and an end; {_REMEDY}") from None
        if len({span.part for span in spans}) < len(spans):
            raise InputError(f"the range of {path} lists a part twice; {_REMEDY}")
        return cls(spans, start, end, column)

    def applied_to(self, read: ReadOptions) -> ReadOptions:
        """The options with the stored time filter."""
        if read.start not in (None, self.start) or read.end not in (None, self.end):
            raise InputError("--range already says where to start and end: leave out --from and --to")
        if self.start is None and self.end is None:
            return read
        if read.time_column is not None and read.time_column != self.time_column:
            raise InputError("the range of --range was cut by other times: leave out --time-column")
        return replace(read, start=self.start, end=self.end, time_column=self.time_column)


def _typed(value: Any, *kinds: type) -> Any:
    if type(value) not in kinds:
        raise TypeError(value)
    return value


def _span(entry: Any) -> Span:
    span = Span(_typed(entry["part"], str), _typed(entry["start"], int), _typed(entry["end"], int))
    if not 0 <= span.start <= span.end:
        raise ValueError(span)
    return span
