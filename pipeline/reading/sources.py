"""From what the user gave to a Log. Imports only the reader that is needed."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.kafka.options import ClientOptions
from consumers.log import Followed, Log, Span
from pipeline.requests import StoredRange
from state.scratch import Scratch

KAFKA_FORM = "kafka://HOST:PORT/TOPIC"
_STORES = ("s3", "gs")
_SOURCE_FORMS = f"a file, a folder, s3://BUCKET/PATH, gs://BUCKET/PATH or {KAFKA_FORM}"
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+._-]+)://|(kafka):/", re.IGNORECASE)  # Path() drops one slash


def log_for(
    source: object,
    read: ReadOptions,
    client: ClientOptions,
    bipartite: bool,
    range: StoredRange | None = None,
    *,
    pipes: dict[str, Scratch] | None = None,
    solved: Sequence[Span] = (),
) -> Log:
    """The unopened log of a path or Kafka URL, a list of either, or data in memory, cut to its range.

    A Delta table is read at the version that the range names, or the `solved` spans of a result.
    """
    parts = [span.part for span in (range.spans if range else solved)]
    log = whole = _whole_log(source, read, client, bipartite, pipes, parts)
    if range is None and read.start is None and read.end is None:
        return log
    from consumers.ranges import BetweenOffsets, BetweenTimes, ExactSpans

    since = getattr(whole, "since", None)  # only topics have offsets, and can look up a time
    if range is not None:
        log = ExactSpans(log, range.spans, str(range.origin), range.movable)
    start, end = read.bounds()
    if start.offsets or end.offsets:
        if since is None:
            raise InputError(
                f"{(start if start.offsets else end).flag} gives offsets, which only Kafka topics have: "
                "give a time such as 2026-03-01T09:30:00Z"
            )
        log = BetweenOffsets(log, start, end)
    if start.time is not None or end.time is not None:
        log = BetweenTimes(log, start.time, end.time, None if range else since)
    return log


def _whole_log(
    source: object,
    read: ReadOptions,
    client: ClientOptions,
    bipartite: bool,
    pipes: dict[str, Scratch] | None,
    solved: list[str],
) -> Log:
    places = _places(source)
    if places is None:
        from consumers.arrays.log import ArrayLog

        return ArrayLog(source, read, bipartite=bipartite)
    urls = [place for place in places if _scheme(place) not in _STORES and is_kafka(place, _SOURCE_FORMS)]
    if len(urls) < len(places):
        from consumers.files import STANDARD_INPUT, FileLog
        from consumers.files.lakes.stores import place_of

        paths = [STANDARD_INPUT if place == "-" else place_of(place) for place in places if place not in urls]
        if not urls:
            return FileLog(paths, read, bipartite=bipartite, copies=pipes, solved=solved)
        raise _mixed(paths[0])
    from consumers.kafka.log import KafkaLog

    return KafkaLog(urls, read, client)


def followed_log(
    sources: list[str],
    read: ReadOptions,
    client: ClientOptions,
    bipartite: bool,
    waiting: Callable[[str | None], None],
) -> Followed:
    """The unopened log of some topics, or of local files. It tells `waiting` why it cannot open yet."""
    places = _places(sources) or []
    paths = [place for place in places if not is_kafka(place, f"a file, a folder or {KAFKA_FORM}")]
    if not paths:
        from consumers.kafka.log import KafkaLog

        return KafkaLog(places, read, client)
    if len(paths) < len(places):
        raise _mixed(paths[0])
    if "-" in paths:
        raise InputError("serve cannot follow standard input: append it to a file, and name that")
    from consumers.files.follow import FollowedFiles

    return FollowedFiles(list(map(Path, paths)), read, bipartite, waiting)


def _mixed(path: object) -> InputError:
    return InputError(
        f"the sources mix Kafka topics with the path {path}: give only topics or only files. "
        "`matchstream load` copies a file to a topic"
    )


def _scheme(place: str) -> str | None:
    found = _SCHEME.match(place)
    return (found[1] or found[2]).lower() if found else None


def is_kafka(place: str, expected: str = KAFKA_FORM) -> bool:
    """Whether a place is a Kafka URL rather than a path. Any other URL is refused, without its secrets."""
    scheme = _scheme(place)
    if scheme not in (None, "kafka"):
        raise InputError(f"{scheme}:// URLs are not supported here: give {expected}")
    return scheme is not None


def _places(source: object) -> list[str] | None:
    """The paths or URLs that a source names, or None if it is data."""
    items = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(items, list | tuple):
        return None
    if not items:
        raise InputError(f"no source was given: name a file, a folder or {KAFKA_FORM}")
    if not isinstance(items[0], str | os.PathLike) and not isinstance(items[-1], str | os.PathLike):
        return None
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError("the sources mix paths or URLs with data in memory: give one kind only")
    places = [os.fsdecode(item) for item in items]
    if "" in places:
        raise InputError(f"a source is empty: name a file, a folder or {KAFKA_FORM}")
    return [os.path.expanduser(place) for place in places]  # noqa: PTH111 (Path would mangle a URL)
