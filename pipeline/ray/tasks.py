"""What a worker runs: reading a share into a sink, and merging what sinks found.

Values travel as plain pickles. Ray would hand over arrays read-only, and the kernels write to theirs.
A parcel holds a sink's findings with their receipt, so that no retry can part the two.
"""

import asyncio
import hashlib
import inspect
import pickle
import socket
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from consumers.errors import MatchstreamError
from consumers.log import Log, Span
from consumers.threads import usable_cores, using_cores
from pipeline.monitoring.status import Observer, Status
from pipeline.reading.feed import BadRecords, Receipt, RemovalError, Sink, feed
from pipeline.requests import needs_one_machine
from state.errors import StateError

POST_SECONDS = 0.2

Share = list[Span]  # no two are of one part


class Progress(NamedTuple):
    """How far a worker is with its share."""

    covered: dict[str, int]  # by part, in the unit of its span
    edges: int


class Board:
    """An actor that keeps each share's last post, so a share that is read again counts once."""

    def __init__(self) -> None:
        self._posts: dict[tuple[int, int], Progress] = {}

    def post(self, reading: int, share: int, progress: Progress) -> None:
        """Replace a share's progress in one reading of the range. Only the display depends on it."""
        self._posts[reading, share] = progress

    def posts(self, reading: int) -> list[Progress]:
        """The progress in one reading. Earlier readings are forgotten."""
        self._posts = {key: progress for key, progress in self._posts.items() if key[0] >= reading}
        return list(self._posts.values())


def pack(value: object) -> bytes:
    """A value as it travels."""
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


@cache
def code_digest() -> str:
    """Of the installed source. Findings mean nothing to other code, whatever its version number says."""
    digest = hashlib.sha256()
    for member in (needs_one_machine, Span, StateError):  # one of each package, wherever the build put it
        for path in sorted(Path(inspect.getfile(member)).parent.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def read_share(
    code: str, remake: bytes, blank: bytes, share: Share, post: Callable[[Progress], object]
) -> tuple[MatchstreamError | None, bytes]:
    """What went wrong, if anything, and a parcel.

    The error is in the parcel too, since only that is looked at again when Ray rebuilds a lost one.
    """
    post(Progress({}, 0))
    failure: MatchstreamError
    try:
        _require_code(code)
        sink, skip_bad = pickle.loads(blank)
        receipt = asyncio.run(_read(pickle.loads(remake)(), share, sink, skip_bad, post))
        return None, pack((receipt, 0, sink.findings()))
    except RemovalError as removal:
        failure = needs_one_machine(f"{removal.place} is a removal, which")
    except MatchstreamError as error:
        failure = error
    return failure, pack((failure, 0, None))


def merge(code: str, blank: bytes, *parcels: bytes) -> bytes:
    """One parcel for several."""
    _require_code(code)
    sink, _ = pickle.loads(blank)
    return pack((*absorb(sink, list(parcels)), sink.findings()))


def absorb(sink: Sink, parcels: list[bytes]) -> tuple[Receipt, int]:
    """Empty a list of consecutive parcels into a sink. Returns their receipt, and all bytes sent for them."""
    total, sent_bytes = Receipt(), 0
    while parcels:
        sent_bytes += len(parcels[0])
        receipt, sent_before, findings = pickle.loads(parcels.pop(0))
        if isinstance(receipt, MatchstreamError):
            raise receipt
        sink.absorb(findings)
        total.extend(receipt)
        sent_bytes += sent_before
    return total, sent_bytes


def _require_code(code: str) -> None:
    if code != code_digest():
        raise MatchstreamError(
            f"the Ray node {socket.gethostname()} has another build of matchstream: "
            "install the same one on every node"
        )


async def _read(
    log: Log, share: Share, sink: Sink, skip_bad: bool, post: Callable[[Progress], object]
) -> Receipt:
    status, posted = Status(), 0.0

    def post_now_and_then() -> None:
        nonlocal posted
        if time.monotonic() > posted + POST_SECONDS:
            covered = {span.part: status.positions[span.part] - span.start for span in share}
            post(Progress(covered, status.edges_read))
            posted = time.monotonic()

    try:
        bad = BadRecords(skip_bad, Observer())
        cores = min(usable_cores(), 2)  # one to read and one to take: others have their own workers
        with using_cores(cores):
            return await feed(log, share, sink, status=status, bad=bad, after_batch=post_now_and_then)
    finally:
        await log.close()
