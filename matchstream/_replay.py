"""Solves a stored result's problem again, and says how a run differs from the one that was stored."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from consumers.errors import InputError
from consumers.kafka.options import ClientOptions
from consumers.log import Tally, Traits
from matchstream._interpreted import interpreting
from matchstream._options import checks, requests
from matchstream._options.stored import FILE_KEYWORDS, StoredProblem, differences, is_plain_path, options_of
from pipeline import jobs
from pipeline.monitoring.status import Broadcast, Observer
from pipeline.requests import SolveRequest, with_implied_repeats
from pipeline.results import read_held
from pipeline.results.answer import Answer, Summary
from pipeline.results.summary import plain_values


async def replay(
    result: str, sources: list[str], keywords: Mapping[str, object], observer: Observer
) -> Answer:
    """Without `sources` it reads those that the result names, if no secret can reach them."""
    stored = await asyncio.to_thread(StoredProblem.read, checks.path("the result", result))
    given = {keyword: value for keyword, value in keywords.items() if value is not None}
    request = requests.replay(stored, given)
    if not sources:
        sources = stored.sources
        for source in sources:
            _require_harmless(source, request.client, stored.path)
            observer.note(f"reading {source!r}, which the result names")
    for keyword in FILE_KEYWORDS:
        if keyword in stored.options and keyword not in given:
            observer.note(f"reading --{keyword} {stored.options[keyword]!r}, which the result names")
    if stored.held and stored.path.is_dir():
        request = replace(request, held=await asyncio.to_thread(read_held, stored.path))
        observer.note(f"pairs that stay held: {stored.held:,}")
    elif stored.held:
        observer.warn(
            f"the result has held pairs ({stored.held:,}), which only its folder lists, so they are free: "
            "replay the folder from /v1/archive to keep them"
        )
    comparison = _Comparison(stored, request, observer)
    with interpreting():
        answer = await jobs.solve(sources, request, Broadcast([observer, comparison]))
    if not (comparison.differences or given.keys() & {"start", "end", "range"}):
        _compare_records(stored, answer.summary, observer)
    if moved := {each.part for each in request.read.redated} - {
        span.part for span, _ in answer.summary.range
    }:
        observer.warn(
            f"the result set back records of {min(moved)!r:.200} that were dated ahead, but that part has "
            "another name here, so they count with their own dates"
        )
    return answer


def warning_of_differences(request: SolveRequest, observer: Observer) -> Observer:
    """`observer`, which is also warned of each option that the result behind --range does not share."""
    if request.range:
        with suppress(InputError):  # a list of parts is enough for --range
            stored = StoredProblem.read(request.range.origin)
            return Broadcast([observer, _Warnings(stored, request, observer)])
    return observer


class _Comparison(Observer):
    """Notes the options that differ, once the log has said which ones it implies."""

    def __init__(self, stored: StoredProblem, request: SolveRequest, observer: Observer) -> None:
        self._stored, self._request, self._observer = stored, request, observer
        self.differences: list[str] = []

    def opened(self, traits: Traits) -> None:
        request = with_implied_repeats(self._request, traits)
        problem = replace(request.problem, bipartite=request.problem.bipartite or traits.bipartite)
        now = options_of(plain_values(problem), plain_values(replace(request.read, one_set=traits.one_set)))
        self.differences = differences(self._stored.options, now)
        self._tell()

    def _tell(self) -> None:
        for difference in self.differences:
            self._observer.note(f"solving with {difference}")


class _Warnings(_Comparison):
    def _tell(self) -> None:
        held = [f"no held pair, where the result has {self._stored.held:,}"] * bool(self._stored.held)
        ahead = ["the records' own dates, where the result has set back those that were ahead of its clock"]
        for difference in self.differences + held + ahead * bool(self._stored.summary["read"].get("redated")):
            self._observer.warn(
                f"--range takes only the range, so this run has {difference}; "
                "`matchstream replay` solves the result's own problem"
            )


def _require_harmless(source: str, client: ClientOptions, result: Path) -> None:
    """A login is for the servers that its owner names, and a store is always shown the environment's keys."""
    if source.startswith("kafka://"):
        if not (client.sasl_mechanism or client.tls_cert):
            return
        fault = "and your login is sent only to a broker that you name. If you trust it, give it"
    elif source.startswith(("s3://", "gs://")):
        fault = "and your keys are used only for a bucket that you name. If you trust it, give it"
    elif is_plain_path(source):
        return
    else:
        fault = "which is not a file or folder here. Give the sources"
    raise InputError(f"{result} names the source {source!r:.300}, {fault} after the result")


def _compare_records(stored: StoredProblem, summary: Summary, observer: Observer) -> None:
    """By the total, since a history shares its pairs out among the parts. Only a summary.json has digests."""
    try:
        parts = [Tally(part["edges"], 0, int(part["digest"], 16)) for part in stored.summary["range"]]
        solved = sum(parts, Tally())
    except (KeyError, TypeError, ValueError):
        return
    found = sum((tally for _, tally in summary.range), Tally())
    if (found.edges, found.digest) != (solved.edges, solved.digest):
        observer.warn("the range no longer holds the records that were solved, so this is another problem")
