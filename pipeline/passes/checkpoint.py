"""A run's snapshots: what they say about the run, and whether another run may go on from them."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from consumers.errors import InputError, MatchstreamError
from consumers.kafka.address import without_servers
from consumers.log import Span, Tally
from pipeline.monitoring.status import Observer, Status
from pipeline.problem import MIN_COST
from pipeline.requests import ServeRequest, SolveRequest
from pipeline.results.summary import plain_values
from state.arrays import Arrays, require_form
from state.errors import DamagedError, RefusedError, StateError
from state.store import StateFolder

T = TypeVar("T")

_SOURCE, _CLUSTER = "the source", "the Kafka cluster's id"


def identity(
    source: str, request: SolveRequest | ServeRequest, digests: dict[str, str | None], cluster: str | None
) -> dict[str, Any]:
    """All that shapes a run's state, under the names by which the user set it.

    `digests` stand for the options that name a file.
    """
    target, columns = request.target, ",".join(request.read.columns or ())
    settings = plain_values(request.problem) | plain_values(request.read) | plain_values(target)
    settings.pop("one_set", None)  # where it matters, it shows as --bipartite
    settings["on_bad"] = request.on_bad
    settings |= {
        "schedule": "paper" if target.schedule == "paper" else None,
        "estimate": target.estimate or None,
    }
    settings.pop("listed_minimums", None)  # the digest of the capacities covers it
    if objective := settings.pop("objective", None):
        settings["minimize" if objective == MIN_COST else "most_pairs"] = True
    for name in settings.keys() & ("unmatched_cost", "max_cost", "min_weight"):
        settings[name] = repr(settings[name])  # 0 must not count as unset
    settings |= digests | {"columns": columns or None}
    command = "serve" if isinstance(request, ServeRequest) else "solve"
    if points := settings.pop("points", None):
        command, settings = (
            "pair",
            settings | points | {"features": ",".join(points["features"] or ()) or None},
        )
    run = {"the command": command, _SOURCE: source}
    if cluster is not None:
        run[_CLUSTER] = cluster
    return run | {f"--{name.replace('_', '-')}": value for name, value in settings.items()}


class Checkpoints:
    """The snapshots of the run that has this identity."""

    def __init__(self, folder: StateFolder, identity: dict[str, Any], status: Status) -> None:
        self._folder, self._identity, self._status = folder, identity, status

    def load(self, restore: Callable[[dict[str, Any], Arrays], T], observer: Observer) -> T | None:
        """What `restore` makes of the last snapshot, whose good checksum does not make it well-formed."""
        snapshot, folder = self._folder.load(), self._folder.path
        if snapshot is None:
            return None
        if snapshot.warning:
            observer.warn(snapshot.warning)
        try:
            self._require_same_run(snapshot.meta["identity"], "history" in snapshot.meta)
            return restore(snapshot.meta, snapshot.arrays)
        except MatchstreamError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
            fault = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
            raise DamagedError(
                f"the snapshot in {folder} is malformed: {fault:.200}; "
                f"to start afresh, remove the snapshots in {folder}"
            ) from error

    def save(self, values: dict[str, Any], arrays: Arrays) -> None:
        """Store a snapshot, and show how long that took."""
        began = time.monotonic()
        self._folder.save({"identity": self._identity} | values, arrays)
        self._status.snapshot_seconds, self._status.snapshot_timestamp = time.monotonic() - began, time.time()

    def _require_same_run(self, stored: dict[str, Any], has_history: bool) -> None:
        """An option that the snapshot predates was unset. One with no cluster id goes by its servers."""
        current = dict(self._identity)
        if has_history:  # a service can change its capacities at any time
            current["--capacities"] = stored.get("--capacities")
        if _CLUSTER not in stored:
            current.pop(_CLUSTER, None)
        elif without_servers(stored[_SOURCE]) == without_servers(current[_SOURCE]):
            current[_SOURCE] = stored[_SOURCE]
        differences = [
            f"{name} was {_shown(stored.get(name))}, and is now {_shown(value)}"
            for name, value in (dict.fromkeys(stored) | current).items()
            if (stored.get(name) or None) != (value or None) or (name in stored and stored[name] != value)
        ]
        if differences:
            raise InputError(
                f"the state in {self._folder.path} is from another run: {'; '.join(differences)}. "
                "Use the same source and options, or another --state folder"
            )


def _shown(value: object) -> str:
    return "not set" if value is None else str(value)


def pack_range(spans: list[Span], tallies: dict[str, Tally]) -> list[list[Any]]:
    """A pinned range and what it held, as plain values."""
    return [
        [span.part, span.start, span.end, tally.edges, tally.skipped, f"{tally.digest:x}"]
        for span in spans
        for tally in [tallies[span.part]]
    ]


def unpack_range(rows: list[list[Any]]) -> tuple[list[Span], dict[str, Tally]]:
    """The reverse of `pack_range`."""
    require_form(rows, [["", 0, 0, 0, 0, ""]] * len(rows), "range")
    if not all(0 <= row[1] <= row[2] for row in rows) or len({row[0] for row in rows}) < len(rows):
        raise ValueError("its range is not one")
    tallies = {part: Tally(edges, skipped, int(digest, 16)) for part, _, _, edges, skipped, digest in rows}
    return [Span(*row[:3]) for row in rows], tallies


@contextmanager
def state_errors() -> Iterator[None]:
    """Turn the errors of stored state into the ones that users meet."""
    try:
        yield
    except RefusedError as error:
        raise InputError(str(error)) from error
    except StateError as error:
        raise MatchstreamError(str(error)) from error
