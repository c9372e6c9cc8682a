"""From a caller's keywords to each command's request. A keyword sets the field of the same name."""

import dataclasses
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from consumers.decode.options import Bound, ReadOptions
from consumers.errors import InputError
from consumers.kafka.options import OAUTH, ClientOptions
from consumers.log import Span
from consumers.points.options import FUNCTION, PointOptions
from matchstream._options import checks
from matchstream._options.declarations import checked, declarations
from matchstream._options.stored import FORMS, StoredProblem, is_of_points, read_stored
from matchstream._options.table import (
    LoadKeywords,
    PairKeywords,
    ServeKeywords,
    SolveKeywords,
    VerifyKeywords,
)
from matchstream._options.topics.problem import CostKeywords, RequirementKeywords
from matchstream._options.topics.running import TOKEN_VARIABLE
from pipeline.problem import (
    EXACT_RECORDS,
    IN_MEMORY,
    MAX_WEIGHT,
    MIN_COST,
    MIN_EPSILON,
    MOST_PAIRS,
    Problem,
    Target,
)
from pipeline.requests import (
    ClusterOptions,
    LoadRequest,
    Monitoring,
    ServeRequest,
    SolveRequest,
    StoredRange,
    VerifyRequest,
    needs_one_machine,
)

T = TypeVar("T")
Given = Mapping[str, Any]

_MAX_TOKEN_BYTES = 4096  # a longer header would not be read
_MOST_PAIRS = "since it cannot keep proving that it has as many pairs as possible"
_NOT_SERVED = {
    "most_pairs": f"{_MOST_PAIRS}: use solve, or --minimize with --unmatched-cost",
    **dict.fromkeys(
        ("minimum", "minimum_left", "minimum_right"),
        "since any record can put a minimum out of reach: use solve",
    ),
    "require": "since any record can end a required pair: use solve",
    "mutual": "since it follows each record by itself, and never joins two arcs: use solve",
    "exact": "since it keeps pairs in place for as long as --epsilon allows: lower that, or use solve",
}


def solve(keywords: Given) -> SolveRequest:
    """It reads the file of `range`, whose time filter belongs to how the source is read."""
    given = checked(SolveKeywords, keywords)
    if "range" in given:
        given |= _stored_range(given)
    return _solve(given)


def replay(stored: StoredProblem, keywords: Given) -> SolveRequest:
    """A stored result's problem, but for the keywords. --from and --to cut within its range."""
    given = checked(SolveKeywords, stored.overridden_by(keywords))
    spanned = _stored_range({"range": given.pop("range", stored.path)})
    given |= {"range": spanned["range"]._replace(movable=True), "redated": stored.redated}
    return _solve({**spanned, **given})


def pair(keywords: Given, two_tables: bool) -> SolveRequest:
    """The least-cost matching of the complete graph of one table's rows, or of two tables' rows."""
    given = checked(PairKeywords, keywords)
    if given.get("minimize") is False:
        raise InputError("pair always seeks the least total: leave out --no-minimize")
    if "cost" in given:
        if "metric" in given:
            raise InputError("--cost takes the place of --metric: leave one out")
        given["metric"] = FUNCTION
    if two_tables and "split" in given:
        raise InputError("--split makes two sides of one table: leave out --split or the second table")
    if two_tables or "split" in given:
        given["bipartite"] = True
    request = _solve(given | {"minimize": True, "points": _build(PointOptions, given)})
    if request.problem.counts_each_pair:
        raise InputError(
            "pair cannot count the further uses of a required pair: leave out --require, "
            "or pass --edge-capacity unlimited"
        )
    return request


