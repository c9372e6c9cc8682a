"""Runs one reading of a range on Ray: a task for each share, then a tree of merges with its root here."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Self

import ray
from ray.exceptions import RayError, RayTaskError

from consumers.errors import CutError, MatchstreamError
from consumers.log import Sharing, Slice, Span
from pipeline.monitoring.status import Observer, Spread, Status
from pipeline.ray import tasks
from pipeline.ray.connection import CONNECTION
from pipeline.ray.tasks import Board, Share
from pipeline.reading.feed import Receipt, Sink
from pipeline.requests import ClusterOptions
from state.errors import StateError

FAN_IN = 4  # parcels in one merge
_RETRIES = 5  # of a task whose worker or node is lost
_PATIENCE_SECONDS = 15.0

_read_share: Any = ray.remote(num_returns=2, max_retries=_RETRIES)(tasks.read_share)
_merge = ray.remote(max_retries=_RETRIES)(tasks.merge)
_board: Any = ray.remote(num_cpus=0, max_restarts=-1)(Board)


class RayCluster:
    """The workers that read one log. As a context, it holds the connection."""

    def __init__(self, options: ClusterOptions, sharing: Sharing, observer: Observer) -> None:
        self._options, self._sharing, self._observer = options, sharing, observer
        self._boundary = sharing.boundary
        self._board: Any = None
        self._readings = 0

    async def __aenter__(self) -> Self:
        try:
            await asyncio.wrap_future(CONNECTION.join(self, self._options))
            with _ray_errors():
                self._board = await asyncio.to_thread(_board.remote)
                self._observer.note(f"Ray workers: {await asyncio.to_thread(self._workers)}")
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._board = None  # Ray ends an actor with its last handle
        await asyncio.shield(asyncio.wrap_future(CONNECTION.leave(self)))

    async def read(self, spans: Sequence[Span], sink: Sink, status: Status, skip_bad: bool) -> Receipt:
        """Make `sink` as if it had taken every batch of the spans. Cancelling stops the workers."""
        blank, read = await asyncio.to_thread(tasks.pack, (sink, skip_bad)), status.edges_read
        began = time.monotonic()
        try:
            parcels, scanned = await self._gather(spans, blank, status)
        except CutError as error:
            self._observer.note(f"{error}: from now on, each file is read by one worker")
            self._boundary, status.edges_read = lambda span, _: span.end, read
            parcels, scanned = await self._gather(spans, blank, status)
        receipt, sent_bytes = await asyncio.to_thread(tasks.absorb, sink, parcels)
        status.edges_read = read + receipt.total.edges
        status.spread = Spread(scanned - began, time.monotonic() - scanned, len(blank), sent_bytes)
        return receipt

    async def _gather(self, spans: Sequence[Span], blank: bytes, status: Status) -> tuple[list[bytes], float]:
        """The last few parcels of the tree, and the time at which the shares had been read.

        A file that is cut must not change from before its cuts are chosen until no share can be reread.
        """
        versions = await asyncio.to_thread(self._versions, spans)
        shares: list[Share] = []
        try:
            with _ray_errors():
                shares = await asyncio.to_thread(lambda: divide(spans, self._workers(), self._boundary))
                stored = await asyncio.to_thread(ray.put, blank)
                parcels = await self._read(spans, shares, stored, status)
                scanned = time.monotonic()
                merged = await _merged(stored, parcels)
        except MatchstreamError:
            await self._require_still(shares, versions)
            raise
        await self._require_still(shares, versions)
        return merged, scanned

    async def _read(
        self, spans: Sequence[Span], shares: list[Share], blank: Any, status: Status
    ) -> list[Any]:
        """A reference to each share's parcel."""
        self._readings += 1
        remake, outcomes, parcels = tasks.pack(self._sharing.remake), [], []
        display = asyncio.create_task(self._display(spans, status))
        try:
            for number, share in enumerate(shares):
                post = partial(_post, self._board, self._readings, number)
                outcome, parcel = _read_share.remote(tasks.code_digest(), remake, blank, share, post)
                outcomes.append(outcome)
                parcels.append(parcel)
            while outcomes:  # in order, since a slice that follows a wrong cut has errors that mean nothing
                if error := await outcomes[0]:
                    raise error
                del outcomes[0]
        finally:
            display.cancel()
            for outcome in outcomes:
                ray.cancel(outcome)
        return parcels

    def _workers(self) -> int:
        return self._options.ray_workers or max(int(ray.cluster_resources().get("CPU", 0)), 1)

    def _versions(self, spans: Iterable[Span]) -> dict[Span, object]:
        return {span: self._sharing.version(span) for span in spans}

    async def _require_still(self, shares: list[Share], versions: dict[Span, object]) -> None:
        cut = {span.whole for share in shares for span in share if isinstance(span, Slice)}
        for span, version in (await asyncio.to_thread(self._versions, cut)).items():
            if version != versions[span]:
                raise CutError(f"{span.part} was written to while several workers read it")

    async def _display(self, spans: Sequence[Span], status: Status) -> None:
        read, warn_at = status.edges_read, time.monotonic() + _PATIENCE_SECONDS
        while True:
            with suppress(RayError):  # the board is being restarted
                posts = await self._board.posts.remote(self._readings)
                positions = {span.part: span.start for span in spans}
                for part, covered in (item for post in posts for item in post.covered.items()):
                    positions[part] += covered
                status.positions = positions
                status.edges_read = max(status.edges_read, read + sum(post.edges for post in posts))
                if not posts and time.monotonic() > warn_at:
                    self._observer.warn(
                        "no Ray worker has started yet: waiting for a free CPU in the cluster"
                    )
                    warn_at = math.inf
            await asyncio.sleep(tasks.POST_SECONDS)


def divide(spans: Sequence[Span], workers: int, boundary: Callable[[Span, int], int]) -> list[Share]:
    """At most `workers` shares of about one length, none empty, which in order are the range."""
    total = sum(span.end - span.start for span in spans)
    shares: list[Share] = [[] for _ in range(workers)]
    before = 0  # the length of the earlier spans
    for span in spans:
        start = span.start
        while start < span.end:
            share = (before + start - span.start) * workers // total
            wanted = span.start - before - (-(share + 1) * total // workers)
            end = boundary(span, wanted) if wanted < span.end else span.end
            whole = (start, end) == (span.start, span.end)
            shares[share].append(span if whole else Slice(span.part, start, end, span))
            start = end
        before += span.end - span.start
    return [share for share in shares if share]


def _post(board: Any, *entry: object) -> None:
    board.post.remote(*entry)


async def _merged(blank: Any, parcels: list[Any]) -> list[bytes]:
    while len(parcels) > FAN_IN:
        groups = (parcels[at : at + FAN_IN] for at in range(0, len(parcels), FAN_IN))
        parcels = [
            _merge.remote(tasks.code_digest(), blank, *group) if len(group) > 1 else group[0]
            for group in groups
        ]
    return await asyncio.gather(*parcels)


@contextmanager
def _ray_errors() -> Iterator[None]:
    try:
        yield
    except RayError as error:
        cause = error.cause if isinstance(error, RayTaskError) else error
        if isinstance(cause, MatchstreamError | StateError | MemoryError):
            raise cause from None
        lines = str(cause).strip().splitlines() or [""]
        if "No module named" in str(cause):
            raise MatchstreamError(
                f"a Ray worker cannot import matchstream ({lines[-1]}): install it on every node"
            ) from error
        raise MatchstreamError(f"a Ray task failed: {type(cause).__name__}: {lines[0]}") from error
