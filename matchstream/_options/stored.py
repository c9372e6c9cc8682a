"""What a stored result says of its problem, as the keywords of `solve`. Nothing in it is taken on trust."""

import json
import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from consumers.decode.redated import Redated
from consumers.errors import InputError, MatchstreamError
from matchstream._options import checks
from matchstream._options.declarations import checked, declarations
from matchstream._options.table import SolveKeywords
from pipeline.problem import IN_MEMORY, MAX_WEIGHT, MIN_COST, MOST_PAIRS, Target

Given = Mapping[str, Any]

FILE_KEYWORDS = ("capacities", "require", "forbid")
FORMS = "a summary.json, its folder, or a saved /v1/result or manifest"
# A stored key that is not listed never becomes an option, so a result cannot choose --out or a login.
_OF_PROBLEM = (
    *("bipartite", "capacity_left", "capacity_right", "edge_capacity", "unmatched_cost", "max_cost"),
    *("min_weight", "minimum_left", "minimum_right", "mutual", *FILE_KEYWORDS),
)
_OF_READING = (
    *("columns", "unweighted", "window", "repeats", "time_column", "time_format", "op_column", "remove_when"),
    *("input_format", "header", "delimiter", "decimal", "text_encoding", "sheet", "as_of"),
)
_NO_OPTIONS = {"objective", "listed_minimums", "capacity_column", "start", "end", "one_set", "redated"}
_DEFAULTS = {
    **dict.fromkeys(("bipartite", "mutual", "unweighted"), False),
    **dict.fromkeys(("capacity_left", "capacity_right", "edge_capacity"), 1),
    **dict.fromkeys(("minimum_left", "minimum_right"), 0),
}
_OBJECTIVES = {MAX_WEIGHT: {}, MOST_PAIRS: {"most_pairs": True}, MIN_COST: {"minimize": True}}
# The stored options that make way for one that is given, since they would override or contradict it.
_DISPLACED = {
    "capacity": ("capacity_left", "capacity_right"),
    "minimum": ("minimum_left", "minimum_right"),
    "exact": ("epsilon",),
    "method": ("estimate",),
    "out": ("estimate",),
}
_RANGE_MARK = re.compile(r" \(range [0-9a-f]{8}\)\Z")
_BETWEEN_SOURCES = re.compile(r", (?=/|s3://|gs://)| (?=kafka://)")


def read_stored(path: Path) -> tuple[Path, Any]:
    """The file that holds a result's summary, and that summary. Raises OSError or ValueError."""
    if path.is_dir():
        from pipeline.results.layout import SUMMARY, locate

        path = locate(path, SUMMARY)
    stored = json.loads(path.read_bytes())
    is_manifest = isinstance(stored, dict) and "range" not in stored and "summary" in stored
    return path, stored["summary"] if is_manifest else stored


def is_of_points(summary: Any) -> bool:
    """Whether `pair` wrote it."""
    problem = summary.get("problem") if isinstance(summary, dict) else None
    return isinstance(problem, dict) and "points" in problem


def holds_points(folder: str) -> bool:
    """Whether a result is one of `pair`. What is wrong with one that cannot be read is for others to say."""
    try:
        place = checks.path("the folder", folder)
        return place.is_dir() and is_of_points(read_stored(place)[1])
    except (OSError, ValueError, RecursionError, MatchstreamError):
        return False


