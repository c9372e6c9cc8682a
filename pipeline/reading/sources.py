"""From what the user gave to a Log. Imports only the reader that is needed."""

import os
import re
from pathlib import Path

from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.kafka.options import ClientOptions
from consumers.log import Log
from pipeline.requests import StoredRange
from state.scratch import Scratch

KAFKA_FORM = "kafka://HOST:PORT/TOPIC"
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+._-]+)://|(kafka):/", re.IGNORECASE)  # Path() drops one slash


def log_for(
    source: object,
    read: ReadOptions,
    client: ClientOptions,
    bipartite: bool,
    range: StoredRange | None = None,
    *,
    pipes: dict[str, Scratch] | None = None,
) -> Log:
    """The unopened log of a path or Kafka URL, a list of either, or data in memory, cut to its range."""
    log = whole = _whole_log(source, read, client, bipartite, pipes)
    if range is None and read.start is None and read.end is None:
        return log
    from consumers.ranges import BetweenOffsets, BetweenTimes, ExactSpans

    since = getattr(whole, "since", None)  # only topics have offsets, and can look up a time
    if range is not None:
        log, since = ExactSpans(log, range.spans, str(range.origin)), None
    start, end = read.bounds()
    if start.offsets or end.offsets:
        if since is None:
            raise InputError(
                f"{(start if start.offsets else end).flag} gives offsets, which only Kafka topics have: "
                "give a time such as 2026-03-01T09:30:00Z"
            )
        log = BetweenOffsets(log, start, end)
    if start.time is not None or end.time is not None:
        log = BetweenTimes(log, start.time, end.time, since)
    return log


def _whole_log(
    source: object,
    read: ReadOptions,
    client: ClientOptions,
    bipartite: bool,
    pipes: dict[str, Scratch] | None,
) -> Log:
    places = _places(source)
    if places is None:
        from consumers.arrays.log import ArrayLog

        return ArrayLog(source, read, bipartite=bipartite)
    urls = [place for place in places if is_kafka(place)]
    if not urls:
        from consumers.files import STANDARD_INPUT, FileLog

        paths = [STANDARD_INPUT if place == "-" else Path(place) for place in places]
        return FileLog(paths, read, bipartite=bipartite, copies=pipes)
    if len(urls) < len(places):
        path = next(place for place in places if place not in urls)
        raise InputError(
            f"the sources mix Kafka topics with the path {path}: give only topics or only files. "
            "`matchstream load` copies a file to a topic"
        )
    from consumers.kafka.log import KafkaLog

    return KafkaLog(urls, read, client)


def is_kafka(place: str) -> bool:
    """Whether a place is a Kafka URL rather than a path. Any other URL is refused, without its secrets."""
    found = _SCHEME.match(place)
    if not found:
        return False
    scheme = found[1] or found[2]
    if scheme.lower() != "kafka":
        raise InputError(f"{scheme}:// URLs are not supported: give a local file or folder, or {KAFKA_FORM}")
    return True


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
