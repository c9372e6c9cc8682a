"""Runs one reading of a range on Ray: a task for each share, then a tree of merges with its root here."""

import asyncio
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Self

import ray
from ray.exceptions import RayError, RayTaskError

from consumers.errors import CutError, MatchstreamError
from consumers.log import Sharing, Slice, Span, Tally
from pipeline.cluster import tasks
from pipeline.cluster.board import Board
from pipeline.cluster.connection import CONNECTION
from pipeline.cluster.options import ClusterOptions
from pipeline.cluster.shares import Share, divide
from pipeline.cluster.tasks import Receipt, Sink
from pipeline.status import Observer, Spread, Status
from state.errors import StateError

FAN_IN = 4  # parcels in one merge
_RETRIES = 5  # of a task whose worker or node is lost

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
            await asyncio.to_thread(CONNECTION.join, self._options)
            with _ray_errors():
                self._board = await asyncio.to_thread(_board.remote)
                cpus = await asyncio.to_thread(_cpus)
        except BaseException:
            await self.__aexit__()
            raise
        if cpus:
            self._observer.note(f"Ray workers: {self._options.ray_workers or cpus}")
        else:
            self._observer.warn("the Ray cluster has no CPU for a worker yet: waiting for one")
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._board = None  # Ray ends an actor with its last handle
        await asyncio.to_thread(CONNECTION.leave)

    async def feed(self, spans: Sequence[Span], sink: Sink, status: Status) -> Receipt:
        """Make `sink` as if it had seen every batch of the spans. Cancelling stops the workers."""
        blank, read = await asyncio.to_thread(tasks.pack, sink), status.edges_read
        began = time.monotonic()
        with _ray_errors():
            stored = await asyncio.to_thread(ray.put, blank)
            try:
                parcels = await self._read(spans, stored, status)
            except CutError as error:
                self._observer.note(f"{error}: from now on, each file is read by one worker")
                self._boundary, status.edges_read = lambda span, _: span.end, read
                parcels = await self._read(spans, stored, status)
            scanned = time.monotonic()
            receipt = await _merge_into(sink, stored, parcels)
        status.edges_read = read + sum(tally.edges for tally in receipt.tallies.values())
        status.positions.update((span.part, span.end) for span in spans)
        status.spread = Spread(scanned - began, time.monotonic() - scanned, len(blank), receipt.sent_bytes)
        return receipt._replace(tallies={span.part: Tally() for span in spans} | receipt.tallies)

    async def _read(self, spans: Sequence[Span], blank: Any, status: Status) -> list[Any]:
        """A reference to each share's parcel."""
        self._readings += 1
        shares, versions = await asyncio.to_thread(self._divide, spans)
        remake, outcomes, parcels = tasks.pack(self._sharing.remake), [], []
        display = asyncio.create_task(self._display(spans, status))
        try:
            for number, share in enumerate(shares):
                post = partial(_post, self._board, self._readings, number)
                outcome, parcel = _read_share.remote(tasks.code_digest(), remake, blank, share, post)
                outcomes.append(outcome)
                parcels.append(parcel)
            # In order, since a slice that follows a wrong cut has errors that mean nothing.
            while outcomes and (error := await outcomes[0]) is None:
                del outcomes[0]
        finally:
            display.cancel()
            for outcome in outcomes:
                ray.cancel(outcome)
        if outcomes:
            raise error
        for span, version in versions.items():
            if await asyncio.to_thread(self._sharing.version, span) != version:
                raise CutError(f"{span.part} was written to while several workers read it")
        return parcels

    def _divide(self, spans: Sequence[Span]) -> tuple[list[Share], dict[Span, object]]:
        """The shares, and the version of each span that is cut."""
        shares = divide(spans, self._options.ray_workers or max(_cpus(), 1), self._boundary)
        cut = {span.whole for share in shares for span in share if isinstance(span, Slice)}
        return shares, {span: self._sharing.version(span) for span in cut}

    async def _display(self, spans: Sequence[Span], status: Status) -> None:
        read = status.edges_read
        while True:
            with suppress(RayError):  # the board is being restarted
                posts = await self._board.posts.remote(self._readings)
                positions = {span.part: span.start for span in spans}
                for part, covered in (item for post in posts for item in post.covered.items()):
                    positions[part] += covered
                status.positions = positions
                status.edges_read = max(status.edges_read, read + sum(post.edges for post in posts))
            await asyncio.sleep(tasks.POST_SECONDS)


def _cpus() -> int:
    return int(ray.cluster_resources().get("CPU", 0))


def _post(board: Any, *entry: object) -> None:
    board.post.remote(*entry)


async def _merge_into(sink: Sink, blank: Any, parcels: list[Any]) -> Receipt:
    while len(parcels) > FAN_IN:
        groups = (parcels[at : at + FAN_IN] for at in range(0, len(parcels), FAN_IN))
        parcels = [
            _merge.remote(tasks.code_digest(), blank, *group) if len(group) > 1 else group[0]
            for group in groups
        ]
    return tasks.joined([await asyncio.to_thread(tasks.absorb, sink, await parcel) for parcel in parcels])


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
                f"a Ray worker cannot import matchstream ({lines[-1]}): install it on every node, "
                "and start from a folder with no module named pipeline, consumers or state"
            ) from error
        raise MatchstreamError(f"a Ray task failed: {type(cause).__name__}: {lines[0]}") from error
