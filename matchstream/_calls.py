"""What the library and the command line share: from keywords, through a job, to its outcome."""

import asyncio
import dataclasses
import logging
import sys
import warnings
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from consumers.errors import InfeasibleError, MatchstreamError
from matchstream._interpreted import interpreting
from matchstream._options import requests
from matchstream._options.declarations import with_keywords
from matchstream._options.table import LoadKeywords, PairKeywords, SolveKeywords
from matchstream._replay import warning_of_differences
from matchstream._results import Result, Verification
from matchstream._wording import pass_line, printable, worth_a_line
from pipeline import jobs
from pipeline.monitoring.status import Observer, Status
from pipeline.results import matching_table, summary_dict
from pipeline.results.answer import Answer, Summary
from pipeline.results.kept import keep

Keywords = Mapping[str, object]
Source = TypeVar("Source")

_logger = logging.getLogger("matchstream")
_logger.addHandler(logging.NullHandler())
_TABLES = (SolveKeywords, PairKeywords, LoadKeywords)  # between them, every option of a public function
_OWN_MODULES = (__name__, "matchstream._api", "contextlib")  # whose frames lie between a caller and Logged


class Logged(Observer):
    """Passes a job's events to the `matchstream` logger, which is silent until logging is configured.

    A warning that the input may have been misread is also a UserWarning, from the line that called us.
    """

    def __init__(self) -> None:
        frame = sys._getframe()
        while frame.f_back and frame.f_globals.get("__name__") in _OWN_MODULES:
            frame = frame.f_back
        self._line, self._globals = (frame.f_code.co_filename, frame.f_lineno), frame.f_globals

    def note(self, message: str) -> None:
        _logger.info("%s", _for_python(message))

    def warn(self, message: str) -> None:
        _logger.warning("%s", _for_python(message))

    def warn_of_reading(self, message: str) -> None:
        self.warn(message)
        module, shown = self._globals.get("__name__", ""), self._globals.setdefault("__warningregistry__", {})
        warnings.warn_explicit(_for_python(message), UserWarning, *self._line, module, shown)

    def pass_ended(self, status: Status) -> None:
        if worth_a_line(status):
            _logger.info("%s", pass_line(status))


def _for_python(message: str) -> str:
    return printable(with_keywords(message, *_TABLES))


@contextmanager
def from_python() -> Iterator[Observer]:
    """The observer of a library call, whose errors and warnings name keywords in place of flags."""
    try:
        yield Logged()
    except MatchstreamError as error:
        error.args = (with_keywords(str(error), *_TABLES),)
        raise


async def solve(source: object, keywords: Keywords, observer: Observer, explainable: bool = False) -> Answer:
    request = dataclasses.replace(requests.solve(keywords), explainable=explainable)
    with interpreting():
        return await jobs.solve(source, request, warning_of_differences(request, observer))


async def pair(
    tables: tuple[object, object | None], keywords: Keywords, observer: Observer, explainable: bool = False
) -> Answer:
    left, right = tables
    request = dataclasses.replace(
        requests.pair(keywords, two_tables=right is not None), explainable=explainable
    )
    with interpreting():
        return await jobs.pair(left, right, request, observer)


async def verify(folder: object, source: object, keywords: Keywords, observer: Observer) -> Verification:
    with interpreting():
        return verification_of(await jobs.verify(source, requests.verify(folder, keywords), observer))


async def load(source: object, url: str, keywords: Keywords, observer: Observer) -> int:
    return await jobs.load(source, requests.load(url, keywords), observer)


async def serve(sources: list[str], keywords: Keywords, observer: Observer) -> None:
    await jobs.serve(sources, requests.serve(keywords), observer)


async def result_of(
    job: Callable[[Source, Keywords, Observer, bool], Awaitable[Answer]],
    source: Source,
    keywords: Keywords,
    observer: Observer,
) -> Result:
    """Run `solve` or `pair`, and give the answer its public form."""
    answer = await job(source, keywords, observer, True)
    require_feasible(answer.summary)
    return await asyncio.to_thread(_result, answer)


def _result(answer: Answer) -> Result:
    matching = matching_table(answer.names, answer.matching)
    result = Result(**_facts(answer.summary, Result), matching=matching, summary=summary_dict(answer.summary))
    if not result.estimate:
        object.__setattr__(result, "_kept", keep(answer))
    return result


def require_feasible(summary: Summary) -> None:
    """Raise if the run proved that no matching meets the requirements."""
    if summary.infeasible:
        raise InfeasibleError(str(summary.stopped), summary_dict(summary))


def verification_of(summary: Summary) -> Verification:
    """The public form of a summary that has verified."""
    return Verification(**_facts(summary, Verification))


def _facts(summary: Summary, kind: type) -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(kind))
    return {name: getattr(summary, name) for name in names if hasattr(summary, name)}
