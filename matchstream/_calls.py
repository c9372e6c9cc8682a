"""What the library and the command line share: from keywords, through a job, to its outcome."""

import asyncio
import dataclasses
import logging
import os
from collections.abc import Mapping

from consumers.errors import InputError
from matchstream._options import requests as _settings
from matchstream._options.declarations import checked
from matchstream._options.table import LoadKeywords, SolveKeywords, TopicKeywords, VerifyKeywords
from matchstream._results import Result, Verification
from matchstream._wording import pass_line, printable, worth_a_line
from pipeline import jobs
from pipeline.monitoring.status import Observer, Status
from pipeline.results import matching_table, summary_dict
from pipeline.results.answer import Answer

Keywords = Mapping[str, object]

_logger = logging.getLogger("matchstream")
_logger.addHandler(logging.NullHandler())


class Logged(Observer):
    """Passes a job's events to the `matchstream` logger, which is silent until logging is configured."""

    def note(self, message: str) -> None:
        _logger.info("%s", printable(message))

    def warn(self, message: str) -> None:
        _logger.warning("%s", printable(message))

    def pass_ended(self, status: Status) -> None:
        if worth_a_line(status):
            _logger.info("%s", pass_line(status))


async def solve(source: object, keywords: Keywords, observer: Observer) -> Answer:
    given = checked(SolveKeywords, keywords)
    options, client = _settings.solve_options(given), _settings.client_options(given)
    return await jobs.solve(source, options, client, _settings.monitoring(given), observer)


async def result_of(answer: Answer) -> Result:
    """The public form of an answer."""
    summary = summary_dict(answer.summary)
    matching = await asyncio.to_thread(matching_table, answer.names, answer.matching)
    names = {field.name for field in dataclasses.fields(Result)} - {"matching", "summary"}
    facts = {name: getattr(answer.summary, name) for name in names}
    return Result(**facts, matching=matching, summary=summary)


async def verify(folder: object, source: object, keywords: Keywords, observer: Observer) -> Verification:
    given = checked(VerifyKeywords, keywords)
    if not isinstance(folder, str | os.PathLike):
        raise InputError(
            f"verify needs the folder that solve wrote with `out`, not a {type(folder).__name__}"
        )
    client, capacities = _settings.client_options(given), _settings.path_of(given, "capacities")
    where = _settings.cluster_options(given)
    verdict = await jobs.verify(_settings.absolute(folder), source, capacities, client, where, observer)
    return Verification(**dataclasses.asdict(verdict))


async def load(source: object, url: str, keywords: Keywords, observer: Observer) -> int:
    given = checked(LoadKeywords, keywords)
    topic = {name: value for name, value in given.items() if name in TopicKeywords.__annotations__}
    options, client = _settings.solve_options(given), _settings.client_options(given)
    return await jobs.load(source, url, options, client, observer, **topic)