def _solve(given: dict[str, Any]) -> SolveRequest:
    if given.get("method", "reprice") != "reprice":
        _refuse(given, f"--method {given['method']}", CostKeywords, RequirementKeywords)
    if given.get("exact"):
        if "epsilon" in given:
            raise InputError("--exact leaves no gap for --epsilon to allow: leave one out")
        given["epsilon"] = MIN_EPSILON
    given["exact_records"] = 0 if "epsilon" in given else EXACT_RECORDS
    cluster, monitoring = _build(ClusterOptions, given), _build(Monitoring, given)
    request = _build(SolveRequest, given | _parts(given), cluster=cluster, monitoring=monitoring)
    target = request.target
    for flag, wanted in (("--schedule paper", target.schedule == "paper"), ("--estimate", target.estimate)):
        if wanted and target.method == "reprice":
            raise InputError(f"{flag} is for the paper's methods: leave it out, or add --method mwu")
    if target.estimate and request.out:
        raise InputError("--estimate finds no matching to write: leave out --estimate or --out")
    if cluster.ray and target.method != "reprice":
        raise InputError(
            f"--method {target.method} depends on the order of the edges, so its passes cannot be shared "
            "out: leave out --ray or --method"
        )
    if cluster.ray and (copying := "--spool" if request.spool else request.read.history_flag):
        raise needs_one_machine(copying)
    return request


def verify(folder: object, keywords: Given) -> VerifyRequest:
    """`folder` holds the result."""
    given = checked(VerifyKeywords, keywords)
    if not isinstance(folder, str | os.PathLike):
        raise InputError(
            f"verify needs the folder that solve or pair wrote with --out, not a {type(folder).__name__}"
        )
    client, cluster = _client(given), _build(ClusterOptions, given)
    return _build(
        VerifyRequest, given, folder=checks.path("the folder", Path(folder)), client=client, cluster=cluster
    )


def load(url: str, keywords: Given) -> LoadRequest:
    """`url` names the topic to write."""
    given = checked(LoadKeywords, keywords)
    parts = _parts(given)
    if parts["problem"].edge_capacity not in (1, "column"):
        raise InputError(
            "load copies only a column of --edge-capacity: give a number or 'unlimited' to solve"
        )
    return _build(LoadRequest, given | parts, url=url)


def serve(keywords: Given) -> ServeRequest:
    """It reads the token."""
    refused = declarations(RequirementKeywords)
    for keyword, option in refused.items():
        if keywords.get(keyword) is not None and keywords[keyword] is not False:
            raise InputError(f"serve does not take {option.flag}, {_NOT_SERVED[keyword]}")
    given = checked(ServeKeywords, {key: value for key, value in keywords.items() if key not in refused})
    if given.get("minimize") and "unmatched_cost" not in given:
        raise InputError(
            f"serve takes --minimize only with --unmatched-cost, {_MOST_PAIRS}: say what an unmatched vertex "
            "costs, or use solve"
        )
    if given.get("bipartite") is False:  # it differs from the default only for a matrix
        del given["bipartite"]
    if "state" not in given:
        raise InputError("serve needs --state DIR: a folder for its snapshots and its copy of the log")
    if "dead_letter" in given and given.get("on_bad") == "fail":
        raise InputError("--dead-letter keeps skipped records, and --on-bad fail skips none: leave one out")
    return _build(ServeRequest, given | _parts(given), token=_token(given.get("token_file")))


def _build(kind: type[T], given: Given, **converted: object) -> T:
    names = {field.name for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in {**given, **converted}.items() if name in names})


def _refuse(given: Given, taker: str, *tables: type) -> None:
    for option in (option for table in tables for option in declarations(table).values()):
        if given.get(option.keyword, False) is not False:
            raise InputError(f"{taker} does not take {option.flag}, which only solve's default method does")


def _objective(given: Given) -> str:
    minimize = given.get("minimize")
    for keyword in ("unmatched_cost", "max_cost"):
        if keyword in given and not minimize:
            raise InputError(f"--{keyword.replace('_', '-')} needs --minimize")
    if minimize and "min_weight" in given:
        raise InputError("--min-weight is for weights, and --minimize reads costs: use --max-cost")
    if given.get("most_pairs") and "unmatched_cost" in given:
        raise InputError("--unmatched-cost leaves the number of pairs free: leave out --most-pairs")
    return MIN_COST if minimize else MOST_PAIRS if given.get("most_pairs") else MAX_WEIGHT


def _stated(source: object) -> str | None:
    return None if source is None else str(source) if isinstance(source, Path) else IN_MEMORY