@dataclass(frozen=True)
class StoredProblem:
    """A result's problem. The values of its options are yet to be checked."""

    path: Path  # as it was named
    summary: dict[str, Any]
    options: dict[str, Any]  # those that define the problem, apart from its range

    @classmethod
    def read(cls, path: Path) -> "StoredProblem":
        """Raises InputError unless this release knows every option of the result."""
        try:
            _, summary = read_stored(path)
            if is_of_points(summary):
                raise InputError(
                    f"{path} is a result of pair, which reads whole tables and has no log to replay: "
                    "run `matchstream pair` on the tables again"
                )
            problem, read = summary["problem"], summary["read"]
            if unknown := {*problem.keys(), *read.keys()} - {*_OF_PROBLEM, *_OF_READING, *_NO_OPTIONS}:
                raise InputError(f"{path} has the unknown option {min(unknown)!r:.80}: upgrade matchstream")
            return cls(path, summary, options_of(problem, read))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; name {FORMS}") from None
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise InputError(f"{path} does not say which problem was solved; name {FORMS}") from None

    @property
    def sources(self) -> list[str]:
        """The paths or URLs, out of the name of their log."""
        names = self.summary.get("sources")
        if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
            raise InputError(f"{self.path} names no source: give the sources after it")
        return [source for name in names for source in _BETWEEN_SOURCES.split(_RANGE_MARK.sub("", name))]

    @property
    def held(self) -> int:
        """How many pairs were held."""
        held = self.summary.get("held")
        return held if isinstance(held, int) else 0

    @property
    def redated(self) -> tuple[Redated, ...]:
        """The records that a service found dated ahead of its clock. No option says that."""
        from pipeline.results.summary import typed_values

        try:
            return typed_values(self.summary["read"].get("redated", []), tuple[Redated, ...], "read.redated")
        except ValueError as error:
            raise InputError(f"{self.path} is damaged: {error}") from None

    def overridden_by(self, given: Given) -> dict[str, Any]:
        """The keywords that solve it again, but for its range."""
        displaced = {*given, *(other for keyword in given for other in _DISPLACED.get(keyword, ()))}
        if "minimize" in given:
            displaced.update(["min_weight"] if given["minimize"] else ["unmatched_cost", "max_cost"])
        displaced.update(["unmatched_cost"] * bool(given.get("most_pairs")))
        kept = {key: value for key, value in (self.options | self._run()).items() if key not in displaced}
        for keyword in filter(kept.__contains__, FILE_KEYWORDS):
            self._require_file(keyword, kept[keyword])
        try:
            checked(SolveKeywords, kept)
        except InputError as error:
            raise InputError(f"{self.path} has a faulty option: {error}") from None
        return {**kept, **given}

    def _run(self) -> dict[str, Any]:
        """The default epsilon is left out, so that a small log is again solved exactly."""
        summary, usual = self.summary, Target()
        found = {key: summary.get(key) for key in ("epsilon", "method", "estimate")}
        run = {key: value for key, value in found.items() if value not in (None, getattr(usual, key))}
        return run | ({"on_bad": "skip"} if summary.get("skipped") else {})

    def _require_file(self, keyword: str, place: object) -> None:
        if place == IN_MEMORY:
            raise InputError(f"{self.path} was solved with --{keyword} in memory: give it again, as a file")
        if not (isinstance(place, str) and is_plain_path(place)):
            raise InputError(
                f"{self.path} was solved with --{keyword} {place!r:.200}, which is not there: "
                f"give its new place with --{keyword}"
            )


def is_plain_path(place: str) -> bool:
    """Whether it is the absolute path of a file or folder, and not of a pipe, a device or a process."""
    path = Path(place)
    try:
        ours = Path(os.path.normpath("/" + place.lstrip("/"))).is_relative_to
        special = ours("/proc") or (ours("/dev") and not ours("/dev/shm"))
        return path.is_absolute() and not special and (path.is_file() or path.is_dir())
    except OSError:
        return False


def options_of(problem: Given, read: Given) -> dict[str, Any]:
    """The keywords that give a stored `problem` and `read`, without those that have their default."""
    found = {key: problem.get(key) for key in _OF_PROBLEM} | {key: read.get(key) for key in _OF_READING}
    options = {key: value for key, value in found.items() if value not in (None, _DEFAULTS.get(key))}
    if options.get("edge_capacity") == "column":
        options["edge_capacity"] = f"column:{read['capacity_column']}"
    if read.get("one_set"):
        options["bipartite"] = False
    return options | _OBJECTIVES[problem.get("objective", MAX_WEIGHT)]


def differences(stored: Given, now: Given) -> list[str]:
    """A phrase for each option that two problems do not share."""
    return [
        f"{_spelled(key, now.get(key))}, where the result has {_spelled(key, stored.get(key))}"
        for key in declarations(SolveKeywords)
        if stored.get(key) != now.get(key)
    ]


def _spelled(keyword: str, value: object) -> str:
    flag = declarations(SolveKeywords)[keyword].flag
    if value is None:
        return f"no {flag}"
    if isinstance(value, bool):
        return flag if value else f"--no-{flag[2:]}"
    return f"{flag} {shlex.quote(','.join(map(str, value)) if isinstance(value, list) else str(value)):.200}"
