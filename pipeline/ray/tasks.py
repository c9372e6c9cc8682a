"""What a worker runs: reading a share into a sink, and merging what sinks found.

Values travel as plain pickles. Ray would hand over arrays read-only, and the kernels write to theirs.
"""

import asyncio
import hashlib
import pickle
import socket
import time
from collections.abc import Callable, Iterable
from contextlib import aclosing
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from consumers.batch import NAMED_BAD_RECORDS, BadRecord, Batch
from consumers.errors import MatchstreamError
from consumers.log import Log, Tally
from pipeline.ray.board import Progress
from pipeline.ray.options import needs_one_machine
from pipeline.ray.shares import Share
from pipeline.reading.replay import RemovalError, replay

POST_SECONDS = 0.2


class Sink(Protocol):
    """What a pass feeds. Each task gets a copy of it as it was before the pass."""

    def see(self, batch: Batch, part: str) -> None:
        """Take in one batch."""

    def findings(self) -> Any:
        """What it has learnt, in a size that does not grow with the edges."""

    def absorb(self, findings: Any) -> None:
        """Become as if it had seen the batches that a copy saw."""


class Receipt(NamedTuple):
    """Which records some findings stand for. The two travel together, so no retry can part them."""

    tallies: dict[str, Tally]
    bad: tuple[BadRecord, ...]  # the first few
    sent_bytes: int = 0  # of all the parcels that were merged into it


def pack(value: object) -> bytes:
    """A value as it travels."""
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


@cache
def code_digest() -> str:
    """Of the installed source. Findings mean nothing to other code, whatever its version number says."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in ("pipeline", "consumers", "state"):
        for path in sorted((root / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def read_share(
    code: str, remake: bytes, blank: bytes, share: Share, post: Callable[[Progress], object]
) -> tuple[MatchstreamError | None, bytes]:
    """What went wrong, if anything, and a parcel: the share's receipt and findings.

    The error is in the parcel too, since only that is looked at again when Ray rebuilds a lost one.
    """
    post(Progress({}, 0))
    failure: MatchstreamError
    try:
        _require_code(code)
        sink: Sink = pickle.loads(blank)
        receipt = asyncio.run(_feed(pickle.loads(remake), share, sink, post))
        return None, pack((receipt, sink.findings()))
    except RemovalError as removal:
        failure = needs_one_machine(f"{removal.place} is a removal, which")
    except MatchstreamError as error:
        failure = error
    return failure, pack((failure, None))


def merge(code: str, blank: bytes, *parcels: bytes) -> bytes:
    """One parcel for several."""
    _require_code(code)
    sink: Sink = pickle.loads(blank)
    receipt = joined([absorb(sink, parcel) for parcel in parcels])
    return pack((receipt, sink.findings()))


def absorb(sink: Sink, parcel: bytes) -> Receipt:
    """Add a parcel's findings to a sink."""
    receipt, findings = pickle.loads(parcel)
    if isinstance(receipt, MatchstreamError):
        raise receipt
    sink.absorb(findings)
    return receipt._replace(sent_bytes=receipt.sent_bytes + len(parcel))


def joined(receipts: Iterable[Receipt]) -> Receipt:
    """One receipt for consecutive shares."""
    total = Receipt({}, ())
    for tallies, bad, sent_bytes in receipts:
        for part, tally in tallies.items():
            total.tallies[part] = total.tallies.get(part, Tally()) + tally
        total = Receipt(total.tallies, (*total.bad, *bad)[:NAMED_BAD_RECORDS], total.sent_bytes + sent_bytes)
    return total


def _require_code(code: str) -> None:
    if code != code_digest():
        raise MatchstreamError(
            f"the Ray node {socket.gethostname()} has another build of matchstream: "
            "install the same one on every node"
        )


async def _feed(
    remake: Callable[[], Log], share: Share, sink: Sink, post: Callable[[Progress], object]
) -> Receipt:
    log, tallies = remake(), {span.part: Tally() for span in share}
    bad: tuple[BadRecord, ...] = ()
    covered, edges, posted = {}, 0, 0.0
    try:
        async with aclosing(replay(log, share, ordered=False)) as batches:
            async for span, batch in batches:
                await asyncio.to_thread(sink.see, batch, span.part)
                tallies[span.part] = tallies[span.part].plus(batch)
                bad = (*bad, *batch.bad)[:NAMED_BAD_RECORDS]
                covered[span.part], edges = batch.position - span.start, edges + len(batch)
                if time.monotonic() > posted + POST_SECONDS:
                    post(Progress(covered, edges))
                    posted = time.monotonic()
    finally:
        await log.close()
    return Receipt(tallies, bad)
