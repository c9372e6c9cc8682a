"""What the library and the command line share: from keywords, through a job, to its outcome."""

import asyncio
import dataclasses
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from consumers.errors import MatchstreamError
from matchstream._options import requests
from matchstream._options.declarations import with_keywords
from matchstream._options.table import LoadKeywords, SolveKeywords
from matchstream._results import Result, Verification
from matchstream._wording import pass_line, printable, worth_a_line
from pipeline import jobs
from pipeline.monitoring.status import Observer, Status
from pipeline.results import matching_table, summary_dict
from pipeline.results.answer import Answer, Summary

Keywords = Mapping[str, object]

_logger = logging.getLogger("matchstream")
_logger.addHandler(logging.NullHandler())


class Logged(Observer):
    """Passes a job's events to the `matchstream` logger, which is silent until logging is configured."""

    def note(self, message: str) -> None:
        _logger.info("%s", printable(with_keywords(message, SolveKeywords, LoadKeywords)))

    def warn(self, message: str) -> None:
        _logger.warning("%s", printable(with_keywords(message, SolveKeywords, LoadKeywords)))

    def pass_ended(self, status: Status) -> None:
        if worth_a_line(status):
            _logger.info("%s", pass_line(status))


@contextmanager
def from_python() -> Iterator[Observer]:
    """The observer of a library call, whose errors and warnings name keywords in place of flags."""
    try:
        yield Logged()
    except MatchstreamError as error:
        error.args = (with_keywords(str(error), SolveKeywords, LoadKeywords),)
        raise


async def solve(source: object, keywords: Keywords, observer: Observer) -> Answer:
    return await jobs.solve(source, requests.solve(keywords), observer)


async def verify(folder: object, source: object, keywords: Keywords, observer: Observer) -> Verification:
    return verification_of(await jobs.verify(source, requests.verify(folder, keywords), observer))


async def load(source: object, url: str, keywords: Keywords, observer: Observer) -> int:
    return await jobs.load(source, requests.load(url, keywords), observer)


async def serve(sources: list[str], keywords: Keywords, observer: Observer) -> None:
    await jobs.serve(sources, requests.serve(keywords), observer)


async def result_of(answer: Answer) -> Result:
    """The public form of an answer."""
    matching = await asyncio.to_thread(matching_table, answer.names, answer.matching)
    return Result(**_facts(answer.summary, Result), matching=matching, summary=summary_dict(answer.summary))


def verification_of(summary: Summary) -> Verification:
    """The public form of a summary that has verified."""
    return Verification(**_facts(summary, Verification))


def _facts(summary: Summary, kind: type) -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(kind))
    return {name: getattr(summary, name) for name in names if hasattr(summary, name)}