def _client(given: Given) -> ClientOptions:
    """Each SASL mechanism takes its own kind of login, and no other."""
    client = _build(ClientOptions, given)
    if client.sasl_mechanism == OAUTH:
        if client.sasl_username or client.sasl_password_file:
            raise InputError(f"{OAUTH} logs in by a token: drop --sasl-username and --sasl-password-file")
        if (client.oauth_token_url is None) == (client.oauth_token_file is None):
            raise InputError(f"{OAUTH} needs either --oauth-token-url or --oauth-token-file")
    elif stray := [name for name in given if name.startswith("oauth_")]:
        raise InputError(f"--{stray[0].replace('_', '-')} needs --sasl-mechanism {OAUTH}")
    elif client.sasl_mechanism and not client.sasl_username:
        raise InputError("--sasl-mechanism needs --sasl-username")
    return client


def _parts(given: Given) -> dict[str, Any]:
    """The parts that several requests have."""
    edge_capacity, column = given.get("edge_capacity", (1, None))
    sides = dict.fromkeys(("capacity_left", "capacity_right"), given.get("capacity", 1))
    sides |= dict.fromkeys(("minimum_left", "minimum_right"), given.get("minimum", 0))
    files = {keyword: _stated(given.get(keyword)) for keyword in ("capacities", "require", "forbid")}
    implied = {"repeats": "latest"} if "remove_when" in given else {}
    return {
        "problem": _build(
            Problem, {**sides, **given, **files}, edge_capacity=edge_capacity, objective=_objective(given)
        ),
        "read": _build(
            ReadOptions, {**implied, **given}, capacity_column=column, one_set=given.get("bipartite") is False
        ),
        "target": _build(Target, given),
        "client": _client(given),
    }


def _stored_range(given: Given) -> Given:
    """The range and the time filter of any JSON object with a `range` list, or of a result folder."""
    path, remedy = given["range"], f"give --range {FORMS}"
    try:
        path, stored = read_stored(path)
        spans, read = tuple(map(_span, _typed(stored["range"], list))), _typed(stored.get("read", {}), dict)
        start, end, column, spelling = (
            _typed(read.get(key), str, type(None)) for key in ("start", "end", "time_column", "time_format")
        )
        start, end = (None if Bound.parse("", typed).time is None else typed for typed in (start, end))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; {remedy}") from None
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{path} holds no range of parts with a start and an end; {remedy}") from None
    if is_of_points(stored):
        raise InputError(f"{path} is a result of pair, whose tables are no range of a log: leave out --range")
    if len({span.part for span in spans}) < len(spans):
        raise InputError(f"the range of {path} lists a part twice; {remedy}")
    if given.get("start", start) != start or given.get("end", end) != end:
        raise InputError("--range already says where to start and end: leave out --from and --to")
    found = {"range": StoredRange(spans, given["range"])}
    if start is None and end is None:
        return found
    if given.get("time_column", column) != column:
        raise InputError("the range of --range was cut by other times: leave out --time-column")
    if given.get("time_format", spelling) != spelling:
        raise InputError("the range of --range was cut by times read otherwise: leave out --time-format")
    return {**found, "start": start, "end": end, "time_column": column, "time_format": spelling}


def _typed(value: Any, *kinds: type) -> Any:
    if type(value) not in kinds:
        raise TypeError(value)
    return value


def _span(entry: Any) -> Span:
    span = Span(_typed(entry["part"], str), _typed(entry["start"], int), _typed(entry["end"], int))
    if not 0 <= span.start <= span.end:
        raise ValueError(span)
    return span


def _token(path: Path | None) -> str | None:
    """No error shows any of the token."""
    if path is None:
        place, text = TOKEN_VARIABLE, os.fsencode(os.environ.get(TOKEN_VARIABLE, ""))
        if not text:
            return None
    else:
        place = f"--token-file {path}"
        try:
            with path.open("rb") as file:
                text = file.read(2 * _MAX_TOKEN_BYTES)
        except OSError as error:
            raise InputError(f"cannot read {place}: {error.strerror}") from error
    if not re.fullmatch(rb"[!-~]{1,%d}" % _MAX_TOKEN_BYTES, text.strip()):
        raise InputError(
            f"{place} must hold one token: 1 to {_MAX_TOKEN_BYTES} ASCII characters, with no blanks. "
            "`openssl rand -hex 32` makes one"
        )
    return text.strip().decode()
