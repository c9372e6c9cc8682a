"""What a snapshot says about its run, and whether another run may go on from it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from consumers.errors import InputError, MatchstreamError
from consumers.log import Span, Tally
from pipeline.options import Options
from state.arrays import require_form
from state.errors import DamagedError, RefusedError, StateError


def identity(
    source: str, options: Options, capacities_digest: str | None, command: str = "solve"
) -> dict[str, Any]:
    """All that shapes a run's state, under the names by which the user set it."""
    settings = asdict(options.problem) | asdict(options.read)
    settings |= {name: getattr(options, name) for name in ("epsilon", "method", "max_edges", "on_bad")}
    settings |= {
        "schedule": "paper" if options.schedule == "paper" else None,
        "estimate": options.estimate or None,
    }
    settings |= {"capacities": capacities_digest, "columns": ",".join(options.read.columns or ()) or None}
    return {"the command": command, "the source": source} | {
        f"--{name.replace('_', '-')}": value for name, value in settings.items()
    }


def require_same_run(folder: Path, stored: dict[str, Any], current: dict[str, Any]) -> None:
    """Raise unless the state came from this source and these options. An option it predates was unset."""
    differences = [
        f"{name} was {_shown(stored.get(name))}, and is now {_shown(value)}"
        for name, value in current.items()
        if (stored.get(name) or None) != (value or None) or (name in stored and stored[name] != value)
    ]
    if differences:
        raise InputError(
            f"the state in {folder} is from another run: {'; '.join(differences)}. "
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
def restoring(folder: Path) -> Iterator[None]:
    """Wraps the reading of a snapshot's contents, which a good checksum does not make well-formed."""
    try:
        yield
    except MatchstreamError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise DamagedError(
            f"the snapshot in {folder} is malformed: {fault:.200}; "
            f"to start afresh, remove the snapshots in {folder}"
        ) from error


@contextmanager
def state_errors() -> Iterator[None]:
    """Turn the errors of stored state into the ones that users meet."""
    try:
        yield
    except RefusedError as error:
        raise InputError(str(error)) from error
    except StateError as error:
        raise MatchstreamError(str(error)) from error
